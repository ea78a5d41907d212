"""The paper's programs for the spring, in a form that the project's own interior-point solver takes.

The dual of a moment program seeks a polynomial W, among those that the martingale constraints test, with the least
W(start) such that -LW - 1 and W are weighted sums of squares, up to multiples of sin^2 + cos^2 - 1 and, for W, of q'.
Equating them at unisolvent nodes on which those polynomials vanish takes the multiples out. What is left has full rank,
and well-conditioned bases.

`original` lacks the multiples of q' of the top degree. From K = 6 its weights supply them: on the exit measure,
(q' p)^2 = q' (T - t) p^2 - (1 - x^2) (x (T - t) p)^2 has a mean of at most 0, so q' p is in the moment matrix's kernel.
At K = 4 the nodes are not confined to q' = 0, and the one multiple of q' is an unknown.

The variables are those of `moments.polynomial_system`: x scaled to [-1, 1], v, sin(x), cos(x) and t.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.polynomial import chebyshev

import safecheck
from safecheck import moments
from safecheck.solvers import interior_point
from safecheck.solvers.program import Cone, Pieces, Program, Solution, Status

HORIZON = 40
PENALTY = 1e-5  # On the mean slack at the nodes. Less gives narrower bounds, from a W too large for double precision.
_SPEED = 4.5  # Nodes have speeds up to this. Paths seldom go faster.
_CANDIDATES = 3  # For each node. More would condition the bases a little better.
_RANK = 1e-9  # Singular values below this share of the largest belong to polynomials that vanish at all nodes.
_TOLERANCE = 1e-3  # Absolute and relative, on the gap and the residuals. Rounding leaves about this much from K = 8.


def spring(floor: float) -> safecheck.Model:
    dynamics = ["dx = v*dt", "dv = (-5*x - 9.81 + v*sin(x))*dt + dW"]
    return safecheck.Model(dynamics, [f"{floor} < x < 0"], {"x": "-9.81/5", "v": 0}, horizon=HORIZON)


class SpringProgram:
    """The program of this degree for E[tau] on floor < x < 0. The unknowns are W's, in an orthonormal basis."""

    def __init__(self, floor: float, degree: int, reduced: bool) -> None:
        self._floor, self._degree = floor, degree
        self._box = np.array([(-1, 1), (-_SPEED, _SPEED), (-1, 0), (math.cos(floor), 1), (0, HORIZON)])
        system = moments.polynomial_system(spring(floor), scaled=True)
        tests = np.array([test for test in moments.martingale_constraints(system, degree).tests if test[2] < 2])
        is_confined = reduced or degree > 4
        self.nodes = inside, exits = self._nodes(at_exit=False), self._nodes(at_exit=is_confined)
        self._cones = self._cone(inside, system.inequalities), self._cone(exits, () if reduced else system.inequalities)
        rates = sum(_values(term, inside) * self._basis(tests, inside, by) for by, term in system.generator.items())
        rows, start = np.vstack([-rates, self._basis(tests, exits)]), self._basis(tests, np.array([system.start]))[0]
        if not is_confined:
            multiple = np.append(np.zeros(len(inside)), _values(system.boundary, exits))
            rows, start = np.column_stack([rows, multiple]), np.append(start, 0)
        rows, change = np.linalg.qr(rows)
        self._rows = np.split(rows, [len(inside)])
        self._start = scipy.linalg.solve_triangular(change, start, trans="T")

    def bound(self, sign: int, penalty: float = PENALTY) -> float | None:
        """The upper bound (`sign` 1) or the lower (-1), or None if the solver does not converge.

        A penalty leaves the constraints as they are, so the bound holds for the program, and lies outside its optimum.
        """
        found = self.solved(sign, penalty)
        return sign * float(self._start @ found.x) if found and found.status is Status.SOLVED else None

    def solved(self, sign: int, penalty: float, tolerance: float = _TOLERANCE) -> Solution | None:
        """Without a penalty, the duals are the two measures, as weights on their `nodes`."""
        groups = tuple(
            Pieces(
                cone, scipy.sparse.csr_array(rows), np.full((1, len(rows)), float(offset)), np.zeros((1, 1), np.intp)
            )
            for cone, rows, offset in zip(self._cones, self._rows, (-sign, 0), strict=True)
        )
        cost = self._start + penalty * sum(rows.mean(axis=0) for rows in self._rows)
        return interior_point.solve(Program(cost, groups, scale=10), interior_point.Settings(tolerance, tolerance))

    def _nodes(self, at_exit: bool) -> np.ndarray:
        """(nodes, 5): as many as there are independent polynomials, picked from random points by pivoting."""
        indices = _independent(self._degree, at_exit)
        random = np.random.default_rng(0)
        x, v, angle, t = np.cos(np.pi * random.random((4, _CANDIDATES * len(indices))))
        if at_exit:
            face = random.integers(3, size=len(x))
            x, t = np.choose(face, [-1, 1, x]), np.choose(face, [t, t, 1])
        angle = self._floor * (1 + angle) / 2
        points = np.column_stack([x, _SPEED * v, np.sin(angle), np.cos(angle), HORIZON * (1 + t) / 2])
        pivots = scipy.linalg.lu(self._basis(indices, points), p_indices=True)[0]
        return points[pivots < len(indices)]

    def _cone(self, nodes: np.ndarray, inequalities: tuple) -> Cone:
        bases = []
        for weight in ({(0,) * 5: 1.0}, *inequalities):
            indices = _independent((self._degree - max(map(sum, weight))) // 2, at_exit=False)
            weighted = np.sqrt(_values(weight, nodes).clip(0)) * self._basis(indices, nodes)
            bases.append(scipy.linalg.orth(weighted, _RANK) * math.sqrt(len(nodes)))
        return Cone(tuple(bases), np.full(len(nodes), 1 / len(nodes)), np.eye(len(nodes)))

    def _basis(self, indices: np.ndarray, points: np.ndarray, by: tuple[int, ...] = ()) -> np.ndarray:
        """(points, indices): products of Chebyshev polynomials on the box, differentiated `by` these variables."""
        products = np.ones((len(points), len(indices)))
        for axis, (low, high) in enumerate(self._box):
            series = chebyshev.chebder(np.eye(self._degree + 1), by.count(axis), 2 / (high - low))
            products *= chebyshev.chebval((2 * points[:, axis] - low - high) / (high - low), series)[indices[:, axis]].T
        return products


def _independent(degree: int, at_exit: bool) -> np.ndarray:
    """The multi-indices that sin^2 does not divide, nor at the exit x^2 t, which is the leading term of q'."""
    indices = np.array(moments.multi_indices(5, degree))
    x, _, sine, _, t = indices.T
    return indices[(sine < 2) & ~(at_exit & (x >= 2) & (t >= 1))]


def _values(polynomial: dict, points: np.ndarray) -> np.ndarray:
    """(points, 1)."""
    return sum(value * np.prod(points**index, axis=1, keepdims=True) for index, value in polynomial.items())
