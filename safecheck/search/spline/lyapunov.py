"""Lyapunov functions that bring paths back from beyond a mesh, so that a moment with no horizon has an upper bound.

The candidates are the walls' own functions, powers of one state, and the quadratic form of the linearised drift.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.linalg

from safecheck.model.algebra.expressions import ONE, Expr, ExpressionError, Symbol, add, as_expr
from safecheck.model.emptiness import joint_inequalities
from safecheck.model.sde import Sde
from safecheck.proof.domain import settled
from safecheck.proof.enclosures.enclosure import value_range
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.generator import generator
from safecheck.proof.spline.data import Exterior
from safecheck.proof.spline.exterior import Outside
from safecheck.proof.spline.obligations import Kind, Obligation
from safecheck.proof.spline.tasks import Task
from safecheck.proof.walls import hull
from safecheck.search.spline.mesh.extent import rounded, widened
from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.mesh.points import clearance_at, sample_points, values_at, with_kinks
from safecheck.solvers.program import Floats

_REACHES = (1 / 32, 1 / 4, 1 / 2, 1, 2)  # Of the inner box, in half-widths of the first mesh. The smallest is cheapest.
_ZOOMS = (1, 1.5, 3, 10, 1000)  # Samples lie this many times as far out as the inner box.
_SAFETY = 3  # On the multiple that samples suggest, so that interval arithmetic can confirm it.
_CLEARANCE = Fraction(2)  # The mesh reaches this many times as far as the inner box, so that most paths come back.
_MARGIN = Fraction(17, 16)  # The program steps down by this much more than the checker asks, to outlast rounding.
_CAP = 16  # A path that returns may last this many times as long as a typical one. More makes the frontier dearer.
_MOST_WALLS = 6  # Their products are tried in pairs.


@dataclass(frozen=True)
class HandOver(Task):
    """An upper task as the program sees it, with a constant `entry` and `cap` for each function.

    W_k is at least the first where an exterior takes a path, and at most the second where it hands it back.
    """

    entry: tuple[Fraction, ...] = ()
    cap: tuple[Fraction, ...] = ()

    def payoff(self, obligation: Obligation, k: int) -> Expr | None:
        if obligation.kind is Kind.RETURN:
            return as_expr(self.cap[k - 1])
        if obligation.kind is Kind.FRONTIER and self.sign > 0:
            return as_expr(self.entry[k - 1])
        return super().payoff(replace(obligation, exterior=None), k)

    def income(self, obligation: Obligation, k: int) -> Expr | None:
        """A lower proof has no exteriors."""
        unaided = tuple(landing._replace(exterior=None) for landing in obligation.landings)
        return super().income(obligation if self.sign > 0 else replace(obligation, landings=unaided), k)


class Exteriors:
    """Finds exteriors for the open sides of `box`. Paths typically last for `duration`."""

    def __init__(self, sde: Sde, task: Task, box: Box, duration: float) -> None:
        self._sde, self._task, self._box, self._system = sde, task, box, task.system
        system, walls = task.system, hull(task.system.sde)
        self._open = [
            (k, side)
            for k, state in enumerate(system.sde.states)
            for side in (-1, 1)
            if system.moving(k) and not system.axes[k].periodic and abs(walls[state][side > 0]) == math.inf
        ]
        self._start = [rounded((a + b) / 2, high - low) for (a, b), (low, high) in zip(system.start, box, strict=True)]
        self.found: tuple[Exterior, ...] = ()
        self._search(_CAP * duration)

    def _search(self, cap: float) -> None:
        self._cap = cap
        self._caps = [Fraction(f"{math.factorial(k) * cap**k:.1e}") for k in range(1, self._task.length + 1)]
        self.found = next((tuple(filter(None, group)) for group in self._groups() if all(group)), ())

    def fitted(self, grid: Grid) -> Grid:
        """The grid, stretched to leave room around each inner box."""
        for exterior, (k, side) in itertools.product(self.found, self._open):
            if (end := exterior.inner[k][side > 0]) is not None:
                reach = exterior.centre[k] + _CLEARANCE * (end - exterior.centre[k])
                grid = grid.stretched(k, (min(grid.box[k][0], reach), max(grid.box[k][1], reach)))
        return grid

    def loosened(self, grid: Grid) -> Grid:
        """After a program had no solution: a higher cap, and a wider grid, from whose edge more paths come back."""
        self._search(_CAP * self._cap)
        for k, side in self._open:
            grid = grid.stretched(k, widened(self._system, grid.box[k], k, side, Fraction(1, 4)))
        return grid

    def task_on(self, box: Box) -> HandOver:
        levels = zip(*(exterior.functions for exterior in self.found), strict=True)
        tops = (max(value_range(self._system.in_variables(u), box)[1] for u in level) for level in levels)
        entry = tuple(rounded(_MARGIN * top, top) for top in tops)
        task, cap = self._task, tuple(cap / _MARGIN for cap in self._caps)
        return HandOver(task.system, task.quantity, 1, None, self.found, entry, cap)

    def _groups(self) -> Iterator[tuple[Exterior | None, ...]]:
        """Sets of exteriors that take every path between them, the simplest first."""
        walls = joint_inequalities(self._sde.safe_set)[:_MOST_WALLS]
        products = [a * b for a, b in itertools.combinations(walls, 2)]
        yield (self._first([self._blank([], self._start, 0)], walls + products),)
        if len({k for k, _ in self._open}) == 1:  # A path that returns along the one open axis is on the mesh.
            k = self._open[0][0]
            sides = [self._open] if self._sde.jumps else [[face] for face in self._open]  # Jumps need a bounded box.
            blanks = ([self._blank(faces, self._start, reach) for reach in _REACHES] for faces in sides)
            yield tuple(self._first(own, [*walls, self._distance(k, self._start[k]) ** 2]) for own in blanks)
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            centre, form = self._quadratic()
            yield (self._first([self._blank(self._open, centre, reach) for reach in _REACHES[1:]], [form]),)

    def _blank(self, faces: list[tuple[int, int]], centre: list[Fraction], reach: float) -> Exterior:
        def end(k: int, side: int) -> Fraction | None:
            step = Fraction(reach) * (self._box[k][1] - self._box[k][0]) / 2
            return rounded(centre[k] + side * step, step) if (k, side) in faces else None

        return Exterior(tuple((end(k, -1), end(k, 1)) for k in range(len(centre))), tuple(centre), (), ())

    def _distance(self, k: int, centre: Fraction) -> Expr:
        axis = self._system.axes[k]
        return (Symbol(axis.state) - axis.offset) / axis.scale - centre

    def _quadratic(self) -> tuple[list[Fraction], Expr]:
        """The rest point of the drift's secants across the box, and their Lyapunov form in the moving states."""
        system, axes = self._system, [k for k in range(len(self._box)) if self._system.moving(k)]
        start, widths = np.array(self._start, dtype=float), np.diff(np.array(self._box, dtype=float))[:, 0] / 2
        steps = np.diag(widths)[axes]
        ahead, behind = (
            np.array([values_at(system, with_kinks(system, system.sde.drift[k]), start + sign * steps) for k in axes])
            / widths[axes, None]
            for sign in (1, -1)
        )
        slopes = (ahead - behind) / 2
        start[axes] -= widths[axes] * np.linalg.solve(slopes, (ahead + behind).mean(axis=1) / 2)
        form = scipy.linalg.solve_continuous_lyapunov(slopes.T, -np.eye(len(axes)))
        centre = [rounded(x, width) for x, width in zip(start, widths, strict=True)]
        factor = np.linalg.cholesky(form / abs(form).max()).T / widths[axes]
        rows = (
            add(*(Fraction(f"{c:.3g}") * self._distance(k, centre[k]) for c, k in zip(row, axes, strict=True)))
            for row in factor
        )
        return centre, add(*(row**2 for row in rows))

    def _first(self, blanks: list[Exterior], shapes: list[Expr]) -> Exterior | None:
        for blank, shape in itertools.product(blanks, shapes):
            with contextlib.suppress(ExpressionError):
                if functions := self._functions(blank, shape):
                    return replace(blank, functions=functions, floors=(Fraction(0),) * len(functions))
        return None

    def _functions(self, blank: Exterior, shape: Expr) -> tuple[Expr, ...]:
        """For each moment, its cap plus a multiple of the shape or of a power of it. Empty if one is not confirmed."""
        outside, points = Outside(self._sde, self._system, blank), self._samples(blank)
        found: list[Expr] = []
        can_return = any(end is not None for ends in blank.inner for end in ends)
        for k, cap in enumerate(self._caps, 1):
            source = k * found[-1] if found else ONE
            for power in dict.fromkeys((shape, shape**k)):
                rate = -generator(self._sde, power)
                rates, sources = (values_at(self._system, self._system.in_variables(e), points) for e in (rate, source))
                if len(points) and (rates > 0).all() and (need := (sources / rates).max()) < math.inf:
                    weight = Fraction(f"{_SAFETY * need:.1e}")
                    is_positive = outside.is_smooth(power) and outside.is_above(power, Fraction(0))
                    if is_positive and outside.not_negative(weight * rate - source):
                        found.append((cap if can_return else 0) + weight * power)
                        break
            else:
                return ()
        return tuple(found) if outside.is_conservative and all(map(outside.shows, settled(self._sde).domain)) else ()

    def _samples(self, blank: Exterior) -> Floats:
        """Safe points on the faces of the inner box and far beyond them: (points, axes)."""
        centre, box = np.array(blank.centre, dtype=float), self._box
        spans = tuple(
            (low if a is None else a, high if b is None else b)
            for (a, b), (low, high) in zip(blank.inner, box, strict=True)
        )
        faces = [(k, end) for k, ends in enumerate(blank.inner) for end in ends if end is not None]
        near = [sample_points((*spans[:k], (end, end), *spans[k + 1 :]), 64) for k, end in faces] or [
            sample_points(box, 256)
        ]
        grows = np.array([any(k == axis for axis, _ in self._open) for k in range(len(box))])
        points = np.concatenate([centre + (own - centre) * np.where(grows, zoom, 1) for own in near for zoom in _ZOOMS])
        return points[clearance_at(self._system, self._system.lifetime, points) > 0]
