"""The size of a search's first program, worked out without building it."""

import itertools
from dataclasses import replace

from safecheck.defaults import DEFAULT_RTOL, DEFAULT_TIME_LIMIT
from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.best import Record
from safecheck.search.goal import Goal
from safecheck.search.spline.plans import plans, timings
from safecheck.search.spline.refinement.loop import Descent
from safecheck.search.spline.solving import Workers
from safecheck.solvers.memory import memory_budget


def outline(model: Model, quantity: Quantity, degree: int | None = None) -> str:
    """One sentence on the first program of the default method."""
    record = Record(model, quantity, "piecewise", None)
    if record.entry.lower == record.entry.upper:
        return "no program is needed"
    every = (plans(model.sde, quantity, timed, "auto", degree) for timed in timings(model.sde, quantity))
    descent = Descent(
        next(itertools.chain.from_iterable(every)), record, Goal(DEFAULT_RTOL, 0), Workers(DEFAULT_TIME_LIMIT, None)
    )
    grid, size = descent.level.grid, descent.size(descent.level)
    cells = " by ".join(
        f"{len(k) - 1} in {axis.state}" for k, axis in zip(grid.knots, descent.plan.system.axes, strict=True)
    )
    mesh = f" on {grid.cells} cells ({cells})" if grid.cells > 1 else ""
    ignored = descent.plan.frame.ignored
    without = f", without {', '.join(ignored)}, on which the exit does not depend" if ignored else ""
    return f"{descent.plan.method}, degree {descent.level.degree}{mesh}, about {size.unknowns:,} unknowns{without}"


def too_large(descent: Descent) -> InputError | None:
    """The refusal of a first program that would not fit in memory or in a certificate, with a setting that would."""
    level, budget = descent.level, memory_budget()

    def fits(degree: int) -> bool:
        size = descent.size(replace(level, degree=degree))
        return size.storable and size.bytes <= budget

    if fits(level.degree):
        return None
    if degree := next(filter(fits, range(level.degree - 1, 1, -1)), None):
        remedy = f"Use --degree {degree} or less."
    else:
        remedy = "Use --method global." if descent.plan.method == "piecewise" else "Use fewer states."
    needed = descent.size(level).bytes
    memory = f"it needs about {needed / 2**30:,.1f} GB of memory, and {budget / 2**30:.1f} GB may be used"
    return InputError(
        f"the {descent.plan.method} program of degree {level.degree} in {len(level.grid.knots)} variables is too "
        f"large: {memory if needed > budget else 'its polynomials have more terms than a certificate holds'}. {remedy}"
    )
