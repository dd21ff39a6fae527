"""The choices of a reduced model, for the stages that build one."""

from tipcast.analysis.steps import Options
from tipcast.stages.job import Job


def options(job: Job, resolved: int | None = None) -> Options:
    """The options of a job whose rule passes `order`, `parameterized` and `tau`."""
    return Options(resolved or job.resolved(), job["order"], job["parameterized"], job["tau"])
