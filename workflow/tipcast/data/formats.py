"""Binary files, recognized by their content and opened by the readers of their own makers."""

import bz2
import csv
import gzip
import importlib.util
import io
import lzma
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from tipcast import limits
from tipcast.data.trees import UNNAMED, Tree, leaves, tree_of, variable
from tipcast.errors import InputError
from tipcast.storage import netcdf_file, opened

_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open,
}  # fmt: skip
_READ = {
    b"\x93NUMPY": "NumPy", b"MATLAB 7.3": "MATLAB 7.3", b"MATLAB": "MATLAB", b"CDF\x01": "netCDF",
    b"CDF\x02": "netCDF", b"CDF\x05": "netCDF", b"\x89HDF": "HDF5", b"PK\x03\x04": "zip",
}  # fmt: skip
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel file. Save it as .xlsx without a password",
    b"PAR1": "Parquet. Give the table of `pandas.read_parquet` to `fit`, or save it as CSV",
    b"ARROW1": "Feather. Give the table of `pandas.read_feather` to `fit`, or save it as CSV",
    b"GRIB": "GRIB. Convert it to netCDF",
    b"SQLite format": "a database. Export the table as CSV",
    b"RDX": "R's own format. Save it with `write.csv`",
    b"X\n\0\0": "R's own format. Save it with `write.csv`",
    b"# Created by Octave": "Octave's own format. Save it with `save -v7`",
    b"\x80\x04\x95": "a pickle, which could run code. Save the arrays with `numpy.savez`",
    b"\x80\x05\x95": "a pickle, which could run code. Save the arrays with `numpy.savez`",
}


def _extra(module: str, extra: str, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"reading {kind} needs {module}. Install the extra: pip install 'tipcast[{extra}]'."
        ) from None


