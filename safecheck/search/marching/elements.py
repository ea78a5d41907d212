"""Spectral elements in the state and Radau collocation in time, one slab after another back from the deadline.

A function is an array (..., cells, slabs, DEGREES[0] + 1, DEGREES[1] + 1) of coefficients in the bases of `LINES`.
The equation is met at Lobatto points, so an error in one cell hardly reaches the next, where the solution may be many
orders of magnitude smaller. That leaves small jumps in slope, which `march` removes at the end.
"""

from fractions import Fraction
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.linalg import solve_banded
from scipy.special import roots_jacobi

from safecheck.search.marching.layout import Layout
from safecheck.search.marching.problem import Problem
from safecheck.search.spline.sos.lines import Line
from safecheck.solvers.dense import times
from safecheck.solvers.program import Floats

DEGREES = (16, 14)  # In the state and, even, in time. Higher ones need fewer cells, which each take longer to check.
_THREE_KNOTS = tuple(map(Fraction, range(3)))
LINES = (Line(_THREE_KNOTS, DEGREES[0], True, False), Line(_THREE_KNOTS, DEGREES[1], False, False))
VALUES, _SLOPES = [0, 2], [1, 3]  # The functions of a cell's two ends. In time, 0 is the earlier end and 1 the later.
_INSIDE = 1 - 1e-9  # Coefficients are read just inside a cell, since they may jump at its ends.
_LOBATTO = np.concatenate([[-1], roots_jacobi(DEGREES[0] - 1, 1, 1)[0], [1]])
RADAU = np.append(-1, roots_jacobi(DEGREES[1] - 1, 0, 1)[0])
_END_WEIGHT = 1 / (DEGREES[0] * (DEGREES[0] + 1))  # Of Lobatto's rule, on an interval of length 1.
_INNER = [k for k in range(DEGREES[0] + 1) if k not in VALUES]
_FREE = [k for k in range(DEGREES[1] + 1) if k != 1]
_SOLVES = 3  # Each removes the rounding of the last, which the modes and long waits multiply.


class Points:
    """The same points `u` by `v` of the unit square in every cell, and the equation there.

    `x` is (cells, len(u)) and `s` is (slabs, len(v)). `source` and all results are (cells, slabs, len(u), len(v)).
    """

    def __init__(self, problem: Problem, layout: Layout, u: Floats, v: Floats) -> None:
        widths, self.steps = layout.widths[:, None], np.diff(layout.s)[:, None]
        self.x, self.s = layout.x[:-1, None] + widths * (1 + u) / 2, layout.s[:-1, None] + self.steps * (1 - v) / 2
        inside = layout.x[:-1, None] + widths * (1 + u.clip(-_INSIDE, _INSIDE)) / 2
        drift, diffusion, self.source = problem.coefficients(
            inside[:, None, :, None], float(layout.last) - self.s[:, None, :]
        )
        stretch = 2 / widths[..., None, None]
        along = [_functions(LINES[0], u, order) for order in range(3)]
        across = [_functions(LINES[1], v, order) for order in range(2)]
        # Each term of `W_s - L W`: its factor, and the functions or their derivatives along each axis.
        self.terms = [
            (np.broadcast_to(-2 / self.steps[..., None], drift.shape), along[0], across[1]),
            (-drift * stretch, along[1], across[0]),
            (-diffusion * stretch**2, along[2], across[0]),
        ]

    def slack(self, function: Floats, slabs: int | slice = slice(None)) -> Floats:
        """`W_s - L W`, of a whole function or of its part in one slab."""
        return np.asarray(sum(factor[:, slabs] * (left @ function @ right.T) for factor, left, right in self.terms))

    def sizes(self, function: Floats) -> tuple[Floats, Floats]:
        """In each cell, the largest sum of absolute values that goes into the slack, and its largest term."""
        sums = sum(abs(factor) * (abs(left) @ abs(function) @ abs(right.T)) for factor, left, right in self.terms)
        terms = [abs(f).max(axis=(2, 3)) * abs(a @ function @ b.T).max(axis=(-2, -1)) for f, a, b in self.terms[1:]]
        return np.max(sums, axis=(-2, -1)), np.max(terms, axis=0)


