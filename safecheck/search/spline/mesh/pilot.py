"""A rough simulation that tells the search where paths go and how long they last. No bound depends on its accuracy."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.regions import inequalities
from safecheck.numeric import clearance, evaluate
from safecheck.proof.generator import generator, noise_of
from safecheck.proof.spline.coordinates import System
from safecheck.search.spline.mesh.points import with_kinks
from safecheck.solvers.program import Floats

_PATHS = 1000
_STEPS = 1200
_RARE = 0.01


@dataclass(frozen=True, eq=False)
class Pilot:
    """For each path: when it stopped, whether by an exit, and its lowest and highest value along each axis.

    `undefined` has, for each requirement of the model's domain, the share of the paths that broke it while safe.
    """

    times: Floats  # (paths,)
    exited: np.ndarray  # (paths,)
    extremes: Floats  # (2, axes, paths)
    start: Floats  # (axes, 2)
    undefined: Floats  # (requirements,)

    @property
    def duration(self) -> float:
        """A typical time until paths stop, weighted toward the long ones."""
        return float(max(self.times.mean(), self.times @ self.times / self.times.sum() / 2))

    def reach(self, axis: int, side: int, chance: float) -> float:
        """A value that paths pass with about the given chance, supposing Gaussian tails."""
        travel = abs(self.extremes[:, axis] - self.start[axis, :, None])
        far = np.quantile(travel[int(side > 0)], 1 - _RARE) * math.sqrt(math.log(chance) / math.log(_RARE))
        usual = np.quantile(travel.max(axis=0), 0.75)  # A few paths that blow up must not set the scale.
        return self.start[axis, int(side > 0)] + side * min(far, 30 * usual or far)


def pilot_of(system: System, end: float) -> Pilot:
    """Simulate until `end`, again with a shorter first step for as long as paths stop within a few steps."""
    start = np.array(system.start, dtype=float).mean(axis=1, keepdims=True)
    system = replace(system, sde=system.sde.mapped(partial(with_kinks, system)))
    paces = [1 / end, 1e-6]
    with np.errstate(all="ignore"):
        for g in inequalities(system.sde.safe_set):
            room, rate, *noises = _values(system, (g, generator(system.sde, g), *noise_of(system.sde, g)), start)[:, 0]
            paces += [abs(rate / room), *((noise / room) ** 2 for noise in noises)]
        first = 0.01 / max(pace for pace in paces if math.isfinite(pace))
        for _ in range(12):
            pilot = _simulated(system, first, end)
            if (longest := float(np.quantile(pilot.times, 0.9))) > 30 * first:
                break
            first = longest / 100
    return pilot


def _simulated(system: System, first: float, end: float) -> Pilot:
    """Heun steps for the drift, with a step that grows with time but stays short beside the drift's own pace."""
    rng = np.random.default_rng(0)
    sde, start = system.sde, np.array(system.start, dtype=float)
    x = rng.uniform(start[:, :1], start[:, 1:], (len(start), _PATHS))
    x[:, ::2] = np.where(rng.random((len(start), _PATHS // 2)) < 0.5, start[:, :1], start[:, 1:])  # Corners too.
    extremes, times, exited = np.array([x, x]), np.zeros(_PATHS), np.zeros(_PATHS, dtype=bool)
    noises = [(i, k, entry) for i, row in enumerate(sde.diffusion) for k, entry in enumerate(row) if entry != ZERO]

    required = tuple(requirement.expr for requirement in sde.domain)
    sides = np.where(_values(system, required, x) < 0, -1, 1)  # One that must not be 0 keeps its first sign.
    broken = np.zeros(sides.shape, dtype=bool)

    alive, t, limit = np.arange(_PATHS), 0.0, math.inf
    for step in range(_STEPS):
        if step % 10 == 0:
            limit = 0.25 / _pace(system, x[:, :16])
        dt = min(max(first, t / 60), limit, end - t)
        slope, kick = _values(system, sde.drift, x), np.zeros_like(x)
        increments = rng.standard_normal((len(sde.noises), len(alive))) * math.sqrt(dt)
        for i, k, entry in noises:
            kick[i] += _values(system, (entry,), x)[0] * increments[k]
        guess = x + slope * dt + kick
        better = guess + (_values(system, sde.drift, guess) - slope) * dt / 2
        x = np.where(np.isfinite(better), better, guess)
        times[alive] = t = t + dt
        sane = (abs(x) < 1e30).all(axis=0)
        extremes[0][:, alive[sane]] = np.minimum(extremes[0][:, alive], x)[:, sane]
        extremes[1][:, alive[sane]] = np.maximum(extremes[1][:, alive], x)[:, sane]
        room = np.broadcast_to(clearance(sde.safe_set, dict(zip(sde.states, x, strict=True))), sane.shape)
        safe = room > 0
        broken[:, alive] |= (sides[:, alive] * _values(system, required, x) < 0) & ~(room <= 0)
        exited[alive[sane & ~safe]] = True
        x, alive = x[:, sane & safe], alive[sane & safe]
        if t >= end or len(alive) <= _PATHS // 500:
            break
    else:  # Out of steps: suppose that the rest go on leaving at the same rate.
        times[alive] = np.minimum(end, t + times.sum() / max(exited.sum(), 1) * rng.exponential(size=len(alive)))
    return Pilot(times, exited, extremes, start, broken.mean(axis=1))


def _values(system: System, expressions: tuple[Expr, ...], points: Floats) -> Floats:
    named, values = dict(zip(system.sde.states, points, strict=True)), np.empty((len(expressions), points.shape[1]))
    for row, expr in zip(values, expressions, strict=True):
        row[:] = evaluate(expr, named)
    return values


def _pace(system: System, points: Floats) -> float:
    """The typical size of the largest eigenvalue of the drift's Jacobian, or of the squared slopes of the noise."""
    paces = [1e-300]
    for column, power in [(system.sde.drift, 1), *((noise, 2) for noise in zip(*system.sde.diffusion, strict=True))]:
        nudges = 1e-6 * (abs(points) + 1e-3)
        moved = (points + nudges * unit[:, None] for unit in np.eye(len(points)))
        here = _values(system, column, points)
        jacobians = np.array([(_values(system, column, p) - here) / n for p, n in zip(moved, nudges, strict=True)]).T
        largest = abs(np.linalg.eigvals(np.nan_to_num(jacobians, posinf=0, neginf=0))).max(axis=1)
        paces.append(float(np.median(largest)) ** power)
    return max(paces)
