"""What a spline costs from a random start: its mean over the draws."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from safecheck.model.algebra.expressions import as_expr
from safecheck.model.quantities import ExitBy, ExitThrough
from safecheck.model.regions import AllOf
from safecheck.model.spans import Uniform
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.starts.pieces import worst_at_start
from safecheck.proof.spline.starts.tiles import Tile, partition, tiles_on
from safecheck.proof.spline.tasks import Task
from safecheck.search.draws import bulk, gauss_rule
from safecheck.search.spline.mesh.points import clearance_at
from safecheck.search.spline.mesh.starts import is_allowed
from safecheck.search.spline.sos.splines import Splines
from safecheck.solvers.program import Floats

_UNSEEN = 1e-30  # Draws as rare as this are left out of a cost.
_CUT_POINTS, _MOST_NODES = 600, 16  # In a cell that a wall cuts, and along one axis. More follow the wall better.
_MOST_SAMPLED = 3  # Intervals whose ends and middles are all combined, to guess the worst of them.


class MeanStart:
    """The mean of a spline over the draws. It is 0 for a start that is not drawn.

    `cost` (unknowns,) gives that mean with the intervals drawn evenly too. A barrier function is above the true value
    at every start, so the least mean also comes close at the worst one.
    """

    def __init__(self, task: Task, splines: Splines) -> None:
        self._task, self._splines, system = task, splines, task.system
        self.cost, self._samples = np.zeros(splines.size), []
        if system.draws:
            spans = tuple((low, low if k in system.signals else high) for k, (low, high) in enumerate(system.start))
            wide = [k for k, (low, high) in enumerate(spans) if not math.isclose(low, high)]
            whole = self._integral(tuple(span if k in wide else (span[0],) * 2 for k, span in enumerate(spans)))
            shares = [Fraction(0), Fraction(1, 2), Fraction(1)]
            every = itertools.product(shares, repeat=len(wide))
            chosen = every if len(wide) <= _MOST_SAMPLED else ([share] * len(wide) for share in shares)
            points = [
                [
                    low + dict(zip(wide, own, strict=True)).get(k, 0) * (high - low)
                    for k, (low, high) in enumerate(spans)
                ]
                for own in chosen
            ]
            allowed = itertools.compress(points, is_allowed(system, np.array(points, dtype=float)) & bool(wide))
            self._samples = [self._integral(tuple((x, x) for x in point)) for point in allowed] or [whole]
            self.cost = whole[0]

    def value(self, task: Task, x: Floats, unit: float) -> float:
        """About what the checker will find at the start for `unit` times the spline, with the payoffs' share."""
        worst = worst_at_start(task) if self._samples else 0
        lost = float(worst) if worst < 1e300 else 0.0
        means = (unit * row @ x[: len(row)] + task.sign * paid + lost * beyond for row, paid, beyond in self._samples)
        return float(max(means, default=0))

    def _integral(self, box: Box) -> tuple[Floats, float, float]:
        """The weights of the unknowns, the chance of an unsafe start that counts, and that of one beyond the mesh."""
        system, splines, quantity = self._task.system, self._splines, self._task.quantity
        draws = system.draws
        ranges = {k: bulk(draw, _UNSEEN) for k, draw in draws.items()}
        whole = tuple((Fraction(ranges[k][0]), Fraction(ranges[k][1])) if k in draws else s for k, s in enumerate(box))
        count = min(max(int(_CUT_POINTS ** (1 / sum(low < high for low, high in whole))), 2), _MOST_NODES)
        counts = quantity.counts if isinstance(quantity, ExitThrough) else lambda name: isinstance(quantity, ExitBy)
        counted = AllOf(tuple(own.region for own in system.sde.conditions if counts(own.name)))
        rows, paid, beyond = np.zeros((len(splines.mesh.cells), len(splines.local))), 0.0, 0.0
        for part, tiles in partition(whole, tiles_on(splines.mesh, whole), range(len(whole))):
            nodes, weights = zip(*self._rules(whole, part, count), strict=True)
            points = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(whole))
            masses = functools.reduce(np.multiply.outer, weights).ravel()
            is_safe = clearance_at(system, system.sde.safe_set, points) > 0
            if not (isinstance(quantity, ExitBy) and quantity.survival):
                paid += masses @ ~(clearance_at(system, counted, points) > 0)
            if not tiles:
                beyond += masses @ is_safe
            elif is_safe.all():
                rules = enumerate(self._rules(whole, part))
                means = (own @ self._values(tiles[0], k, places) for k, (places, own) in rules)
                rows[splines.mesh.index[tiles[0].cell]] += functools.reduce(np.multiply, means)
            else:
                values = (self._values(tiles[0], k, places) for k, places in enumerate(points[is_safe].T))
                rows[splines.mesh.index[tiles[0].cell]] += masses[is_safe] @ functools.reduce(np.multiply, values)
        return splines.weights(rows), paid, beyond

    def _rules(self, whole: Box, part: Box, *count: int) -> list[tuple[Floats, Floats]]:
        """For each axis, points of the part and their chances."""
        draws = self._task.system.draws
        return [
            gauss_rule(draws.get(k) or Uniform(*map(as_expr, whole[k])), float(low), float(high), *count)
            if low < high
            else (np.array([float(low)]), np.ones(1))
            for k, (low, high) in enumerate(part)
        ]

    def _values(self, tile: Tile, axis: int, places: Floats) -> Floats:
        """(places, functions): the factor along one axis of each of the cell's functions."""
        line, (low, high) = self._splines.lines[axis], map(float, tile.box[axis])
        values = chebvander((2 * places - low - high) / (high - low), line.degree) @ line.matrix
        return np.asarray(values[:, self._splines.local[:, axis]], dtype=float)
