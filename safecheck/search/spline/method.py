"""The methods that look for spline certificates. Each refines several kinds of relaxation by turns."""

from collections.abc import Iterator

from safecheck.search import endings
from safecheck.search.method import Job, Steps
from safecheck.search.spline.effort import Effort
from safecheck.search.spline.outline import too_large
from safecheck.search.spline.plans import plans
from safecheck.search.spline.refinement import diagnosis
from safecheck.search.spline.refinement.loop import Refinement
from safecheck.search.spline.timings import Timing, timings
from safecheck.search.spline.turns import interleaved


def piecewise(job: Job) -> Steps:
    """A polynomial on each cell of a graded mesh."""
    return _search(job, "piecewise")


def single(job: Job) -> Steps:
    """One polynomial, of rising degree."""
    return _search(job, "global")


def either(job: Job) -> Steps:
    """Whichever suits the number of variables, or both."""
    return _search(job, "auto")


def _search(job: Job, method: str) -> Steps:
    effort, refusals = Effort(job), []

    def refinements(timing: Timing) -> Iterator[Refinement]:
        for plan in plans(job.model.sde, job.quantity, timing, method, job.settings.degree, job.goal):
            refinement = Refinement(plan, job, effort)
            if refusal := too_large(refinement):
                refusals.append(refusal)
            else:
                yield refinement

    ending = None
    for timing in timings(job.model.sde, job.quantity):
        ending = (yield from interleaved(refinements(timing))) or ending
        if job.is_late or ending in (endings.DONE, diagnosis.SPREAD, endings.TIME):
            break
    if ending is None and refusals:
        raise refusals[0]
    return diagnosis.MEMORY if refusals and ending is diagnosis.DEGREE else ending or endings.TIME
