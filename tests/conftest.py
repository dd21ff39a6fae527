import gc
import os

gc.set_threshold(100_000)  # the compiler makes many objects that stay

# The test processes share the cores; the workflow limits its jobs in the same way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

SLOWEST = ("workflow", "large_examples", "every_transition", "tipping_workflow", "large_workflow")
SLOWEST += (
    "scenarios",
    "best_tipping",
    "running",
    "released_f653c8d",
    "released",
    "package",
    "kuramoto_sivashinsky",
    "best",
)


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that the processes finish together."""
    order = {f"test_{name}": place for place, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))
