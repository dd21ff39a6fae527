"""The studies of one workflow run, and what the rules need to know about them."""

import hashlib
import json
import logging
import os
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tipcast.errors import InputError, located
from tipcast.files import read_json, write_json
from tipcast.locations import PACKAGE, ROOT
from tipcast.study.fingerprint import code_digest, file_digest
from tipcast.study.loading import Study, load_study
from tipcast.study.schema import conform, schema

PAPER_STUDIES = ("period_doubling", "chaos", "cessi")
_FAULTS_REPORTED = "TIPCAST_FAULTS_REPORTED"


class Project:
    """The checked configuration. A fault in it or in a study ends the run with one message."""

    def __init__(self, config: Mapping[str, Any]) -> None:
        try:
            self._load(config)
        except InputError as error:
            sys.exit(f"error: {error}")

    def _load(self, config: Mapping[str, Any]) -> None:
        with located("config"):
            settings = conform(dict(config), schema("config"))
        self.results: str = settings["results"]
        self.studies: dict[str, Study] = {}
        for path in settings["studies"]:
            study = load_study(path, settings["overrides"].get(Path(path).stem))
            taken = {name.casefold(): other.path for name, other in self.studies.items()}
            taken |= {"paper": Path("the comparison with the paper")} if settings["paper"] else {}
            if study.name.casefold() in taken:
                raise InputError(
                    f"studies: {taken[study.name.casefold()]} and {path} are both named "
                    f"'{study.name}', and would share a folder. Rename one file."
                )
            self._require_own_folder(study)
            self.studies[study.name] = study
        if unknown := sorted(set(settings["overrides"]) - set(self.studies)):
            raise InputError(
                f"config: overrides.{unknown[0]}: no study has this name. Use one of "
                f"{', '.join(self.studies)}."
            )
        self._folders = [*self.studies, *["paper"] * settings["paper"]]
        judged = [name for name in PAPER_STUDIES if settings["paper"] and self.get(name, "truth")]
        self.paper = [name for name in judged if self.get(name, "scan") or self.get(name, "drift")]

    def _record(self, name: str) -> Path:
        """The file that says which study last started in a folder, and in what state."""
        return Path(self.results, name, "logs", "study.json")

    def _last(self, name: str) -> dict[str, str]:
        return read_json(self._record(name)) if self._record(name).exists() else {}

    def _require_own_folder(self, study: Study) -> None:
        other = Path(self._last(study.name).get("path", study.path))
        if other.exists() and other.read_bytes() != study.path.read_bytes():
            raise InputError(
                f"{os.path.relpath(study.path)}: {other} is also named '{study.name}', and "
                f"built {Path(self.results, study.name)}. Rename one file, or delete that folder."
            )

    def _protect(self, name: str) -> None:
        """Rehearse a changed study that has results, since Snakemake deletes before it rebuilds.

        Its `update` flag is no way out: it records the old file as the failed job's result.
        """
        study, keys = self.studies[name], ("model", "train.data")
        state = json.dumps([study.settings, *(self._tracked(name, key) for key in keys)])
        digest = hashlib.sha256(state.encode()).hexdigest()
        if (
            Path(self.results, name, "model.nc").exists()
            and self._last(name).get("digest") != digest
        ):
            from tipcast.study.checking import rehearse  # most runs never need the numerics here

            with located(os.path.relpath(study.path)):
                rehearse(study)
        write_json(self._record(name), {"path": os.path.relpath(study.path), "digest": digest})

    def get(self, name: str, key: str) -> Any:
        """A study's setting by its dotted key, or None."""
        return self.studies[name].flat_settings()[key] if name in self.studies else None

    def pattern(self, kind: str) -> str:
        """A regular expression for the names of the studies of one kind."""
        names = [re.escape(name) for name, study in self.studies.items() if study.kind == kind]
        return "|".join(names) or "(?!)"

    def chunks(self, name: str) -> range:
        """The numbers of a tipping study's chunks."""
        return range(-(-self.get(name, "drift.paths") // self.get(name, "drift.chunk")))

    def _tracked(self, name: str, key: str) -> Any:
        """A setting, with a digest of the content of the files that it names."""
        value, model = self.get(name, key), self.studies[name].model
        if key == "model":
            content = model.to_dataset()
            parts = [
                content.attrs["model"].encode(),
                *(v.values.tobytes() for v in content.values()),
            ]
            return {"source": value, "digest": hashlib.sha256(b"".join(parts)).hexdigest()[:16]}
        if key == "train.data" and value:
            return [entry | {"digest": file_digest(entry["file"])} for entry in value]
        return value

    def stage(self, module: str, *keys: str, uses: str = "") -> Callable[[Any], str]:
        """A rule's `params`: its stage, the only settings that it gets, and a digest of its code.

        Snakemake reruns a job when this text changes. `uses` names a module imported at run time.
        """

        def describe(wildcards: Any) -> str:
            name = wildcards.get("study")
            settings = {key: self._tracked(name, key) for key in keys}
            if (chunk := wildcards.get("chunk")) is not None:
                size = self.get(name, "drift.chunk")
                settings["paths"] = [
                    int(chunk) * size,
                    min((int(chunk) + 1) * size, self.get(name, "drift.paths")),
                ]
            code = code_digest(f"tipcast.stages.{module}", *uses.split())
            if module == "report":
                texts = [
                    PACKAGE / "report/page.html",
                    *sorted((ROOT / "workflow/report").iterdir()),
                ]
                code += "".join(file_digest(path)[:4] for path in texts)
            return json.dumps({"stage": module, "uses": uses, "code": code, "settings": settings})

        return describe

    def command(self, wildcards: Any, input: Any, output: Any) -> list[str]:
        """A rule's other `params`: the interpreter, its named files, and the study file's path.

        Snakemake does not track what derives from `input` or `output`, so moving reruns nothing.
        """
        name = wildcards.get("study")
        study = os.path.relpath(self.studies[name].path) if name else "config"
        files: dict[str, Any] = {
            "study": study,
            "input": dict(input.items()),
            "output": dict(output.items()),
        }
        return [sys.executable, "-P", "-m", "tipcast.stages", json.dumps(files)]

    def _faults(self, name: str) -> list[Path]:
        found = Path(self.results, name, "logs").glob("*.fault")
        return sorted(found, key=lambda path: path.stat().st_mtime)

    def start(self) -> None:
        """Guard earlier results, forget old faults, and tell jobs that `fail` will print theirs."""
        os.environ[_FAULTS_REPORTED] = "1"
        # After a fault, Snakemake's own account of the failed command would bury the message.
        logging.getLogger("snakemake.logging").addFilter(
            lambda record: (
                record.levelno < logging.ERROR or not any(map(self._faults, self._folders))
            )
        )
        try:
            for name in self.studies:
                self._protect(name)
        except InputError as error:
            sys.exit(f"\nerror: {error}")
        for name in self._folders:
            for path in self._faults(name):
                path.unlink()

    def fail(self) -> None:
        """Print the first fault of each study, wherever its job ran."""
        for name in self._folders:
            for path in self._faults(name)[:1]:
                print(f"\nerror: {path.read_text('utf-8')}\n", file=sys.stderr)

    def finish(self) -> None:
        """Print the answer of each study whose report is newer than its datasets."""
        for name in self.studies:
            folder = Path(self.results, name)
            made = [p.stat().st_mtime for p in folder.glob("*.nc")]
            report = folder / "report.html"
            if report.exists() and report.stat().st_mtime >= max(made, default=0):
                answer = read_json(folder / "summary.json")["answer"]
                print(f"\n{name}: {answer}\n  Report: {report}")
