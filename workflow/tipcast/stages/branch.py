"""The branch of steady states, the start of the drift and the level of tipping."""

from tipcast.analysis.branch import outset, steady_branch
from tipcast.datasets import combined, dataset
from tipcast.model.embedded import model_of
from tipcast.stages.job import Job


def main(job: Job) -> None:
    header, span, watch = (
        job.load("model"),
        (job["drift.from"], job["drift.to"]),
        job["drift.watch"],
    )
    model = model_of(header)
    branch = steady_branch(model, header.attrs["control"], header["base"].values, *span)
    start = outset(model, branch, *span, watch, job["drift.level"])
    attributes = {
        "watch": watch,
        "level": start.level,
        "side": start.side,
        "from": span[0],
        "to": span[1],
    }
    own = dataset(
        {}, attributes, start=("variable", start.state, "steady state at the start of the drift")
    )
    job.save("branch", combined(branch, own))
