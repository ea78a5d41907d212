"""The space of functions on a mesh: piecewise polynomials that join smoothly by construction."""

import itertools
import math
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
from flint import fmpq, fmpq_poly, fmpz_mat, fmpz_poly
from numpy.typing import NDArray

from safecheck.certificate.proof import Polynomial
from safecheck.dynamics.mesh import Mesh
from safecheck.dynamics.system import System
from safecheck.relaxation.bases import Degrees
from safecheck.relaxation.operators import tensor_entries
from safecheck.solvers.program import Floats, Indices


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
    """Products of the lines' functions whose levels add up to at most `degrees.total`."""

    def __init__(self, system: System, mesh: Mesh, degrees: Degrees) -> None:
        self.mesh = mesh
        self.lines = [
            Line(knots, cap, system.noisy(k), mesh.periodic[k])
            for k, (knots, cap) in enumerate(zip(mesh.knots, degrees.caps, strict=True))
        ]
        local: list[tuple[tuple[int, ...], int]] = [((), 0)]
        for line in self.lines:
            local = [((*e, i), n + k) for e, n in local for i, k in enumerate(line.levels) if n + k <= degrees.total]
        self.local: Indices = np.array([e for e, _ in local], dtype=np.intp)
        cells = np.array(mesh.cells)
        code = np.zeros((len(cells), len(local)), dtype=np.intp)
        self.factors = np.ones(code.shape)
        for k, line in enumerate(self.lines):
            pick = np.ix_(cells[:, k], self.local[:, k])
            code = np.unique(code * line.size + line.unknowns[pick], return_inverse=True)[1].reshape(code.shape)
            self.factors *= line.factors.astype(float)[pick]
        self.unknowns: Indices = code
        self.size = int(code.max()) + 1

    def coefficients(self, x: Floats) -> Floats:
        """For each cell, the coefficients of its own functions."""
        return x[self.unknowns] * self.factors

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

    def exact(self, x: Floats, unit: Fraction) -> tuple[Polynomial, ...]:
        """The pieces of `unit` times the spline. The unknowns are rounded first, so that the pieces join exactly."""
        shift = 62 - math.frexp(abs(x).max())[1]
        numerators = np.rint(np.ldexp(x, shift)).astype(np.int64).astype(object)[self.unknowns]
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
