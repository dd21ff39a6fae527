"""What a stage gets from its rule."""

import json
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

import xarray as xr

from tipcast import storage
from tipcast.files import read_json, write_json

_QUIET_SECONDS = 10


@dataclass
class Job:
    """Settings by dotted key, with None for those left out, and named input and output files."""

    study: str
    settings: dict[str, Any]
    input: dict[str, Any]
    output: dict[str, Any]
    uses: str
    log: TextIO
    _inherited: dict[str, Any] = field(default_factory=dict)
    _spoke: float = field(default_factory=time.monotonic)

    def __getitem__(self, key: str) -> Any:
        return self.settings[key]

    def read(self, path: str) -> Any:
        """A dataset or JSON file. A dataset's settings pass on to the outputs, as provenance."""
        if path.endswith(".json"):
            return read_json(path)
        data = storage.load(path)
        self._inherited |= json.loads(data.attrs["settings"])
        return data

    def load(self, name: str) -> Any:
        """A named input; None if the study has no such input."""
        return self.read(self.input[name]) if self.input.get(name) else None

    def save(self, name: str, content: xr.Dataset | dict[str, Any] | list[Any]) -> None:
        """Write a named output."""
        if isinstance(content, xr.Dataset):
            settings = {k: v for k, v in (self._inherited | self.settings).items() if k != "paths"}
            storage.save(content, self.output[name], settings)
        else:
            write_json(self.output[name], content)

    def resolved(self) -> int:
        """The number of resolved modes: the study's, or the one that `auto` found."""
        return int((self.load("resolved") or self.settings)["resolved"])

    def say(self, message: str) -> None:
        """Tell the user something, on the terminal and in the log."""
        for stream in (sys.stderr, self.log):
            print(f"{Path(self.study).stem}: {message}", file=stream, flush=True)

    def progress(self, message: str) -> None:
        """Say how far a long job is, at most every ten seconds."""
        if time.monotonic() - self._spoke > _QUIET_SECONDS:
            self._spoke = time.monotonic()
            self.say(message)