@contextmanager
def _guarded(kind: str) -> Iterator[None]:
    """Each reader has its own exceptions for a file that it cannot read."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        if "pickle" in str(error).casefold() or "Python objects" in str(error):
            raise InputError("it holds Python objects. Save arrays of plain numbers.") from None
        raise InputError(
            f"this is not a complete {kind} file; it is truncated or damaged. Copy or export it "
            "again."
        ) from None


def _head(path: Path) -> bytes:
    if not path.is_file():
        what = "this is a folder. Name its files" if path.is_dir() else "there is no such file"
        raise InputError(f"{what}. Check the path.")
    try:
        with path.open("rb") as stream:
            return stream.read(4096)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}. Check the path.") from None


def _members(path: Path) -> list[str]:
    with _guarded("zip"), zipfile.ZipFile(path) as archive:
        limits.check_size(sum(m.file_size for m in archive.infolist()) / 8, "it", "Thin the data.")
        return [
            name for name in archive.namelist() if not name.endswith("/") and "__MAC" not in name
        ]


def kind_of(path: Path) -> str:
    """The name of a file's format, or `text`. One that is known but not read is refused."""
    head = _head(path)
    for what in (what for mark, what in _REFUSED.items() if head.startswith(mark)):
        raise InputError(f"this is {what}.")
    if head[257:262] == b"ustar":
        raise InputError("this is a tar archive. Unpack it, and name its files.")
    kind = next((kind for mark, kind in _READ.items() if head.startswith(mark)), "text")
    if kind == "zip":
        names = _members(path)
        if "content.xml" in names or "xl/workbook.bin" in names:
            raise InputError("this spreadsheet is not .xlsx. Save it as that, or as CSV.")
        if names and all(name.endswith(".npy") for name in names):
            return "npz"
        return "Excel" if "xl/workbook.xml" in names else kind
    if kind == "text" and b"\x89HDF" in (head[512:516], head[1024:1028], head[2048:2052]):
        return "HDF5"
    if kind == "text" and path.suffix.lower() == ".mat" and 0 in head[:4]:
        return "MATLAB"  # version 4 has no mark
    if kind == "text" and len(head) > 64 and sum(0 < b < 9 for b in head) > len(head) / 50:
        wide = (
            head[:2] in (b"\xff\xfe", b"\xfe\xff")
            or max(head[i::2].count(0) for i in (0, 1)) > len(head) / 3
        )
        if not wide and not head.startswith(tuple(_PACKED)):
            raise InputError("its binary format is not known. Save it as CSV, .npy or netCDF.")
    return kind


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The file itself, or for the time being the content of a compressed one."""
    opener = next((each for mark, each in _PACKED.items() if _head(path).startswith(mark)), None)
    if opener is None and kind_of(path) != "zip":
        yield path
        return
    if opener is None and len(names := _members(path)) != 1:
        raise InputError(f"this archive holds {len(names)} files. Unpack it, and name them.")
    with TemporaryDirectory() as folder:
        inner = Path(folder, path.stem)
        with (
            _guarded("compressed"),
            opener(path) if opener else zipfile.Path(path, names[0]).open("rb") as source,
            inner.open("wb") as target,
        ):
            while piece := source.read(2**24):
                target.write(piece)
                limits.check_size(target.tell() / 8, "it", "Thin the data.")
        yield inner


def _cell(value: Any) -> str:
    """Its text. A duration or a time of day becomes a date, of which only differences count."""
    if isinstance(value, time):
        value = datetime.combine(date(2000, 1, 1), value)
    value = datetime(2000, 1, 1) + value if isinstance(value, timedelta) else value
    return "" if value is None else " ".join(str(value).split())


def sheets(path: Path) -> dict[str, str]:
    """Each sheet of a workbook as a text table, with the values that its formulas last had."""
    openpyxl, found = _extra("openpyxl", "excel", "Excel's files"), {}
    with _guarded("Excel"), path.open("rb") as stream:
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = [[*map(_cell, row)] for row in sheet.values]
            width, text = max(map(len, rows), default=0), io.StringIO()
            limits.check_size(
                10 * width * len(rows), f"sheet '{sheet.title}'", "Clear stray cells."
            )
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            writer.writerows(row + [""] * (width - len(row)) for row in rows)
            found[sheet.title] = text.getvalue()
    return found


def _netcdf(group: Any) -> Tree:
    data = opened(group)
    limits.check_size(
        max((v.size for v in data.variables.values()), default=0), "an array", "Thin the data."
    )
    own = tree_of(data.attrs) | {str(name): each.load() for name, each in data.variables.items()}
    return own | {name: _netcdf(each) for name, each in group.groups.items()}


def _decoded(values: Any, attributes: Mapping[str, Any]) -> Any:
    """The numbers that an array stands for by the CF conventions."""
    keys = "_FillValue", "missing_value", "scale_factor", "add_offset"
    if values.dtype.kind not in "fiu" or not attributes.keys() & {*keys}:
        return values
    marks = [mark for key in keys[:2] for mark in np.ravel(attributes.get(key, []))]
    scale, offset = (
        np.ravel(attributes.get(k, v))[0] for k, v in zip(keys[2:], (1, 0), strict=True)
    )
    return np.where(np.isin(values, marks), np.nan, values.astype(float) * scale + offset)


def _hdf5(group: Any, h5py: Any, matlab: bool, depth: int = 0) -> Tree:
    found = {} if matlab else tree_of(dict(group.attrs))
    for name in group if depth < 20 else ():
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        if isinstance(each := group[name], h5py.Group):
            found[name] = _hdf5(each, h5py, matlab, depth + 1)
        elif (
            isinstance(each, h5py.Dataset) and each.size and not (each.external or each.is_virtual)
        ):
            limits.check_size(each.size, name, "Thin the data.")
            if each.dtype.names:
                found[name] = tree_of(each[()])
            elif each.attrs.get("MATLAB_class") != b"char":
                values = _decoded(np.asarray(each[()]), about := dict(each.attrs))
                found[name] = variable(values.T if matlab else values, about)
    return found


def _hierarchy(path: Path, kind: str) -> Tree:
    """By netCDF's library, which needs no extra, unless dimensions lack names and h5py is there."""
    try:
        with netcdf_file(path) as file:
            tree = _netcdf(file)
        dims = [str(dim) for _, each in leaves(tree) for dim in each.dims]
        if kind == "netCDF" or not all(dim.startswith(UNNAMED) for dim in dims):
            return tree
    except (OSError, RuntimeError, AttributeError):
        if kind == "netCDF" or path.suffix.lower() in (".nc", ".nc4"):
            raise
        tree = {}
    if tree and not importlib.util.find_spec("h5py"):
        return tree
    h5py = _extra("h5py", "hdf5", "this HDF5 file")
    with h5py.File(path) as file:
        return _hdf5(file, h5py, False)


def _matlab(path: Path) -> Tree:
    from scipy.io import loadmat, whosmat

    sizes = (np.prod(shape, dtype=float) for _, shape, _ in whosmat(str(path), appendmat=False))
    limits.check_size(max(sizes, default=0), "an array", "Thin the data.")
    content = loadmat(str(path), appendmat=False, simplify_cells=True)
    if "__function_workspace__" in content and not set(content) - {"None"} - {
        k for k in content if k[:2] == "__"
    }:
        raise InputError(
            "it holds a MATLAB table or object. Save `table2array` of it, or use `writetable`."
        )
    return dict(tree_of({k: v for k, v in content.items() if k[:2] != "__" and k != "None"}))


def arrays_in(path: Path, kind: str) -> Tree:
    """All arrays in a file of one of the binary kinds."""
    with _guarded("netCDF or HDF5" if kind == "HDF5" else kind):
        if kind == "NumPy":
            array = np.load(path, "r", allow_pickle=False)
            limits.check_size(array.size, "it", "Thin the data.")
            return dict(tree_of({"array": np.array(array)}))
        if kind == "npz":
            with np.load(path, allow_pickle=False) as file:
                return dict(tree_of(dict(file)))
        if kind == "MATLAB 7.3":
            with (h5py := _extra("h5py", "hdf5", "MATLAB's 7.3 files")).File(path) as file:
                return _hdf5(file, h5py, True)
        return _matlab(path) if kind == "MATLAB" else _hierarchy(path, kind)
