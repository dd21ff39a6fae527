import gc
import os

gc.set_threshold(100_000)  # the compiler makes many objects that stay

# Two test processes share the cores; the workflow limits its jobs in the same way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
