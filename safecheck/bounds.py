"""`bound`: certified bounds on one quantity."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace

from threadpoolctl import threadpool_limits

from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity
from safecheck.model.start import starts_safe
from safecheck.results import DEFAULT_RTOL, DEFAULT_TIME_LIMIT, METHODS, Bound, Stop
from safecheck.search.descent import Descent
from safecheck.search.goal import Goal
from safecheck.search.plans import plans
from safecheck.search.record import Record
from safecheck.search.workers import Workers


def bound(
    model: Model,
    quantity: str | Quantity = "E[tau]",
    *,
    rtol: float | None = None,
    atol: float | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    degree: int | None = None,
    solver: str | None = None,
    claims: Iterable[str | Claim] = (),
    progress: Callable[[Bound], None] | None = None,
) -> Bound:
    """Refine until `upper - lower <= atol + rtol * max(|lower|, |upper|)`, or until each of `claims` is decided.

    If only one tolerance is given the other is 0. At the time limit or on Ctrl-C the result holds the best bounds
    proved so far. `progress` is called whenever they improve.
    """
    quantity = model.quantity(quantity)
    seconds = DEFAULT_TIME_LIMIT if time_limit is None else time_limit
    if not starts_safe(model.sde):
        warnings.warn("the start is on or outside the boundary of the safe set, so tau is 0", SafecheckWarning, stacklevel=2)
    if method in ("original", "reduced"):
        from safecheck.relaxation.published import published_bound

        return published_bound(model, quantity, reduced=method == "reduced", degree=degree, solver=solver, time_limit=seconds)
    goal = Goal(DEFAULT_RTOL if rtol is None and atol is None else rtol or 0, atol or 0, tuple(map(model.claim, claims)))
    record = Record(model, quantity, "global" if method == "global" else "piecewise", progress)
    workers = Workers(seconds, solver)
    stop, note = Stop.DONE, ""
    try:
        with threadpool_limits(1):
            for plan in [] if goal.met(*record.interval) else plans(model.sde, quantity, method, degree):
                stop, note = Descent(plan, record, goal, workers).run()
                if stop is Stop.DONE:
                    break
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    return replace(record.bound, stop=stop, note=note)
