"""The cells on which a proof defines its functions."""

import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from safecheck.proof.enclosures.polynomials import Box

Cell = tuple[int, ...]


@dataclass(frozen=True)
class Mesh:
    """Some cells of the grid with these increasing knots. A periodic axis spans one period, and its ends are joined."""

    knots: tuple[tuple[Fraction, ...], ...]
    cells: tuple[Cell, ...]
    periodic: tuple[bool, ...]

    @cached_property
    def index(self) -> dict[Cell, int]:
        """Each cell's position in `cells`."""
        return {cell: i for i, cell in enumerate(self.cells)}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(knots) - 1 for knots in self.knots)

    def box(self, cell: Cell) -> Box:
        return tuple((knots[i], knots[i + 1]) for knots, i in zip(self.knots, cell, strict=True))

    def neighbour(self, cell: Cell, axis: int, side: int) -> Cell | None:
        """The cell across a face, with `side` -1 or 1, if the mesh has it."""
        step = cell[axis] + side
        other = (*cell[:axis], step % self.shape[axis] if self.periodic[axis] else step, *cell[axis + 1 :])
        return other if other in self.index else None

    def touching(self, box: Box) -> Iterator[Cell]:
        """Every grid position whose closed cell meets the box, with -1 and `shape` for those beyond the grid."""
        spans = zip(self.knots, box, strict=True)
        return itertools.product(*(range(bisect_left(k, low) - 1, bisect_right(k, high)) for k, (low, high) in spans))

    def overlapping(self, box: Box) -> Iterator[Cell]:
        """Like `touching`, for a box with an interior that the cells must enter."""
        spans = zip(self.knots, box, strict=True)
        return itertools.product(*(range(bisect_right(k, low) - 1, bisect_left(k, high)) for k, (low, high) in spans))
