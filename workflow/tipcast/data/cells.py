"""The cells of a text table: where its header is, and what separates them."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

from tipcast.data.columns import TIME_NAMES, Request, forms
from tipcast.errors import InputError

_NUMBER = re.compile(
    r"[+−-]?(\d+[.,]?\d*|[.,]\d+)([ed][+−-]?\d+)?|nan|\d{4}-\d\d-[\d :.tz+-]+", re.I
)
_OPEN = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [c.strip('"') for c in re.findall(r'"[^"]*"|\S+', re.sub(r"^[#%]+ ", "", line))]
    elif '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def _lines(text: str) -> list[str]:
    """A row whose quoted cell has line breaks becomes one line. The others keep their numbers."""
    lines = text.split("\n")
    for first in range(len(lines) if '"' in text else 0):
        if lines[first].count('"') % 2 and _OPEN.search(lines[first]):
            row = lines[first]
            for last, line in enumerate(lines[first + 1 : first + 100], first + 1):
                if (row := f"{row} {line}").count('"') % 2 == 0:
                    lines[first : last + 1] = [row, *[""] * (last - first)]
                    break
    return lines


def _numeric(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def is_text(cells: list[str]) -> bool:
    """Whether a row holds units or the like, of which the only number may be the unit 1."""
    return set(cells) != {"1"} and not _numeric([cell for cell in cells if cell != "1"])


def _header(lines: list[str], request: Request) -> tuple[int, str, list[str]] | None:
    """The line, delimiter and cells that name the most variables; titles above it are skipped."""
    best, score = None, 0
    names = (*request.variables, *TIME_NAMES, *request.mapped.values())
    wanted = {form.casefold() for name in names for form in forms(name)}
    for number, line in enumerate(lines[:200]):
        for delimiter in ",;\t| ":
            cells = _split(line, delimiter)
            words = (cell for cell in cells if not _NUMBER.fullmatch(cell))
            hits = len({form.casefold() for cell in words for form in forms(cell)} & wanted)
            if hits > score or (best and hits == score and number > best[0] and line[0] not in "#%"
                                and lines[best[0]][0] in "#%"):  # fmt: skip
                best, score = (number, delimiter, cells), hits
    return best


def _sample(lines: list[str]) -> list[str]:
    """Some lines that are not titles, comments or empty."""
    rows = [line for line in lines[:400] if re.search(r"\d", line) and line.lstrip()[0] not in "#%"]
    return rows[len(rows) // 2 :][:21]


def _shape(sample: list[str], delimiter: str) -> tuple[int, int]:
    """How many numbers, and how many cells, a usual line has."""
    rows = [_split(line, delimiter) for line in sample] or [[]]
    return sorted((_numeric(cells), len(cells)) for cells in rows)[len(rows) // 2]


def _has_row_names(sample: list[str], delimiter: str) -> bool:
    """As R writes them, with no cell above them in the header."""
    rows = [_split(line, delimiter) for line in sample]
    firsts = {cells[0] for cells in rows}
    unsplit = delimiter != "," or all(line[0] == '"' or "." in line for line in sample)
    labels = len(firsts) == len(rows) and not re.search(r"\d[.,]\d", " ".join(firsts))
    return unsplit and labels and any(cells[-1] for cells in rows)


@dataclass(frozen=True)
class Layout:
    """The lines of a table. Its rows follow line `start`, from 0, which holds the `names`."""

    lines: list[str]
    start: int
    delimiter: str
    names: list[str]
    given: list[str]
    """The names before `columns` replaced any."""

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each line that is no comment and no repeated header."""
        count, named = len(self.names), [i for i, name in enumerate(self.given) if name]
        for number, line in enumerate(self.lines[self.start + 1 :], self.start + 2):
            cells, head = _split(line, self.delimiter), line.lstrip()[:2]
            comment = head[:1] in "#%" and (len(cells) != count or head[1:] == " ")
            if not any(cells) or comment or (self.start >= 0 and line == self.lines[self.start]):
                continue
            if len(cells) <= max(named, default=count - 1) or any(cells[count:]):
                raise InputError(
                    f"line {number} has {len(cells)} cells, and the header {count}. Complete or "
                    "remove the line; with decimal commas, separate the columns by semicolons."
                )
            yield number, cells


def _headless(lines: list[str], request: Request) -> Layout:
    sample = _sample(lines)
    delimiter = max(";\t| ,", key=lambda each: _shape(sample, each)[0])
    for each in ";\t| ":  # they win over commas, which may then mark decimals
        if (shape := _shape(sample, each))[0] > max(1, shape[1] / 2):
            delimiter = each
            break
    numbers, count = _shape(sample, delimiter)
    count -= bool(sample) and not any(_split(line, delimiter)[-1] for line in sample)
    rows = ((n, _split(line, delimiter)) for n, line in enumerate(lines) if line[:1] not in "#%")
    first = next(
        (n for n, cells in rows if len(cells) >= count and 2 * _numeric(cells) > numbers), 0
    )
    above = next((_split(line, delimiter) for line in lines[:first][::-1] if line.strip()), [])
    if not request.listed and (len(above) >= count or not numbers):
        request.positions(request.renamed(above))  # a header, but not with these names
    return Layout(lines, first - 1, delimiter, request.unnamed(count), [""] * count)


def layout_of(text: str, request: Request) -> Layout:
    """Find the header, or else take the names from `columns`."""
    lines = _lines(text)
    if request.listed or not (found := _header(lines, request)):
        return _headless(lines, request)
    start, delimiter, names = found
    sample = _sample(lines[start + 1 :])
    if delimiter == " " and len(names) > _shape(sample, delimiter)[1]:  # as in `time [s] x [m]`
        names = re.findall(r"[^\s(\[]\S*(?: [(\[][^][()]*[)\]])?", " ".join(names)) or names
    if _shape(sample, delimiter)[1] < len(names) or not _shape(sample, delimiter)[0]:
        fitting = (each for each in ";\t,| " if _shape(sample, each)[1] == len(names))
        delimiter = next(fitting, delimiter)
    if _shape(sample, delimiter)[1] == len(names) + 1 and _has_row_names(sample, delimiter):
        names = ["", *names]
    if lines[start][0] in "#%" and _shape(sample, delimiter)[1] != len(names):
        return _headless(lines, request)  # a comment that mentions a name
    return Layout(lines, start, delimiter, request.renamed(names), names)
