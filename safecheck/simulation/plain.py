"""Estimates from plain paths: choose the scenario, choose the step, run, and assess."""

import contextlib
import math
from collections.abc import Callable, Sequence

from safecheck.model.quantities import Moment, Quantity
from safecheck.model.sde import Sde
from safecheck.simulation.blocks import Runner
from safecheck.simulation.clock import OutOfTime
from safecheck.simulation.equations import Signal
from safecheck.simulation.estimates import Assessor, power
from safecheck.simulation.planning import WORK, Planner
from safecheck.simulation.results import Estimate
from safecheck.simulation.scenarios import Goal, worst_scenario
from safecheck.simulation.signals import neutral
from safecheck.simulation.starts import Point
from safecheck.simulation.system import System
from safecheck.simulation.tallies import horizon_of, span_of

Progress = Callable[[int, int], object]  # Called with the paths done, and their total.
PLANNING = 0.4  # The share of the time left that a search, or the choice of a step, may take from the paths that count.


def planner_for(sde: Sde, signal: Signal, quantities: Sequence[Quantity], runner: Runner) -> Planner:
    with runner.stage(PLANNING):
        return Planner(System(sde, signal, runner.clock.watch), quantities, runner)


def plain_estimates(sde: Sde, goals: Sequence[Goal], runner: Runner, progress: Progress | None) -> dict[Goal, Estimate]:
    """An estimate for each goal. Those with a deadline get paths of their own, since endless paths need long steps."""
    endless = [goal for goal in goals if span_of(sde, goal.quantity) == math.inf]
    batches = [batch for batch in ([goal for goal in goals if goal not in endless], endless) if batch]
    found: dict[Goal, Estimate] = {}
    for index, batch in enumerate(batches):
        with runner.stage(1 / (len(batches) - index)):
            found |= _shared_estimates(sde, batch, runner, progress)
    return found


def _shared_estimates(
    sde: Sde, goals: Sequence[Goal], runner: Runner, progress: Progress | None
) -> dict[Goal, Estimate]:
    """Goals with the same worst scenario share their paths."""
    found = {goal: unestimated(sde, goal.quantity) for goal in goals}
    with contextlib.suppress(OutOfTime):
        first = planner_for(sde, neutral(sde), [goal.quantity for goal in goals], runner)
        with runner.stage(PLANNING):
            scenarios = {goal: worst_scenario(first, goal, WORK / len(goals)) for goal in goals}
        groups = {scenario: [goal for goal in goals if scenarios[goal] == scenario] for scenario in scenarios.values()}
        for index, ((signal, start), group) in enumerate(groups.items()):
            quantities = [goal.quantity for goal in group]
            with runner.stage(1 / (len(groups) - index)):
                planner = first if signal == first.system.signal else planner_for(sde, signal, quantities, runner)
                results = estimates(planner, start, quantities, WORK / len(groups), progress)
            found.update(zip(group, results, strict=True))
    return found


def estimates(
    planner: Planner, start: Point, quantities: Sequence[Quantity], work: float, progress: Progress | None
) -> list[Estimate]:
    """From paths that played no part in choosing the start or the step, unless time leaves only the trial paths."""
    with planner.runner.stage(PLANNING):
        plan, tallies = planner.refined(quantities, start, work)
    done, paths = 0, int(planner.options.paths or plan.affordable(work))

    def advance(more: int) -> None:
        nonlocal done
        done += more
        if progress is not None:
            progress(done, paths)

    with contextlib.suppress(OutOfTime):
        tallies = list(planner.tallies(quantities, start, plan, paths, advance))
    return list(map(Assessor(planner, plan, start, paths).estimate, quantities, tallies))


def unestimated(sde: Sde, quantity: Quantity) -> Estimate:
    ceiling = power(horizon_of(sde), quantity.order) if isinstance(quantity, Moment) else 1.0
    note = "The time limit ended the run before any paths were finished, so nothing was estimated. Allow more time."
    return Estimate(str(quantity), math.nan, math.nan, 0.0, ceiling, 0, 0.0, notes=(note,))
