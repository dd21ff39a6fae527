"""The way to the rare event of a study, which depends on the form of its model, and to its map.

Each point of a rare map is a study of its own with the same seed. So its result depends neither on
the other points nor on the job that computes it.
"""

from collections.abc import Sequence

from tipcast.errors import located
from tipcast.forecast.rare.map_point import point_entry
from tipcast.forecast.rare.method import RareMethod
from tipcast.forecast.result import Json
from tipcast.progress import counted
from tipcast.reduction.evidence import Evidence
from tipcast.tipping.plan import Point, single_study, varied


def rare_method(evidence: Evidence, point: Point | None = None) -> RareMethod:
    """That of a point of a study's map, or of its own drift. There a large model needs `branch`."""
    model, settings = evidence.model, evidence.settings
    if point:
        model, settings = varied(model, point), single_study(settings, model, point)
    if not settings["large"]:
        from tipcast.forecast.full_drift import FullDrifts  # Each form imports its own.
        from tipcast.forecast.rare.small import SmallRare
        from tipcast.reduction.full_method import full_drifts

        return SmallRare(FullDrifts(model, settings) if point else full_drifts(evidence))
    from tipcast.models.sparse.dynamics import Dynamics
    from tipcast.reduction.galerkin.rare.method import LargeRare
    from tipcast.reduction.galerkin.tipping.branch import steady_states

    if point:
        branch = steady_states(Dynamics(model, settings["control"], settings["train.at"]), settings)
    else:
        branch = evidence.result("branch")
    return LargeRare(model, settings, branch)


def rare_map_part(evidence: Evidence, points: Sequence[Point]) -> Json:
    """Some points of a rare map, as a part that `tipping.maps.joined` takes."""
    entries = []
    for point in counted("points", points):
        with located(f"drift.vary: at {dict(point)}"):
            method = rare_method(evidence, point)
            entries.append({"point": point, "loss": method.loss_at} | point_entry(method.answer()))
    return {"points": entries, "rare": evidence.settings["drift.rare"]}
