"""XPPAUT's own examples: which are read, and their runs beside XPPAUT's. Needs Debian's xppaut."""

import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import tipcast
from common import table

EXAMPLES = Path("/usr/share/doc/xppaut/examples/ode")
OPTIONS = "@ total=1,dt=1e-4,nout=1000,njmp=1000,meth=rungekutta,transient=0,bound=1e9,runnow=0\n"


def reference(path: Path) -> np.ndarray | None:
    """XPPAUT's run over one unit of time, with a row of t and the variables at every tenth."""
    text = re.split(r"(?im)^\s*d(?:one\b.*)?\s*$", path.read_text("latin-1"))[0]
    text = re.sub(r"(?im)^(only|set) (.*\\\n)*.*", "", text)  # these change what is written
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.ode").write_text(f"{text}\n{OPTIONS}done\n", "latin-1")
        subprocess.run(
            ["xppaut", "model.ode", "-silent"], cwd=folder, capture_output=True, timeout=120
        )
        output = Path(folder, "output.dat")
        return np.loadtxt(output, ndmin=2) if output.exists() and output.stat().st_size else None


def difference(model: tipcast.Model, rows: np.ndarray) -> float:
    """The largest of a run of our equations from XPPAUT's, over the largest variable."""
    time, count = rows[:, 0] - rows[0, 0], len(model.variables)
    run = solve_ivp(
        lambda t, x: model.rhs(x, t), time[[0, -1]], model.initial, "LSODA", time,
        rtol=1e-10, atol=1e-12,
    )  # fmt: skip
    true = rows[:, 1 : 1 + count]
    return float(np.abs(run.y.T - true).max() / (np.abs(true).max() or 1))


def main() -> None:
    outcomes, errors = Counter[str](), {}
    for path in sorted(EXAMPLES.glob("*.ode")):
        try:
            model = tipcast.load_model(path)
        except tipcast.InputError as error:
            feature = re.search("it uses (.*), which", str(error))
            outcomes[f"Refused: {feature[1] if feature else str(error).split('/')[-1]}"] += 1
            continue
        outcomes["Read, with delays" if model.delays else "Read"] += 1
        if not model.delays and (rows := reference(path)) is not None:
            errors[path.name] = difference(model, rows)
    table(["Outcome", "Files"], outcomes.most_common())
    worst = ", ".join(f"{n} {errors[n]:.1e}" for n in sorted(errors, key=lambda n: -errors[n])[:4])
    print(f"\n{len(errors)} compared; median {np.median([*errors.values()]):.1e}; largest {worst}")
