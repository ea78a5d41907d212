"""Bounding several quantities of one model within one time limit."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from safecheck.deadlines import Killed, OutOfTime, until
from safecheck.defaults import DEFAULT_RTOL, METHODS
from safecheck.errors import SafecheckWarning
from safecheck.model import Model
from safecheck.model.quantities import Claim, Moment, Quantity
from safecheck.model.start import starts_safe
from safecheck.proof.best import BestBounds
from safecheck.proof.bound import Bound, Stop
from safecheck.search import endings, schedule
from safecheck.search.method import Job
from safecheck.search.settings import Settings
from safecheck.search.stopping import StoppingRule

Progress = Callable[[Bound], None]

# A solve that the deadline cuts short still gives a proof, if this share of the limit is enough to check it.
_GRACE = 0.1
# What earlier searches imported in their child processes. Imported here before the next, it serves all later ones.
_needed: set[str] = set()


def bound_each(
    model: Model,
    wanted: Mapping[Quantity, Sequence[Claim]],
    settings: Settings,
    progress: Progress | None = None,
    deadline: float | None = None,
) -> dict[Quantity, Bound]:
    """Bound each quantity, only until its claims are decided if it has any. Ctrl-C returns the best bounds so far.

    The searches take turns until `deadline`, on the clock of `time.monotonic`, which is by default the time limit from
    now. They are killed a tenth of the limit later.
    """
    deadline = time.monotonic() + settings.seconds if deadline is None else deadline
    if settings.solver is not None:
        from safecheck.solvers.conic import solver_name

        solver_name(settings.solver)
    if not (is_safe := starts_safe(model.sde)):
        place = f"{model.path}: " if model.path else ""
        message = f"{place}the start is on or outside the boundary of the safe set, so tau is 0"
        warnings.warn(message, SafecheckWarning, stacklevel=3)
    unproved = (-math.inf, math.inf) if is_safe and not METHODS[settings.method].certified else None
    rtol = DEFAULT_RTOL if settings.rtol is None and settings.atol is None else settings.rtol or 0
    found, jobs = {}, []
    for quantity, claims in wanted.items():
        goal, best = StoppingRule(rtol, settings.atol or 0, tuple(claims)), BestBounds(model, quantity)
        best.credit(settings.method)
        job = Job(model, quantity, goal, settings, best, settings.seconds / len(wanted), deadline, unproved)
        if ending := schedule.evident_ending(job):
            found[quantity] = schedule.result_of(job, 0.0, ending)
        else:
            jobs.append(job)
    if jobs:
        bounds = run_searches(jobs, deadline + _GRACE * settings.seconds, progress)
        found |= {job.quantity: bound for job, bound in zip(jobs, bounds, strict=True)}
    return {quantity: found[quantity] for quantity in wanted}


def run_searches(jobs: Sequence[Job], kill_time: float, progress: Progress | None) -> list[Bound]:
    """Each job's last reported bounds, from a child process."""
    bounds = [schedule.result_of(job, 0.0, endings.TIME) for job in jobs]
    unfinished, heard, ending = set(range(len(jobs))), time.monotonic(), None
    try:
        schedule.load(sorted(_needed))
        with contextlib.closing(until(kill_time, _reports, jobs)) as reports:
            for index, report, is_final, modules in reports:
                _needed.update(modules)
                heard, before, bounds[index] = time.monotonic(), bounds[index], report
                if is_final:
                    unfinished.remove(index)
                if progress and (report.lower, report.upper) != (before.lower, before.upper):
                    progress(replace(bounds[index], stop=Stop.DONE, note=""))
    except OutOfTime:
        pass  # Each report says what it means if it is the last.
    except Killed:
        ending = endings.KILLED
    except KeyboardInterrupt:
        ending = endings.INTERRUPTED
    for index in unfinished:
        bound = bounds[index] if ending is None else replace(bounds[index], stop=ending.stop, note=ending.note)
        bounds[index] = replace(bound, seconds=bound.seconds + (time.monotonic() - heard) / len(unfinished))
    return bounds


def _reports(jobs: Sequence[Job]) -> Iterator[tuple[int, Bound, bool, list[str]]]:
    return ((*report, schedule.loaded()) for report in schedule.searched(jobs))


def unsearched(quantity: Quantity, settings: Settings) -> Bound:
    """What is known of a quantity when Ctrl-C came before its search gave anything."""
    upper = math.inf if isinstance(quantity, Moment) else 1.0
    note = "Interrupted before any bound was proved. Run it again."
    return Bound(str(quantity), 0.0, upper, False, settings.method, 0.0, Stop.INTERRUPTED, note)