def _functions(line: Line, points: Floats, order: int) -> Floats:
    """(points, functions)."""
    return np.asarray(chebyshev.chebval(points, chebyshev.chebder(line.matrix, order)), dtype=float).T


_AT_RADAU = [_functions(LINES[1], RADAU, order) for order in range(2)]


def lagging(steps: Floats, source: Floats, lag: float, value: float) -> Floats:
    """The solution of `g_s + g / lag = source` from a value, by the same collocation: (slabs, functions)."""
    found, (plain, slopes) = np.zeros((len(steps), DEGREES[1] + 1)), _AT_RADAU
    for row, step, values in zip(found, steps, source, strict=True):
        matrix = plain / lag - 2 * slopes / step
        row[1], row[_FREE] = value, np.linalg.solve(matrix[:, _FREE], values - matrix[:, 1] * value)
        value = row[0]
    return found


class Elements:
    """The collocation equations on a layout, factored once for any number of marches."""

    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.points, self._widths = Points(problem, layout, _LOBATTO, RADAU), layout.widths
        # Of two cells, the longer gives way more, since a change of slope bends it less. A layer gives way wholly.
        self._yielding = (self._widths[:-1] / (self._widths[:-1] + self._widths[1:]))[:, None, None]
        for end, share in ((0, 1), (-1, 0)):
            self._yielding[end] = share if layout.depths[end] else self._yielding[end]
        self._slabs = [_Slab(self.points, self._widths, j, problem.is_steady) for j in range(len(layout.remaining) - 1)]

    def march(self, source: Floats, final: Floats, walls: Floats) -> Floats:
        """The function with this `W_s - L W` at the points, which takes the coefficients `final` (cells, functions)
        when time is up, and `walls` (2, slabs, functions) at the two ends.
        """
        function = np.zeros((len(final), len(self._slabs), DEGREES[0] + 1, DEGREES[1] + 1))
        for j, slab in enumerate(self._slabs):
            part = function[:, j]
            part[..., 0] = part[..., 1] = function[:, j - 1, :, 0] if j else final
            part[0, VALUES[0], _FREE], part[-1, VALUES[1], _FREE] = walls[:, j, _FREE]
            for _ in range(_SOLVES):
                slab.correct(part, source[:, j] - self.points.slack(part, j))
        lengths = self._widths[:, None, None]
        left, right = function[:-1, :, _SLOPES[1]] / lengths[:-1], function[1:, :, _SLOPES[0]] / lengths[1:]
        slope = left + (right - left) * self._yielding
        function[:-1, :, _SLOPES[1]], function[1:, :, _SLOPES[0]] = slope * lengths[:-1], slope * lengths[1:]
        return function


