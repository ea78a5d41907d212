"""Simulations to plot: the survival curve and sample paths."""

import math
from concurrent.futures import Executor
from fractions import Fraction

import numpy as np

from safecheck.model import Model
from safecheck.model.algebra.expressions import Number
from safecheck.model.quantities import ExitBy, Moment
from safecheck.model.sde import Sde
from safecheck.simulation.blocks import runner_for
from safecheck.simulation.clock import OutOfTime
from safecheck.simulation.crossing import FAILED
from safecheck.simulation.draws import draws_of
from safecheck.simulation.kernel import FINE, Block
from safecheck.simulation.options import Options, check_time, check_whole
from safecheck.simulation.plain import PLANNING, estimates, planner_for, unestimated
from safecheck.simulation.planning import TAIL, WORK, Plan, Planner
from safecheck.simulation.results import SamplePath, SurvivalCurve
from safecheck.simulation.scenarios import Goal, worst_scenario
from safecheck.simulation.signals import neutral
from safecheck.simulation.simulating import failing_at, prepare, sde_of, starts_inside
from safecheck.simulation.starts import Point, StartBox
from safecheck.simulation.system import System
from safecheck.simulation.tallies import horizon_of
from safecheck.simulation.walls import failing, landings, only_safe

_SHORTEST_STAY = Goal(Moment(1), False)
_NEARLY = 0.8  # A curve that would end beyond this share of the horizon ends at the horizon.
_PATH_POINTS = 2000  # A sample path keeps from this many points to twice as many.


def survival_curve(
    model: Model,
    *,
    until: float | None = None,
    points: int = 101,
    paths: int | None = None,
    dt: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
) -> SurvivalCurve:
    """P(tau > s) at evenly spaced times from 0 to `until`, from the start and signal with the least E[tau].

    By default the curve ends at the horizon, or sooner if nearly all paths have left. See also `simulate_many`.
    """
    sde, options = sde_of(model), Options(paths, dt, seed, workers, None, time_limit, executor)
    check_whole("points", points, 2, 10_000)
    if until is not None:
        check_time("until", until, min(horizon_of(sde), 1e250))
    if not starts_inside(sde):
        times = np.linspace(0, float(until or min(horizon_of(sde), 1.0)), points)
        return SurvivalCurve(times, 0 * times, 0 * times, 0 * times, paths or 1, dt or 0.0, None, ())
    prepare()
    with runner_for(options) as runner:
        try:
            with runner.stage(PLANNING):
                planner = planner_for(sde, neutral(sde), [Moment(1)], runner)
                signal, start = worst_scenario(planner, _SHORTEST_STAY, WORK / 2)
                until = until or _last_exit(planner, start)
            times = np.linspace(0, float(until), points)
            quantities = [ExitBy(Number(Fraction(time)), True, f"{time:g}") for time in times]
            curve = estimates(planner_for(sde, signal, quantities, runner), start, quantities, WORK, None)
        except OutOfTime:
            times = np.linspace(0, float(until or min(horizon_of(sde), 1.0)), points)
            curve = [unestimated(sde, ExitBy(Number(Fraction(0)), True, "0"))] * points
    survival, low, high = np.array([(point.estimate, point.low, point.high) for point in curve]).T
    last = curve[-1]
    return SurvivalCurve(times, survival, low, high, last.paths, last.dt, last.start, last.notes, last.signal)


def _last_exit(planner: Planner, start: Point) -> float:
    """When nearly all paths have left."""
    _, (trial,) = planner.costed([Moment(1)], start, planner.first_plan())
    until = min(trial.largest, TAIL / 2 * trial.mean(trial.values)) * planner.pace.duration
    horizon = horizon_of(planner.system.sde)
    return horizon if until > _NEARLY * horizon else until or planner.pace.duration


def sample_paths(model: Model, count: int = 10, *, dt: float | None = None, seed: int = 0) -> tuple[SamplePath, ...]:
    """Paths up to their exit or the horizon, thinned to a few thousand points.

    Starts are drawn from their laws, and uniformly from any intervals. Disturbances hasten the exit, and `dt` is
    shortened to divide the horizon.
    """
    sde, options = sde_of(model), Options(dt=dt, seed=seed)
    if dt is not None and horizon_of(sde) / dt < 1e15:
        options = Options(dt=horizon_of(sde) / math.ceil(horizon_of(sde) / dt * (1 - 1e-12)), seed=seed)
    check_whole("count", count, 1, 100_000)
    if not starts_inside(sde):
        start = StartBox.of(sde).centre
        names = tuple(name for name in failing_at(sde, start) if name is not None)
        return (_path(sde, np.array([[*start, 0.0]]).T, True, names, False),) * count
    with runner_for(options) as runner:
        planner = planner_for(sde, neutral(sde), [Moment(1)], runner)
        if sde.disturbances:
            planner = planner_for(sde, worst_scenario(planner, _SHORTEST_STAY, WORK / 2).signal, [Moment(1)], runner)
    plan, starts = planner.first_plan(), planner.box.scattered(count, runner.generator())
    return tuple(_followed(planner.system, start, plan, runner.generator()) for start in starts.T)


def _followed(system: System, start: np.ndarray, plan: Plan, rng: np.random.Generator) -> SamplePath:
    if not only_safe(system, start[:, None]).size and draws_of(system.sde):
        names = tuple(name for name in failing_at(system.sde, tuple(start[:-1])) if name is not None)
        return _path(system.sde, start[:, None], True, names, False)
    sde, block = system.sde, Block(system.scheme, start[:, None], plan.length, plan.dt, rng)
    points, stride = [start], 1
    while block.advance(stride):
        points.append(block.first_point)
        if len(points) > 2 * _PATH_POINTS:
            points, stride = points[::2], 2 * stride
    ends = block.ends.level(FINE)
    hit, last = ends.wall, landings(system, ends)[:, 0]
    kept = [point for point in points if point[-1] < last[-1] - 1e-6 * plan.dt and not math.isnan(point.sum())]
    fails = failing(system, ends)[:, 0]
    names = tuple(c.name for c, fail in zip(sde.conditions, fails, strict=True) if fail and c.name is not None)
    return _path(sde, np.array([*(kept or points[:1]), last]).T, bool(hit[0] >= 0), names, bool(hit[0] == FAILED))


def _path(sde: Sde, points: np.ndarray, exited: bool, exits: tuple[str, ...], failed: bool) -> SamplePath:
    return SamplePath(points[-1], dict(zip(sde.states, points[:-1], strict=True)), exited, exits, failed)
