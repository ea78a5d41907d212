"""Cells beside a wall at which the noise dies out, and the time that paths can spend in them.

Under `dx = sqrt(x) dW` no polynomial has a negative generator at x = 0. A shortfall in a thin layer there is charged
for the time spent in the layer, which shrinks with its width.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from safecheck.model.algebra.expressions import ZERO, derivative
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import value_range, variable
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.patches import Patch, with_interval
from safecheck.proof.spline.roots import system_on

_MOST_HALVINGS = 200  # Of the chance of getting deep into a layer. More would only lengthen the fractions.


@dataclass(frozen=True)
class Layer:
    """From any state, a path spends on average at most `stay` in `cells` before it stops."""

    axis: int
    cells: frozenset[Cell]
    stay: Fraction


def layers(system: System, mesh: Mesh) -> list[Layer]:
    """A layer for each width of the cells at each end of each axis. No cell is in two."""
    found: list[Layer] = []
    whole = tuple((0, size) for size in mesh.shape)
    for axis, size in enumerate(mesh.shape):
        for inward, end in ((1, 0), (-1, size)) if (axis, axis) in system.terms and not mesh.periodic[axis] else ():
            for span in sorted({span for cell in mesh.cells if end in (span := mesh.block(cell)[axis])}):
                entering = mesh.within((*whole[:axis], span, *whole[axis + 1 :]))
                low, high = (mesh.knots[axis][i] for i in span)
                boxes = (with_interval(mesh.box(cell), axis, (low, high)) for cell in entering)
                if stay := _stay(_rates(system, box, axis, inward) for box in boxes):
                    cells = frozenset(cell for cell in entering if mesh.block(cell)[axis] == span)
                    found.append(Layer(axis, cells.difference(*(layer.cells for layer in found)), (high - low) * stay))
    return found


def _stay(rates: Iterable[tuple[Fraction, Fraction] | None]) -> Fraction | None:
    """The stay in a layer of width 1 whose cells have these (a, b), by lemma 19. None if it is no layer.

    Paths may linger in the cell with the least a, and be pushed back from the wall in the one with the greatest b/a.
    """
    pairs = []
    for own in rates:
        if own is None or own[0] <= own[1]:
            return None
        pairs.append(own)
    a, b = min(pairs, key=lambda pair: (pair[0], -pair[1]))
    depth = min(((other - a) / (push - b) for other, push in pairs if push * a > b * other), default=0)
    deep = Fraction(1, 2 ** min(math.floor(depth * (1 - b / a)), _MOST_HALVINGS))
    return (1 - deep) / (a - b) + deep / (a * (1 - max(push / other for other, push in pairs)))


def _rates(system: System, box: Box, axis: int, inward: int) -> tuple[Fraction, Fraction] | None:
    """(a, b): half the variance is at least `a` times the distance to the wall, and the inward drift at most b >= 0."""
    if system.jumping(axis):  # Each jump into the layer would start another stay.
        return None
    wall = box[axis][inward < 0]
    try:
        half_variance = system_on(system, Patch(box)).terms.get((axis, axis), ZERO)
        if value_range(half_variance, with_interval(box, axis, (wall, wall))) != (0, 0):
            return None
        growth = value_range(inward * derivative(half_variance, variable(axis).name), box)[0]
        return growth, max(value_range(inward * system.sde.drift[axis], box)[1], Fraction(0))
    except Unbounded:
        return None
