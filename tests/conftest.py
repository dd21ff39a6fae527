import os

# Two test processes share the cores; the workflow limits its jobs in the same way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
