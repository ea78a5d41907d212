"""The size of a search's first program, worked out without building it."""

import itertools
import math
from dataclasses import replace

from safecheck.defaults import DEFAULT_RTOL
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.best import BestBounds
from safecheck.search.method import Inapplicable, Job
from safecheck.search.schedule import evident_ending
from safecheck.search.settings import Settings
from safecheck.search.spline.effort import Effort
from safecheck.search.spline.plans import plans
from safecheck.search.spline.refinement.loop import Refinement
from safecheck.search.spline.timings import timings
from safecheck.search.stopping import StoppingRule
from safecheck.solvers.memory import memory_budget


def outline(model: Model, quantity: Quantity, degree: int | None = None) -> str:
    """One sentence on the first program of the default method."""
    settings = Settings(degree=degree)
    job = Job(
        model,
        quantity,
        StoppingRule(DEFAULT_RTOL, 0),
        settings,
        BestBounds(model, quantity),
        settings.seconds,
        math.inf,
    )
    if evident_ending(job):
        return "no program is needed"
    every = (plans(model.sde, quantity, timing, "auto", degree, job.goal) for timing in timings(model.sde, quantity))
    refinement = Refinement(next(itertools.chain.from_iterable(every)), job, Effort(job))
    grid, size = refinement.level.grid, refinement.size(refinement.level)
    axes = refinement.plan.system.axes
    cells = " by ".join(f"{len(grid.knots[k]) - 1} in {axes[k].state}" for k in grid.axes)
    mesh = f" on {grid.cells} cells ({cells})" if grid.cells > 1 else ""
    ignored = refinement.plan.frame.ignored
    without = f", without {', '.join(ignored)}, on which the exit does not depend" if ignored else ""
    without += "".join(
        f", without the wall in {state} that no path reaches" for state, _ in refinement.plan.frame.unreached
    )
    if body := refinement.plan.frame.body:
        without += f", with {', '.join(body.carried)} in the frame that turns with {body.heading}"
    return (
        f"{refinement.plan.method}, degree {refinement.level.degree}{mesh}, about {size.unknowns:,} unknowns{without}"
    )


def too_large(refinement: Refinement) -> Inapplicable | None:
    """The refusal of a first program that would not fit in memory or in a certificate, with a setting that would."""
    level, budget = refinement.level, memory_budget()

    def fits(degree: int) -> bool:
        size = refinement.size(replace(level, degree=degree))
        return size.storable and size.bytes <= budget

    if fits(level.degree):
        return None
    if degree := next(filter(fits, range(level.degree - 1, 1, -1)), None):
        remedy = f"Use --degree {degree} or less."
    else:
        remedy = "Use --method global." if refinement.plan.method == "piecewise" else "Use fewer states."
    needed = refinement.size(level).bytes
    memory = f"it needs about {needed / 2**30:,.1f} GB of memory, and {budget / 2**30:.1f} GB may be used"
    return Inapplicable(
        f"the {refinement.plan.method} program of degree {level.degree} in {len(level.grid.axes)} variables is too "
        f"large: {memory if needed > budget else 'its polynomials have more terms than a certificate holds'}. {remedy}"
    )
