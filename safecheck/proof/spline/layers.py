"""Cells beside a wall at which the noise dies out, and the time that paths can spend in them.

Under `dx = sqrt(x) dW` no polynomial has a negative generator at x = 0. A shortfall in a thin layer there is charged
for the time spent in the layer, which shrinks with its width.
"""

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
                pull = min(
                    _pull(system, with_interval(mesh.box(cell), axis, (low, high)), axis, inward) for cell in entering
                )
                if pull > 0:
                    cells = frozenset(cell for cell in entering if mesh.block(cell)[axis] == span)
                    found.append(Layer(axis, cells.difference(*(layer.cells for layer in found)), (high - low) / pull))
    return found


def _pull(system: System, box: Box, axis: int, inward: int) -> Fraction:
    """`a - b`, where half the variance is at least `a` times the distance to the wall and the inward drift at most `b`.

    With s = distance / width and g = 1 - b/a, the function (s^g - g*s) / (1 - g), continued by 1, lies between 0 and 1
    and has generator at most -(a - b) / width in the layer and 0 beyond. Dynkin's formula then bounds the stay.
    """
    if system.jumping(axis):  # Each jump into the layer would start another stay.
        return Fraction(0)
    wall = box[axis][inward < 0]
    try:
        half_variance = system_on(system, Patch(box)).terms.get((axis, axis), ZERO)
        if value_range(half_variance, with_interval(box, axis, (wall, wall))) != (0, 0):
            return Fraction(0)
        growth = value_range(inward * derivative(half_variance, variable(axis).name), box)[0]
        return growth - max(value_range(inward * system.sde.drift[axis], box)[1], Fraction(0))
    except Unbounded:
        return Fraction(0)
