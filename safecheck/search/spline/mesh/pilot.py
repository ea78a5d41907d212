"""A rough simulation that tells the search where paths go and how long they last. No bound depends on its accuracy."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.regions import inequalities
from safecheck.proof.generator import drift_of, noise_of
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.obligations import Kind
from safecheck.search.spline.mesh.jumps import jump_pace, jumped
from safecheck.search.spline.mesh.points import all_values_at, clearance_at, with_kinks
from safecheck.search.spline.mesh.starts import pilot_starts
from safecheck.solvers.program import Floats

_PATHS, _STEPS = 1000, 1200  # More see rarer and later exits. These take a few tenths of a second.
_TRACKED_PATHS, _POINTS_A_PATH = 6000, 12  # To weigh a mesh's cells. More weigh smaller cells, and take longer.
_PAST_THE_WALL = 1.0001  # So that rounding leaves no exit just short of it.
_STRAGGLERS = 2  # So few paths are not waited for.
_SEEN = 0.01  # The least chance that the paths measure well. Smaller ones are extrapolated from it.
_USUAL, _MOST_REACH = 0.75, 30  # No reach is more than so many times this quantile, lest paths that blow up set it.
_FIRST_STEP = 0.01  # As a share of the time in which the nearest wall could be reached, or of the last pilot's paths.
_SLOWEST_PACE = 1e-6  # For a start at rest. Too slow a guess only costs retries.
_RETRIES, _LONG, _LEAST_STEPS = 12, 0.9, 30  # Retry until this quantile of the paths lasts for so many steps.
# An explicit or implicit step is the time so far over this. More is more exact, and spans fewer orders of magnitude.
_DOUBLING = (60, 40)
_STABLE = 0.25  # The longest step, in units of the drift's own time. Heun's method is unstable past 2.
_PACE_EVERY, _PACE_PATHS = 10, 16  # How often, and on how many paths, that time is measured: eigenvalues are dear.
_NUDGE, _NUDGE_FLOOR = 1e-6, 1e-3  # Finite differences trade rounding against curvature.
_FEW_EXITS = 0.5  # A pilot that is cut short with fewer exits than this share tries again, if the drift is stiff.
_STIFF = 30  # A drift is stiff if one of its paces is so many times the next. Less is not worth a second pilot.
_BLOWN_UP = 1e30  # Paths are dropped beyond this, well before their powers overflow.


# Where paths spend their time and where they stop: points (count, axes), and the time or chance that each stands for.
Tracks = dict[Kind, tuple[Floats, float]]


@dataclass(frozen=True, eq=False)
class Pilot:
    """For each path: when it stopped, whether by an exit, and its lowest and highest value along each axis.

    `undefined` has, for each requirement of the model's domain, the share of the paths that broke it while safe. If the
    simulation `is_cut_short`, the times of the paths that were left are guesses.
    """

    times: Floats  # (paths,)
    exited: np.ndarray  # (paths,)
    extremes: Floats  # (2, axes, paths)
    start: Floats  # (axes, 2)
    undefined: Floats  # (requirements,)
    is_cut_short: bool
    again: Callable[[int, float], "Pilot"]  # With so many paths, and a point of each in its `tracks` so often.
    tracks: Tracks

    @property
    def duration(self) -> float:
        """A typical time until paths stop, weighted toward the long ones."""
        return float(max(self.times.mean(), self.times @ self.times / self.times.sum() / 2))

    @cached_property
    def longer(self) -> "Pilot":
        """A run with more paths, which keeps tracks."""
        return self.again(_TRACKED_PATHS, self.times.mean() / _POINTS_A_PATH)

    @property
    def many_tracks(self) -> Tracks:
        """A run that is cut short has none, as it misses where the time goes."""
        return {} if self.is_cut_short else self.longer.tracks

    def reach(self, axis: int, side: int, chance: float) -> float:
        """A value that paths pass with about the given chance, supposing Gaussian tails."""
        travel = abs(self.extremes[:, axis] - self.start[axis, :, None])
        far = np.quantile(travel[int(side > 0)], 1 - _SEEN) * math.sqrt(math.log(chance) / math.log(_SEEN))
        usual = np.quantile(travel.max(axis=0), _USUAL)
        return self.start[axis, int(side > 0)] + side * min(far, _MOST_REACH * usual or far)


def pilot_of(system: System, end: float, view: tuple[Expr, ...] = ()) -> Pilot:
    """Simulate until `end`, again with a shorter first step for as long as paths stop within a few steps.

    The extremes and the tracks are those of the formulas in `view`, if there are any.
    """
    start = np.array(system.start, dtype=float).mean(axis=1)
    system = replace(system, sde=system.sde.mapped(partial(with_kinks, system)))
    paces = [1 / end, _SLOWEST_PACE]
    with np.errstate(all="ignore"):
        paces.append(jump_pace(system, start[None]))
        for g in inequalities(system.sde.safe_set):
            room, rate, *noises = all_values_at(system, (g, drift_of(system.sde, g), *noise_of(system.sde, g)), start)
            paces += [abs(rate / room), *((noise / room) ** 2 for noise in noises)]
        first = _FIRST_STEP / max(pace for pace in paces if math.isfinite(pace))
        for _ in range(_RETRIES):
            pilot = _simulated(system, view, first, end)
            if (longest := float(np.quantile(pilot.times, _LONG))) > _LEAST_STEPS * first:
                break
            first = longest * _FIRST_STEP
        if pilot.is_cut_short and pilot.exited.mean() < _FEW_EXITS and _is_stiff(system, start[None]):
            first = min(first, _STABLE / _pace(system, start[None], False))  # The fast states must first spread out.
            pilot = _simulated(system, view, first, end, implicit=True)
    return pilot


def _simulated(
    system: System,
    view: tuple[Expr, ...],
    first: float,
    end: float,
    implicit: bool = False,
    paths: int = _PATHS,
    every: float = math.inf,
) -> Pilot:
    """Heun steps for the drift, with a step that grows with time but stays short beside the drift's own pace.

    `implicit` steps follow the linearised trapezoidal rule, which keeps the spread of a fast state at any step. So they
    need only be short beside the slow states' pace.
    """

    def seen(points: Floats) -> Floats:
        return all_values_at(system, view, points.T) if view else points

    rng = np.random.default_rng(0)
    sde, start = system.sde, np.array(system.start, dtype=float)
    x = rng.uniform(start[:, :1], start[:, 1:], (len(start), paths))
    x[:, ::2] = np.where(rng.random((len(start), paths // 2)) < 0.5, start[:, :1], start[:, 1:])  # Corners too.
    x = pilot_starts(system, x, rng)
    extremes, times, exited = np.array([seen(x)] * 2), np.zeros(paths), np.zeros(paths, dtype=bool)
    noises = {(i, k): entry for i, row in enumerate(sde.diffusion) for k, entry in enumerate(row) if entry != ZERO}

    required = tuple(requirement.expr for requirement in sde.domain)
    sides = np.where(all_values_at(system, required, x.T) < 0, -1, 1)  # One that must not be 0 keeps its first sign.
    broken = np.zeros(sides.shape, dtype=bool)

    visits, exits, phases = [x[:, :0]], [x[:, :0]], np.linspace(0, 1, paths, endpoint=False)
    alive, t, limit = np.arange(paths), 0.0, math.inf
    for step in range(_STEPS):
        if step % _PACE_EVERY == 0:
            limit = _STABLE / _pace(system, x.T[:_PACE_PATHS], implicit)
        dt = min(max(first, t / _DOUBLING[implicit]), limit, end - t)
        slope, kick = all_values_at(system, sde.drift, x.T), np.zeros_like(x)
        increments = rng.standard_normal((len(sde.noises), len(alive))) * math.sqrt(dt)
        for (i, k), size in zip(noises, all_values_at(system, list(noises.values()), x.T), strict=True):
            kick[i] += size * increments[k]
        guess = x + slope * dt + kick
        if implicit:
            damping = np.eye(len(x)) - _jacobians(system, sde.drift, x.T) * dt / 2
            better = x + np.linalg.solve(damping, (guess - x).T[..., None])[..., 0].T
        else:
            better = guess + (all_values_at(system, sde.drift, guess.T) - slope) * dt / 2
        before, x = x, np.where(np.isfinite(better), better, guess)
        times[alive] = t = t + dt
        sane, (after, landings) = (abs(x) < _BLOWN_UP).all(axis=0), jumped(system, x, dt, rng)
        visited = [*extremes[:, :, alive], *map(seen, (x, *landings))]
        extremes[:, :, alive[sane]] = np.array([np.min(visited, axis=0), np.max(visited, axis=0)])[:, :, sane]
        x = after
        room = clearance_at(system, sde.safe_set, x.T)
        safe = room > 0
        broken[:, alive] |= (sides[:, alive] * all_values_at(system, required, x.T) < 0) & ~(room <= 0)
        exited[alive[sane & ~safe]] = True
        if every < math.inf:  # Paths are taken as straight within a step, up to the wall.
            last = clearance_at(system, sde.safe_set, before.T)
            reached = np.where(safe, 1, last / (last - room) * _PAST_THE_WALL)
            ticks = t / every + phases[alive] - np.array([[dt], [0]]) / every
            chosen = np.repeat(np.arange(len(alive)), np.diff(ticks.astype(int), axis=0)[0])
            shares = rng.random(len(chosen))
            chosen, shares = chosen[shares < reached[chosen]], shares[shares < reached[chosen]]
            visits.append(before[:, chosen] + shares * (x[:, chosen] - before[:, chosen]))
            exits.append((before + reached * (x - before))[:, sane & ~safe])
        x, alive = x[:, sane & safe], alive[sane & safe]
        if t >= end or len(alive) <= _STRAGGLERS:
            break
    else:  # Out of steps: suppose that the rest go on leaving at the same rate.
        times[alive] = np.minimum(end, t + times.sum() / max(exited.sum(), 1) * rng.exponential(size=len(alive)))
    clouds = {Kind.INSIDE: (visits, every), Kind.EXIT: (exits, 1), Kind.DEADLINE: ([x], 1)}
    tracks = {kind: (np.nan_to_num(seen(np.hstack(own)).T), weight / paths) for kind, (own, weight) in clouds.items()}
    again, is_cut_short = partial(_simulated, system, view, first, end, implicit), t < end and len(alive) > _STRAGGLERS
    return Pilot(times, exited, extremes, start, broken.mean(axis=1), is_cut_short, again, tracks)


def _jacobians(system: System, field: tuple[Expr, ...], points: Floats) -> Floats:
    """(points, axes, axes), by finite differences. Slopes that are not finite count as 0."""
    nudges, here = _NUDGE * (abs(points) + _NUDGE_FLOOR), all_values_at(system, field, points)
    moved = all_values_at(system, field, points + nudges * np.eye(points.shape[1])[:, None])
    return np.nan_to_num(((moved - here[:, None]) / nudges.T).transpose(2, 0, 1), posinf=0, neginf=0)


def _pace(system: System, points: Floats, is_slow: bool) -> float:
    """The typical size of the drift's largest pace, or of the squared slopes of the noise, or of the jumps' rates.

    If it `is_slow`, the drift's paces above the first wide gap do not count.
    """
    drift = _paces(system, system.sde.drift, points)
    while is_slow and len(drift) > 1:
        is_slow, drift = drift[-1] <= _STIFF * drift[-2], drift[:-1]
    noises = (_paces(system, noise, points)[-1] ** 2 for noise in zip(*system.sde.diffusion, strict=True))
    return float(max(drift[-1], *noises, jump_pace(system, points), 1e-300))


def _is_stiff(system: System, points: Floats) -> bool:
    moving = sum(system.moving(k) and axis.state != "t" for k, axis in enumerate(system.axes))
    paces = _paces(system, system.sde.drift, points)[-moving:]
    return bool((paces[1:] > _STIFF * paces[:-1]).any())


def _paces(system: System, field: tuple[Expr, ...], points: Floats) -> Floats:
    """The typical sizes of the eigenvalues of a field's Jacobian, from the least to the greatest."""
    return np.median(np.sort(abs(np.linalg.eigvals(_jacobians(system, field, points)))), axis=0)
