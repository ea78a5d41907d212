"""Importance sampling: the noise is tilted along least-action routes, and each path is weighted by its likelihood."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from safecheck.simulation.blocks import Runner, block_sizes
from safecheck.simulation.clock import Watch
from safecheck.simulation.crossing import FAILED
from safecheck.simulation.draws import at_scores
from safecheck.simulation.kernel import FINE, STEPS_PER_ROUND, Tilt
from safecheck.simulation.launching import launched
from safecheck.simulation.machine import LANES
from safecheck.simulation.planning import MAX_PATHS, RESOLVED, TAIL, Planner, copies
from safecheck.simulation.rare.events import Event, Grid
from safecheck.simulation.rare.mixture import Mixture, relevant
from safecheck.simulation.rare.routes import Navigator, Routes
from safecheck.simulation.rare.runs import THOROUGH, Effort, Run, sampled, tally_of
from safecheck.simulation.starts import Point
from safecheck.simulation.tallies import Tally

METHOD = "importance sampling"
FURTHEST = 36.0  # Beyond this distance a probability is too small for a float.
_FEWEST_INTERVALS, _MOST_INTERVALS = 48, 2**17
_COMPONENTS = (1024, 16384)  # Within these limits, weighting a path may cost as much as simulating it.
_TILT_MEMORY = 2**21  # Numbers in the tilts of one block.
_TRIAL_PATHS = (512, 4096)
_FEWEST_PATHS = 2000  # With fewer, the largest weights are too likely to go unseen.
_HALVINGS, _SURE = 6, 2.0  # The step is halved while the bias exceeds the wanted error by so many standard errors.
_OVERRUN = 8  # The factor by which the fewest paths that say anything may exceed the work of a thorough run.
_LARGEST_POWER = 700.0
_TILT_COST = 12  # For each noise and step.


def navigator_for(planner: Planner, event: Event, start: Point) -> Navigator:
    """With no horizon, routes end within the time that plain paths last. Later exits are sampled without a tilt."""
    pace, fixed = planner.pace, planner.options.dt is not None
    dt, time = planner.first_plan().dt, event.span if event.span < math.inf else TAIL * pace.duration
    if not fixed:  # A step too long to resolve the model gets a note, which is better than no estimate.
        affordable = THOROUGH.work / (_FEWEST_PATHS * STEPS_PER_ROUND * planner.system.scheme.cost)
        far_off = time / affordable > _OVERRUN * RESOLVED * pace.dt
        dt = max(dt, min(time / affordable, pace.stable / 2 if far_off else RESOLVED * pace.dt))
    interval = dt
    if not np.any(planner.system.wall_rates(copies(start, 1))[0]):  # With no noise on the walls, routes end gently.
        interval = max(dt, min(RESOLVED * pace.dt, pace.stable / 2, time / _FEWEST_INTERVALS))
    grid = Grid.over(time, dt if fixed else interval, max(interval, time / _MOST_INTERVALS), fixed)
    return Navigator(planner.system, event, start, grid)


def best_routes(navigator: Navigator, runner: Runner) -> Routes | None:
    """A survey, and then more routes where it shows exits to be likely. None if the noise reaches no face."""
    routes = relevant(navigator.survey(LANES, runner.generator(), runner.clock.part(0.5)))
    if not routes.distance.min() < FURTHEST:
        return None
    intervals = len(routes.control)
    mixture = Mixture.of(routes, navigator.nominal(intervals), LANES, runner.generator(), runner.clock.watch)
    guesses = mixture.placed(np.arange(len(mixture.route)), intervals).transpose(1, 2, 0).copy()
    face, end = routes.face[mixture.route], routes.end[mixture.route] + mixture.shift
    return relevant(
        routes.joined(navigator.optimised(face, end, guesses, routes.offset[:, mixture.route], runner.clock))
    )


@dataclass(frozen=True)
class _Sampler:
    """Blocks of tilted paths of at most `length` steps. Their weights are in multiples of exp(-action)."""

    navigator: Navigator
    mixture: Mixture
    grid: Grid
    length: int
    action: float

    @property
    def path_work(self) -> float:
        return _path_work(self.navigator, self.grid) + self.mixture.cost

    def halved(self) -> "_Sampler":
        grid = replace(self.grid, dt=self.grid.dt / 2, stride=2 * self.grid.stride)
        return replace(self, grid=grid, length=2 * self.length)

    def tally(self, runner: Runner, paths: int, error: float) -> Tally:
        most = max(_TILT_MEMORY // (self.grid.intervals * self.mixture.controls.shape[2] or 1), 16)
        tasks = (functools.partial(self.block, size) for size in block_sizes(paths, self.path_work, most))
        return sampled(runner, tasks, _FEWEST_PATHS, error)

    def block(self, paths: int, rng: np.random.Generator, watch: Watch) -> tuple[Tally, int]:
        system, grid, root = self.navigator.system, self.grid, math.sqrt(self.grid.interval)
        controls, offsets = self.mixture.drawn(paths, grid.intervals, rng)
        tilt, scores = Tilt(controls / root, np.zeros_like(controls), grid.stride), rng.normal(offsets)
        starts = at_scores(system.sde, copies(self.navigator.start, paths), scores.T)
        ends, steps = launched(system, starts, self.length, grid.dt, rng, watch, tilt)
        happened, unknown = self.navigator.event.outcomes(system, ends)
        stops = np.ceil(ends.after[:, -1].max(axis=0) / grid.dt - 0.25) / grid.stride  # A fine step may end halfway.
        weights = np.zeros(paths)
        for part in np.array_split(np.flatnonzero(happened.any(axis=0) | unknown[FINE]), 1 + paths // LANES):
            watch()
            logs = self.mixture.log_weights(tilt.increments[part] / root, stops[part], scores[part])
            weights[part] = np.exp(np.minimum(self.action + logs, _LARGEST_POWER))
        failed = np.count_nonzero(unknown[FINE] & (ends.wall[FINE] == FAILED))
        return tally_of(happened * weights, unknown[FINE] * weights, int(failed)), steps


def _path_work(navigator: Navigator, grid: Grid) -> float:
    system = navigator.system
    return STEPS_PER_ROUND * grid.length * (system.scheme.cost + _TILT_COST * len(system.sde.noises))


def tilted(planner: Planner, navigator: Navigator, routes: Routes, effort: Effort) -> Run | None:
    """None if the paths are too long, unless the user has asked for a number of them."""
    runner, options, grid = planner.runner, planner.options, navigator.grid
    if not options.paths and _FEWEST_PATHS * _path_work(navigator, grid) > _OVERRUN * THOROUGH.work:
        return None
    window = (routes.control != 0).sum() / len(routes.end) + 1
    components = int(np.clip(2 * _path_work(navigator, grid) / window, *_COMPONENTS))
    mixture = Mixture.of(routes, navigator.nominal(grid.intervals), components, runner.generator(), runner.clock.watch)
    length = grid.length * (1 if navigator.event.span < math.inf else TAIL)
    sampler = _Sampler(navigator, mixture, grid, length, float(routes.distance.min()) ** 2 / 2)
    with runner.stage(1 / 3):
        for _ in range(_HALVINGS if options.dt is None else 0):
            if runner.clock.late or effort.work / sampler.halved().path_work < _FEWEST_PATHS:
                break
            trial = sampler.tally(runner, int(np.clip(effort.work / 16 / sampler.path_work, *_TRIAL_PATHS)), 0)
            bias = abs(trial.mean(trial.gaps)) - _SURE * trial.stderr(trial.gaps)
            if not bias > effort.tilting_error * trial.mean(trial.values):
                break
            sampler = sampler.halved()
    paths = options.paths or int(np.clip(effort.work / sampler.path_work, 4 * LANES, 10 * MAX_PATHS))
    tally = sampler.tally(runner, paths, 0 if options.paths else effort.tilting_error)
    return Run(METHOD, tally, math.exp(-sampler.action), sampler.grid.dt)
