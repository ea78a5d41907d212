"""What normal draws add to a bound from far out, where no piece holds them (lemma S4)."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import arb

from safecheck.model.algebra.balls import ball, ends, to_ball
from safecheck.model.algebra.expressions import Expr, Power, Product, Sum, Symbol
from safecheck.model.algebra.functions import End
from safecheck.model.algebra.intervals import EVERYTHING, Interval, holds
from safecheck.model.spans import Normal
from safecheck.proof.enclosures.enclosure import axes_of
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.laws import chance_beyond
from safecheck.proof.spline.starts.pieces import Barrier

WINDOW = 40  # Pieces reach at least so many standard deviations. The chance of a draw beyond is below 1e-349.
_MOST_POWER, _NORM = 32, 8  # The mean of (|N| / 8)^64 is below 1 for a standard normal N.


def far_share(barrier: Barrier, box: Box, over_a_period: Callable[[int], End]) -> End:
    """At least the mean of the signed quantity over the draws outside the box. It is not negative.

    `over_a_period(axis)` is the bound for any start along a periodic axis.
    """
    normal = {k: draw for k, draw in barrier.draws.items() if isinstance(draw, Normal)}
    system, total = barrier.task.system, arb(0)
    for k, side in ((k, side) for k in normal for side in (-1, 1)):
        chance = chance_beyond(normal[k], box[k][side > 0], side)
        beyond: list[Interval] = [EVERYTHING if j in normal else own for j, own in enumerate(box)]
        beyond[k] = (box[k][1], math.inf) if side > 0 else (-math.inf, box[k][0])
        if barrier.worst < math.inf:
            total += chance * to_ball(Fraction(max(barrier.worst, int(barrier.task.sign > 0))))
        elif system.axes[k].periodic and (most := over_a_period(k)) < math.inf:
            total += chance * to_ball(abs(Fraction(most)))
        elif _may_be_safe(barrier, beyond):
            sizes = (_majorant(barrier, formula, beyond) for formula in barrier.takers(beyond))
            if (size := next((size for size, power in sizes if power <= _MOST_POWER), None)) is None:
                return math.inf
            total += chance.abs_upper().sqrt() * size * (1 + len(normal))  # Cauchy-Schwarz.
    return ends(total)[1]


def _may_be_safe(barrier: Barrier, box: Sequence[Interval]) -> bool:
    return holds(barrier.task.system.sde.safe_set, lambda side: barrier.sign_on(side, box)) is not False


def _majorant(barrier: Barrier, expr: Expr, box: Sequence[Interval]) -> tuple[arb, End]:
    """(C, p) such that |expr| <= C R^p on the box. R is the largest of 1 and each normal |draw| / (|mean| + 8 sd)."""
    low, high = barrier.range_on(expr, box)
    if (size := max(-low, high)) < math.inf:
        return to_ball(Fraction(size)), Fraction(0)
    parts = [_majorant(barrier, child, box) for child in expr.children]
    match expr:
        case Symbol() if isinstance(draw := barrier.draws[axes_of(expr)[0]], Normal):
            return abs(ball(draw.low)) + _NORM * ball(draw.sd), Fraction(1)
        case Sum():
            return sum((size for size, _ in parts), arb(0)), max(power for _, power in parts)
        case Product():
            return math.prod((size for size, _ in parts), start=arb(1)), sum(power for _, power in parts)
        case Power(_, exponent) if exponent > 0:
            return (parts[0][0].abs_upper() + 1) ** to_ball(exponent), parts[0][1] * exponent
    return arb(1), math.inf
