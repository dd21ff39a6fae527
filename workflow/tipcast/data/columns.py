"""What every reader returns, and how it finds things by name."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from tipcast.arrays import Array
from tipcast.errors import InputError
from tipcast.model.parser import normalized

TIME_NAMES = ("time", "t")
TRAJECTORY_NAMES = ("trajectory", "run", "member")


@dataclass(frozen=True)
class Table:
    """Samples as they stand in a file. Missing values are NaN."""

    time: Array
    states: Array
    control: Array | None
    trajectory: Array | None


def _bare(name: str) -> str:
    """A column's name without a comment sign in front or a unit behind, as in `# time [s]`."""
    return re.sub(r"\s*[(\[].*[)\]]$", "", normalized(name).lstrip("#% "))


def find(wanted: Iterable[str], names: Sequence[str], reserved: Iterable[str] = ()) -> int | None:
    """The position of the first wanted name that is present, exactly or else in another case.

    Names in `reserved` mean something else: with a variable `T`, no column `T` is the time.
    """
    wanted = [normalized(name) for name in wanted]
    bare, taken = [_bare(name) for name in names], {normalized(name) for name in reserved}
    for fold in (str, str.casefold):
        for name in wanted:
            hits = [i for i, b in enumerate(bare) if fold(b) == fold(name) and b not in taken]
            if len(hits) > 1:
                raise InputError(
                    f"'{names[hits[0]]}' and '{names[hits[1]]}' could both be '{name}'. "
                    "Remove or rename one."
                )
            if hits:
                return hits[0]
    return None


def variable_positions(variables: Sequence[str], control: str, names: Sequence[str]) -> list[int]:
    """Where each variable of the model stands among the names."""
    found = [find([v], names, {*variables, control} - {v}) for v in variables]
    positions = [position for position in found if position is not None]
    missing = [v for v, position in zip(variables, found, strict=True) if position is None]
    if missing:
        raise InputError(
            f"the data lack the variable {', '.join(missing[:8])}; they have "
            f"{', '.join(names[:12]) or 'none'}. Training needs every variable, under its name "
            "in the model."
        )
    if len(set(positions)) < len(positions):
        raise InputError("two variables differ only in letter case. Spell them as in the model.")
    return positions
