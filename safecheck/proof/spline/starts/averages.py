"""The mean of a barrier function over the draws, at the worst value of the other starts (lemmas S2 to S4)."""

import functools
import heapq
import itertools
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction

from flint import fmpq_mpoly

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.functions import End
from safecheck.model.algebra.intervals import holds
from safecheck.model.regions import inequalities
from safecheck.model.spans import Draw, Normal
from safecheck.proof.enclosures.enclosure import Enclosure
from safecheck.proof.enclosures.polynomials import Box, Interval, chebyshev_coefficients, fraction, ring
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.starts.pieces import Barrier, Cut, Piece, worst_at_start
from safecheck.proof.spline.starts.tails import WINDOW, far_share
from safecheck.proof.spline.starts.tiles import halved, holes, overlaps, partition, tiles_on
from safecheck.proof.spline.tasks import Task

# Any amount of cutting is sound. These are part of the format, since stated bounds must be reached again.
MOST_PIECES = 5000  # A few seconds.
_FREE_PIECES = 200  # So many cost next to nothing, and settle a wall across one draw to the last digit.
_SPARE_BITS = 9  # The doubt that may remain, against the proof's enclosures. A bound loses about a tenth of it.
_LAST_DIGIT = Fraction(1, 2**50)  # Of a stated bound.
_BATCH = 3  # Pieces within this factor of the greatest doubt are cut together, which saves adding up the rest.


class Average:
    """Bounds from one function on the signed quantity. Along the axes in `ranges`, starts are not drawn but range."""

    def __init__(
        self, task: Task, mesh: Mesh, spline: Mapping[Cell, fmpq_mpoly], bits: int, ranges: Mapping[int, Interval]
    ) -> None:
        system, self._given = task.system, (task, mesh, spline, bits)
        self._ranges, self._accuracy = ranges, Fraction(2) ** (_SPARE_BITS - bits)
        draws = {k: draw for k, draw in system.draws.items() if k not in ranges}
        box = tuple(
            _window(draws[k], mesh, k) if k in draws else ranges.get(k, (low, low if k in system.signals else high))
            for k, (low, high) in enumerate(system.start)
        )
        self.box, self._across, tiles = box, next(iter(ranges), 0), tiles_on(mesh, box)
        self._row = functools.cache(lambda side: [own for own in tiles if overlaps(own.box[self._across], side)])
        lengths = [4 * constant_range(draws[k].spread)[1] if k in draws else b - a for k, (a, b) in enumerate(box)]
        missing = holes(system, mesh, box, list(draws))
        self._barrier = Barrier(task, spline, draws, missing, worst_at_start(task), lengths)
        self._others = [k for k in range(len(box)) if k not in draws]
        self._far = far_share(self._barrier, box, self._over_a_period)

    def most(self, box: Box | None = None, work: int = MOST_PIECES, coarseness: Fraction = Fraction(0)) -> End:
        """The bound for the whole of `self.box`, or for a part that differs from it only along the `ranges`.

        It cuts about `work` pieces at most, and none to gain less than the share `coarseness` of the bound
        and of the variation.
        """
        box = box or self.box
        parts = partition(box, self._row(box[self._across]), range(len(box)))
        leaves = [Piece(part, tiles[0] if tiles else None, None) for part, tiles in parts]
        slabs = partition(box, leaves, self._others) if self._barrier.draws else ((own.box, [own]) for own in leaves)
        fresh = [_Slab(self._barrier, part, own) for part, own in slabs]
        enough = coarseness * max((slab.variation for slab in fresh if not slab.doubt), default=0)
        pending: list[tuple[End, int, _Slab]] = []
        reached: End = -math.inf
        spent = 0
        for order in itertools.count(step=len(fresh) + 2):
            for i, slab in enumerate(own for own in fresh if own.pieces):
                heapq.heappush(pending, (-slab.upper, order + i, slab))
                reached, spent = max(reached, slab.reached), spent + slab.work
            if not pending:
                return math.inf  # No start is left, which the model's reader rules out.
            top = heapq.heappop(pending)[2]
            share = self._accuracy if spent > _FREE_PIECES else min(self._accuracy, _LAST_DIGIT)
            size = max(top.upper, -top.upper)
            is_close = size < math.inf and top.upper - reached <= max(share * size, min(enough, coarseness * size))
            if is_close or spent >= work or not (fresh := top.finer()):
                break
        return top.upper + self._far

    def _over_a_period(self, axis: int) -> End:
        return Average(*self._given, {**self._ranges, axis: (Fraction(0), Fraction(1))}).most()


