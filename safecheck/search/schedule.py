"""Running the methods on each quantity in order, and sharing the time among the quantities."""

import importlib
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import scipy.linalg  # noqa: F401  # It brings a BLAS of its own, whose threads can be limited only once it is loaded.
from threadpoolctl import threadpool_limits

from safecheck.defaults import METHODS
from safecheck.model.algebra.expressions import ZERO
from safecheck.model.quantities import ExitBy
from safecheck.model.sde import Unsupported
from safecheck.proof.bound import Bound
from safecheck.search import endings
from safecheck.search.endings import Ending
from safecheck.search.method import Inapplicable, Job, Method, Steps


def methods_of(name: str) -> Iterator[Method]:
    """The searches behind a name of `--method`, each imported only when its turn comes."""
    places = (place.split(":") for place in METHODS[name].searches)
    return (getattr(importlib.import_module(f"safecheck.search.{module}"), function) for module, function in places)


def loaded() -> list[str]:
    """The modules of the search that this process has needed so far."""
    return [name for name in list(sys.modules) if name.startswith("safecheck.search.")]


def load(modules: Iterable[str]) -> None:
    for name in modules:
        importlib.import_module(name)


def searched(jobs: Sequence[Job]) -> Iterator[tuple[int, Bound, bool]]:
    """A job's index, its bounds and whether they are final, after each piece of work.

    The job that has had the least time goes next. The jobs share nothing, so the order changes no result.
    """
    running = {index: _steps(job) for index, job in enumerate(jobs)}
    spent, reported = (
        dict.fromkeys(running, 0.0),
        {index: (job.best.entry, job.unproved) for index, job in enumerate(jobs)},
    )
    with threadpool_limits(1):  # Sums then have one order on every machine. The two sides of a bound take a core each.
        while running:
            index = min(running, key=spent.__getitem__)
            job, began, ending = jobs[index], time.monotonic(), None
            try:
                next(running[index])
            except StopIteration as stop:
                ending = stop.value
                del running[index]
            spent[index] += time.monotonic() - began
            if ending or job.best.entry is not reported[index][0] or job.unproved != reported[index][1]:
                reported[index] = job.best.entry, job.unproved
                yield index, result_of(job, spent[index], ending or endings.TIME), ending is not None


def result_of(job: Job, seconds: float, ending: Ending) -> Bound:
    if job.unproved is not None:
        return Bound(str(job.quantity), *job.unproved, False, job.settings.method, seconds, ending.stop, ending.note)
    entry = job.best.entry
    if ending is endings.TIME and entry.upper_proof and not (entry.lower or job.goal.atol or job.goal.claims):
        ending = endings.ZERO_LOWER_BOUND
    return replace(job.best.bound(seconds), stop=ending.stop, note=ending.note)


def evident_ending(job: Job) -> Ending | None:
    """The ending of a job that needs no search."""
    if job.is_done:
        return endings.DONE
    is_exact = job.best.entry.lower == job.best.entry.upper
    if job.unproved is None and not is_exact and isinstance(job.quantity, ExitBy) and job.quantity.time == ZERO:
        return endings.AT_ONCE
    return endings.PRECISION if job.unproved is None and is_exact else None


def _steps(job: Job) -> Steps:
    """The ending is that of the last method to improve the bounds, or with none, of the last that applied."""
    ending, refusal, improved = None, None, False
    for method in methods_of(job.settings.method):
        before = job.best.interval
        try:
            own = yield from method(job)
        except (Inapplicable, Unsupported) as error:
            refusal = error
            continue
        if job.is_done:
            return endings.JUST_IN_TIME if job.is_late else endings.DONE
        if job.is_late:
            return own if own.stop is endings.TIME.stop else endings.TIME
        if own.is_final:
            return own
        if job.best.interval != before or not improved:
            ending, improved = own, job.best.interval != before
    if ending is None:
        assert refusal is not None
        raise refusal
    return ending
