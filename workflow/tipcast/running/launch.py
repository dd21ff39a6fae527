"""Starting Snakemake, and showing its progress in place of its log."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tipcast.locations import ROOT
from tipcast.progress import StatusLine
from tipcast.running.messages import MARK, WATCHED


def snakemake_command(
    study: Path | None, given: Sequence[str], results: str | Path | None = None
) -> list[str]:
    """The user's options, with the study, if any, as the only one, and all cores by default."""
    joined = ("--config=", "--profile=")
    options = [part for o in given for part in (o.split("=", 1) if o.startswith(joined) else [o])]
    for i, option in enumerate(options[:-1]):
        shipped = ROOT / "profiles" / options[i + 1].removeprefix("profiles/")
        if option == "--profile" and not Path(options[i + 1]).exists() and shipped.is_dir():
            options[i + 1] = str(shipped)
    chosen = ("-c", "-j", "--cores", "--jobs", "--profile")
    if not any(o.startswith(chosen) for o in options) and "SNAKEMAKE_PROFILE" not in os.environ:
        options += ["--cores", "all"]
    if study:
        if not {"--config", "-C"} & set(options):
            options.append("--config")
        place = max(i for i, option in enumerate(options) if option in ("--config", "-C")) + 1
        options.insert(place, "studies=" + json.dumps([str(study.absolute())], ensure_ascii=False))
        options[place:place] = [f"results={results}"] if results else []
    snakemake = [sys.executable, "-P", "-m", "snakemake"]
    return [*snakemake, "--snakefile", str(ROOT / "Snakefile"), *options]


@dataclass
class Watcher:
    """Follows one run. Until jobs start, Snakemake's log is held back, in case it is the result."""

    answers: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    _process: subprocess.Popen[str] | None = None
    _held: list[str] | None = field(default_factory=list)
    _line: StatusLine = field(default_factory=lambda: StatusLine(0))
    _jobs: str = ""

    def run(self, command: Sequence[str]) -> int:
        """Run Snakemake to its end, and return its exit status."""
        self._process = process = subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, errors="replace",
            env=os.environ | {WATCHED: "1"},
        )  # fmt: skip
        assert process.stderr
        try:
            for line in process.stderr:
                self._hear(line)
        except KeyboardInterrupt:  # Snakemake has heard it too, as a rule; let it clean up
            process.terminate()
            process.communicate()
            raise
        finally:
            self._line.clear()
        if self._held and not self.faults:
            print("".join(self._held), end="", file=sys.stderr)
        return process.wait()

    def stop(self) -> None:
        """Ask Snakemake to end."""
        if self._process:
            self._process.terminate()

    def _hear(self, line: str) -> None:
        kind, text = json.loads(line.removeprefix(MARK)) if line.startswith(MARK) else ("log", line)
        if kind in ("jobs", "idle"):
            self._held = None
        if kind in ("answer", "fault"):
            (self.answers if kind == "answer" else self.faults).append(text)
        elif kind in ("jobs", "progress"):
            self._jobs = text if kind == "jobs" else self._jobs
            self._line.show(text if kind == "jobs" else f"{self._jobs.partition(':')[0]}: {text}")
        elif kind == "log" and self._held is not None:
            self._held.append(text)
        elif text.strip():
            self._line.clear()
            print(text.rstrip(), file=sys.stderr, flush=True)