def _window(draw: Draw, mesh: Mesh, axis: int) -> Interval:
    low, high = constant_range(draw.low)[0], constant_range(draw.high)[1]
    if not isinstance(draw, Normal):
        return low, high
    reach = WINDOW * constant_range(draw.sd)[1]
    knots = mesh.knots[axis]
    return min(low - reach, knots[0]), max(high + reach, knots[-1])


class _Slab:
    """The pieces that have the sides of `box` along the axes that are not drawn. It has none if it holds no start.

    `upper` bounds their sum, which lies within `variation` of a constant. `reached` is what further cuts cannot get
    below, and only decides when to stop.
    """

    def __init__(self, barrier: Barrier, box: Box, new: Iterable[Piece], kept: Iterable[Piece] = ()) -> None:
        self._barrier, self._box, region = barrier, box, barrier.task.system.sde.excluded
        is_excluded = region is not None and holds(region, lambda side: barrier.sign_on(side, box))
        self.pieces = [] if is_excluded else [barrier.piece(self._within(own.box), own.tile) for own in new]
        self.work, self.pieces = len(self.pieces), [*self.pieces, *kept]
        self.doubt = sum(piece.doubt for piece in self.pieces)
        shares = [piece.share for piece in self.pieces if piece.share is not None]
        total = sum(shares, Enclosure.exact(ring(len(box)).constant(0)))
        self._series = series = chebyshev_coefficients(total.polynomial)
        centre = series[(0,) * len(box)]
        self.variation = fraction(sum(map(abs, series.coeffs()), -abs(centre)))
        self.upper: End = math.inf
        self.reached: End = -math.inf
        self._slack = Fraction(0)
        if len(shares) == len(self.pieces):
            self.upper = fraction(centre + total.radius) + self.variation
            slopes = (series[tuple(int(j == k) for j in range(len(box)))] for k in range(len(box)))
            corner = total.polynomial(*(1 if slope > 0 else -1 for slope in slopes))
            self._slack = self.upper - fraction(max(corner, total.polynomial(*[0] * len(box))))
            self.reached = -math.inf if is_excluded is None else self.upper - self._slack - self.doubt
        self._edges = list(inequalities(region)) if region and is_excluded is None else []

    def _within(self, box: Box) -> Box:
        return tuple(side if k in self._barrier.draws else self._box[k] for k, side in enumerate(box))

    def finer(self) -> list["_Slab"]:
        """Slabs that cover this one, or none if no cut helps."""
        barrier, worst = self._barrier, max(self.pieces, key=lambda piece: piece.doubt)
        if self.doubt <= self._slack or not worst.cut or worst.cut[0] not in barrier.draws:
            cut = worst.cut if self.doubt > self._slack else self._across_bend()
        else:
            cut = None
        if self._edges and self.doubt <= self.variation:
            cut = barrier.cut_for([e for e in self._edges if barrier.sign_on(e, self._box) is None], self._box) or cut
        if cut:
            return [_Slab(barrier, half, self.pieces) for half in halved(self._box, *cut)]
        new, kept = [], []
        for piece in self.pieces:
            if piece.cut and piece.cut[0] in barrier.draws and _BATCH * piece.doubt >= worst.doubt:
                new += [Piece(half, piece.tile, None) for half in halved(piece.box, *piece.cut)]
            else:
                kept.append(piece)
        return [_Slab(barrier, self._box, new, kept)] if new and worst.cut else []

    def _across_bend(self) -> Cut | None:
        """The middle of the axis along which the sum is least straight."""
        bends = [sum(abs(c) * e[k] for e, c in self._series.terms() if sum(e) > 1) for k in range(len(self._box))]
        axis = bends.index(max(bends))
        return (axis, (self._box[axis][0] + self._box[axis][1]) / 2) if bends[axis] else None
