"""Turn generated source into a module that numba compiles once per machine type.

numba's own cache only notices edits to the file that holds a function. Here that file is named
after everything its machine code depends on, so it never changes and cannot go stale.
"""

import contextlib
import fcntl
import hashlib
import importlib.util
import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

from tipcast.arrays import Array
from tipcast.files import replacing
from tipcast.kernels import elementary, lanes

HEADER = "import numpy as np\n\nfrom tipcast.kernels.lanes import *\n\n"


def directory() -> Path:
    """$TIPCAST_CACHE, else the user's cache folder, else a fresh temporary one."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("TIPCAST_CACHE") or home / "tipcast")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(_scratch().name)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="tipcast-")


@cache
def compiled(source: str, signature: str) -> Any:
    """The function `run` of a generated source, compiled for a numba argument list."""
    machine = llvm.get_host_cpu_name() + llvm.get_host_cpu_features().flatten()
    toolchain = "".join(Path(str(m.__file__)).read_text("utf-8") for m in (lanes, elementary))
    toolchain += numba.__version__ + sys.version
    key = hashlib.sha256((source + signature + machine + toolchain).encode()).hexdigest()
    path = directory() / f"tipcast_kernel_{key[:24]}.py"
    with path.with_suffix(".lock").open("w") as lock:
        # The lock only saves a second job the same compilation; some file systems have none.
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            with replacing(path) as partial:
                partial.write_text(HEADER + source, "utf-8")
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec is not None and spec.loader is not None
        module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        module.run.compile(f"({signature},)")
    module.run.disable_compile()
    return module.run


def aligned(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros that start on a cache line, so that no SIMD load straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8, dtype)
    first = -raw.ctypes.data % 64 // 8
    return raw[first : first + size].reshape(shape)


def constants(**values: Any) -> str:
    """Source lines that define integers, or arrays of integers, as compile-time constants."""
    lines = (
        f"{name} = {int(value)}\n"
        if np.ndim(value) == 0
        else f"{name} = np.array({[int(v) for v in value] or [0]})\n"
        for name, value in values.items()
    )
    return "".join(lines)
