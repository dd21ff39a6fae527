"""Run the benchmarks on one core and print Markdown tables: python benchmarks/run.py [NAME …]."""

import importlib
import os
import sys
import tempfile

NAMES = ("sweep", "ensemble", "pde", "scaling", "skill", "onsets", "gallery", "search")
NAMES += ("tipping", "payoff", "overturning", "unknowns", "galerkin", "xppaut", "warning")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as empty:
        os.environ["TIPCAST_CACHE"] = empty  # so that compile times are real
        for name in sys.argv[1:] or NAMES:
            module = importlib.import_module(name)
            print(f"\n## {module.__doc__.splitlines()[0]}\n", flush=True)
            module.main()
