"""How far a long computation is. The library counts, and whoever called it may listen."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_listener: ContextVar[tuple[Callable[[str], None], dict[object, str]] | None] = ContextVar(
    "listener", default=None
)


def counted(label: str, items: Sequence[T]) -> Iterator[T]:
    """The items of a loop. The listener hears of the three outermost loops that are under way."""
    tell, loops = _listener.get() or (lambda _: None, {})
    key = object()
    try:
        for done, item in enumerate(items):
            loops[key] = f"{label} {done / len(items):.0%}" if len(items) > 1 else label
            tell(", ".join(list(loops.values())[:3]))
            yield item
    finally:
        loops.pop(key, None)


@contextmanager
def listening(tell: Callable[[str], None]) -> Iterator[None]:
    """Pass the progress of everything inside to `tell`."""
    token = _listener.set((tell, {}))
    try:
        yield
    finally:
        _listener.reset(token)


def seldom(tell: Callable[[str], None], first: float, every: float) -> Callable[[str], None]:
    """Drop what comes within `first` seconds from now, or within `every` of the last message."""
    due = time.monotonic() + first

    def throttled(text: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + every
            tell(text)

    return throttled


class StatusLine:
    """A line on stderr: rewritten in a terminal or notebook, and repeated now and then in a file.

    It stays away for the first seconds, and altogether if TIPCAST_PROGRESS is 0.
    """

    def __init__(self, first: float = 2.0) -> None:
        self._live, self._width = sys.stderr.isatty() or "ipykernel" in sys.modules, 0
        silent = os.environ.get("TIPCAST_PROGRESS") == "0"
        self.show = seldom(
            self._write, float("inf") if silent else first, 0.2 if self._live else 10
        )

    def _write(self, text: str) -> None:
        if self._live:
            text = text[: shutil.get_terminal_size((120, 24)).columns - 1]
            text, self._width = "\r" + text.ljust(self._width), len(text)
        print(text, end="" if self._live else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Leave the line free for other output."""
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
            self._width = 0
