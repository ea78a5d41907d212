"""States that only take evenly spaced values, such as counts.

Their walls may move to halfway between two values. That changes no exit, and spares a continuous function the step
that the quantity takes at one jump from a wall.
"""

import math
from fractions import Fraction

from safecheck.model.algebra.expressions import ZERO, Expr, Number
from safecheck.model.sde import Sde, Span
from safecheck.proof.walls import wall_of


def between_values(sde: Sde, side: Expr) -> Expr:
    """An expression that is positive at the same points of every path as this side of an inequality."""
    wall = wall_of(side)
    if not wall or not isinstance(wall.position, Number) or not (lattice := _lattice(sde, wall.state)):
        return side
    start, spacing = lattice
    steps = math.floor(wall.sign * (wall.position.value - start) / spacing) + Fraction(1, 2)
    return wall._replace(position=Number(start + wall.sign * steps * spacing)).distance


def _lattice(sde: Sde, state: str) -> tuple[Fraction, Fraction] | None:
    """The start and the spacing, if the state starts at one rational number and moves only by rational constants."""
    if not (sizes := [size for _, size in sde.jumps_of(state)]):
        return None
    drift, noise, start = sde.equations[state]
    steps = [size.value for size in sizes if isinstance(size, Number)]
    if {drift, *noise} != {ZERO} or len(steps) < len(sizes) or start != Span(start.low, start.low):
        return None
    spacing = Fraction(math.gcd(*(s.numerator for s in steps)), math.lcm(*(s.denominator for s in steps)))
    return (start.low.value, spacing) if isinstance(start.low, Number) else None
