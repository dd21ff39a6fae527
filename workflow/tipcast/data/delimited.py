"""Trajectories from a text table: one row per sample, one column per name."""

import re
import unicodedata

import numpy as np

from tipcast.arrays import Array
from tipcast.data.cells import is_text, layout_of
from tipcast.data.columns import Request, Table, unit_in
from tipcast.data.times import counted, heading_unit, in_model_units
from tipcast.errors import InputError
from tipcast.text import CODE_PAGES, decode

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "missing", "?", "nat"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PASTED = str.maketrans({"−": "-", "–": "-", "'": "", "’": ""})
_DATE = re.compile(r"\d{4}-\d\d|\d{1,4}[./]\d\d?[./]\d|\d\d?:\d\d")


def _decimal_mark(columns: list[list[str]], numbers: list[int], delimiter: str) -> str:
    """The one decimal mark of the file. A mark that may group thousands is not guessed at."""
    marked = {
        mark: [
            (cell, line)
            for c in columns
            for cell, line in zip(c, numbers, strict=True)
            if mark in cell
        ]
        for mark in ",."
    }
    if marked[","] and marked["."]:
        for mark, other in (".,", ",."):  # as in 1,234.5, where only one reading is possible
            grouped = rf"[+−-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{mark}\d+)?"
            cells = [cell for cell, _ in marked[other]]
            if all(re.fullmatch(grouped, c) for c in cells) and any(mark in c for c in cells):
                return mark
        cell, line = min(marked.values(), key=len)[0]
        raise InputError(
            f"line {line}: '{cell}' is ambiguous, since the file has both decimal points "
            "and commas. "
            "Use one decimal mark and no thousands separators."
        )
    if marked[","] and delimiter != ";" and all(_GROUPED.fullmatch(c) for c, _ in marked[","]):
        cell, line = marked[","][0]
        raise InputError(
            f"line {line}: the comma in '{cell}' may mark decimals or thousands. Use decimal "
            "points and no thousands separators."
        )
    return "," if marked[","] else "."


def _numbers(cells: list[str], lines: list[int], name: str, mark: str) -> Array:
    values, other = np.empty(len(cells)), "," if mark == "." else "."
    cells = [cell.replace(other, "") for cell in cells]
    for row, cell in enumerate(cells):
        try:
            values[row] = float(cell.replace(mark, "."))
        except ValueError:
            text = unicodedata.normalize("NFKC", cell).translate(_PASTED).casefold()
            text = re.sub(r"(?<=\d) (?=\d{3}\b)", "", text).replace(mark, ".")
            text = re.sub(r"^\(([\d.]+)\)$|^([\d.]+)-$", r"-\1\2", text)  # as accountants write
            try:
                values[row] = np.nan if text in _MISSING else float(text.replace("d", "e"))
            except ValueError:
                raise InputError(
                    f"line {lines[row]}, column {name}: '{cell[:40]}' is not a number. "
                    "Correct it, or leave the cell empty."
                ) from None
    return values


def _cut_short(column: list[str], notes: list[str]) -> bool:
    """Whether the last number of a file without a line end has lost so much that it must go."""
    *before, last = (cell.lstrip("+-").replace(",", ".") for cell in column[-50:])
    lengths = [len(cell) for cell in before if cell.casefold() not in _MISSING] or [0]
    try:
        bends = np.abs(np.diff([float(cell) for cell in (*before, last)], 2))
        spoilt = len(last) < min(lengths) or bends[-1] > 10 * bends[:-1].max()
    except (ValueError, IndexError):
        spoilt = len(last) < min(lengths) or last[-1:] in "eE+-"
    if spoilt or len(last) < np.median(lengths):
        fate = "that row is left out" if spoilt else "it is used as it stands"
        notes.append(f"the file may be cut inside its last number, '{column[-1]}'; {fate}")
    return bool(spoilt)


def table_in(text: str, request: Request) -> Table:
    """The samples in a text."""
    layout = layout_of(text, request)
    names, positions = layout.names, request.positions(layout.names)
    time, value, label = request.others(names)
    rows, used = list(layout.rows()), [*positions, *(i for i in (value, time) if i is not None)]
    unit = "" if time is None else unit_in(layout.given[time]) or unit_in(names[time])
    while (
        len(rows) > 1 and rows[0][0] < layout.start + 6 and is_text([rows[0][1][i] for i in used])
    ):
        cells = rows.pop(0)[1]  # units, or the rest of the header
        unit = unit if time is None else unit or cells[time].strip("[]()")
    open_end = rows and rows[-1][0] == len(layout.lines) and text[-1] not in '" \t'
    if open_end and (last := len(rows[-1][1]) - 1) in used:
        column = [cells[last] for _, cells in rows if len(cells) > last]
        rows = rows[:-1] if _cut_short(column, request.notes) else rows
    numbers, columns = [n for n, _ in rows], {i: [cells[i] for _, cells in rows] for i in used}
    data: dict[int, Array] = {}
    if time is not None and any(map(_DATE.match, columns[time][:3])):
        dates = [None if cell.casefold() in _MISSING else cell for cell in columns.pop(time)]
        data[time] = np.array(dates, object)
    mark = _decimal_mark([*columns.values()], numbers, layout.delimiter)
    data |= {i: _numbers(cells, numbers, names[i], mark) for i, cells in columns.items()}
    unit = heading_unit(request, unit)
    return Table(
        counted(request, len(rows)) if time is None else in_model_units(request, data[time], unit),
        np.column_stack([data[i] for i in positions]),
        None if value is None else data[value],
        None if label is None else np.array([cells[label].casefold() for _, cells in rows]),
    )


def read_table(raw: bytes, request: Request) -> Table:
    """Read a table with any common encoding, delimiter and decimal mark."""
    text, certain = decode(raw)
    names = (*request.variables, request.control, *request.mapped.values())
    foreign = [name for name in names if not name.isascii()]
    if not certain and foreign:
        # The model's names tell which legacy code page this is.
        texts = (decode(raw, page)[0] for page in CODE_PAGES)
        text = max(texts, key=lambda t: sum(name in t[:20000] for name in foreign))
    try:
        return table_in(text, request)
    except InputError as error:
        if certain or not foreign:
            raise
        raise InputError(f"{error} The file is in a legacy code page; save it as UTF-8.") from None
