"""Binary files, recognized by their content and opened by the readers of their own makers."""

import bz2
import gzip
import importlib.util
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from tipcast import limits
from tipcast.data.missing import decoded, unused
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


@dataclass(frozen=True)
class Stored:
    """An array that may still be on disk, and what its file says about it."""

    array: Any
    dims: tuple[Any, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    encoding: Mapping[str, Any] = field(default_factory=dict)
    transposed: bool = False

    def read(self, part: Any = ...) -> Any:
        """Its values, or a part of them, with NaN for those that the file declares invalid."""
        values = np.asarray(self.array[part])
        return decoded(values, self.attrs, self.encoding) if values.dtype.kind in "fiu" else values

    def loaded(self, name: str) -> xr.Variable:
        """All of it, in memory."""
        limits.check_size(np.prod(self.array.shape, dtype=float), f"'{name}'", "Thin the data.")
        values, attrs = self.read(), unused(self.attrs)
        if self.dims:
            counts = self.array.dtype.kind in "iu" and np.array_equal(values, self.array)
            return xr.Variable(self.dims, values.astype(int) if counts else values, attrs)
        return variable(values.T if self.transposed else values, attrs)


def _netcdf(group: Any) -> Tree:
    data = opened(group)
    own = {str(k): Stored(v, v.dims, v.attrs, v.encoding) for k, v in data.variables.items()}
    return tree_of(data.attrs) | own | {name: _netcdf(each) for name, each in group.groups.items()}


def _hdf5(group: Any, h5py: Any, matlab: bool, above: tuple[Any, ...] = ()) -> Tree:
    found = {} if matlab else tree_of(dict(group.attrs))
    for name in () if group in above else group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        if isinstance(each := group[name], h5py.Group):
            found[name] = _hdf5(each, h5py, matlab, (*above, group))
        elif (
            isinstance(each, h5py.Dataset) and each.size and not (each.external or each.is_virtual)
        ):
            if each.dtype.names:
                limits.check_size(each.size, f"'{name}'", "Thin the data.")
                found[name] = tree_of(each[()])
            elif each.attrs.get("MATLAB_class") != b"char":
                found[name] = Stored(each, attrs=dict(each.attrs), transposed=matlab)
    return found


def _hierarchy(path: Path, kind: str, files: ExitStack) -> Tree:
    """By netCDF's library, which needs no extra, unless it fails or dimensions lack names."""
    has_h5py = importlib.util.find_spec("h5py") is not None
    try:
        tree = _netcdf(files.enter_context(netcdf_file(path)))
        arrays = [each for _, each in leaves(tree) if isinstance(each, Stored)]
        for each in arrays:  # only reading shows a compression that the library lacks, such as lzf
            each.read((slice(1),) * len(each.dims))
        unnamed = all(str(dim).startswith(UNNAMED) for each in arrays for dim in each.dims)
        if kind == "netCDF" or not (unnamed and has_h5py):
            return tree
    except (OSError, RuntimeError, AttributeError) as error:
        compressed = "filter" in str(error).casefold()
        if kind == "netCDF" or (path.suffix.lower() in (".nc", ".nc4") and not compressed):
            raise
    h5py = extra("h5py", "hdf5", "this HDF5 file")
    return _hdf5(files.enter_context(h5py.File(path)), h5py, False)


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


def _stored(path: Path, kind: str, files: ExitStack) -> Tree:
    if kind == "NumPy":
        array = np.load(path, "r", allow_pickle=False)
        return {"array": tree_of(np.array(array)) if array.dtype.names else Stored(array)}
    if kind == "npz":
        return dict(tree_of(dict(files.enter_context(np.load(path, allow_pickle=False)))))
    if kind == "MATLAB 7.3":
        h5py = extra("h5py", "hdf5", "MATLAB's 7.3 files")
        return _hdf5(files.enter_context(h5py.File(path)), h5py, True)
    return _matlab(path) if kind == "MATLAB" else _hierarchy(path, kind, files)


@contextmanager
def open_arrays(path: Path, kind: str) -> Iterator[Tree]:
    """The arrays in a file of one of the binary kinds. Those that stay on disk are `Stored`."""
    with ExitStack() as files:
        with guarded(kind):
            tree = _stored(path, kind, files)
        yield tree


def _loaded(tree: Tree) -> Tree:
    return {
        name: _loaded(each) if isinstance(each, dict)
        else each.loaded(name) if isinstance(each, Stored) else each
        for name, each in tree.items()
    }  # fmt: skip


def arrays_in(path: Path, kind: str) -> Tree:
    """All arrays in such a file, in memory."""
    with guarded(kind), open_arrays(path, kind) as tree:
        return _loaded(tree)
