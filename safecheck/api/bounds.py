"""`bound`: certified bounds on one quantity."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from threadpoolctl import threadpool_limits

from safecheck.defaults import DEFAULT_RTOL
from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity
from safecheck.model.start import starts_safe
from safecheck.proof.best import Record
from safecheck.proof.bound import Bound
from safecheck.search.endings import Ending
from safecheck.search.goal import Goal
from safecheck.search.settings import Settings
from safecheck.search.spline.outline import too_large
from safecheck.search.spline.plans import plans, timings
from safecheck.search.spline.refinement.loop import Descent
from safecheck.search.spline.solving import Workers
from safecheck.search.spline.turns import interleaved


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
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {model!r:.40}. Read a file with safecheck.load(path).")
    settings = Settings(rtol, atol, time_limit, method, degree, solver)
    quantity = model.quantity(quantity)
    goal = Goal(
        DEFAULT_RTOL if rtol is None and atol is None else rtol or 0, atol or 0, tuple(map(model.claim, claims))
    )
    if any(claim.quantity != quantity for claim in goal.claims):
        raise InputError(f"every claim must be about {quantity}. For claims on several quantities, use `check`.")
    if solver is not None:
        from safecheck.solvers.conic import solver_name

        solver_name(solver)
    if not starts_safe(model.sde):
        place = f"{model.path}: " if model.path else ""
        message = f"{place}the start is on or outside the boundary of the safe set, so tau is 0"
        warnings.warn(message, SafecheckWarning, stacklevel=2)
    elif method in ("original", "reduced"):
        from safecheck.search.published.solving import published_bound

        reduced = method == "reduced"
        return published_bound(
            model, quantity, reduced=reduced, degree=degree, solver=solver, time_limit=settings.seconds
        )
    record = Record(model, quantity, "global" if method == "global" else "piecewise", progress)
    try:
        with threadpool_limits(1):  # The two sides take a core each.
            ending = _search(record, goal, settings)
    except KeyboardInterrupt:
        ending = Ending.INTERRUPTED
    return replace(record.bound, stop=ending.stop, note=ending.note)


def _search(record: Record, goal: Goal, settings: Settings) -> Ending:
    if goal.met(*record.interval):
        return Ending.DONE
    if record.entry.lower == record.entry.upper:
        return Ending.STALLED
    workers = Workers(settings.seconds, settings.solver)
    refusals = []

    def descents(timed: bool) -> Iterator[Descent]:
        for plan in plans(record.model.sde, record.quantity, timed, settings.method, settings.degree):
            descent = Descent(plan, record, goal, workers)
            if refusal := too_large(descent):
                refusals.append(refusal)
            else:
                yield descent

    ending = None
    for timed in timings(record.model.sde, record.quantity):
        ending = interleaved(descents(timed)) or ending
        if ending in (Ending.DONE, Ending.SPREAD, Ending.TIME):
            break
    if ending is None:
        raise refusals[0]
    if ending is Ending.TIME and record.entry.upper_proof and not (record.entry.lower or goal.atol or goal.claims):
        return Ending.ZERO
    return Ending.MEMORY if refusals and ending is Ending.DEGREE else ending
