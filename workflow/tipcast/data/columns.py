"""What every reader is asked for and returns, and how it finds things by name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from tipcast.arrays import Array
from tipcast.errors import InputError, suggestion
from tipcast.model.parser import normalized
from tipcast.notation.indexed import plain_name

TIME_NAMES = ("time", "t", "times", "timestamp", "datetime", "date", "tout", "tspan")
TRAJECTORY_NAMES = ("trajectory", "run", "member")
NO_TIME = (
    "there is no column `time` or `t`. Name it, as in `columns: {time: year}`, or give the "
    "`interval` between samples."
)


class Lacking(InputError):
    """The variables are not here, but may be in another sheet or group of the file."""


@dataclass(frozen=True)
class Table:
    """Samples as they stand in a file. Missing values are NaN."""

    time: Array
    states: Array
    control: Array | None
    trajectory: Array | None


def unit_in(name: str) -> str:
    """What stands in brackets at the end of a name."""
    return match[1] if (match := re.search(r"[(\[]([^][()]*)[)\]]\s*$", name)) else ""


def forms(name: str) -> set[str]:
    """What a heading such as `# time [s]`, `[x]`, `x(t)` or `x[3]` may stand for."""
    name = normalized(name).lstrip("#% ")
    inner = re.sub(r"^[\[<](.*?)[\]>]", r"\1", name)
    return {name, plain_name(name), re.sub(r"\s*[(\[].*[)\]]$", "", inner)}


def find(wanted: Iterable[str], names: Sequence[str], reserved: Iterable[str] = ()) -> int | None:
    """The position of the first wanted name that is present, exactly or else in another case.

    Names in `reserved` mean something else: with a variable `T`, no column `T` is the time.
    """
    wanted, taken = [normalized(name) for name in wanted], {*map(normalized, reserved)}
    free = {i: own for i, own in enumerate(map(forms, names)) if not own & taken}
    tries = [(name, fold) for name in wanted for fold in (str, str.casefold)]
    for name, fold in sorted(tries, key=lambda each: len(each[0]) == 1 and each[1] is not str):
        hits = [i for i, own in free.items() if fold(name) in map(fold, own)]
        if len(hits) > 1:
            raise InputError(
                f"'{names[hits[0]]}' and '{names[hits[1]]}' could both be '{name}'. "
                "Remove or rename one."
            )
        if hits:
            return hits[0]
    return None


@dataclass(frozen=True)
class Request:
    """What to look for in one source, and what the user said about it. Readers add `notes`."""

    variables: Sequence[str]
    control: str
    columns: Sequence[str] | Mapping[str, str] | None = None
    interval: float | None = None
    time_unit: str | None = None
    notes: list[str] = field(default_factory=list)
    unasked: Sequence[str] = ()
    """More names of the model, whose columns mean nothing else."""

    @property
    def _reserved(self) -> set[str]:
        return {*self.variables, self.control, *self.unasked}

    @property
    def listed(self) -> list[str]:
        """The names of all columns in order, if the user gave them."""
        return [] if isinstance(self.columns, Mapping) else list(self.columns or ())

    @property
    def mapped(self) -> dict[str, str]:
        """The data's names by the model's. The user may have written them either way round."""
        given = dict(self.columns) if isinstance(self.columns, Mapping) else {}
        known = [*self.variables, self.control, "control", *TIME_NAMES, *TRAJECTORY_NAMES]
        folded = {normalized(name).casefold() for name in known}
        keys, values = (
            [name for name in side if not folded & {*map(str.casefold, forms(name))}]
            for side in (given, given.values())
        )
        if keys and values:
            name = min(keys, values, key=len)[0]
            raise InputError(f"columns: the model has no '{name}'. {suggestion(name, known)}")
        return {new: old for old, new in given.items()} if keys else given

    def renamed(self, names: Sequence[str]) -> list[str]:
        """The data's names, with the model's in place of those that `columns` maps."""
        if self.listed and len(self.listed) != len(names):
            raise InputError(
                f"columns: it lists {len(self.listed)} names for {len(names)} columns. Name every "
                "column, with `_` for one that is not needed."
            )
        places = {new: find([old], names) for new, old in self.mapped.items()}
        taken = {form.casefold() for new in places for form in forms(new)}
        own = {*map(normalized, self.variables)} - {*map(plain_name, map(normalized, places))}
        result = [
            f"{name}_unused" if taken & {*map(str.casefold, forms(name))} and not own & forms(name)
            else name
            for name in self.listed or names
        ]  # fmt: skip
        for new, place in places.items():
            if place is None:
                old = self.mapped[new]
                raise Lacking(f"columns: the data have no '{old}'. {suggestion(old, names)}")
            result[place] = new
        return result

    @property
    def _clocks(self) -> list[str]:
        return [name for name in self.mapped if name.casefold() in TIME_NAMES]

    def _time(self, names: Sequence[str]) -> int | None:
        return find([*self._clocks, *TIME_NAMES], names, self._reserved)

    def positions(self, names: Sequence[str]) -> list[int]:
        """Where each variable of the model stands among the names."""
        exact = {normalized(name): i for i, name in enumerate(names)}
        reserved = self._reserved
        if not self.interval and (time := self._time(names)) is not None:
            reserved.add(names[time])  # or `t` would pass for a variable `T` that is missing
        quick = len(exact) == len(names) > 50  # a search by forms takes the square of that
        found = [
            exact[v] if quick and v in exact else find([v], names, reserved - {v})
            for v in self.variables
        ]
        positions = [position for position in found if position is not None]
        missing = [v for v, position in zip(self.variables, found, strict=True) if position is None]
        if missing:
            shown = ", ".join(name[:30] for name in names[:12]) or "none"
            raise Lacking(
                f"the data lack the variable {', '.join(missing[:8])}; they have {shown}. Training "
                "needs every variable. Map other names, as in "
                f"`columns: {{{missing[0]}: its name}}`."
            )
        if len(set(positions)) < len(positions):
            raise InputError(
                "two variables differ only in letter case. Spell them as in the model."
            )
        return positions

    def others(self, names: Sequence[str]) -> tuple[int | None, int | None, int | None]:
        """Where the time, the control and the label of the trajectory stand, if anywhere."""
        reserved, time, asked = self._reserved, self._time(names), self._clocks
        value = find([self.control, "control"], names, self.variables)
        clocks = [n for n in names if forms(n) & {*TIME_NAMES} and not forms(n) & {*reserved}]
        if time is not None and ("T" in forms(names[time]) or (len(clocks) > 1 and not asked)):
            self.notes.append(f"'{names[time]}' is taken as the time; `columns` can name another")
        if value is not None and len(self.control) == 1:
            other_case = self.control.swapcase() in forms(names[value]) - {self.control}
            self.notes.extend([f"'{names[value]}' is taken as {self.control}"] * other_case)
        return time, value, find(TRAJECTORY_NAMES, names, reserved)

    def unnamed(self, count: int) -> list[str]:
        """The names for so many columns that have none."""
        if self.listed:
            return self.renamed([""] * count)
        if count == len(self.variables) and self.interval and not self.columns:
            self.notes.append("the columns have no names, and are taken in the model's order")
            return list(self.variables)
        names = ", ".join([*self.variables[:6], *["…"] * (len(self.variables) > 6)])
        raise Lacking(
            f"its {count} columns have no names. List them in order, as in `columns: [time, "
            f"{names}]`, with `_` for one that is not needed."
        )
