"""Chooses the time step from pilot paths. Every measure is a ratio, so the choice does not depend on units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from safecheck.model.algebra.expressions import Call, Power, walk
from safecheck.model.sde import Feature
from safecheck.simulation.blocks import Runner
from safecheck.simulation.crossing import STAYED
from safecheck.simulation.kernel import FINE, Block, Ends
from safecheck.simulation.system import System
from safecheck.simulation.walls import landings, only_safe

PILOT_PATHS = 128
_PILOT_STEPS, _PILOT_WORK = (64, 1024), 3e5  # The steps of one pilot path, within which its work is limited.
_ROUNDS = 8
_CUT_SHORT = 16  # If most pilot paths outlast their steps, they are taken to last this many times as long.
# What a step must resolve. Tighter limits lower the bias, and cost steps.
_STEPS_PER_PATH = 48
_TURN = 0.1  # The most that the fastest mode may turn or decay in a step.
_DRIFT_CHANGE, _NOISE_CHANGE = 0.3, 0.15  # The most that a coefficient may change in a step, relative to its size.
_JUMPS_PER_STEP = 0.5  # More would let the drift and the noise miss what happens between two jumps.
_RELAY_SLACK = 2.0  # A relay changes the drift by much, but in few steps, which a root mean square overstates.
_HALVINGS = 16
_TYPICAL = 0.95  # The share of visited points whose fastest mode counts. Paths pass the stiffer ones too briefly.
_BETWEEN, _BETWEEN_SLACK = 2**14, 2.0  # Points that look for narrow features, and how much more may change there.
_NUDGE = 1e-7  # Relative step of finite differences.
_DYING_NOISE = 0.005  # Noise on a wall counts as dead below this share of its size a step earlier.
_ON_WALL = 1e-3  # A point is on a wall if it is within this share of a step from it.
_TINY, _HUGE = 1e-250, 1e200


@dataclass(frozen=True)
class Pace:
    """`dt` resolves the model, `stable` is the longest step that stays bounded, and paths last about `duration`.

    A model is `singular` if paths exit where the noise across the wall dies out in a way that the scheme does not know.
    """

    dt: float
    stable: float
    duration: float
    singular: bool = False


def pace_of(system: System, starts: np.ndarray, least: float, span: float, runner: Runner) -> Pace:
    """Alternate between running pilot paths and fitting the step to the places they visit, until it settles.

    The duration is taken to be at least `least`, and paths are followed for at most `span`.
    """
    rng, scheme = runner.generator(), system.scheme
    with np.errstate(all="ignore"):
        duration = min(span, max(_time_to_walls(system, starts), least))
        exits, singular = starts[:, :0], False
        pace = _fitted(system.open_loop, starts, exits, duration, span, rng)
        for _ in range(_ROUNDS):
            dt = pace.dt
            length = math.ceil(min(span / dt, np.clip(_PILOT_WORK / scheme.cost, *_PILOT_STEPS)))
            ends = runner.finish(Block(scheme, starts, length, dt, rng)).level(FINE)
            times, landed = np.minimum(ends.time, span), landings(system, ends)
            exits = np.hstack([exits, landed[:, ends.wall >= 0]])
            singular |= _noise_dies_out(system, ends, landed)
            # Stopping new paths at random times samples the places where paths spend their time.
            cuts = np.ceil(rng.random(2 * len(times)) * np.tile(times, 2) / dt).clip(1, length)
            visited = runner.finish(Block(scheme, np.tile(starts, 2), cuts, dt, rng)).before[FINE]
            cut_short = length * dt < span and np.mean(ends.wall == STAYED) > 0.5
            duration = min(span, max(float(times.mean()) * (_CUT_SHORT if cut_short else 1), dt / 1024, least))
            pace = _fitted(system.open_loop, visited, exits, duration, span, rng)
            if dt / 2 <= pace.dt <= 2 * dt or runner.clock.late:
                break
        else:  # Each step sees something that the other misses, so the shorter is the safer.
            pace = replace(pace, dt=min(dt, pace.dt))
    return replace(pace, singular=singular)


def _noise_dies_out(system: System, ends: Ends, landed: np.ndarray) -> bool:
    exited = np.flatnonzero((ends.wall >= 0) & ~ends.jumped)
    if not len(exited):
        return False
    rates = (system.wall_rates(points)[:, ends.wall[exited], exited] for points in (ends.before, landed))
    (near, _, spread), (on, _, _) = rates
    return bool(np.any((spread == 0) & (np.nan_to_num(on) < _DYING_NOISE**2 * near)))


def _time_to_walls(system: System, points: np.ndarray) -> float:
    """A first guess at the duration: how long until noise or drift reaches the nearest wall, or a jump comes."""
    heights = system.heights(points)
    speeds = np.abs(system.heights(points + np.vstack([system.drift(points), np.ones(points.shape[1])])) - heights)
    times = np.vstack([heights**2 / system.wall_rates(points)[0], np.abs(heights) / speeds, 1 / system.rates(points)])
    usable = times[(times > 1 / _HUGE) & (times < _HUGE)]
    return float(usable.min()) if usable.size else 1.0


def _fitted(
    system: System, visited: np.ndarray, exits: np.ndarray, duration: float, span: float, rng: np.random.Generator
) -> Pace:
    rate = _fastest_rate(system, visited, duration)
    stable = 1 / rate if rate else math.inf
    dt = min(duration / _STEPS_PER_PATH, _TURN * stable)
    if jumps := float(np.quantile(np.nan_to_num(system.rates(visited)).clip(0).sum(axis=0), _TYPICAL)):
        dt = min(dt, _JUMPS_PER_STEP / jumps)
    inside, on_walls = _Trial(system, visited, rng), _Trial(system, exits, rng)
    between = _Trial(system, _between(system, visited, min(span, _CUT_SHORT / 2 * duration), rng), rng, _BETWEEN_SLACK)
    for _ in range(_HALVINGS):
        if on_walls.resolves_walls(dt) and all(at.resolves_coefficients(dt, duration) for at in (inside, between)):
            break
        dt /= 2
    return Pace(max(dt, _TINY), stable, max(duration, _TINY))


def _between(system: System, visited: np.ndarray, until: float, rng: np.random.Generator) -> np.ndarray:
    """Many safe points between visited ones, to find pulses and barriers that the pilot paths stepped over."""
    sde = system.sde
    nodes = (node for node in walk(*sde.coefficients) if node.names)
    if not any(isinstance(node, Call) or (isinstance(node, Power) and node.exponent < 0) for node in nodes):
        return visited[:, :0]  # Polynomials have no narrow features.
    count = min(_BETWEEN, 4 * _BETWEEN // (len(sde.states) * (len(sde.noises) + 1)))
    one, other = (visited[:, rng.integers(visited.shape[1], size=count)] for _ in range(2))
    points = one + rng.random(count) * (other - one)
    points[-1] = until * rng.random(count)
    return only_safe(system, points)


def _fastest_rate(system: System, points: np.ndarray, duration: float) -> float:
    """The spectral radius of the drift's Jacobian, at typical points."""
    states = len(points) - 1
    points = points[:, : max(32, 4096 // states**2)]  # Eigenvalues of large matrices are slow.
    reach = np.abs(system.drift(points)) * duration + np.abs(system.diffusion(points)).sum(axis=1) * math.sqrt(duration)
    nudges = _NUDGE * np.where(points[:-1] != 0, np.abs(points[:-1]), np.where(reach > 0, reach, 1.0))
    points = points + np.vstack([nudges * np.geomspace(3, 7, states)[:, None], 0 * points[-1]])  # Off any relay's jump.
    nudged = points[:, None] + np.eye(states + 1, states)[:, :, None] * nudges
    jacobians = ((system.drift(nudged) - system.drift(points)[:, None]) / nudges).transpose(2, 0, 1)
    jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
    return float(np.quantile(np.abs(np.linalg.eigvals(jacobians)).max(axis=1), _TYPICAL)) if len(jacobians) else 0.0


class _Trial:
    """One Euler step of any length from each of some points, to see how much changes on the way."""

    def __init__(self, system: System, points: np.ndarray, rng: np.random.Generator, slack: float = 1.0) -> None:
        self._system, self._points, self._slack = system, points, slack
        self._drift, self._diffusion = system.drift(points), system.diffusion(points)
        self._kick = np.einsum("ikp,kp->ip", self._diffusion, rng.standard_normal(self._diffusion.shape[1:]))

    def _moved(self, dt: float) -> np.ndarray:
        return np.vstack([self._points[:-1] + self._drift * dt + self._kick * math.sqrt(dt), self._points[-1] + dt])

    def resolves_coefficients(self, dt: float, duration: float) -> bool:
        """A coefficient is measured against all that moves its state. One that is still 0 everywhere is passed over."""
        moved = self._moved(dt)
        noise = _size(self._diffusion)
        drift = _size(self._drift) + noise / math.sqrt(duration)
        drift_change = _size(self._system.drift(moved) - self._drift) / self._slack
        drift_change /= _RELAY_SLACK if Feature.RELAYS in self._system.sde.features else 1
        noise_change = _size(self._system.diffusion(moved) - self._diffusion) / self._slack
        noise += _size(self._drift) * math.sqrt(dt)
        if self._system.sde.jumps:
            rates = self._system.rates(self._points)
            change = _size(self._system.rates(moved) - rates) / self._slack
            if not _small(change, _size(rates) + 1 / duration, _DRIFT_CHANGE):
                return False
        return _small(drift_change, drift, _DRIFT_CHANGE) and _small(noise_change, noise, _NOISE_CHANGE)

    def resolves_walls(self, dt: float) -> bool:
        """Whether each wall that paths exit through is nearly flat, and moves steadily, on the scale of a step."""
        move = self._moved(dt) - self._points
        behind, here, ahead = (self._system.heights(self._points + side * move) for side in (-1, 0, 1))
        near = np.abs(here) < _ON_WALL * np.abs(ahead - behind)
        return _small(_size((ahead - 2 * here + behind) * near), _size((ahead - behind) * near), _NOISE_CHANGE)


def _size(values: np.ndarray) -> np.ndarray:
    """The root mean square over the points, of each row's finite values."""
    values = np.abs(np.where(np.isfinite(values), values, 0.0))
    rows = values.reshape(len(values), values.size // len(values))
    scale = rows.max(axis=1, initial=1e-300)
    return scale * np.sqrt(((rows / scale[:, None]) ** 2).sum(axis=1) / max(values.shape[-1], 1))


def _small(change: np.ndarray, size: np.ndarray, share: float) -> bool:
    return bool(np.all((change <= share * size) | (size == 0)))
