"""The path without noise, and what the linearised model expects along it."""

import functools
import itertools

import numpy as np

from safecheck.model.algebra.expressions import TIME
from safecheck.model.regions import AllOf, Positive, Region
from safecheck.numeric import evaluate_all
from safecheck.proof.tube.loop import Plant, Stretch
from safecheck.search.tube.drafts import Chooser
from safecheck.search.tube.linear import Array, Lyapunov, Piece, piece_of, rational, scatter_of, squares, vector
from safecheck.search.tube.paths import Path, Solver, accurate

PROBES = 24  # The times at which the model is linearised, and between which a push is constant.
_SAMPLES = 1200  # The times at which the path's motion is measured.
_MOST_EULER_STEPS = 200  # Between two probes. More would mean growth by a factor of 1e10.
_NEWTON_STEPS = 12
_BOX_DEVIATIONS = 6  # The start box counts as this many standard deviations either side of its middle.
_AT_REST = 0.5  # Standard deviations within which two points count as one place.
_DECAYS = 20  # With no horizon, the path is followed for this many times the slowest mode's time.


class Forecast:
    """The noise-free path from the middle of the start box, and the linearised model along it, up to `self.end`.

    That is the time asked for, unless the path could not be followed so far. With none, it is time enough to settle.
    `pushes` (PROBES, noises) add a drift to each noise. `spreads` has each wall's standard deviation at `times`.
    """

    def __init__(self, plant: Plant, end: float | None, pushes: Array | None = None, solver: Solver = accurate) -> None:
        self.plant, self.end, self.pushes = plant, end or 1e-9, pushes
        self._period = self.end / PROBES
        self.start = np.array([float(span.middle) for span in plant.start])
        if end is None:
            rates = np.abs(np.linalg.eigvals(self._probe(0, self.start).matrix))
            if not rates.any():
                raise ArithmeticError("the model has no time scale of its own. Give it a horizon")
            end = _DECAYS / rates[rates > 1e-6 * rates.max()].min()
        self.path, self.end = self._solved(end, solver)
        self.times = np.linspace(0, self.end, _SAMPLES + 1)
        self.points = self.path(self.times).T
        probed = np.linspace(0, self.end, PROBES + 1)
        box = np.diag([(float(span.radius) / _BOX_DEVIATIONS) ** 2 for span in plant.start])
        covariance = box = box + scatter_of(plant)
        self.pieces: list[Piece] = []
        variances, scales = [], []
        place = None  # Where the model was last linearised.
        for time, point in zip(probed[1:], self.path(probed[1:]).T, strict=True):
            may_repeat = place is not None and plant.sde.autonomous and pushes is None
            if not (may_repeat and ((point - place) ** 2 <= _AT_REST**2 * np.diag(covariance)).all()):
                piece, place = self._probe(time, point), point
            self.pieces.append(piece)
            covariance = _advanced(covariance, piece, probed[1])
            variances.append([wall.linear**2 @ squares(piece.rows, covariance) for wall in piece.walls])
            scales.append(np.sqrt(np.abs(np.diag(covariance))))
        self.scales = np.max(scales, axis=0)
        first = [wall.linear**2 @ squares(self.pieces[0].rows, box) for wall in self.pieces[0].walls]
        self.spreads = [np.sqrt(np.interp(self.times, probed, own)) for own in np.transpose([first, *variances])]

    def margins(self, region: Region) -> Array:
        """How many standard deviations the path is inside the region, at each of `times`."""
        if isinstance(region, Positive):
            (value,) = evaluate_all([region.expr], self.values(self.times, self.points.T))
            return np.nan_to_num(value / (self.spreads[self.plant.walls.index(region.expr)] + 1e-300))
        parts = np.reshape([self.margins(part) for part in region.parts], (-1, len(self.times)))
        return parts.min(axis=0, initial=np.inf) if isinstance(region, AllOf) else parts.max(axis=0, initial=-np.inf)

    def starts_at(self, point: Array) -> bool:
        """Whether the whole start box is so near this point that the noise soon hides the difference."""
        reach = np.abs(point - self.start) + [float(span.radius) for span in self.plant.start]
        reach += np.sqrt(np.diag(scatter_of(self.plant)))
        return bool((reach <= _AT_REST * self.scales).all())

    @functools.cached_property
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

    def _solved(self, end: float, solver: Solver) -> tuple[Path, float]:
        noise = evaluate_all([entry for column in self.plant.columns for entry in column], self.values(0, self.start))
        sizes = np.abs(np.reshape(noise, (-1, len(self.start)))).sum(axis=0) * np.sqrt(end)
        sizes = np.nan_to_num(sizes + np.abs(self.start) + np.abs(self._drift(0, self.start)) * end)
        return solver(self._drift, self.start, end, sizes, end / PROBES)

    def _probe(self, time: float, point: Array) -> Piece:
        begin = rational(time)
        place, push = vector(point), vector(self.push(time - self._period / 2))
        stretch = Stretch(begin, begin + rational(self.end) / 2**40, place, place, vector(0 * point), push)
        return piece_of(self.plant.loop(stretch, Chooser()), 0)

    def _drift(self, time: float, point: Array) -> Array:
        columns = () if self.pushes is None else self.plant.columns
        terms = evaluate_all(itertools.chain(self.plant.drift, *columns), self.values(time, point))
        return np.append(1, self.push(time)) @ np.reshape(terms, (-1, len(point)))

    def push(self, time: float) -> Array:
        return np.zeros(0) if self.pushes is None else self.pushes[min(int(time / self._period), PROBES - 1)]

    def values(self, time: float | Array, point: Array) -> dict[str, float | Array]:
        signals = {symbol.name: float(span.middle) for symbol, span in self.plant.signals.items()}
        return signals | dict(zip(self.plant.states, point, strict=True)) | {TIME.name: time}


def _advanced(covariance: Array, piece: Piece, length: float) -> Array:
    """The covariance a while later, by implicit Euler steps that are short enough for an unstable matrix."""
    count = max(int(8 * length * np.linalg.eigvals(piece.matrix).real.max()), 3)
    if count > _MOST_EULER_STEPS:
        raise ArithmeticError("the linearised model grows too fast")
    solve = Lyapunov(piece.matrix, length / count, np.ones(len(covariance)))
    noise = sum(np.outer(own[0], own[0]) for own in piece.noise)
    for _ in range(count):
        covariance = solve(covariance * count / length + noise)
    return covariance
