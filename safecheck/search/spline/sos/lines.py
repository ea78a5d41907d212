"""Piecewise polynomials along one axis, on intervals that may lie within one another."""

import itertools
import math
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly, fmpz_poly
from numpy.typing import NDArray

from safecheck.proof.enclosures.polynomials import rational
from safecheck.solvers.program import Floats, Indices


class Line:
    """A basis along one axis. Each knot has `joined` slots: none, the value, or the value and the slope.

    `spans` (intervals, 2) has the numbers of each interval's knots; by default each reaches to the next knot. An
    interval's functions are those of its left knot, those of its right knot, then bubbles of rising degree. The
    coefficient of each is the value in one of `slots` times one of `factors`, both (intervals, functions).

    A slot belongs to one of the `nodes`, which are the knots and then the intervals.
    """

    def __init__(
        self, knots: tuple[Fraction, ...], degree: int, smooth: bool, periodic: bool, spans: Indices | None = None
    ) -> None:
        self.spans = spans = np.array(list(itertools.pairwise(range(len(knots))))) if spans is None else spans
        self.joined = r = 0 if len(knots) == 2 and not periodic else 1 + smooth
        self.degree = degree = max(degree, 2 * r - 1)
        self.numerators, self.denominator = _chebyshev_basis(degree, r)
        self.matrix = shape_functions(degree, r, 0)
        # A bubble counts toward a total degree by its own. Knots' functions do not: a restriction mixes them.
        self.levels = np.array([0] * 2 * r + [*range(2 * r, degree + 1)])
        # Reversing an interval turns each function into its partner, times (-1)^order.
        self.orders = np.array([*range(r), *range(r), *range(2 * r, degree + 1)])
        self.partners = np.array([*range(r, 2 * r), *range(r), *range(2 * r, degree + 1)])
        self._knots, self._points = list(map(rational, knots)), len(knots) - periodic
        bubbles = degree + 1 - 2 * r
        self.nodes = np.repeat(np.arange(self._points + len(spans)), [r] * self._points + [bubbles] * len(spans))
        self.size = len(self.nodes)
        ends = (spans % self._points)[:, :, None] * r + np.arange(r)
        inner = np.arange(r * self._points, self.size).reshape(len(spans), bubbles)
        self.slots = np.hstack([ends.reshape(len(spans), 2 * r), inner])
        # A slope is measured in units of a length of its knot's own, which keeps all unknowns of like size.
        widths = [self._knots[b] - self._knots[a] for a, b in spans.tolist()]
        longest = np.zeros(self._points)
        np.maximum.at(longest, spans % self._points, np.array(widths, dtype=float)[:, None])
        self._lengths = [fmpq(2) ** math.frexp(length)[1] for length in longest]
        self.factors = np.full((len(spans), degree + 1), fmpq(1), dtype=object)
        if r == 2:
            pairs = zip(widths, (spans % self._points).tolist(), strict=True)
            self.factors[:, [1, 3]] = [[width / self._lengths[end] for end in own] for width, own in pairs]

    def holding(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """(nodes, intervals): whether the closed interval holds the node, and whether it has slots for it."""
        points, (lows, highs) = np.arange(self._points)[:, None], self.spans.T
        firsts, lasts = (np.concatenate([points, ends[:, None]]) for ends in (lows, highs))
        is_own = np.concatenate([(points == lows) | (points == highs % self._points), np.eye(len(lows), dtype=bool)])
        return is_own | ((lows <= firsts) & (lasts <= highs)), is_own

    def restriction(self, slot: int, interval: int) -> list[tuple[int, fmpq]]:
        """A slot's value as a weighted sum of the slots of an interval that holds its node."""
        if slot in self.slots[interval]:
            return [(slot, fmpq(1))]
        low, high = (self._knots[i] for i in self.spans[interval])
        node, r = self.nodes[slot], self.joined
        if node < self._points:  # The left knot of the part from there to the interval's end.
            first, last, row = self._knots[node], high, slot % r
            scale = (self._lengths[node] / (last - first)) ** int(row)
        else:
            first, last = (self._knots[i] for i in self.spans[node - self._points])
            row, scale = slot - self.slots[node - self._points, -1] + self.degree, fmpq(1)
        weights = _restricted(self.degree, r, *((2 * end - low - high) / (high - low) for end in (first, last)))[row]
        terms = zip(self.slots[interval].tolist(), weights, self.factors[interval], strict=True)
        return [(other, scale * weight * factor) for other, weight, factor in terms if weight]


@cache
def shape_functions(degree: int, joined: int, order: int) -> Floats:
    """The Chebyshev coefficients of a derivative of each of an interval's functions, as columns."""
    numerators, denominator = _chebyshev_basis(degree, joined)
    return np.asarray(np.polynomial.chebyshev.chebder((numerators / denominator).astype(float), order))


@cache
def _functions(degree: int, joined: int) -> list[fmpq_poly]:
    u = fmpq_poly([0, 1])
    left = [[], [(1 - u) / 2], [(1 - u) ** 2 * (2 + u) / 4, (1 - u) ** 2 * (1 + u) / 4]][joined]
    functions = left + [f(-u) * (-1) ** order for order, f in enumerate(left)]
    for j in range(2 * joined, degree + 1):
        chebyshev, bubble = fmpq_poly(fmpz_poly.chebyshev_t(j)), fmpq_poly.legendre_p(j - joined)
        for _ in range(joined):
            bubble = bubble.derivative()
        bubble = (1 - u * u) ** joined * bubble if joined else chebyshev
        functions.append(bubble * chebyshev[j] / bubble[j])
    return functions


def _columns(polynomials: list[fmpq_poly]) -> fmpq_mat:
    return fmpq_mat([[polynomial[j] for polynomial in polynomials] for j in range(len(polynomials))])


@cache
def _chebyshev_basis(degree: int, joined: int) -> tuple[NDArray, int]:
    """The Chebyshev coefficients of an interval's functions, as integer columns over a common denominator."""
    numerators, denominator = _columns(_functions(degree, 0)).solve(_columns(_functions(degree, joined))).numer_denom()
    return np.array([list(map(int, row)) for row in numerators.tolist()], dtype=object), int(denominator)


@lru_cache(maxsize=2**12)
def _restricted(degree: int, joined: int, low: fmpq, high: fmpq) -> list[list[fmpq]]:
    """From coefficients on [-1, 1] to those of the same polynomial on a part of it."""
    functions, part = _functions(degree, joined), fmpq_poly([(low + high) / 2, (high - low) / 2])
    return _columns(functions).solve(_columns([function(part) for function in functions])).tolist()
