"""The equation `a w' + b w + f = 0` for the slope w of a barrier function, by collocation on one cell.

The nodes are of Radau's kind and lean downstream, so a cell far longer than the solution's boundary layers damps them.
Every polynomial is a column of Chebyshev coefficients, in a variable that runs from -1 to 1 across the cell.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from flint import arb, arb_mat, fmpq

from safecheck.model.algebra.balls import to_ball
from safecheck.search.collocation.line import Line

_INSET = fmpq(1, 2**20)  # Nodes keep this far from a cell's ends, where a relay has no one value.


@dataclass(frozen=True, eq=False)
class _Points:
    """`values` and `slopes` take a polynomial to those at the points. `sources` takes one of the next degree."""

    points: list[arb]
    values: arb_mat  # (points, degree + 1)
    slopes: arb_mat  # (points, degree + 1)
    sources: arb_mat  # (points, degree + 2)


@lru_cache(maxsize=16)
def _points(degree: int, direction: int, bits: int) -> _Points:
    """The collocation nodes for a flow in this direction, or with 0 the points at which residuals are measured."""
    turns = [fmpq(2 * j, 2 * degree - 1) for j in range(degree)]
    turns = turns if direction else [fmpq(j, degree + 4) for j in range(degree + 5)]
    points = [((direction or 1) * (1 - _INSET) * arb.cos_pi_fmpq(turn)).mid() for turn in turns]
    rows = [[x.chebyshev_t(n) for n in range(degree + 2)] for x in points]
    slopes = [[n * x.chebyshev_u(n - 1) if n else arb(0) for n in range(degree + 1)] for x in points]
    return _Points(points, arb_mat([row[:-1] for row in rows]), arb_mat(slopes), arb_mat(rows))


@lru_cache(maxsize=16)
def antiderivative(degree: int) -> list[list[fmpq]]:
    """(degree + 2, degree + 1): from a polynomial to its integral from -1."""
    matrix = [[fmpq(0)] * (degree + 1) for _ in range(degree + 2)]
    for n in range(degree + 1):
        matrix[n + 1][n] = fmpq(1, 2 * (n + 1) if n else 1)
        if n > 1:
            matrix[n - 1][n] = fmpq(-1, 2 * (n - 1))
        matrix[0][n] = -sum((-1) ** i * matrix[i][n] for i in range(1, degree + 2))
    return matrix


@lru_cache(maxsize=16)
def _integrals(degree: int, bits: int) -> tuple[arb_mat, arb_mat]:
    """The antiderivative, and the rows that give a polynomial's value at -1, its value at 1 and its integral."""
    matrix = antiderivative(degree)
    whole = [sum(column) for column in zip(*matrix, strict=True)]
    return arb_mat(matrix), arb_mat([[(-1) ** n for n in range(degree + 1)], [1] * (degree + 1), whole])


class Cell:
    """A solution on the cell is `forced(f) + free * (w at the upstream end)`. Use it at `bits` of precision."""

    def __init__(self, line: Line, low: Fraction, high: Fraction, degree: int, bits: int) -> None:
        self.low, self.high = low, high
        self._line, self._middle, self._radius = line, to_ball((low + high) / 2), to_ball((high - low) / 2)
        self.direction = 1 if line.at(self._middle)[1] >= 0 else -1
        self._nodes, self._checks = _points(degree, self.direction, bits), _points(degree, 0, bits)
        self._integral, self._summary = _integrals(degree, bits)
        upstream = [(-self.direction) ** n for n in range(degree + 1)]
        equations = arb_mat([*self._operator(self._nodes)[0].tolist(), upstream])
        self._inverse = equations.solve(_diagonal([1] * (degree + 1)), algorithm="approx")
        self._residual, self.stiffness = self._operator(self._checks)
        self.free = self._inverse * arb_mat([[0]] * degree + [[1]])

    def _operator(self, at: _Points) -> tuple[arb_mat, arb]:
        """The rows of `a w' + b w` at the points, and about the most by which it magnifies w."""
        a, b = zip(*(self._line.at(self._middle + self._radius * u) for u in at.points), strict=True)
        scaled = [value / self._radius for value in a]
        size = max(abs(value).mid() for value in (*b, *(value * len(a) for value in scaled)))
        return (_diagonal(scaled) * at.slopes + _diagonal(list(b)) * at.values).mid(), size

    def forced(self, source: arb_mat) -> arb_mat:
        return (self._inverse * arb_mat([*(-self._nodes.sources * source).tolist(), [0]])).mid()

    def summary(self, slope: arb_mat) -> tuple[arb, arb, arb]:
        """The slope at the two ends, and its integral over the cell."""
        left, right, whole = (self._summary * slope).entries()
        return left.mid(), right.mid(), (whole * self._radius).mid()

    def integral(self, slope: arb_mat, first: arb) -> arb_mat:
        """The function with this slope and this value at the low end."""
        function = self._integral * slope * self._radius
        function[0, 0] += first
        return function.mid()

    def residual(self, slope: arb_mat, source: arb_mat) -> arb:
        return largest(self._residual * slope + self._checks.sources * source)


def largest(column: arb_mat) -> arb:
    return max(abs(entry).mid() for entry in column.entries())


def _diagonal(entries: list) -> arb_mat:
    matrix = arb_mat(len(entries), len(entries))
    for i, entry in enumerate(entries):
        matrix[i, i] = entry
    return matrix
