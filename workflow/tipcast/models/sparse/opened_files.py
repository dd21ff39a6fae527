"""Noting which files a user's code reads, from Python or through a compiled library.

Python announces each file that it opens. A compiled library, such as netCDF or HDF5, does not. So
whenever the user's code calls a package, we look at the paths among the arguments, and at the files
that the process holds open.
"""

import contextlib
import fcntl
import os
import sys
import sysconfig
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from tipcast.locations import PACKAGE
from tipcast.models.sparse.users_values import is_users

_CACHE_SUFFIXES = (".npy", ".npz", ".pkl", ".pickle", ".mat")
"""A file of these kinds counts if it is written too, since the next run is likely to read it."""
_MOST_FRUITLESS_LOOKS = 50
"""A call in the user's code is left alone once it has shown no new file this often in a row."""
_WRITING = os.O_WRONLY | os.O_RDWR
_recorders: list["_Recorder"] = []
"""The active recorders, with the innermost last."""


def _held_open() -> dict[Path, bool]:
    """The files that this process holds open, and whether for writing. Only Linux tells."""
    files = {}
    with contextlib.suppress(OSError), os.scandir("/proc/self/fd") as links:
        for link in links:
            with contextlib.suppress(OSError):
                flags = fcntl.fcntl(int(link.name), fcntl.F_GETFL)
                files[Path(link.path).readlink()] = bool(flags & _WRITING)
    return files


def _stamp(path: Path) -> tuple[int, int] | None:
    """The size of a file and the time of its last change, or None if there is no such file."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            status = path.stat()
            return status.st_size, status.st_mtime_ns
    return None


@cache
def _author(file: str) -> str:
    """Whether some code is the `user`'s, a `package`'s, or `other`: Python's own or ours."""
    if is_users(file):
        return "user"
    path = Path(file)
    if path.is_relative_to(PACKAGE) or not path.is_file():
        return "other"
    is_installed = "site-packages" in path.parts or "dist-packages" in path.parts
    is_standard = path.is_relative_to(sysconfig.get_path("stdlib")) and not is_installed
    return "other" if is_standard else "package"


class _Recorder:
    """Collects the evidence of which files are read while some code runs."""

    def __init__(self) -> None:
        self._announced: set[Path] = set()
        """The inputs that Python itself has opened."""
        self._written: set[Path] = set()
        self._candidates: dict[Path, tuple[int, int]] = {}
        """The files that a compiled library may have read, each with its stamp when first seen."""
        self._open_before = set(_held_open())
        self._fruitless_looks = Counter[tuple[Any, int]]()

    def on_open(self, path: Path, writes: bool) -> None:
        """Note a file that Python opens."""
        if writes and path.suffix not in _CACHE_SUFFIXES:
            self._written.add(path)
        else:
            self._announced.add(path)

    def on_call(self, frame: FrameType, event: str, argument: Any) -> None:
        """Look for files as the user's code calls a function. This is a hook for `sys.settrace`."""
        caller = frame.f_back
        if caller is None or _author(caller.f_code.co_filename) != "user":
            return
        place = caller.f_code, caller.f_lasti
        if self._fruitless_looks[place] >= _MOST_FRUITLESS_LOOKS:
            return
        known = len(self._candidates)
        if _author(frame.f_code.co_filename) == "package":
            self._note_arguments(frame)
        self.note_open_files()
        if len(self._candidates) > known:
            self._fruitless_looks[place] = 0
        else:
            self._fruitless_looks[place] += 1

    def _note_candidate(self, path: Path) -> None:
        if path not in self._candidates:
            stamp = _stamp(path)
            if stamp:
                self._candidates[path] = stamp

    def _note_arguments(self, frame: FrameType) -> None:
        for value in list(frame.f_locals.values()):
            # `isinstance` may ask an object for its `__class__`, which fails if it is half built.
            if issubclass(type(value), str | Path):
                self._note_candidate(Path(value).absolute())

    def note_open_files(self) -> None:
        """Note the files that are open, and were not so at the start."""
        for path, writes in _held_open().items():
            if path not in self._open_before:
                self._note_candidate(path)
                if writes:
                    self._written.add(path)

    def inputs(self) -> set[Path]:
        """The files that were read. A log or another output, which each run changes, is none."""
        accounted = {path.resolve() for path in self._announced | self._written}
        unchanged = {
            path.resolve() for path, stamp in self._candidates.items() if _stamp(path) == stamp
        }
        return self._announced | (unchanged - accounted)


@cache
def _install_audit_hook() -> None:
    """Pass Python's announcements on to the recorder. Such a hook stays, so it is added once."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if not _recorders or event not in ("open", "ctypes.dlopen"):
            return
        if isinstance(arguments[0], str | bytes | os.PathLike):
            writes = event == "open" and bool(arguments[2] & _WRITING)
            _recorders[-1].on_open(Path(os.fsdecode(arguments[0])).absolute(), writes)

    sys.addaudithook(hook)


@contextlib.contextmanager
def files_read() -> Iterator[set[Path]]:
    """A set that holds, once the block has ended, the files that were read inside."""
    _install_audit_hook()
    recorder = _Recorder()
    _recorders.append(recorder)
    files: set[Path] = set()
    if sys.gettrace() is None:  # a debugger keeps its place
        sys.settrace(recorder.on_call)
    try:
        yield files
    finally:
        if sys.gettrace() == recorder.on_call:
            sys.settrace(None)
        _recorders.pop()
        recorder.note_open_files()
        files |= recorder.inputs()
