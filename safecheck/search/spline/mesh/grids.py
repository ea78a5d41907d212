"""Knots along each axis, and the ways to add to them."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction

from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.polynomials import Box, Interval
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import holds_start, inside, undefined_in
from safecheck.search.spline.mesh.extent import rounded
from safecheck.search.spline.mesh.symmetry import Symmetry

Knots = tuple[Fraction, ...]
_LEAST_PART = 0.25  # Of an interval split away from singular points. Less grades faster, and leaves a long part.


@dataclass(frozen=True)
class Grid:
    """Knots along each axis, and for each axis the points near which solutions are singular.

    An interval that ends at such a point is split at the given share of its length from it. Every change keeps
    the symmetry. The axes of `signals` are never split.
    """

    knots: tuple[Knots, ...]
    singular: tuple[dict[Fraction, float], ...]
    symmetry: Symmetry
    signals: range = range(0)

    @property
    def axes(self) -> list[int]:
        """Those that may be split."""
        return [axis for axis in range(len(self.knots)) if axis not in self.signals]

    @property
    def box(self) -> Box:
        return tuple((knots[0], knots[-1]) for knots in self.knots)

    @property
    def cells(self) -> int:
        return math.prod(len(knots) - 1 for knots in self.knots)

    def intervals(self, axis: int) -> list[Interval]:
        return list(itertools.pairwise(self.knots[axis]))

    def with_knot(self, axis: int, knot: Fraction) -> "Grid":
        if axis in self.signals:
            return self
        knots = tuple(sorted({*self.knots[axis], *self.symmetry.images(axis, knot, self.box[axis])}))
        return replace(self, knots=(*self.knots[:axis], knots, *self.knots[axis + 1 :]))

    def stretched(self, axis: int, ends: Interval) -> "Grid":
        ends = _balanced(self.symmetry, axis, ends)
        knots = (ends[0], *self.knots[axis][1:-1], ends[1])
        return replace(self, knots=(*self.knots[:axis], knots, *self.knots[axis + 1 :]))

    def split(self, axis: int, low: Fraction, high: Fraction, share: float | None = None) -> "Grid":
        """Split between two knots, by default near a singular end and geometrically on the way to a singular point."""
        if any(low < knot < high for knot in self.knots[axis]):  # Its mirror image has been split.
            return self
        share = share or _graded(self.singular[axis], low, high)
        return self.with_knot(axis, rounded(low + (high - low) * Fraction(share), (high - low) / 2))

    def halved(self) -> "Grid":
        """Split every interval of the axis that has the fewest."""
        grid, axis = self, min(self.axes, key=lambda k: len(self.knots[k]))
        for low, high in self.intervals(axis):
            grid = grid.split(axis, low, high)
        return grid

    def evened(self, growth: float, weights: list[float]) -> list["Grid"]:
        """Halve the longest interval, for its axis's length and weight, again and again. The finest comes first."""
        grids = [self]
        while len(grids) == 1 or grids[0].cells < growth * self.cells:
            lengths = {
                (k, a, b): weight * (b - a) / (high - low)
                for k, (weight, (low, high)) in enumerate(zip(weights, self.box, strict=True))
                for a, b in grids[0].intervals(k)
                if k in self.axes
            }
            grids.insert(0, grids[0].split(*max(lengths, key=lengths.__getitem__), share=0.5))
        return grids[:-1]

    def whole(self, system: System) -> Mesh:
        every = itertools.product(*(range(len(knots) - 1) for knots in self.knots))
        return Mesh(self.knots, tuple(every), tuple(axis.periodic for axis in system.axes))

    def mesh(self, system: System) -> Mesh:
        """The cells that may hold a point of the safe set, less those in which the model may be undefined."""
        full = self.whole(system)
        cells = (cell for cell in full.cells if inside(system, box := full.box(cell)) and not undefined_in(system, box))
        mesh = replace(full, cells=tuple(cells))
        if system.sde.domain and not holds_start(system, mesh):
            raise Unbounded
        return mesh


@dataclass(frozen=True)
class Level:
    """A grid, and the degree of the function on it. `spare` degrees are added to the squares inside the cells."""

    grid: Grid
    degree: int
    spare: int = 0


def _graded(singular: dict[Fraction, float], low: Fraction, high: Fraction) -> float:
    if (low in singular) != (high in singular):
        return singular[low] if low in singular else 1 - singular[high]
    if not singular or low in singular:
        return 0.5
    point = min(singular, key=lambda p: abs(p - (low + high) / 2))
    a, b = (math.sqrt(abs(end - point)) for end in (low, high))
    return min(max(a / (a + b), _LEAST_PART), 1 - _LEAST_PART)


def _balanced(symmetry: Symmetry, axis: int, ends: Interval) -> Interval:
    """The least symmetric interval that holds the given one."""
    images = {image for end in ends for image in symmetry.images(axis, end, ends)}
    return min(images), max(images)


def single_cell(box: Box, symmetry: Symmetry, signals: range) -> Grid:
    return Grid(tuple(_balanced(symmetry, k, ends) for k, ends in enumerate(box)), ({},) * len(box), symmetry, signals)
