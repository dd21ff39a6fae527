"""Writing a file so that it appears whole or not at all."""

import json
import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tipcast.errors import InputError


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, and rename it to `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Explain why a place that the user chose cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be written: {error.strerror}. Choose another place."
        ) from None


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as partial:
        partial.write_text(text, "utf-8")


def matching(pattern: str | Path, folder: Path = Path()) -> list[Path]:
    """The files that a pattern with `*` stands for, in order; none if it has no `*`."""
    anchor = Path(pattern).anchor
    root, wildcard = Path(anchor or folder), str(Path(pattern).relative_to(anchor))
    return sorted(p for p in root.glob(wildcard) if p.is_file()) if "*" in wildcard else []


def plain(value: Any) -> Any:
    """A copy that strict JSON can hold: no NumPy types, NaN as null and infinity as "inf"."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def json_text(content: Any) -> str:
    """Strict JSON."""
    return json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n"


def write_json(path: str | Path, content: Any) -> None:
    """Write strict JSON atomically."""
    write_text(path, json_text(content))


def read_json(path: str | Path) -> Any:
    """Read a file that `write_json` wrote."""
    return json.loads(Path(path).read_text("utf-8"))
