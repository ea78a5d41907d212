"""The space of functions on a mesh: piecewise polynomials that join smoothly by construction."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
import scipy.sparse
from flint import fmpq, fmpq_poly, fmpz_mat, fmpz_poly
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Polynomial
from safecheck.proof.spline.mesh import Mesh
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.symmetry import Mirror, Symmetry
from safecheck.search.spline.sos.operators import tensor_entries
from safecheck.search.spline.sos.orbits import interval_images
from safecheck.solvers.program import Floats, Indices

_UNKNOWN_BITS = 62  # Kept of the largest unknown: a few more than a double has, for the sake of the smaller ones.
_DEEPEST = 1e-280  # No piece counts as smaller than this share of the largest, whose integer must fit in a float.


class Line:
    """A basis along one axis. Each knot has `joined` unknowns: none, the value, or the value and the slope.

    A cell's functions are those of its left knot, those of its right knot, then bubbles of rising degree.
    """

    def __init__(self, knots: tuple[Fraction, ...], degree: int, smooth: bool, periodic: bool) -> None:
        cells = len(knots) - 1
        self.joined = r = 0 if cells == 1 and not periodic else 1 + smooth
        self.degree = degree = max(degree, 2 * r - 1)
        self.numerators, self.denominator = _line_basis(degree, r)
        self.matrix = (self.numerators / self.denominator).astype(float)
        self.levels = np.array([*range(r), *range(r), *range(2 * r, degree + 1)])
        # Reversing a cell turns each function into its partner, times (-1)^level.
        self.partners = np.array([*range(r, 2 * r), *range(r), *range(2 * r, degree + 1)])
        stride = degree + 1 - r
        self.size = cells * stride + (0 if periodic else r)
        offsets = np.array([*range(r), *range(stride, stride + r), *range(r, stride)])
        self.unknowns = (stride * np.arange(cells)[:, None] + offsets) % self.size
        # A slope is measured in units of a length of its knot's own, which keeps all unknowns of like size.
        widths = [b - a for a, b in itertools.pairwise(knots)]
        beside = [widths[-1 if periodic else 0], *widths, widths[0 if periodic else -1]]
        lengths = [Fraction(2) ** math.frexp(max(beside[i : i + 2]))[1] for i in range(cells + 1)]
        self.factors = np.ones((cells, degree + 1), dtype=object)
        if r == 2:
            self.factors[:, [1, 3]] = [[w / lengths[i], w / lengths[i + 1]] for i, w in enumerate(widths)]


@cache
def _line_basis(degree: int, joined: int) -> tuple[NDArray, int]:
    """The Chebyshev coefficients of a cell's functions, as integer columns over a common denominator."""
    u = fmpq_poly([0, 1])
    chebyshev = [fmpq_poly(fmpz_poly.chebyshev_t(j)) for j in range(degree + 1)]
    left = [[], [(1 - u) / 2], [(1 - u) ** 2 * (2 + u) / 4, (1 - u) ** 2 * (1 + u) / 4]][joined]
    functions = left + [f(-u) * (-1) ** order for order, f in enumerate(left)]
    for j in range(2 * joined, degree + 1):
        bubble = (
            (1 - u * u) ** joined * _derivative(fmpq_poly.legendre_p(j - joined), joined) if joined else chebyshev[j]
        )
        functions.append(bubble * chebyshev[j][j] / bubble[j])
    columns = np.zeros((degree + 1, degree + 1), dtype=object)
    for i, function in enumerate(functions):
        for j in reversed(range(degree + 1)):
            coefficient: fmpq = function[j] / chebyshev[j][j]
            columns[j, i] = Fraction(int(coefficient.p), int(coefficient.q))
            function = function - coefficient * chebyshev[j]
    return _over_common_denominator(columns)


def _derivative(polynomial: fmpq_poly, order: int) -> fmpq_poly:
    return _derivative(polynomial.derivative(), order - 1) if order else polynomial


def _over_common_denominator(fractions: NDArray) -> tuple[NDArray, int]:
    denominator = math.lcm(*(f.denominator for f in fractions.flat))
    return np.array([int(f * denominator) for f in fractions.flat], dtype=object).reshape(fractions.shape), denominator


