"""Running a model's Python file, and noting the files that it loads, so that edits are seen."""

import contextlib
import linecache
import sys
import types
from collections.abc import Iterator
from pathlib import Path

from tipcast.errors import InputError
from tipcast.models.sparse.model import SparseModel
from tipcast.models.sparse.opened_files import files_read
from tipcast.models.sparse.users_values import is_users, users_code

_MODULE_NAME = "tipcast_user_model"
_SYSTEM_FOLDERS = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/")
_users_modules: set[str] = set()
"""The user's modules that the last model imported. They are imported afresh for the next one."""


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let the code inside import from a folder first, and without caching bytecode."""
    dont_write_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # cached bytecode would miss an edit within the same second
    sys.path.insert(0, str(folder))
    sys.path_importer_cache.pop(str(folder), None)
    try:
        yield
    finally:
        sys.dont_write_bytecode = dont_write_bytecode
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for imports inside the user's functions


@contextlib.contextmanager
def _files_used(folder: Path) -> Iterator[set[Path]]:
    """A set that holds, once the block has ended, the files that were read or imported inside."""
    while _users_modules:
        sys.modules.pop(_users_modules.pop(), None)
    loaded = set(sys.modules)
    try:
        with _importing_from(folder), files_read() as files:
            yield files
    finally:
        for name in set(sys.modules) - loaded:
            file = vars(sys.modules[name]).get("__file__")
            if file and is_users(file):
                _users_modules.add(name)
                files.add(Path(file).absolute())


def _executed(path: Path) -> SparseModel:
    """Run a file as a module, and make a model of what it defines."""
    module = sys.modules[_MODULE_NAME] = types.ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    linecache.checkcache()  # so that a message quotes the file as it is
    with users_code(path.name):
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    model = SparseModel(module)
    model.rhs(model.initial)  # the first call may load more files
    return model


def _is_input(file: Path, folder: Path) -> bool:
    """Whether a file is part of the model in a folder, and no system file, setting or cache."""
    if not is_users(file) or file.suffix == ".pyc":
        return False
    if file.is_relative_to(folder):
        return True
    is_hidden = ".cache" in file.parts or ".config" in file.parts
    return not (is_hidden or str(file).startswith(_SYSTEM_FOLDERS))


def run_file(path: Path) -> SparseModel:
    """The model that a file defines. If it misses a file, it is run again in its own folder."""
    if not path.is_file():
        raise InputError("there is no such file. Check the path.")
    path = path.absolute()
    with _files_used(path.parent) as files:
        try:
            model = _executed(path)
        except InputError as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                raise
            with contextlib.chdir(path.parent):
                model = _executed(path)
    model.files = [path, *sorted(file for file in files - {path} if _is_input(file, path.parent))]
    return model
