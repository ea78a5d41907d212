"""From barrier functions in floating point to a spline proof."""

import math
from fractions import Fraction

import numpy as np
from numpy.polynomial import chebyshev

from safecheck.model.algebra.expressions import ZERO
from safecheck.proof.enclosures.polynomials import relative
from safecheck.proof.spline.data import Function, SplineProof, Squares, Witness
from safecheck.proof.spline.obligations import Kind, Obligation, obligations_of
from safecheck.proof.spline.tasks import Task
from safecheck.search.marching.barriers import ROOT_SHAPES, Barriers
from safecheck.search.marching.elements import DEGREES, LINES
from safecheck.search.marching.problem import Problem
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.points import values_at
from safecheck.search.spline.mesh.symmetry import Symmetry
from safecheck.search.spline.sos.assembly import known_part
from safecheck.search.spline.sos.rounding import dyadic
from safecheck.search.spline.sos.splines import Splines
from safecheck.solvers.program import Floats

_NODES = chebyshev.chebpts1(max(DEGREES) + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, max(DEGREES)))
_ROOT_BITS = 44  # Enough for a square that spans as much as a cell's function can.
_LIFT = 1e-10  # Of a polynomial's range, added so that it has no double root. More is lost from the bound.
_NEGLIGIBLE = 1e-13  # Leading coefficients this small are rounding, and would give wild roots.


class Prover:
    """Writes each side's proof for one pair of barrier functions."""

    def __init__(self, problem: Problem, barriers: Barriers) -> None:
        self._problem, self._barriers, layout = problem, barriers, barriers.layout
        self._mesh = problem.mesh(layout.places, tuple(layout.last - s for s in reversed(layout.remaining)))
        self._gap = (0,) * len(problem.system.signals)
        degrees = Degrees((DEGREES[0], *self._gap, DEGREES[1]), sum(DEGREES))
        self._splines = Splines(problem.system, self._mesh, degrees, Symmetry())
        self._obligations = obligations_of(problem.system, self._mesh)

    def proof(self, side: int) -> SplineProof:
        barriers, splines, mesh = self._barriers, self._splines, self._mesh
        function = barriers.functions[side, :, ::-1]  # The slabs in the order of the clock.
        unknowns = np.zeros(splines.size)  # On a plain grid with no mirrors, each slot is an unknown.
        unknowns[splines.slots] = function.reshape(splines.slots.shape) / splines.factors
        unknowns *= np.bincount(splines.slots.ravel(), barriers.is_needed[side, :, ::-1].ravel()) > 0
        series, witnesses = LINES[0].matrix @ function @ LINES[1].matrix.T, []
        for obligation in self._obligations:
            i, j = obligation.cell[0], obligation.cell[-1]
            if obligation.kind is not Kind.INSIDE:
                witnesses.append(self._on_border(self._problem.tasks[side], obligation, series[i, j]))
            else:
                a, b = ROOT_SHAPES[barriers.shapes[i, -1 - j]]
                root = barriers.roots[i, -1 - j, :a, :b] / math.sqrt(self._problem.duration)
                witnesses.append(Witness((self._square(root),) if root.size else ()))
        pieces = splines.exact(unknowns, Fraction(1), abs(function).max(axis=(2, 3)).min())
        functions, system = (Function(pieces, tuple(witnesses)),), self._problem.system
        return SplineProof(self._problem.frame, mesh.knots, mesh.cells, barriers.bits, functions, axes=system.formulas)

    def _square(self, root: Floats, axis: int | None = None) -> Squares:
        """The square of a series in the state and time, times `1 - u^2` along `axis` if any."""
        basis = tuple((a, *self._gap, b) for a, b in np.ndindex(root.shape))
        rows, denominator = dyadic(root.reshape(1, -1), _ROOT_BITS)
        return Squares(basis, axis, rows, denominator)

    def _on_border(self, task: Task, obligation: Obligation, series: Floats) -> Witness:
        """The slack on a wall, at the deadline or at the start is a polynomial in one variable."""
        box = np.array(obligation.patch.box, dtype=float)
        part = np.array(relative(obligation.patch.box, self._mesh.box(obligation.cell)), dtype=float)
        axis = 0 if part[0, 0] < part[0, 1] else len(box) - 1
        if part[axis, 0] == part[axis, 1]:
            return Witness()
        local, points = (ends[:, 0] + np.outer(1 + _NODES, ends[:, 1] - ends[:, 0]) / 2 for ends in (part, box))
        values = chebyshev.chebval2d(local[:, 0], local[:, -1], series)
        payoff = values_at(task.system, known_part(task, obligation, 1) or ZERO, points)
        own = _TO_SERIES @ (-values if obligation.kind is Kind.START else values - payoff)
        if obligation.kind is not Kind.START and own[0] > 2 * abs(own[1:]).sum():
            return Witness()
        roots = (root[:, None] if axis == 0 else root[None] for root in two_squares(own))
        return Witness(tuple(map(self._square, roots, (None, axis))))


def two_squares(series: Floats) -> tuple[Floats, ...]:
    """Chebyshev series A and B such that `A^2 + (1 - u^2) B^2` is the given one less about its least value on [-1, 1].

    With u = cos(a) it is |h(exp(i a))|^2 for a polynomial h, by the theorem of Fejer and Riesz. None for a constant.
    """
    size = abs(series[1:]).sum()
    if not size > 0:
        return ()
    series = chebyshev.chebtrim(np.append(0, series[1:]) / size, _NEGLIGIBLE)
    turns = np.append(chebyshev.chebroots(chebyshev.chebder(series)).real.clip(-1, 1), (-1, 1))
    series[0] = _LIFT - chebyshev.chebval(turns, series).min()
    roots = chebyshev.chebroots(series).astype(complex)
    factor = np.poly(1 / (roots + np.sqrt(roots - 1) * np.sqrt(roots + 1))).real
    factor = np.pad(factor, (0, 1 - len(factor) % 2)) * math.sqrt(size * series[0] / (factor @ factor))
    half = len(factor) // 2
    ahead, behind = factor[half + 1 :], factor[half - 1 :: -1]
    sines = np.append(0, (ahead - behind) / np.arange(1, half + 1))  # sin(k a) is sin(a) T_k'(u) / k.
    return np.append(factor[half], ahead + behind), chebyshev.chebder(sines)
