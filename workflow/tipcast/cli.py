"""The command line. It imports the numerical stack only when a command needs it."""

import argparse
import json
import os
import shlex
import sys
from pathlib import Path

from tipcast.errors import InputError
from tipcast.locations import ROOT
from tipcast.version import __version__

_EXAMPLES = {"transition": "example.yaml", "tipping": "example_tipping.yaml"}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tipcast", description="Predict critical transitions from data taken before them."
    )
    parser.add_argument("--version", action="version", version=f"tipcast {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    init = commands.add_parser("init", help="write a commented example study")
    init.add_argument(
        "path", nargs="?", default="study.yaml", help="a file or folder (default: study.yaml)"
    )
    init.add_argument("--kind", choices=_EXAMPLES, default="transition", help="the kind of study")
    check = commands.add_parser("check", help="validate a study and show it as understood")
    check.add_argument("study", help="the study's YAML file")
    run = commands.add_parser("run", help="build a study into ./results/<file stem>/")
    run.add_argument("study", help="the study's YAML file")
    run.add_argument(
        "options", nargs=argparse.REMAINDER,
        help="passed to Snakemake, such as --cores 4, --dry-run or --profile slurm",
    )  # fmt: skip
    return parser


def _init(written: str, kind: str) -> None:
    path = Path(written)
    path = path if path.suffix in (".yaml", ".yml") else path / "study.yaml"
    if path.exists():
        raise InputError(f"{path}: this file exists. Give another name: tipcast init NAME.yaml")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes((ROOT / "config/studies" / _EXAMPLES[kind]).read_bytes())
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be written: {error.strerror}. Choose another place."
        ) from None
    print(f"Wrote {path}. Next: tipcast run {shlex.quote(str(path))}")


def snakemake_arguments(study: Path, options: list[str]) -> list[str]:
    """The user's options, with the study as the only one, and all cores by default."""
    options = [
        part
        for o in options
        for part in (o.split("=", 1) if o.startswith(("--config=", "--profile=")) else [o])
    ]
    for i, option in enumerate(options[:-1]):
        shipped = ROOT / "profiles" / options[i + 1].removeprefix("profiles/")
        if option == "--profile" and not Path(options[i + 1]).exists() and shipped.is_dir():
            options[i + 1] = str(shipped)
    chosen = ("-c", "-j", "--cores", "--jobs", "--profile")
    if not any(o.startswith(chosen) for o in options) and "SNAKEMAKE_PROFILE" not in os.environ:
        options += ["--cores", "all"]
    if not {"--config", "-C"} & set(options):
        options.append("--config")
    place = max(i for i, option in enumerate(options) if option in ("--config", "-C")) + 1
    options.insert(place, "studies=" + json.dumps([str(study.absolute())], ensure_ascii=False))
    return ["--snakefile", str(ROOT / "Snakefile"), *options]


def main(argv: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    parser = _parser()
    arguments, unknown = parser.parse_known_args(argv)
    if unknown:
        parser.error(f"unknown argument {unknown[0]}; options for Snakemake go after the study")
    try:
        if arguments.command == "init":
            _init(arguments.path, arguments.kind)
        elif arguments.command == "check":
            from tipcast.study.checking import explain

            print(explain(Path(arguments.study)))
        else:
            options = snakemake_arguments(Path(arguments.study), arguments.options)
            os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *options])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0
