"""Searches the starts and disturbance signals that a model allows for the worst one."""

import math
from dataclasses import replace
from typing import NamedTuple

from safecheck.model.quantities import Quantity
from safecheck.simulation.equations import Signal
from safecheck.simulation.kernel import STEPS_PER_ROUND
from safecheck.simulation.planning import MAX_PATHS, TAIL, Planner
from safecheck.simulation.signals import hostile
from safecheck.simulation.starts import Point
from safecheck.simulation.system import System

_SEARCH_PATHS = 16  # The most paths of a search, as a multiple of those of the estimate.
_FINALISTS = 3  # Signals that get a second, longer run.


class Goal(NamedTuple):
    """A quantity, and whether its highest value is the worst."""

    quantity: Quantity
    high: bool


class Scenario(NamedTuple):
    """One choice of all that a model leaves open."""

    signal: Signal
    start: Point


def candidate_signals(planner: Planner, goal: Goal) -> list[Signal]:
    sde, time_constant = planner.system.sde, min(planner.pace.stable, planner.pace.duration)
    if not sde.disturbances:
        return [planner.system.signal]
    return hostile(sde, *goal, time_constant, planner.runner.generator())


def worst_scenario(planner: Planner, goal: Goal, work: float) -> Scenario:
    """The worst signal from the middle of the starts, and then the worst start under it, as plain paths rank them."""
    system, start, runner = planner.system, planner.box.centre, planner.runner
    if not len(planner.box.free) and not system.sde.disturbances:
        return Scenario(system.signal, start)
    plan, _ = planner.costed([goal.quantity], start, planner.first_plan())
    paths = min(work / plan.path_work, _SEARCH_PATHS * (planner.options.paths or MAX_PATHS))
    if system.sde.disturbances:  # A signal may hold paths far longer, and it is enough to see that it does.
        mean_length = plan.path_work / (STEPS_PER_ROUND * system.scheme.cost)
        plan = replace(plan, length=min(plan.length, math.ceil(TAIL * mean_length)))

    def score(system: System, start: Point, effort: float) -> float:
        if runner.clock.late:
            return -math.inf
        (tally,) = planner.tallies([goal.quantity], start, plan, max(int(paths * effort), 4), system=system)
        return tally.mean(tally.values) * (1 if goal.high else -1)

    systems = [System(system.sde, signal, system.watch) for signal in candidate_signals(planner, goal)]
    for kept in (_FINALISTS, 1):
        if (count := len(systems)) > kept:
            systems = sorted(systems, key=lambda system: -score(system, start, 1 / (2 * count)))[:kept]
    if len(planner.box.free):
        start = planner.box.highest(lambda point, effort: score(systems[0], point, effort), runner.generator())
    return Scenario(systems[0].signal, start)
