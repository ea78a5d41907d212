"""Cells beside a wall at which the noise dies out, and the time that paths can spend in them.

Under `dx = sqrt(x) dW` no polynomial has a negative generator at x = 0. A shortfall in a thin layer there is charged
for the time spent in the layer, which shrinks with its width.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from safecheck.model.algebra.balls import ends, to_ball
from safecheck.model.algebra.expressions import ZERO, derivative
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import axes_of, value_range, variable
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.patches import Patch, with_interval
from safecheck.proof.spline.roots import system_on

_DEEPEST = 100  # The chance of getting deeper into a layer counts as exp(-100). Less would only lengthen fractions.
_MOST_BOXES = 256  # Into which a layer is cut. More shorten its stay a little, in proportion to the time.
_NEGLIGIBLE = Fraction(1, 2**60)  # Of a stay: below the last digit of a stated bound.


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
                boxes = [with_interval(mesh.box(cell), axis, (low, high)) for cell in entering]
                if stay := _stay_in(system, boxes, axis, inward):
                    cells = frozenset(cell for cell in entering if mesh.block(cell)[axis] == span)
                    found.append(Layer(axis, cells.difference(*(layer.cells for layer in found)), (high - low) * stay))
    return found


def _stay_in(system: System, boxes: list[Box], axis: int, inward: int) -> Fraction | None:
    """The stay for a width of 1, or None if this is no layer.

    Boxes are halved, for sharper rates, until it is that of the slowest cell alone, which release 0.1.0 charged.
    """
    rates = list(itertools.takewhile(bool, (_rates(system, box, axis, inward) for box in boxes)))
    if len(rates) < len(boxes):
        return None
    stay, alone = _stay(rates), max(1 / (a - b) for a, b in rates)
    others = {*axes_of(system.terms[axis, axis]), *axes_of(system.sde.drift[axis])} - {axis}
    for k in itertools.cycle(sorted(others)):
        if stay <= alone * (1 + _NEGLIGIBLE) or 2 * len(boxes) > _MOST_BOXES:
            break
        boxes = [
            with_interval(box, k, half)
            for box in boxes
            for half in itertools.pairwise((box[k][0], (box[k][0] + box[k][1]) / 2, box[k][1]))
        ]
        if all(rates := [_rates(system, box, axis, inward) for box in boxes]):
            stay = min(stay, _stay(rates))
    return stay


def _stay(rates: Sequence[tuple[Fraction, ...]]) -> Fraction:
    """The stay for a width of 1 in boxes with these (a, b), by lemma 19.

    Paths may linger in the box with the least a, and be pushed back from the wall in the one with the greatest b/a.
    """
    a, b = min(rates, key=lambda pair: (pair[0], -pair[1]))
    depth = min(((other - a) / (push - b) for other, push in rates if push * a > b * other), default=0)
    deep = ends(to_ball(-min(depth * (1 - b / a), Fraction(_DEEPEST))).exp())[1]
    return (1 - deep) / (a - b) + deep / (a * (1 - max(push / other for other, push in rates)))


def _rates(system: System, box: Box, axis: int, inward: int) -> tuple[Fraction, ...]:
    """(a, b), where half the variance is at least a times the distance to the wall, and the inward drift at most b.

    It is empty unless a > b >= 0.
    """
    if system.jumping(axis):  # Each jump into the layer would start another stay.
        return ()
    wall = box[axis][inward < 0]
    try:
        half_variance = system_on(system, Patch(box)).terms.get((axis, axis), ZERO)
        if value_range(half_variance, with_interval(box, axis, (wall, wall))) != (0, 0):
            return ()
        growth = value_range(inward * derivative(half_variance, variable(axis).name), box)[0]
        push = max(value_range(inward * system.sde.drift[axis], box)[1], Fraction(0))
    except Unbounded:
        return ()
    return (growth, push) if growth > push else ()
