"""How a proof treats a deadline: with no clock, with one that the function hardly follows, or in full."""

import enum
import math

import numpy as np

from safecheck.model.algebra.expressions import TIME
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.sde import Sde
from safecheck.proof.domain import settled
from safecheck.proof.omission import without_states
from safecheck.proof.spline.checker import FEATURES
from safecheck.proof.spline.tasks import deadline_of
from safecheck.search.spline.mesh.pilot import Pilot
from safecheck.search.spline.sparsity import idle_states
from safecheck.search.stopping import StoppingRule

_FEW_OUTLAST = 0.1  # If more paths outlast the horizon, what they do near it matters too much to leave out.
_TAIL_LOSS = 5  # A tail takes away up to this many times what those paths add, and needs to leave room for the gap.
_SPEEDUPS = (10, 1000)  # A slower clock blurs late exits with early ones, and a faster one hardly moves at first.
_FEW_EXITS = 0.01  # Fewer do not show when paths exit.
_BLUR_BELOW = 4  # A steady function must lose this many times less than the wanted width.


class Timing(enum.Enum):
    """From the cheapest to the dearest.

    A `STEADY` function is quadratic in a clock that speeds up as fast as paths die out, on a mesh of the states alone.
    """

    LEFT_OUT = "left out"
    STEADY = "steady"
    FULL = "full"


def timings(sde: Sde, quantity: Quantity) -> list[Timing]:
    """Those that the checker allows, in the order to try."""
    sde.handled_by("the piecewise and global methods", *FEATURES)
    if deadline_of(quantity, sde.horizon) is None:
        return [Timing.LEFT_OUT]
    needed = without_states(settled(sde), idle_states(sde))
    if not needed.autonomous or any(TIME.name in each.expr.names for each in needed.domain):
        return [Timing.FULL]
    order = quantity.order if isinstance(quantity, Moment) else 0
    return [Timing.LEFT_OUT] * (order > 0) + [Timing.STEADY] * (order < 2) + [Timing.FULL]


def speedup_for(pilot: Pilot) -> int:
    """That of a clock which grows as the chance of being still under way falls."""
    return round(np.clip(1 / max((~pilot.exited).mean(), 1e-300), *_SPEEDUPS))


def suited(pilot: Pilot, quantity: Quantity, goal: StoppingRule, end: float) -> set[Timing]:
    """The timings that may well meet the goal, by the paths of a pilot that ran until the deadline `end`."""
    outlasting = (~pilot.exited).mean()
    if math.isinf(end):
        return {Timing.LEFT_OUT}
    if isinstance(quantity, Moment):
        if outlasting > _FEW_OUTLAST:
            return {Timing.FULL}
        tail = (pilot.times >= end).mean() * pilot.duration
        is_dear = _TAIL_LOSS * tail > goal.first_width(float(pilot.times.mean()))
        return {Timing.STEADY, Timing.FULL} if is_dear else set(Timing)
    if 1 - outlasting < _FEW_EXITS:
        return {Timing.FULL}
    # A parabola in the clock that is 1 at the mean exit and 0 at the deadline stands in for the payoff's step.
    left = speedup_for(pilot) - speedup_for(pilot) ** (pilot.times[pilot.exited] / end)
    blur = (1 - outlasting) * left.var() / max(left.mean() ** 2, 1e-300)
    return {Timing.STEADY, Timing.FULL} if _BLUR_BELOW * blur < goal.first_width(1 - outlasting) else {Timing.FULL}
