"""The search's meshes: knots along each axis and the cells between them. `local.py` splits single cells."""

import itertools
import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.polynomials import Box, Interval
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.obligations import holds_start, inside, undefined_in
from safecheck.search.spline.mesh.symmetry import Symmetry
from safecheck.solvers.program import Floats, Indices

Knots = tuple[Fraction, ...]
_PARTS = 16  # Splits fall at multiples of this part of an interval. Finer ones lengthen the checker's numbers.
_LEAST_PART = 0.25  # Of an interval split away from singular points. Less grades faster, and leaves a long part.


@dataclass(frozen=True)
class Grid:
    """Cells that fill a box, between knots. For each axis, `singular` has the points where W is not smooth.

    An interval that ends at such a point is split at the given share of its length from it. Every change keeps
    the symmetry. The `fixed` axes are never split.

    A first grid has a cell between any neighbouring knots. Once single cells have been split, `tiles` has their
    `blocks`, and `depths` says for each knot how many splits led to it.
    """

    knots: tuple[Knots, ...]
    singular: tuple[dict[Fraction, float], ...]
    symmetry: Symmetry
    fixed: range = range(0)
    depths: tuple[tuple[int, ...], ...] = ()
    tiles: Indices | None = field(default=None, compare=False)

    @property
    def axes(self) -> list[int]:
        """Those that may be split."""
        return [axis for axis in range(len(self.knots)) if axis not in self.fixed]

    @property
    def box(self) -> Box:
        return tuple((knots[0], knots[-1]) for knots in self.knots)

    @property
    def cells(self) -> int:
        return math.prod(len(knots) - 1 for knots in self.knots) if self.tiles is None else len(self.tiles)

    @property
    def periodic(self) -> tuple[bool, ...]:
        return self.symmetry.periodic or (False,) * len(self.knots)

    @cached_property
    def blocks(self) -> Indices:
        """The numbers of each cell's knots: (cells, axes, 2)."""
        if self.tiles is not None:
            return self.tiles
        corners = np.indices([len(knots) - 1 for knots in self.knots]).reshape(len(self.knots), -1).T
        return np.stack([corners, corners + 1], axis=2)

    @cached_property
    def boxes(self) -> Floats:
        """The ends of each cell's sides: (cells, axes, 2)."""
        return np.stack([np.array(own, dtype=float)[self.blocks[:, k]] for k, own in enumerate(self.knots)], axis=1)

    @cached_property
    def orbits(self) -> Indices:
        """For each cell, the first of its mirror images."""
        images = [mirror.cells(self.knots, self.periodic, self.blocks) for mirror in self.symmetry.mirrors]
        firsts = np.arange(self.cells)
        while ((lower := np.min([firsts, *(firsts[own] for own in images)], axis=0)) < firsts).any():
            firsts = lower
        return firsts

    @cached_property
    def index(self) -> dict[Cell, int]:
        """Each cell's position in `blocks`."""
        return {tuple(cell): i for i, cell in enumerate(self.blocks[:, :, 0].tolist())}

    def depths_along(self, axis: int) -> Indices:
        return np.array(self.depths[axis] if self.depths else [0] * len(self.knots[axis]))

    def middle(self, axis: int, low: Fraction, high: Fraction) -> Fraction:
        """Where to split an interval: near a singular end, and geometrically on the way to a singular point."""

        def distance(a: Fraction, b: Fraction) -> Fraction:
            return min((a - b) % 1, (b - a) % 1) if self.periodic[axis] else abs(a - b)

        points = self.singular[axis].items()
        ends = [
            min(((distance(end, point), share) for point, share in points), default=(1, 0.5)) for end in (low, high)
        ]
        (near, share), (far, _) = sorted(ends)
        share = max(1 / (1 + math.sqrt(far / near)), _LEAST_PART) if near else share if far else 0.5
        step = (high - low) * Fraction(round(share * _PARTS), _PARTS)
        return low + step if ends[0] < ends[1] else high - step

    def intervals(self, axis: int) -> list[Interval]:
        return list(itertools.pairwise(self.knots[axis]))

    def with_knot(self, axis: int, knot: Fraction) -> "Grid":
        """A first grid with one more knot, and its mirror images."""
        assert self.tiles is None
        if axis in self.fixed:
            return self
        knots = tuple(sorted({*self.knots[axis], *self.symmetry.images(axis, knot, self.box[axis])}))
        return replace(self, knots=(*self.knots[:axis], knots, *self.knots[axis + 1 :]))

    def stretched(self, axis: int, ends: Interval) -> "Grid":
        ends = _balanced(self.symmetry, axis, ends)
        knots = (ends[0], *self.knots[axis][1:-1], ends[1])
        return replace(self, knots=(*self.knots[:axis], knots, *self.knots[axis + 1 :]))

    def split(self, axis: int, low: Fraction, high: Fraction) -> "Grid":
        """A first grid, split between two knots."""
        if any(low < knot < high for knot in self.knots[axis]):  # Its mirror image has been split.
            return self
        return self.with_knot(axis, self.middle(axis, low, high))

    def halved(self) -> "Grid":
        """A first grid with every interval split along the axis that has the fewest."""
        grid, axis = self, min(self.axes, key=lambda k: len(self.knots[k]))
        for low, high in self.intervals(axis):
            grid = grid.split(axis, low, high)
        return grid

    def whole(self, system: System) -> Mesh:
        return self.some(system, np.ones(self.cells, dtype=bool))

    def mesh(self, system: System) -> Mesh:
        """The cells that may hold a point of the safe set, less those in which the model may be undefined."""
        full = self.whole(system)
        boxes = list(map(full.box, full.cells))
        is_safe = np.bincount(self.orbits, [bool(inside(system, box)) for box in boxes]) > 0
        is_defined = np.bincount(self.orbits, [bool(undefined_in(system, box)) for box in boxes]) == 0
        mesh = self.some(system, (is_safe & is_defined)[self.orbits])
        if system.sde.domain and not holds_start(system, mesh):
            raise Unbounded
        return mesh

    def some(self, system: System, kept: NDArray[np.bool_]) -> Mesh:
        cells, ends = (tuple(map(tuple, self.blocks[kept, :, end].tolist())) for end in (0, 1))
        is_plain = (np.diff(self.blocks[kept]) == 1).all()
        return Mesh(self.knots, cells, tuple(axis.periodic for axis in system.axes), () if is_plain else ends)


@dataclass(frozen=True)
class Level:
    """A grid, and the degree of the function on it. `spare` degrees are added to the squares inside the cells.

    The forecast puts its gap at `excess` times the one that is wanted.
    """

    grid: Grid
    degree: int
    spare: int = 0
    excess: float = math.inf


def _balanced(symmetry: Symmetry, axis: int, ends: Interval) -> Interval:
    """The least symmetric interval that holds the given one."""
    images = {image for end in ends for image in symmetry.images(axis, end, ends)}
    return min(images), max(images)


def single_cell(box: Box, symmetry: Symmetry, system: System) -> Grid:
    fixed = range(system.signals.start, system.signals.stop + system.speeds_up)
    return Grid(tuple(_balanced(symmetry, k, ends) for k, ends in enumerate(box)), ({},) * len(box), symmetry, fixed)
