"""The reduced model as LaTeX, as a NumPy file and as a list of terms."""

from dataclasses import asdict

from tipcast.analysis import export
from tipcast.analysis.stored import manifold_of
from tipcast.files import write_text
from tipcast.model.embedded import model_of
from tipcast.stages.job import Job


def main(job: Job) -> None:
    reduced = job.load("training")
    model = model_of(reduced).at({reduced.attrs["control"]: float(reduced.attrs["at"])})
    manifold, starts = manifold_of(reduced), reduced["start"].values
    system = export.equations(model, manifold, starts)
    write_text(job.output["latex"], export.latex(system, manifold.resolved))
    write_text(job.output["script"], export.numpy_script(model, manifold, starts[0]))
    terms = {
        "exact": export.is_exact(model, manifold),
        "equations": [asdict(equation) for equation in system],
        "strongest": export.strongest_interactions(system),
    }
    job.save("terms", terms)
