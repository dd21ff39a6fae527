"""The statements of an XPPAUT file, with continued lines joined and arrays written out."""

import re
from collections.abc import Iterable, Iterator

from tipcast import limits
from tipcast.errors import InputError, located
from tipcast.model.parser import number
from tipcast.notation.xpp_formulas import unsupported

_RANGE = re.compile(r"\[\s*(\d{1,9})\s*\.\.\s*(\d{1,9})\s*\]")


def _joined(text: str) -> Iterator[tuple[int, str]]:
    held, first = "", 0
    for place, line in enumerate(text.split("\n"), 1):
        first = first if held else place
        if line.lstrip().lower().startswith("#include"):
            raise InputError(f"line {place}: {unsupported('#include', 'Paste that file in.')}")
        if not held and line.lstrip()[:1] in ("#", '"'):
            continue
        if not re.search(r"\bint[{[]", line, re.IGNORECASE):  # where # is a convolution
            line = line.partition("#")[0]
        held += line.strip()
        if held.endswith("\\"):
            held = held[:-1] + " "
        elif held:
            yield first, held
            held = ""


def _at(line: str, j: int) -> str:
    """A line with each `[…]` replaced by its value. After a name, it becomes part of that."""

    def value(match: re.Match[str]) -> str:
        simple = re.fullmatch(r"\s*j\s*([-+]\d+)?\s*|(\d+)", text := match[2].lower())
        found = int(simple[2] or j + int(simple[1] or 0)) if simple else int(number(text, {"j": j}))
        if found < 0 and match[1]:
            raise InputError(f"[{match[2]}] is negative at j = {j}. Write that end separately.")
        return match[1] + (str(found) if found >= 0 else f"({found})")

    return re.sub(r"(\w?)\[([^][]*)\]", value, line)


def _values(match: re.Match[str]) -> Iterable[int]:
    if len(values := range(int(match[1]), int(match[2]) + 1)) > 4 * limits.EQUATIONS:
        raise InputError(f"the array is over the limit of {limits.EQUATIONS} equations.")
    return values


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each with the number of its line, up to `done`."""
    lines = _joined(text)
    for place, line in lines:
        if re.fullmatch(r"d|done\b[^=]*", line, re.IGNORECASE):
            return
        block, match = [(place, _RANGE.sub("[j]", line))], _RANGE.search(line)
        if match and line.startswith("%"):
            block = []
            while (inner := next(lines, (0, "%")))[1] != "%":
                block.append(inner)
        with located(f"line {place}"):
            if re.search(r"\bint[{[]", line, re.IGNORECASE):
                raise unsupported("a Volterra integral")
            found = [
                (n, _at(each, j)) for j in (_values(match) if match else [0]) for n, each in block
            ]
        yield from found