class Splines:
    """Products of the lines' functions whose levels add up to at most `degrees.total`, in symmetric sums.

    In a cell, the coefficient of each of the `local` functions is one of the `unknowns` times one of the `factors`.
    `local` has the shape (functions, axes), and the other two (cells, functions).
    """

    def __init__(self, system: System, mesh: Mesh, degrees: Degrees, symmetry: Symmetry) -> None:
        self.mesh = mesh
        self.lines = [
            Line(knots, cap, system.noisy(k), mesh.periodic[k])
            for k, (knots, cap) in enumerate(zip(mesh.knots, degrees.caps, strict=True))
        ]
        levels = replace(degrees, caps=tuple(line.degree for line in self.lines)).basis
        of_level = [[np.flatnonzero(line.levels == n) for n in range(line.degree + 1)] for line in self.lines]
        products = (itertools.product(*map(list.__getitem__, of_level, own)) for own in levels)
        self.local: Indices = np.array(sorted(itertools.chain.from_iterable(products)), dtype=np.intp)
        code, signs = self._tied(symmetry)
        alive = signs.any(axis=0)
        self.local, self._signs = self.local[alive], signs[:, alive]
        self.unknowns: Indices = np.unique(code[:, alive], return_inverse=True)[1].reshape(self._signs.shape)
        self.size = int(self.unknowns.max()) + 1
        cells = np.array(mesh.cells)
        self.factors = self._signs.astype(float)
        for k, line in enumerate(self.lines):
            self.factors *= line.factors.astype(float)[np.ix_(cells[:, k], self.local[:, k])]

    def _tied(self, symmetry: Symmetry) -> tuple[Indices, Indices]:
        """A label that mirror images share, and a sign, which is 0 for a function that is minus its own image."""
        stay = Mirror(((1, Fraction(0)),) * len(self.lines))
        cells = np.array(self.mesh.cells)
        code = np.zeros((1 + len(symmetry.mirrors), len(cells), len(self.local)), dtype=np.intp)
        odd = np.zeros((len(code), 1, len(self.local)), dtype=np.intp)
        for k, line in enumerate(self.lines):
            code *= line.size
            for mirror, image, turned in zip((stay, *symmetry.mirrors), code, odd, strict=True):
                own = self.local[:, k]
                if mirror.moves[k][0] < 0:
                    turned ^= line.levels[own] % 2
                    own = line.partners[own]
                image += line.unknowns[np.ix_(np.array(interval_images(self.mesh, k, mirror))[cells[:, k]], own)]
            code = np.unique(code, return_inverse=True)[1].reshape(code.shape)
        # Node 2i is function i, and node 2i + 1 its negative.
        sources, targets = np.broadcast_to(2 * code[0], code.shape).ravel(), (2 * code + odd).ravel()
        edges = np.concatenate([sources, sources ^ 1]), np.concatenate([targets, targets ^ 1])
        graph = scipy.sparse.coo_array((np.ones(len(edges[0]), dtype=bool), edges), shape=(2 * code.max() + 2,) * 2)
        labels = connected_components(graph, directed=False)[1]
        plus, minus = labels[2 * code[0]], labels[2 * code[0] + 1]
        return np.minimum(plus, minus), np.sign(minus - plus)

    def coefficients(self, x: Floats) -> Floats:
        """For each cell, the coefficients of its own functions."""
        return x[self.unknowns] * self.factors

    def weights(self, rows: Floats) -> Floats:
        """The transpose of `coefficients`: from weights on each cell's functions to weights on the unknowns."""
        return np.asarray(np.bincount(self.unknowns.ravel(), (rows * self.factors).ravel(), self.size), dtype=float)

    @cached_property
    def _conversion(self) -> tuple[tuple[tuple[int, ...], ...], fmpz_mat]:
        rows, positions, values = tensor_entries([line.numerators for line in self.lines], self.local)
        exponents = list(map(tuple, rows.tolist()))
        basis = tuple(
            sorted({lower for e in set(exponents) for lower in itertools.product(*(range(d + 1) for d in e))})
        )
        place = {e: j for j, e in enumerate(basis)}
        matrix = fmpz_mat(len(self.local), len(basis))
        for i, e, value in zip(positions.tolist(), exponents, values, strict=True):
            matrix[i, place[e]] = value
        return basis, matrix

    def exact(self, x: Floats, unit: Fraction, least: float = math.inf) -> tuple[Polynomial, ...]:
        """The pieces of `unit` times the spline. The unknowns are rounded first, so that the pieces join exactly.

        Pieces as small as `least` keep all their digits.
        """
        shift = _UNKNOWN_BITS - math.frexp(min(abs(x).max(), max(least, abs(x).max() * _DEEPEST)))[1]
        numerators = np.array(list(map(int, np.rint(np.ldexp(x, shift)))), dtype=object)[self.unknowns] * self._signs
        scale = unit / Fraction(2) ** shift / math.prod(line.denominator for line in self.lines)
        denominators = np.full(len(numerators), scale.denominator, dtype=object)
        cells = np.array(self.mesh.cells)
        for k, line in enumerate(self.lines):
            if line.joined == 2:
                factors, below = zip(*map(_over_common_denominator, line.factors), strict=True)
                numerators *= np.array(factors)[np.ix_(cells[:, k], self.local[:, k])]
                denominators *= np.array(below, dtype=object)[cells[:, k]]
        basis, conversion = self._conversion
        rows = (fmpz_mat(numerators.tolist()) * conversion * scale.numerator).tolist()
        return tuple(Polynomial(basis, list(map(int, r)), d) for r, d in zip(rows, denominators, strict=True))
