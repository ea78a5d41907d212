"""Nominal paths: the noise-free solution, what the linearised model expects along it, and where to cut it."""

import itertools
from fractions import Fraction

import numpy as np
from flint import fmpq
from scipy.integrate import LSODA, DenseOutput, OdeSolution

from safecheck.model.algebra.expressions import TIME, Call, Expr, Power, Product, walk
from safecheck.model.regions import AllOf, Positive, Region
from safecheck.numeric import evaluate_all
from safecheck.proof.tube.forms import Vector
from safecheck.proof.tube.loop import Plant, Stretch
from safecheck.proof.tube.ranges import exact
from safecheck.search.tube.drafts import Chooser, Route
from safecheck.search.tube.linear import Array, Lyapunov, Piece, piece_of, rational, shortened, squares

_PROBES = 24  # The times at which the model is linearised for the forecast.
_SAMPLES = 1200  # The times at which the path's motion is measured.
_MOST_ODE_STEPS = 3000  # A relay that chatters would need any number.
_NEWTON_STEPS = 12
_BOX_DEVIATIONS = 6  # The start box counts as this many standard deviations either side of its middle.
_DECAYS = 20  # With no horizon, the path is followed for this many times the slowest mode's time.
# The number of segments in a unit of time is the sum of three needs, each times the fineness.
_PER_CURVATURE = 1.2  # Times sqrt(acceleration / standard deviation): it keeps the path's defect small.
_PER_CHANGE = 8  # Times the relative speed of any nonlinear term or near wall: it keeps their ranges narrow.
_NEAR = 15  # Standard deviations within which a wall counts as near.
_PER_AGE = 3  # Over the time since the start: it follows the ellipsoids as they settle.
_MOST_SEGMENTS = 600


