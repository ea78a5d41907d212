"""Chooses the time step from pilot paths. Every measure is a ratio, so the choice does not depend on units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from safecheck.model.algebra.expressions import ZERO, Call, Power
from safecheck.model.sde import Sde
from safecheck.simulation.blocks import Runner
from safecheck.simulation.crossing import STAYED
from safecheck.simulation.kernel import FINE, Block
from safecheck.simulation.scheme import scheme_of
from safecheck.simulation.walls import diffusion_at, landings, only_safe, values_at, walls_of

PILOT_PATHS = 128
_PILOT_LENGTH, _PILOT_WORK = 1024, 3e5  # The most steps, and the most work, for one pilot path.
_ROUNDS = 8
_STEPS_PER_PATH = 48
_TURN = 0.1  # The most that the fastest mode may turn or decay in a step.
_DRIFT_CHANGE, _NOISE_CHANGE = 0.3, 0.15  # The most that a coefficient may change in a step, relative to its size.


@dataclass(frozen=True)
class Pace:
    """`dt` resolves the model, `stable` is the longest step that stays bounded, and paths last about `duration`.

    A model is `singular` if paths exit where the noise across the wall dies out in a way that the scheme does not know.
    """

    dt: float
    stable: float
    duration: float
    singular: bool = False


def pace_of(sde: Sde, starts: np.ndarray, least: float, span: float, rng: np.random.Generator, runner: Runner) -> Pace:
    """Alternate between running pilot paths and fitting the step to the places they visit, until it settles.

    The duration is taken to be at least `least`, and paths are followed for at most `span`.
    """
    origins = np.vstack([starts, np.zeros(starts.shape[1])])
    with np.errstate(all="ignore"):
        duration = min(span, max(_time_to_walls(sde, origins), least))
        exits, singular = origins[:, :0], False
        pace = _fitted(sde, origins, exits, duration, span, rng)
        for _ in range(_ROUNDS):
            dt = pace.dt
            length = math.ceil(min(span / dt, _PILOT_LENGTH, max(_PILOT_WORK / scheme_of(sde).cost, 64)))
            ends = runner.finish(Block(scheme_of(sde), starts, np.full(starts.shape[1], length), dt, rng))
            times, hit = np.minimum(ends.time[FINE], span), ends.wall[FINE]
            landed = landings(sde, hit, ends.before[FINE], ends.after[FINE], ends.time[FINE])
            exits = np.hstack([exits, landed[:, hit >= 0]])
            singular |= _noise_dies_out(sde, hit, ends.before[FINE], landed)
            # Stopping new paths at random times samples the places where paths spend their time.
            cuts = np.ceil(rng.random(2 * len(times)) * np.tile(times, 2) / dt).clip(1, length)
            visited = runner.finish(Block(scheme_of(sde), np.tile(starts, 2), cuts, dt, rng)).before[FINE]
            cut_short = length * dt < span and np.mean(hit == STAYED) > 0.5
            duration = min(span, max(float(times.mean()) * (16 if cut_short else 1), dt / 1024, least))
            pace = _fitted(sde, visited, exits, duration, span, rng)
            if dt / 2 <= pace.dt <= 2 * dt or runner.late:
                break
        else:  # Each step sees something that the other misses, so the shorter is the safer.
            pace = replace(pace, dt=min(dt, pace.dt))
    return replace(pace, singular=singular)


def _noise_dies_out(sde: Sde, hit: np.ndarray, before: np.ndarray, exits: np.ndarray) -> bool:
    for index, wall in enumerate(walls_of(sde)):
        if wall.spread == ZERO:
            near, on = (
                np.abs(values_at(sde, wall.loadings, at[:, hit == index])).sum(axis=0) for at in (before, exits)
            )
            if np.any(np.nan_to_num(on) < 0.005 * near):
                return True
    return False


def _time_to_walls(sde: Sde, points: np.ndarray) -> float:
    """A first guess at the duration: how long noise or drift would need to reach the nearest wall."""
    walls = walls_of(sde)
    heights = values_at(sde, (wall.height for wall in walls), points)
    variances = np.array([(values_at(sde, wall.loadings, points) ** 2).sum(axis=0) for wall in walls])
    moved = points + np.vstack([values_at(sde, sde.drift, points), np.ones(points.shape[1])])
    speeds = np.abs(values_at(sde, (wall.height for wall in walls), moved) - heights)
    times = np.array([heights**2 / variances, np.abs(heights) / speeds])
    usable = times[(times > 1e-200) & (times < 1e200)]
    return float(usable.min()) if usable.size else 1.0


def _fitted(
    sde: Sde, visited: np.ndarray, exits: np.ndarray, duration: float, span: float, rng: np.random.Generator
) -> Pace:
    rate = _fastest_rate(sde, visited, duration)
    stable = 1 / rate if rate else math.inf
    dt = min(duration / _STEPS_PER_PATH, _TURN * stable)
    inside, on_walls = _Trial(sde, visited, rng), _Trial(sde, exits, rng)
    between = _Trial(sde, _between(sde, visited, min(span, 8 * duration), rng), rng, slack=2.0)
    for _ in range(16):
        if on_walls.resolves_walls(dt) and all(at.resolves_coefficients(dt, duration) for at in (inside, between)):
            break
        dt /= 2
    return Pace(max(dt, 1e-250), stable, max(duration, 1e-250))


def _between(sde: Sde, visited: np.ndarray, until: float, rng: np.random.Generator) -> np.ndarray:
    """Many safe points between visited ones, to find pulses and barriers that the pilot paths stepped over."""
    nodes = (node for expr in (*sde.drift, *(entry for row in sde.diffusion for entry in row)) for node in expr.walk())
    if not any(
        node.names and (isinstance(node, Call) or (isinstance(node, Power) and node.exponent < 0)) for node in nodes
    ):
        return visited[:, :0]  # Polynomials have no narrow features.
    count = min(2**14, 2**16 // (len(sde.states) * (len(sde.noises) + 1)))
    one, other = (visited[:, rng.integers(visited.shape[1], size=count)] for _ in range(2))
    points = one + rng.random(count) * (other - one)
    points[-1] = until * rng.random(count)
    return only_safe(sde, points)


def _fastest_rate(sde: Sde, points: np.ndarray, duration: float) -> float:
    """The spectral radius of the drift's Jacobian, at all but the stiffest twentieth of the points."""
    states = len(sde.states)
    points = points[:, : max(32, 4096 // states**2)]
    drift = values_at(sde, sde.drift, points)
    reach = np.abs(drift) * duration + np.abs(diffusion_at(sde, points)).sum(axis=1) * math.sqrt(duration)
    nudges = 1e-7 * np.where(points[:-1] != 0, np.abs(points[:-1]), np.where(reach > 0, reach, 1.0))
    nudged = points[:, None] + np.eye(states + 1, states)[:, :, None] * nudges
    jacobians = ((values_at(sde, sde.drift, nudged) - drift[:, None]) / nudges).transpose(2, 0, 1)
    jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    return float(np.quantile(np.abs(np.linalg.eigvals(jacobians)).max(axis=1), 0.95)) if len(jacobians) else 0.0


class _Trial:
    """One Euler step of any length from each of some points, to see how much changes on the way."""

    def __init__(self, sde: Sde, points: np.ndarray, rng: np.random.Generator, slack: float = 1.0) -> None:
        self._sde, self._points, self._slack = sde, points, slack
        self._drift, self._diffusion = values_at(sde, sde.drift, points), diffusion_at(sde, points)
        self._kick = np.einsum("ikp,kp->ip", self._diffusion, rng.standard_normal(self._diffusion.shape[1:]))

    def _moved(self, dt: float) -> np.ndarray:
        return np.vstack([self._points[:-1] + self._drift * dt + self._kick * math.sqrt(dt), self._points[-1] + dt])

    def resolves_coefficients(self, dt: float, duration: float) -> bool:
        """A coefficient is measured against all that moves its state. One that is still 0 everywhere is passed over."""
        moved = self._moved(dt)
        noise = _size(self._diffusion)
        drift = _size(self._drift) + noise / math.sqrt(duration)
        drift_change = _size(values_at(self._sde, self._sde.drift, moved) - self._drift)
        noise_change = _size(diffusion_at(self._sde, moved) - self._diffusion)
        noise += _size(self._drift) * math.sqrt(dt)
        drift_change, noise_change = drift_change / self._slack, noise_change / self._slack
        return _small(drift_change, drift, _DRIFT_CHANGE) and _small(noise_change, noise, _NOISE_CHANGE)

    def resolves_walls(self, dt: float) -> bool:
        """Whether each wall that paths exit through is nearly flat, and moves steadily, on the scale of a step."""
        heights = [wall.height for wall in walls_of(self._sde)]
        move = self._moved(dt) - self._points
        behind, here, ahead = (values_at(self._sde, heights, self._points + side * move) for side in (-1, 0, 1))
        near = np.abs(here) < 1e-3 * np.abs(ahead - behind)
        return _small(_size((ahead - 2 * here + behind) * near), _size((ahead - behind) * near), _NOISE_CHANGE)


def _size(values: np.ndarray) -> np.ndarray:
    """The root mean square over the points, of each row's finite values."""
    values = np.abs(np.where(np.isfinite(values), values, 0.0))
    rows = values.reshape(len(values), values.size // len(values))
    scale = rows.max(axis=1, initial=1e-300)
    return scale * np.sqrt(((rows / scale[:, None]) ** 2).sum(axis=1) / max(values.shape[-1], 1))


def _small(change: np.ndarray, size: np.ndarray, share: float) -> bool:
    return bool(np.all((change <= share * size) | (size == 0)))
