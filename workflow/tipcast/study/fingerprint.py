"""Digests of code and files, so that an edit reruns the stages it affects and no others."""

import ast
import hashlib
from functools import cache
from pathlib import Path

from tipcast.locations import PACKAGE


def file_digest(path: str | Path) -> str:
    """A digest of a file's bytes."""
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]


def _path(module: str) -> Path:
    return PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


@cache
def _parsed(module: str) -> tuple[str, frozenset[str]]:
    """A module's syntax tree without docstrings, and the modules of tipcast that it imports."""
    tree, imported = ast.parse(_path(module).read_text("utf-8")), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                line for line in node.body
                if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
            ]  # fmt: skip
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    own = (name for name in imported if name.startswith("tipcast.") and _path(name).is_file())
    return ast.dump(tree), frozenset(own)


def imports(*modules: str) -> set[str]:
    """The modules, and all of this package that they import, directly or not."""
    found, waiting = set(), list(modules)
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _parsed(module)[1]
    return found


def code_digest(*modules: str) -> str:
    """A digest of `imports`. Comments, docstrings, layout and the version number do not count."""
    trees = (_parsed(module)[0] for module in sorted(imports(*modules) - {"tipcast.version"}))
    return hashlib.sha256("".join(trees).encode()).hexdigest()[:16]
