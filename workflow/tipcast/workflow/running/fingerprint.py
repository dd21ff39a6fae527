"""Digests of code and files, so that an edit reruns the stages it affects and no others."""

import ast
import contextlib
import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from tipcast.errors import InputError
from tipcast.files import file_digest
from tipcast.locations import PACKAGE
from tipcast.workflow.running.parsed_modules import ParsedModules


def _probes(model: Any, moves: Sequence[Mapping[str, float]]) -> Iterator[Any]:
    """Arrays that show how a large model behaves, as its parameters make one move after another.

    A change of rhs is taken apart from rhs itself, in which the stiffest term hides the others.
    """
    import numpy as np

    ripple = np.cos(np.arange(model.size))
    state, values = model.initial + 1e-3 * ripple, dict[str, float]()
    yield from (model.initial, model.mass @ ripple)
    for pattern in model.patterns.values():
        yield pattern if pattern.ndim == 1 else pattern @ np.cos(np.arange(pattern.shape[1]))
    yield (last := model.rhs(state))
    for move in moves:
        with contextlib.suppress(InputError):  # a job will report it, if it meets it
            found = model.rhs(state, values := {**values, **move})
            yield found - last
            last = found
    shifted = model.initial + 0.37 * (1 + np.abs(model.initial).max())
    with contextlib.suppress(InputError):
        yield model.rhs(shifted, values)
    for name, how in model.observables.items():
        with contextlib.suppress(InputError):
            yield model.observe(name, np.column_stack([state, shifted])) if callable(how) else how


def large_digest(model: Any, moves: Sequence[Mapping[str, float]]) -> str:
    """A digest of the files that a large model has read, and of how it behaves.

    That stands for what was read unseen, and for the environment. It is probed at the values that
    a study `moves` its parameters to, since a default of 0 may switch a term off. It is rounded,
    since the last digits differ between processors.
    """
    import numpy as np

    parts = [*sorted(map(file_digest, model.files)), repr(model.numbers)]
    with np.errstate(all="ignore"):
        for array in _probes(model, moves):
            # A negative entry counts half, so that signs matter and nothing cancels.
            sizes = np.maximum(array, -array / 2) * (2 + np.cos(np.arange(len(array))))
            parts.append(f"{np.nansum(sizes):.5e}")
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()


def _path(module: str) -> Path:
    return PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """A node and the statements inside it. Expressions hold none, and are most of a tree."""
    yield node
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, field, ()):
            yield from _statements(inner)


def _tree(source: bytes) -> ast.Module:
    """A module's syntax tree without docstrings."""
    tree = ast.parse(source)
    for node in _statements(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [
                line for line in node.body
                if not (isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant))
            ]  # fmt: skip
    return tree


def _imported(tree: ast.AST) -> set[str]:
    """The dotted names that some code imports from tipcast: modules, and names in them."""
    lines = [node for node in _statements(tree) if isinstance(node, ast.ImportFrom)]
    names = {f"{n.module}{end}" for n in lines for a in n.names for end in ("", f".{a.name}")}
    return {name for name in names if name.startswith("tipcast.")}


@cache
def _is_module(name: str) -> bool:
    return _path(name).is_file()


def _modules_among(names: Iterable[str]) -> set[str]:
    """Those of some dotted names that are modules."""
    return set(filter(_is_module, names))


def canonical(node: Any) -> str:
    """A syntax tree as text that is the same in every version of Python, unlike `ast.dump`.

    Newer versions add fields, which older syntax leaves empty, and some put empty pieces of text
    into an f-string. Both are left out.
    """
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        pieces = [canonical(piece) for piece in node.values]
        return f"JoinedStr({','.join(piece for piece in pieces if piece != ascii(''))})"
    if isinstance(node, ast.AST):
        written = []
        for name in sorted(node._fields):
            part = getattr(node, name, None)
            if part is not None and part != []:
                written.append(f"{name}={canonical(part)}")
        return f"{type(node).__name__}({','.join(written)})"
    return f"[{','.join(map(canonical, node))}]" if isinstance(node, list) else ascii(node)


@cache
def _known_modules() -> ParsedModules:
    """What earlier runs found in the modules, if this file was then the same."""
    return ParsedModules(file_digest(__file__))


@cache
def _parsed(module: str) -> tuple[str, set[str]]:
    """A digest of a module's syntax tree, and the modules of tipcast that it imports."""
    source = _path(module).read_bytes()
    found = _known_modules().get(module, source)
    if found is None:
        tree = _tree(source)
        found = hashlib.sha256(canonical(tree).encode()).hexdigest(), sorted(_imported(tree))
        _known_modules().add(module, source, *found)
    return found[0], _modules_among(found[1])


def imports(*modules: str) -> set[str]:
    """The modules, and all of this package that they import, directly or not."""
    found, waiting = set(), list(modules)
    while waiting:
        if (module := waiting.pop()) not in found:
            found.add(module)
            waiting += _parsed(module)[1]
    return found


def _reached(module: str, function: str) -> ast.Module:
    """A function with those imports and definitions of its module that it uses."""
    defined: dict[str, ast.stmt] = {}
    for line in _tree(_path(module).read_bytes()).body:
        if isinstance(line, ast.Import | ast.ImportFrom):
            origin = getattr(line, "module", None)
            defined |= {a.asname or a.name: ast.ImportFrom(origin, [a], 0) for a in line.names}
        elif isinstance(line, ast.FunctionDef | ast.ClassDef):
            defined[line.name] = line
        else:
            names = (node for node in ast.walk(line) if isinstance(node, ast.Name))
            defined |= {node.id: line for node in names if isinstance(node.ctx, ast.Store)}
    used = [defined.pop(function)]
    for line in used:
        names = (node for node in ast.walk(line) if isinstance(node, ast.Name))
        used += [defined.pop(node.id) for node in names if node.id in defined]
    return ast.Module(used, [])


@cache
def code_digest(module: str, function: str, *more: str) -> str:
    """A digest of a function, and of the whole modules that it and `more` modules depend on.

    Comments, docstrings, layout, and the versions of tipcast and of Python do not count.
    """
    own = _reached(module, function)
    modules = sorted(imports(*_modules_among(_imported(own)), *more) - {"tipcast.version"})
    trees = [canonical(own), *(_parsed(each)[0] for each in modules)]
    _known_modules().save()
    return hashlib.sha256("".join(trees).encode()).hexdigest()[:16]