class Forecast:
    """The noise-free path from the middle of the start box, and the linearised model along it, up to `self.end`.

    That is the time asked for, unless the path could not be followed so far. With none, it is time enough to settle.
    """

    def __init__(self, plant: Plant, end: float | None) -> None:
        self.plant, self.end = plant, end or 1e-9
        self.start = np.array([float(span.middle) for span in plant.start])
        if end is None:
            rates = np.abs(np.linalg.eigvals(self._probe(0, self.start).matrix))
            if not rates.any():
                raise ArithmeticError("the model has no time scale of its own. Give it a horizon")
            end = _DECAYS / rates[rates > 1e-6 * rates.max()].min()
        self.path, self.end = self._solved(end)
        self.times = np.linspace(0, self.end, _SAMPLES + 1)
        self.points = self.path(self.times).T
        probed = np.linspace(0, self.end, _PROBES + 1)
        covariance = box = np.diag([(float(span.radius) / _BOX_DEVIATIONS) ** 2 for span in plant.start])
        self.pieces: list[Piece] = []
        variances, scales = [], []
        for time, before, point in zip(probed[1:], self.path(probed[:-1]).T, self.path(probed[1:]).T, strict=True):
            same = self.pieces and plant.sde.autonomous and np.allclose(point, before, rtol=1e-9, atol=0)
            self.pieces.append(piece := self.pieces[-1] if same else self._probe(time, point))
            covariance = _advanced(covariance, piece, probed[1])
            variances.append([wall.linear**2 @ squares(piece.rows, covariance) for wall in piece.walls])
            scales.append(np.sqrt(np.abs(np.diag(covariance))))
        self.scales = np.max(scales, axis=0)
        first = [wall.linear**2 @ squares(self.pieces[0].rows, box) for wall in self.pieces[0].walls]
        self.spreads = [np.sqrt(np.interp(self.times, probed, own)) for own in np.transpose([first, *variances])]

    def margins(self, region: Region) -> Array:
        """How many standard deviations the path is inside the region, at each of `times`."""
        if isinstance(region, Positive):
            (value,) = evaluate_all([region.expr], self._values(self.times, self.points.T))
            return np.nan_to_num(value / (self.spreads[self.plant.walls.index(region.expr)] + 1e-300))
        parts = np.reshape([self.margins(part) for part in region.parts], (-1, len(self.times)))
        return parts.min(axis=0, initial=np.inf) if isinstance(region, AllOf) else parts.max(axis=0, initial=-np.inf)

    def starts_at(self, point: Array) -> bool:
        """Whether the whole start box is at this point, as far as the noise can tell."""
        reach = np.abs(point - self.start) + [float(span.radius) for span in self.plant.start]
        return bool((reach <= 1e-6 * self.scales).all())

    def rest(self) -> tuple[Array, float] | None:
        """A stable rest point near the path's end, and the time in which its slowest mode decays."""
        point = self.start if not self._drift(0, self.start).any() else self.points[-1]
        if not self.plant.sde.autonomous and np.ptp(self.points, axis=0).any():
            return None
        for _ in range(_NEWTON_STEPS):
            matrix = self._probe(0, point).matrix
            if (slowest := np.linalg.eigvals(matrix).real.max()) >= 0:
                return None
            step = np.linalg.solve(matrix, self._drift(0, point))
            point = point - step
            if (np.abs(step) <= 1e-9 * self.scales + 1e-14 * np.abs(point)).all():
                return np.where(np.abs(point) < 1e-9 * self.scales, 0, point), -1 / slowest
        return None

    def resting(self, point: Array, end: Fraction) -> Route:
        return Route(self.plant, [_still(fmpq(0), exact(end), point)], at_rest=True)

    def moving(self, end: Fraction, fineness: float, sharp_end: bool) -> Route:
        """With `sharp_end` the last segment is short, so that the path's place is known when the tube ends."""
        rates = np.array([np.linalg.eigvals(piece.matrix) for piece in self.pieces])
        youth = 1 / (3 * np.abs(rates).max() + 20 / float(end))
        need = fineness * self._restlessness() + 4 * max(rates.real.max(), 0)
        times = np.union1d(self.times, np.geomspace(youth / 8, self.end, 200))
        counts = np.interp(times, self.times, np.cumsum(need) - need[0]) * self.times[1]
        counts += fineness * _PER_AGE * np.log1p(times / youth)
        total = np.interp(float(end), times, counts)
        cuts = np.interp(np.linspace(0, total, int(min(total + 2, _MOST_SEGMENTS)) + 1), counts, times)[:-1]
        if sharp_end:
            cuts = np.append(cuts, float(end) - (float(end) - cuts[-1]) / 64)
        knots = [*map(rational, np.unique(shortened(cuts[cuts < float(end) * (1 - 1e-5)]))), exact(end)]
        times = np.array([float(knot) for knot in knots])
        points, middles = self.path(times).T, self.path((times[:-1] + times[1:]) / 2).T
        points[0] = self.start
        bends = shortened(4 * middles - 2 * (points[:-1] + points[1:]))
        ends = zip(itertools.pairwise(knots), itertools.pairwise(map(_vector, points)), bends, strict=True)
        return Route(self.plant, [Stretch(*when, *where, _vector(bend)) for when, where, bend in ends], at_rest=False)

    def _restlessness(self) -> Array:
        """The segments that a unit of time needs at each of `times`, for the path's curvature and the terms' change."""
        step, sde = self.times[1], self.plant.sde
        acceleration = np.abs(np.gradient(np.gradient(self.points, step, axis=0), step, axis=0))
        curvature = np.sqrt(acceleration / np.where(self.scales > 0, self.scales, np.inf)).max(axis=1)
        terms: list[Expr] = [node for node in walk(*sde.expressions) if isinstance(node, Call | Power) and node.names]
        terms += [part for node in walk(*sde.expressions) if _is_bilinear(node) for part in node.children if part.names]
        terms += [entry for column in self.plant.columns for entry in column if entry.names]
        # Irregular multiples of the states' sizes show how much each term varies anyway.
        shaken = self.points + self.scales * (2 + np.cos(np.arange(len(self.scales))))
        values, others = (evaluate_all(terms, self._values(self.times, own.T)) for own in (self.points, shaken))
        change = np.zeros_like(self.times)
        for value, other in zip(values, others, strict=True):
            if np.ndim(value):
                size = np.nanmax(np.abs([value, other]), initial=1e-300)
                change = np.fmax(change, np.abs(np.gradient(value, step)) / size)
        for wall, spread in zip(self.plant.walls, self.spreads, strict=True):
            distance = self.margins(Positive(wall)) * spread
            approach = np.abs(np.gradient(distance, step)) / (np.abs(distance) + _NEAR * spread / 4)
            change = np.fmax(change, np.where(np.abs(distance) < _NEAR * spread, approach, 0))
        return _PER_CURVATURE * curvature + _PER_CHANGE * change

    def _solved(self, end: float) -> tuple[OdeSolution, float]:
        noise = evaluate_all([entry for column in self.plant.columns for entry in column], self._values(0, self.start))
        sizes = np.abs(np.reshape(noise, (-1, len(self.start)))).sum(axis=0) * np.sqrt(end)
        sizes = np.nan_to_num(sizes + np.abs(self.start) + np.abs(self._drift(0, self.start)) * end)
        least = sizes[sizes > 0].min(initial=sizes.max() or 1)
        solver = LSODA(self._drift, 0, self.start, end, rtol=1e-8, atol=1e-10 * least, max_step=end / _PROBES)
        times = [0.0]
        parts: list[DenseOutput] = []
        while solver.status == "running" and len(parts) < _MOST_ODE_STEPS:
            if solver.step() is not None or not np.isfinite(solver.y).all() or solver.t <= times[-1]:
                break
            times.append(solver.t)
            parts.append(solver.dense_output())
        if not parts:
            raise ArithmeticError("the path without noise cannot be followed")
        return OdeSolution(times, parts), times[-1]

    def _probe(self, time: float, point: Array) -> Piece:
        begin = rational(time)
        return piece_of(self.plant.loop(_still(begin, begin + rational(self.end) / 2**40, point), Chooser()), 0)

    def _drift(self, time: float, point: Array) -> Array:
        return np.array(evaluate_all(self.plant.drift, self._values(time, point)), float)

    def _values(self, time: float | Array, point: Array) -> dict[str, float | Array]:
        signals = {symbol.name: float(span.middle) for symbol, span in self.plant.signals.items()}
        return signals | dict(zip(self.plant.states, point, strict=True)) | {TIME.name: time}


def _advanced(covariance: Array, piece: Piece, length: float) -> Array:
    """The covariance a while later, by implicit Euler steps that are short enough for an unstable matrix."""
    count = int(np.clip(8 * length * np.linalg.eigvals(piece.matrix).real.max(), 3, 100))
    solve = Lyapunov(piece.matrix, length / count, np.ones(len(covariance)))
    noise = sum(np.outer(own[0], own[0]) for own in piece.noise)
    for _ in range(count):
        covariance = solve(covariance * count / length + noise)
    return covariance


def _is_bilinear(node: object) -> bool:
    return isinstance(node, Product) and sum(bool(part.names) for part in node.children) > 1


def _vector(values: Array) -> Vector:
    return tuple(map(rational, values))


def _still(begin: fmpq, end: fmpq, point: Array) -> Stretch:
    return Stretch(begin, end, _vector(point), _vector(point), _vector(0 * point))
