"""The one exception that stands for a fault in what the user gave."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real


class InputError(ValueError):
    """A fault that the user can fix. The message names the key, the cause and the fix."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file name or a key in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{where}: "):
            raise
        raise type(error)(f"{where}: {error}") from None


@contextmanager
def renamed(names: Mapping[str, str]) -> Iterator[None]:
    """Speak of a function's arguments where a message would name these keys of a study."""
    try:
        yield
    except InputError as error:
        if not names:
            raise
        keys = "|".join(map(re.escape, names))
        text = re.sub(rf"(?:^|(?<=`))({keys})(?=[:.`])", lambda m: names[m[1]], str(error))
        raise InputError(text) from None


def described(value: object) -> str:
    """A short form of a value that is not what was wanted."""
    simple = value is None or isinstance(value, str | Real)
    return f"{value!r:.40}" if simple else f"a value of type {type(value).__name__}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest known word, or lists the known ones."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    if not names:
        return "None is defined."
    return "Use one of: " + ", ".join(names[:30]) + (", …" if len(names) > 30 else ".")


def check_time(name: str, value: object, zero: bool = False) -> None:
    """Refuse a step or a length that is given but not a positive number, or zero if allowed."""
    if value is not None and not (
        isinstance(value, Real) and 0 <= float(value) < math.inf and (zero or value != 0)
    ):
        kind = "non-negative" if zero else "positive"
        raise InputError(f"{name}: found {described(value)}. Give a {kind} number.")
