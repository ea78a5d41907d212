"""Checking a tube segment by segment: its loop, and the matrix inequality of each ellipsoid (lemmas 3 to 5)."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flint import arb, arb_mat, fmpq

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.expressions import Expr
from safecheck.proof.enclosures.polynomials import rational
from safecheck.proof.reading import require
from safecheck.proof.tube.data import Segment, Tube
from safecheck.proof.tube.forms import Form, Vector
from safecheck.proof.tube.loop import Loop, Plant, Stretch
from safecheck.proof.tube.matrices import cover, is_positive_definite, outer_sum, positives, stacked, symmetric

Ends = list[arb_mat]  # A matrix at the two ends of a segment, or once if it is constant.


@dataclass(frozen=True)
class Offset:
    """An offset's matrix P as `rows P rows'`, and its rate of decay alpha, of which `random_rate` is due to noise."""

    products: Ends
    rate: arb
    random_rate: arb


@dataclass(frozen=True)
class Section:
    """What the checker has established on one segment. `weights` are those of each column of the noise.

    Each symmetric matrix M is given as `rows M rows'`, for the rows of the loop: D as `roughness`, the covariance Z
    as `variances`, A Z A' as `speeds`, and each Q in `spreads`.
    """

    length: fmpq
    loop: Loop
    weights: list[list[arb]]
    roughness: arb_mat
    variances: Ends
    speeds: Ends
    spreads: list[Ends]
    offsets: list[Offset]


class _Recorded:
    """The `Choices` that a segment lists."""

    def __init__(self, segment: Segment) -> None:
        self.unused_levels, self.unused_ranks = list(segment.levels[::-1]), list(segment.ranks[::-1])

    def level(self, row: Vector, node: Expr) -> fmpq:
        require(bool(self.unused_levels) and self.unused_levels[-1] >= 0, "a guard has no level, or a negative one")
        return rational(self.unused_levels.pop())

    def ranks(self, product: Expr, factors: Sequence[Form]) -> Sequence[int]:
        require(len(self.unused_ranks) >= len(factors), "a product has no ranks")
        return [self.unused_ranks.pop() for _ in factors]


def loops(tube: Tube, plant: Plant) -> Iterator[tuple[Stretch, Loop]]:
    """Each segment begins when and where the one before it ended, so the nominal path is continuous."""
    begin, first = fmpq(0), tuple(map(rational, tube.origin))
    for segment in tube.segments:
        vectors = (tuple(map(rational, own)) for own in (segment.point, segment.bend, segment.push))
        stretch = Stretch(begin, rational(segment.end), first, *vectors)
        require(stretch.begin < stretch.end, "time does not advance")
        require(set(map(len, stretch[2:5])) == {len(plant.states)}, "the path does not fit the states")
        require(len(stretch.push) in (0, len(plant.columns)), "a push does not fit the noises")
        choices = _Recorded(segment)
        loop = plant.loop(stretch, choices)
        require(not choices.unused_levels and not choices.unused_ranks, "levels or ranks are left over")
        yield stretch, loop
        begin, first = stretch.end, stretch.last


def sections(tube: Tube, plant: Plant) -> Iterator[Section]:
    """Raises InvalidCertificate at the first inequality that fails."""
    size, count = len(plant.states), len(tube.segments)
    ellipsoids = (tube.covariance, *tube.spreads, *tube.offsets)
    require(bool(count and tube.spreads and tube.offsets) and len(tube.origin) == size, "the tube is incomplete")
    shapes = [(count + 1, 0, 0), *[(count + 1, count, 0)] * len(tube.spreads)]
    shapes += [(count + 1, count, count)] * len(tube.offsets)
    found = [(len(own.matrices), len(own.multipliers), len(own.shares)) for own in ellipsoids]
    require(found == shapes, "an ellipsoid does not fit the segments")
    matrices = [symmetric(ellipsoid.matrices[0], size) for ellipsoid in ellipsoids]
    for index, (ellipsoid, matrix) in enumerate(zip(ellipsoids, matrices, strict=True)):
        start = plant.start_vectors(tuple(map(rational, tube.origin))) if index > len(tube.spreads) else ()
        weights = positives(ellipsoid.weights, len(start), "weights of the start")
        if not is_positive_definite(matrix - (cover(start, weights, size) if start else plant.start_covariance)):
            raise InvalidCertificate("an ellipsoid does not hold the start")
    for index, (stretch, loop) in enumerate(loops(tube, plant)):
        ends = [
            [matrix]
            if own.matrices[index] == own.matrices[index + 1]
            else [matrix, symmetric(own.matrices[index + 1], size)]
            for own, matrix in zip(ellipsoids, matrices, strict=True)
        ]
        yield _section(tube, index, stretch.end - stretch.begin, loop, ends)
        matrices = [own[-1] for own in ends]


def _section(tube: Tube, index: int, length: fmpq, loop: Loop, ends: list[Ends]) -> Section:
    size = len(loop.matrix)
    matrix, rows = stacked(loop.matrix, size), stacked(loop.rows, size)
    sectors = [(j, own.row) for j, own in enumerate(loop.inputs) if own.row is not None]
    columns = stacked([own.column for own in loop.inputs], size)
    sector_columns = stacked([loop.inputs[j].column for j, _ in sectors], size)

    def confirm(own: Ends, forcing: arb_mat, multipliers: Sequence[arb] | None, rate: arb | int = 0) -> list[arb_mat]:
        """Require dM/dt > A M + M A' + rate M + forcing + B T B' + M C' T^-1 C M. It is convex in M: the ends do."""
        slack, feedback = (own[-1] - own[0]) * arb(1 / length) - forcing, arb_mat(size, size)
        if multipliers:
            inverses = [arb(0)] * len(loop.rows)
            for (_, row), multiplier in zip(sectors, multipliers, strict=True):
                inverses[row] += 1 / multiplier
            slack, feedback = slack - outer_sum(sector_columns, multipliers), outer_sum(rows, inverses)
        for end in own:
            flow = matrix * end
            if not is_positive_definite(slack - flow - flow.transpose() - end * rate - end * feedback * end):
                raise InvalidCertificate(f"the matrix inequality of an ellipsoid fails on segment {index + 1}")
        return [rows * end * rows.transpose() for end in own]

    unused = iter(positives(tube.segments[index].weights, sum(map(len, loop.noise)), "weights of the noise"))
    weights = [list(itertools.islice(unused, len(vectors))) for vectors in loop.noise]
    noise = sum((cover(*pair, size) for pair in zip(loop.noise, weights, strict=True)), arb_mat(size, size))
    variances = confirm(ends[0], noise, None)
    multipliers = [
        positives(own.multipliers[index], len(sectors), "multipliers") for own in (*tube.spreads, *tube.offsets)
    ]
    spreads = [confirm(ends[1 + i], noise, multipliers[i]) for i in range(len(tube.spreads))]
    squares = [arb(1) if own.row is None else largest(variances, own.row) for own in loop.inputs]
    offsets = []
    for i, offset in enumerate(tube.offsets, len(tube.spreads)):
        shares = positives(offset.shares[index], len(loop.inputs), "shares")
        rates = [square / share for square, share in zip(squares, shares, strict=True)]
        rate = sum(rates, arb(0))
        products = confirm(ends[1 + i], outer_sum(columns, shares), multipliers[i], rate)
        offsets.append(Offset(products, rate, sum((rates[j] for j, _ in sectors), arb(0))))
    moved = rows * matrix
    speeds = [moved * end * moved.transpose() for end in ends[0]]
    return Section(length, loop, weights, rows * noise * rows.transpose(), variances, speeds, spreads, offsets)


def largest(products: Ends, row: int) -> arb:
    """An exact number at or above a row's square at every time of the segment."""
    return max(end[row, row].abs_upper() for end in products)