class _Slab:
    """One slab's equations, with all but the values at the knots eliminated cell by cell.

    At a knot, the jump in flux balances the two cells' misfits, and the cell into which paths drift counts for more.
    If the coefficients are steady, the times fall apart into modes. Otherwise there is one mode, with all the times.
    """

    def __init__(self, points: Points, widths: Floats, slab: int, is_steady: bool) -> None:
        clock, self._to_modes, self._from_modes = _modes(is_steady)
        (modes, size, _), cells, lengths = clock.shape, len(widths), widths[:, None, None]
        factors, bases = [factor[:, slab] for factor, _, _ in points.terms], [basis for _, basis, _ in points.terms]
        drift, diffusion = (-factors[k][:, [0, -1]] * (lengths / 2) ** k for k in (1, 2))  # Each (cells, 2, times).
        diffusion[:-1, 1] = diffusion[1:, 0] = (diffusion[:-1, 1] + diffusion[1:, 0]) / 2
        outward, shares = np.array([-1, 1])[:, None], _END_WEIGHT * lengths
        self._weights = shares * (1 - outward * np.tanh(drift * shares / (diffusion + 1e-300)))
        self._fluxes = outward * diffusion * 2 / lengths
        # By mode, cell, point, time, function and time.
        in_state = sum(factors[k][..., :size, None] * bases[k][:, None] for k in (1, 2))
        in_time = factors[0][0, 0, 0] * np.einsum("ia,mkl->mikal", bases[0], clock)
        matrix = in_time[:, None] + np.einsum("cika,kl->cikal", in_state, np.eye(size))
        inner, ends = matrix[:, :, 1:-1], matrix[:, :, [0, -1]] * self._weights[..., :size, None, None]
        for end, slope in enumerate(_SLOPES):
            ends[:, :, end, :, slope] += self._fluxes[:, end, :size, None] * np.eye(size)

        def block(rows: NDArray, functions: list[int]) -> NDArray:
            return rows.take(functions, axis=4).reshape(modes, cells, -1, len(functions) * size)

        self._inverse, self._ends = np.linalg.inv(block(inner, _INNER)), block(ends, _INNER)
        self._response = self._inverse @ block(inner, VALUES)
        blocks = block(ends, VALUES) - self._ends @ self._response
        mode, cell, row, column = np.indices(blocks.shape)
        bands = np.zeros((4 * size - 1, modes, (cells + 1) * size), dtype=blocks.dtype)
        is_free = (size <= cell * size + row) & (cell * size + row < cells * size)
        np.add.at(bands, (2 * size - 1 + row - column, mode, cell * size + column), blocks * is_free)
        self._bands = bands[..., size:-size].reshape(len(bands), -1)

    def correct(self, part: Floats, misfit: Floats) -> None:
        """Change the slab's part of a function so that its misfit at the points goes, but not on the borders."""
        modes, cells = self._inverse.shape[:2]
        misfit[:, [0, -1]] = self._weights * misfit[:, [0, -1]] - self._fluxes * (part[:, _SLOPES] @ _AT_RADAU[0].T)
        rows = np.moveaxis((misfit @ self._to_modes.T).reshape(*misfit.shape[:2], modes, -1), 2, 0)
        inner = times(self._inverse, rows[:, :, 1:-1].reshape(modes, cells, -1))
        ends = rows[:, :, [0, -1]] - times(self._ends, inner).reshape(modes, cells, 2, -1)
        right, reach = ends[:, :-1, 1] + ends[:, 1:, 0], len(self._bands) // 2
        knots = solve_banded((reach, reach), self._bands, right.ravel(), check_finite=False).reshape(right.shape)
        change = np.zeros_like(rows)
        change[:, 1:, VALUES[0]] = change[:, :-1, VALUES[1]] = knots
        inner -= times(self._response, change[:, :, VALUES].reshape(modes, cells, -1))
        change[:, :, _INNER] = inner.reshape(modes, cells, len(_INNER), -1)
        part[..., _FREE] += (np.moveaxis(change, 0, 2).reshape(*misfit.shape[:2], -1) @ self._from_modes.T).real


@cache
def _modes(is_steady: bool) -> tuple[NDArray, NDArray, NDArray]:
    """The derivative in time (modes, size, size), the map from values at the times to modes, and that on to functions.

    The modes of a steady equation come in conjugate pairs, of which one is enough.
    """
    to_functions = np.linalg.inv(_AT_RADAU[0][:, _FREE])
    derivative = _AT_RADAU[1][:, _FREE] @ to_functions
    if not is_steady:
        return derivative[None], np.eye(DEGREES[1]), to_functions
    values, vectors = np.linalg.eig(derivative)
    kept = values.imag > 0
    return values[kept, None, None], np.linalg.inv(vectors)[kept], 2 * to_functions @ vectors[:, kept]
