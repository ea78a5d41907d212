"""How a proof treats a deadline: with no clock, with one that the function hardly follows, or in full."""

import enum
import math

import numpy as np

from safecheck.model.algebra.expressions import TIME
from safecheck.model.quantities import ExitBy, Moment, Quantity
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
_STEADY_LOSSES = {2: 1, 4: 0.2}  # Likewise for a steady function, by its degree in time.
_SPEEDUPS = (10, 1000)  # A slower clock blurs late exits with early ones, and a faster one hardly moves at first.
_SLOWER = 0.98  # A clock that outruns the paths costs far more than one that lags.
_FEW_EXITS = 0.01  # Fewer do not show when paths exit.
_BLUR_BELOW = 4  # A steady function must lose this many times less than the wanted width.


class Timing(enum.Enum):
    """From the cheapest to the dearest.

    A `STEADY` function has a low degree in a clock that speeds up as fast as paths die out. Its mesh splits only
    the states.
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


def speedup_for(pilot: Pilot, end: float) -> int:
    """That of a clock which grows as fast as the later half of the paths dies out, until the deadline `end`."""
    late = (pilot.times - np.median(pilot.times)).clip(0)
    rate = (pilot.exited & (late > 0)).sum() / max(late.sum(), 1e-300)
    return round(np.exp(np.clip(_SLOWER * rate * end, *np.log(_SPEEDUPS))))


def steady_degree(pilot: Pilot, quantity: Quantity, goal: StoppingRule, end: float) -> int | None:
    """The least degree in time with which a steady function may well meet the goal, if there is one."""
    if isinstance(quantity, Moment):
        if (~pilot.exited).mean() > _FEW_OUTLAST:
            return None
        share = _tail_share(pilot, goal, end)
        return next((degree for degree, loss in _STEADY_LOSSES.items() if loss * share < 1), None)
    if (exits := pilot.exited.mean()) < _FEW_EXITS:
        return None
    # A parabola in the clock that is 1 at the mean exit and 0 at the deadline stands in for the payoff's step.
    left = (speedup := speedup_for(pilot, end)) - speedup ** (pilot.times[pilot.exited] / end)
    blur = exits * left.var() / max(left.mean() ** 2, 1e-300)
    # What matters of a chance near 1 is its complement, which a parabola cannot make small.
    size = min(exits, (pilot.times >= end).mean()) if isinstance(quantity, ExitBy) else exits
    return 2 if _BLUR_BELOW * blur < goal.first_width(size) else None


def may_leave_out(pilot: Pilot, goal: StoppingRule, end: float, may_be_steady: bool) -> bool:
    """Whether a moment's tail should be tried. One that takes up much of the width is dearer than a steady function."""
    is_dear = may_be_steady and _TAIL_LOSS * _tail_share(pilot, goal, end) > 1
    return math.isinf(end) or not (is_dear or (~pilot.exited).mean() > _FEW_OUTLAST)


def _tail_share(pilot: Pilot, goal: StoppingRule, end: float) -> float:
    """What paths would add to the mean exit time after the deadline, as a multiple of the wanted width."""
    return float((pilot.times >= end).mean() * pilot.duration) / max(goal.first_width(pilot.times.mean()), 1e-300)
