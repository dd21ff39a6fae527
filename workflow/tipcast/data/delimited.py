"""Trajectories from a text table: one row per sample, one column per name."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tipcast.arrays import Array
from tipcast.data.columns import TIME_NAMES, TRAJECTORY_NAMES, Table, find, variable_positions
from tipcast.errors import InputError
from tipcast.text import CODE_PAGES, decode, read_bytes

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "missing", "?"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PASTED = str.maketrans({"−": "-", "–": "-", "'": "", "’": ""})


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [
            cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', re.sub(r"^[#%]+ ", "", line))
        ]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _header(lines: list[str], variables: Sequence[str]) -> tuple[int, str, list[str]]:
    """The line, delimiter and cells that name the most variables; titles above it are skipped."""
    best, score = (0, ",", _split(lines[0], ",")), 0
    wanted = {name.casefold() for name in (*variables, *TIME_NAMES)}
    for number, line in enumerate(lines[:100]):
        for delimiter in ",;\t| ":
            cells = [cell.strip() for cell in _split(line, delimiter)]
            words = {re.split(r"\s*[(\[]", cell.lstrip("#% "))[0].casefold() for cell in cells}
            hits = len(words & wanted)
            if hits > score or (hits == score > 0 and number > best[0] and line[0] not in "#%"
                                and lines[best[0]][0] in "#%"):  # fmt: skip
                best, score = (number, delimiter, cells), hits
    return best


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
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = float(cell.replace(mark, "."))
        except ValueError:
            text = cell.translate(_PASTED).replace(mark, ".").casefold()
            try:
                values[row] = np.nan if text in _MISSING else float(text.replace("d", "e"))
            except ValueError:
                raise InputError(
                    f"line {lines[row]}, column {name}: '{cell[:40]}' is not a number. "
                    "Correct it, or leave the cell empty."
                ) from None
    return values


def _parse(text: str, variables: Sequence[str], control: str) -> Table:
    lines = text.split("\n")
    start, delimiter, names = _header(lines, variables)
    positions = variable_positions(variables, control, names)
    reserved = (*variables, control)
    time = find(TIME_NAMES, names, reserved)
    if time is None:
        raise InputError(f"line {start + 1}: there is no column `time` or `t`. Add one.")
    value = find([control, "control"], names, variables)
    label = find(TRAJECTORY_NAMES, names, reserved)
    width = max(i for i, name in enumerate(names) if name) + 1

    rows, numbers = [], []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = [cell.strip() for cell in _split(line, delimiter)]
        comment = line.lstrip()[:1] in "#%" and (
            len(cells) != len(names) or line.lstrip()[1:2] == " "
        )
        if not any(cells) or comment or cells == names:
            continue
        if len(cells) < width or any(cells[len(names) :]):
            raise InputError(
                f"line {number} has {len(cells)} cells, and the header {len(names)}. Complete or "
                "remove the line; with decimal commas, separate the columns by semicolons."
            )
        rows.append(cells)
        numbers.append(number)
    used = [time, *positions] + ([] if value is None else [value])
    columns = [[cells[i] for cells in rows] for i in used]
    mark = _decimal_mark(columns, numbers, delimiter)
    data = [_numbers(c, numbers, names[i], mark) for c, i in zip(columns, used, strict=True)]
    return Table(
        data[0],
        np.column_stack(data[1 : 1 + len(positions)]),
        None if value is None else data[-1],
        None if label is None else np.array([cells[label].casefold() for cells in rows]),
    )


def read_table(path: Path, variables: Sequence[str], control: str) -> Table:
    """Read a table with any common encoding, delimiter and decimal mark."""
    raw = read_bytes(path)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a spreadsheet or an archive. Export it as CSV or netCDF.")
    text, certain = decode(raw)
    foreign = [name for name in (*variables, control) if not name.isascii()]
    if not certain and foreign:
        # The model's names tell which legacy code page this is.
        texts = (decode(raw, page)[0] for page in CODE_PAGES)
        text = max(texts, key=lambda t: sum(name in t[:20000] for name in foreign))
    try:
        return _parse(text, variables, control)
    except InputError as error:
        if certain or not foreign:
            raise
        raise InputError(f"{error} The file is in a legacy code page; save it as UTF-8.") from None
