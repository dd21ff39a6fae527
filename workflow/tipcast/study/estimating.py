"""A large study's first steps as a rehearsal, and what the rest will cost."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from tipcast.errors import InputError, located
from tipcast.large_tipping.setting import resting_state
from tipcast.model.noise import processes
from tipcast.model.sparse import SparseModel
from tipcast.projection.given import first_guess
from tipcast.projection.probing import Structure
from tipcast.sparse.checking import require_admissible, require_consistent
from tipcast.sparse.dynamics import Dynamics
from tipcast.tipping.plan import planned


def dynamics_for(model: SparseModel, s: Mapping[str, Any]) -> Dynamics:
    """The model along a study's control, checked at both ends of its range."""
    d, s = Dynamics(model, s["control"], s["train.at"]), planned(s, model) if s["drift"] else s
    with located(model.files[0].name if model.files else "model"):
        require_consistent(d, [d.at, s["drift.to"] if s["drift"] else s["predict"]])
        if d.freedom < 3:
            raise InputError(f"it has {d.freedom} free unknowns. Write so few as `equations`.")
    for key in ("train.noise", "drift.noise"):
        require_admissible(d, {name: 1.0 for each in processes(s[key] or {}) for name in each}, key)
    return d


def _seconds(action: Callable[[], object], repeats: int) -> float:
    began = time.process_time()
    for _ in range(repeats):
        action()
    return (time.process_time() - began) / repeats


def _duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds < 90 else ("min", 60) if seconds < 5400 else ("h", 3600)
    return f"{float(f'{max(seconds, 1) / size:.2g}'):g} {unit}"


def costs(d: Dynamics, s: Mapping[str, Any]) -> list[str]:
    """Time and memory, from the cost of each operation here and typical numbers of them."""
    x, began = d.generic, time.process_time()
    solve = d.resolvent(d.jacobian(x, d.at), 1e-3 * d.fastest)
    renew = time.process_time() - began
    rhs, back = _seconds(lambda: d.f(x, d.at), 3), _seconds(lambda: solve(x), 3)
    vector = 1e-7 * d.size  # one product with the whole basis
    branch = 150 * renew + 7000 * (back + vector)
    if s["drift"]:
        steps = 1500 if s["drift.tipped"] == "ever" else 12000
        search = 12 * steps * (3 * rhs + back + 2 * vector) + 300 * renew + 20
        judge, jobs, what = 2 * steps * (rhs + back), s["budget"], "twin paths"
        own = f", and the reduced paths {_duration(s['drift.paths'] * steps * 6e-7)}"
    else:
        search = 6000 * (5 * rhs + 3 * back + 4 * vector) + 300 * renew + 20
        judge, jobs = 15000 * (rhs + back) + 30 * renew, s["budget"] + s["truth"]
        what, own = "runs of the full model, or less where it is steady,", ""
    memory = 0.35 + (60 * solve.fill + 12_000 * d.size) / 1e9
    return [
        f"one rhs takes {1e3 * rhs:.2g} ms, one solve {1e3 * back:.2g} ms, and an LU {renew:.2g} s",
        f"estimate, within a factor of 3: the reduction takes {_duration(branch + search)}{own}",
        f"{jobs} {what} take {_duration(judge)} each, as separate jobs",
        f"the largest job needs about {memory:.1f} GB",
    ]


def rehearse_large(model: SparseModel, s: Mapping[str, Any]) -> list[str]:
    """Check the model against the study without storing anything, and say what was found."""
    d = dynamics_for(model, s)
    x = first_guess(d, s)
    x, end = (
        (resting_state(d, x), planned(s, model)["drift.to"]) if s["drift"] else (x, s["predict"])
    )
    found = Structure.of(
        d, x, *sorted((d.at, end if end != d.at else end + 0.01 * (abs(end) or 1)))
    )
    kinds = {1: "linear", 2: "quadratic, and is projected exactly"}
    kind = f"a polynomial of degree {found.degree:g}" if found.degree < 99 else "no polynomial"
    lines = [
        f"rhs is {kinds.get(int(min(found.degree, 99)), f'{kind}, and is expanded on the basis')}",
        f"{d.control} enters through {len(found.nodes) - 1} function{'s' * (len(found.nodes) > 2)}",
        f"conserved totals: {d.conserved.shape[1]}",
        *["the Jacobian agrees with rhs"] * model.has_jacobian,
    ]
    return lines + costs(d, s)
