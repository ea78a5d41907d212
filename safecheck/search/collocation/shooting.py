"""Joining the cells' solutions into one function that meets a condition at each end, and rounding it exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from safecheck.proof.enclosures.approximation import power_of_two
from safecheck.proof.enclosures.polynomials import fraction, rational
from safecheck.proof.spline.data import Polynomial
from safecheck.search.collocation.cells import Cell, antiderivative, largest


class Relation(NamedTuple):
    """The function at an end of the mesh is `factor` times its value at the knot `inner`, plus `offset`."""

    inner: Fraction
    factor: arb
    offset: arb


@dataclass(frozen=True, eq=False)
class Solution:
    """For each cell the `slopes` and the `sources` that it solves for, and for each knot the function's value."""

    cells: Sequence[Cell]
    sources: Sequence[arb_mat]
    slopes: list[arb_mat]
    values: dict[Fraction, arb]

    @property
    def pieces(self) -> list[arb_mat]:
        return [
            cell.integral(slope, self.values[cell.low]) for cell, slope in zip(self.cells, self.slopes, strict=True)
        ]

    @property
    def residuals(self) -> list[arb]:
        return list(map(Cell.residual, self.cells, self.slopes, self.sources))

    @property
    def term_size(self) -> arb:
        """About the largest of the terms that cancel in the equation."""
        return max((cell.stiffness * largest(w)).mid() for cell, w in zip(self.cells, self.slopes, strict=True))

    def exact(self, start: Fraction, signals: int) -> tuple[tuple[Polynomial, ...], dict[Fraction, Fraction]]:
        """Rational pieces that join with their slopes, and their values at the knots."""
        size, grain = abs(self.values[start]) + arb(2) ** -4000, fmpq(1, 2 ** (ctx.prec - 8))
        degree = self.slopes[0].nrows() - 1
        integral, basis = fmpq_mat(antiderivative(degree)), tuple((n,) + (0,) * signals for n in range(degree + 2))
        values = {self.cells[0].low: _multiple(self.values[self.cells[0].low], power_of_two(size) * grain)}
        last: fmpq | None = None
        pieces = []
        for cell, slope in zip(self.cells, self.slopes, strict=True):
            radius = rational(cell.high - cell.low) / 2
            unit = power_of_two(largest(slope) + size * grain / radius) * grain
            series = [_multiple(entry, unit) for entry in slope.entries()]
            # The slope at the low end is made the last cell's, and that at the high end stays.
            jump = fmpq(0) if last is None else last - sum((-1) ** n * c for n, c in enumerate(series))
            series[0], series[1] = series[0] + jump / fmpq(2), series[1] - jump / fmpq(2)
            function = (integral * fmpq_mat(degree + 1, 1, series) * radius).entries()
            function[0] += values[cell.low]
            last, values[cell.high] = sum(series, fmpq(0)), sum(function, fmpq(0))
            denominator = math.lcm(*(int(c.q) for c in function))
            pieces.append(Polynomial(basis, [int(c * denominator) for c in function], denominator))
        return tuple(pieces), {knot: fraction(value) for knot, value in values.items()}


def solved(cells: Sequence[Cell], sources: Sequence[arb_mat], relations: Sequence[Relation]) -> Solution:
    """Shoot from the low end. Errors grow with the free solution, so the precision is raised to match."""
    forced = list(map(Cell.forced, cells, sources))
    summaries = [(cell.summary(own), cell.summary(cell.free)) for cell, own in zip(cells, forced, strict=True)]
    growth = sum(abs(float((abs(free[1] / free[0]) + arb(2) ** -4000).log())) for _, free in summaries)
    with ctx.workprec(ctx.prec + 3 * int(growth if growth < 1e5 else 0)):
        # Each quantity is a column: its constant part, and its multiple of the slope at the low end.
        slope, upstream, rises = arb_mat([[0], [1]]), [], {cells[0].low: arb_mat([[0], [0]])}
        for cell, (own, free) in zip(cells, summaries, strict=True):
            upstream.append(((slope - arb_mat([[own[0]], [0]])) / free[0]).mid())
            slope = arb_mat([[own[1]], [0]]) + upstream[-1] * free[1]
            rises[cell.high] = rises[cell.low] + arb_mat([[own[2]], [0]]) + upstream[-1] * free[2]
        rows, right = [], []
        for knot, (inner, factor, offset) in zip((cells[0].low, cells[-1].high), relations, strict=True):
            constant, multiple = (rises[knot] - rises[inner] * factor).entries()
            rows.append([1 - factor, multiple])
            right.append([offset - constant])
        first, shot = arb_mat(rows).solve(arb_mat(right), algorithm="approx").entries()
        values = {knot: (first + rise[0, 0] + rise[1, 0] * shot).mid() for knot, rise in rises.items()}
        weights = [(column[0, 0] + column[1, 0] * shot).mid() for column in upstream]
    slopes = [(own + cell.free * weight).mid() for cell, own, weight in zip(cells, forced, weights, strict=True)]
    return Solution(cells, sources, slopes, values)


def _multiple(value: arb, unit: fmpq) -> fmpq:
    return (value / unit).mid().floor().mid().fmpq() * unit
