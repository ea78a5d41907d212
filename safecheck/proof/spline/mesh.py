"""The cells on which a proof defines its functions: boxes between knots, whose faces need not match."""

import itertools
import operator
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from safecheck.errors import InvalidCertificate
from safecheck.proof.enclosures.polynomials import Box

MAX_PARTS = 200_000  # Of one box. In many variables, a few cells can cut it into enough to fill the memory.

Cell = tuple[int, ...]  # The numbers of the knots at a cell's lowest corner.
Block = tuple[tuple[int, int], ...]  # A box by the numbers of its knots. -1 and one past the last lie beyond the grid.
Sides = tuple[tuple[Any, Any], ...]  # A box or a block.


@dataclass(frozen=True)
class Mesh:
    """Cells between increasing knots. A periodic axis spans one period, and its ends are joined.

    `ends` has each cell's highest corner. Without them, each cell reaches to the next knots.
    """

    knots: tuple[tuple[Fraction, ...], ...]
    cells: tuple[Cell, ...]
    periodic: tuple[bool, ...]
    ends: tuple[Cell, ...] = ()

    @cached_property
    def index(self) -> dict[Cell, int]:
        """Each cell's position in `cells`."""
        return {cell: i for i, cell in enumerate(self.cells)}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(knots) - 1 for knots in self.knots)

    def block(self, cell: Cell) -> Block:
        return tuple(zip(cell, self.ends[self.index[cell]] if self.ends else [i + 1 for i in cell], strict=True))

    def box(self, cell: Cell) -> Box:
        return self.box_of(self.block(cell))

    def box_of(self, block: Block) -> Box:
        return tuple((knots[a], knots[b]) for knots, (a, b) in zip(self.knots, block, strict=True))

    def around(self, box: Box) -> Block:
        """The block of all the grid's intervals that touch a closed box."""
        spans = zip(self.knots, box, strict=True)
        return tuple((bisect_left(knots, low) - 1, bisect_right(knots, high)) for knots, (low, high) in spans)

    def within(self, block: Block) -> list[Cell]:
        """The cells that enter a block, sorted."""
        members = -1
        for (a, b), (begun, ended), size in zip(block, self._members, self.shape, strict=True):
            members &= begun[min(max(b, 0), size)] & ~ended[min(max(a, 0), size)]
        found = []
        while members:
            found.append(self.cells[last := members.bit_length() - 1])
            members ^= 1 << last
        return sorted(found)

    def holes(self, block: Block) -> list[Block]:
        """The part of a block that is in no cell."""
        return _without(block, map(self.block, self.within(block)))

    def beyond(self, cell: Cell, axis: int, side: int) -> Block:
        """The block, one interval thick, on the far side of a cell's face. `side` is -1 or 1."""
        block = self.block(cell)
        step = block[axis][1] if side > 0 else block[axis][0] - 1
        step = step % self.shape[axis] if self.periodic[axis] else step
        return (*block[:axis], (step, step + 1), *block[axis + 1 :])

    def meeting(self, box: Box) -> list[Cell]:
        """The cells whose closed boxes meet a closed box. Nothing wraps around."""
        return self.within(self.around(box))

    def missing(self, box: Box) -> list[Box]:
        """Closed boxes that cover the points of a box that are in no closed cell. Nothing wraps around."""
        return _without(box, map(self.box, self.meeting(box)))

    @cached_property
    def _members(self) -> list[tuple[list[int], list[int]]]:
        """For each axis and knot, as bits: the cells that begin before it, and those that end at it or before."""
        found = [([0] * len(knots), [0] * len(knots)) for knots in self.knots]
        for i, cell in enumerate(self.cells):
            for (a, b), (begun, ended) in zip(self.block(cell), found, strict=True):
                begun[a + 1] |= 1 << i
                ended[b] |= 1 << i
        return [
            (list(itertools.accumulate(begun, operator.or_)), list(itertools.accumulate(ended, operator.or_)))
            for begun, ended in found
        ]


def _without(box: Sides, others: Iterable[Sides]) -> list[Sides]:
    """Closed boxes that cover what is left of a box once other closed boxes are taken away."""
    left = [box]
    for other in others:
        left = [piece for part in left for piece in _less(part, other)]
        if len(left) > MAX_PARTS:
            raise InvalidCertificate("the cells cut a box into too many parts")
    return left


def _less(box: Sides, other: Sides) -> list[Sides]:
    """A slab on each side of the other box, an axis at a time."""
    spans = list(zip(box, other, strict=True))
    if not all(low <= a <= high if a == b else max(a, low) < min(b, high) for (a, b), (low, high) in spans):
        return [box]
    shared = tuple((max(a, low), min(b, high)) for (a, b), (low, high) in spans)
    slabs = ((k, ends) for k, ((a, b), (low, high)) in enumerate(spans) for ends in ((a, low), (high, b)))
    return [(*shared[:k], ends, *box[k + 1 :]) for k, ends in slabs if ends[0] < ends[1]]
