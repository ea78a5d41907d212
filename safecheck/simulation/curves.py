"""Simulations to plot: the survival curve and sample paths."""

import math
from concurrent.futures import Executor
from fractions import Fraction

import numpy as np

from safecheck.model import Model
from safecheck.model.algebra.expressions import Number
from safecheck.model.quantities import ExitBy, Moment
from safecheck.model.sde import Sde
from safecheck.simulation.crossing import FAILED
from safecheck.simulation.kernel import FINE, Block
from safecheck.simulation.options import Options, check_time, check_whole
from safecheck.simulation.planning import WORK, Plan, Planner, runner_for
from safecheck.simulation.results import SamplePath, SurvivalCurve
from safecheck.simulation.scheme import scheme_of
from safecheck.simulation.simulating import estimates, failing_at, sde_of, starts_inside, worst_start
from safecheck.simulation.starts import StartBox
from safecheck.simulation.tallies import horizon_of
from safecheck.simulation.walls import failing, landings

_PATH_POINTS = 2000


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
    """P(tau > s) at evenly spaced times from 0 to `until`, from the start with the least E[tau].

    By default the curve ends at the horizon, or sooner if nearly all paths have left. See also `simulate_many`.
    """
    sde, options = sde_of(model), Options(paths, dt, seed, workers, None, time_limit, executor)
    check_whole("points", points, 2, 10_000)
    if until is not None:
        check_time("until", until, min(horizon_of(sde), 1e250))
    if not starts_inside(sde):
        times = np.linspace(0, float(until or min(horizon_of(sde), 1.0)), points)
        return SurvivalCurve(times, 0 * times, 0 * times, 0 * times, paths or 1, dt or 0.0, None, ())
    with runner_for(options) as runner:
        planner = Planner(sde, [Moment(1)], options, runner)
        start = worst_start(planner, (Moment(1), False), WORK / 2)
        if until is None:
            _, (trial,) = planner.costed([Moment(1)], start, planner.first_plan())
            until = min(trial.largest, 8 * trial.mean(trial.values)) * planner.pace.duration
            until = horizon_of(sde) if until > 0.8 * horizon_of(sde) else until or planner.pace.duration
        times = np.linspace(0, float(until), points)
        quantities = [ExitBy(Number(Fraction(time)), True, f"{time:g}") for time in times]
        found = estimates(Planner(sde, quantities, options, runner), {start: quantities}, None)
    curve = [found[start, quantity] for quantity in quantities]
    survival, low, high = np.array([(point.estimate, point.low, point.high) for point in curve]).T
    last = curve[-1]
    return SurvivalCurve(times, survival, low, high, last.paths, last.dt, last.start, last.notes)


def sample_paths(model: Model, count: int = 10, *, dt: float | None = None, seed: int = 0) -> tuple[SamplePath, ...]:
    """Paths up to their exit or the horizon, thinned to a few thousand points.

    Starts are drawn uniformly from any intervals, and `dt` is shortened to divide the horizon.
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
        planner = Planner(sde, [Moment(1)], options, runner)
    plan, starts = planner.first_plan(), planner.box.scattered(count, planner.generator())
    return tuple(_followed(sde, start, plan, planner.generator()) for start in starts.T)


def _followed(sde: Sde, start: np.ndarray, plan: Plan, rng: np.random.Generator) -> SamplePath:
    block = Block(scheme_of(sde), start[:, None], np.array([plan.length]), plan.dt, rng)
    points, stride = [np.append(start, 0.0)], 1
    while block.advance(stride):
        points.append(block.first_point)
        if len(points) > 2 * _PATH_POINTS:
            points, stride = points[::2], 2 * stride
    time, hit, before, after = (part[FINE] for part in block.ends)
    last = landings(sde, hit, before, after, time)[:, 0]
    kept = [point for point in points if point[-1] < last[-1] - 1e-6 * plan.dt and not math.isnan(point.sum())]
    fails = failing(sde, hit, before, after, time)[:, 0]
    names = tuple(c.name for c, fail in zip(sde.conditions, fails, strict=True) if fail and c.name is not None)
    return _path(sde, np.array([*(kept or points[:1]), last]).T, bool(hit[0] >= 0), names, bool(hit[0] == FAILED))


def _path(sde: Sde, points: np.ndarray, exited: bool, exits: tuple[str, ...], failed: bool) -> SamplePath:
    return SamplePath(points[-1], dict(zip(sde.states, points[:-1], strict=True)), exited, exits, failed)
