"""The format of a file, recognized by its content, also inside a compressed one."""

import bz2
import gzip
import importlib
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tipcast import limits
from tipcast.errors import InputError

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


def extra(module: str, name: str, kind: str) -> Any:
    """A module that only some kind of file needs, and that the extra of this name installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"reading {kind} needs {module}. Install the extra: pip install 'tipcast[{name}]'."
        ) from None


@contextmanager
def guarded(kind: str) -> Iterator[None]:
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
        if re.search("filter|plugin", str(error), re.I) and "returned failure" not in str(error):
            raise InputError(
                "its arrays are compressed in a way that cannot be read here. Save them with gzip."
            ) from None
        kind = "netCDF or HDF5" if kind == "HDF5" else kind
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
    with guarded("zip"), zipfile.ZipFile(path) as archive:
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
            guarded("compressed"),
            opener(path) if opener else zipfile.Path(path, names[0]).open("rb") as source,
            inner.open("wb") as target,
        ):
            while piece := source.read(2**24):
                target.write(piece)
                limits.check_size(target.tell() / 8, "it", "Thin the data.")
        yield inner
