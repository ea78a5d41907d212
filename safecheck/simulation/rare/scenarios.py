"""The start and signal that make a rare exit likeliest, or least likely. Plain paths see none, so routes rank them."""

from dataclasses import replace

import numpy as np

from safecheck.simulation.planning import Planner
from safecheck.simulation.rare.events import Event
from safecheck.simulation.rare.routes import Navigator, Routes
from safecheck.simulation.rare.tilting import navigator_for
from safecheck.simulation.scenarios import Goal, Scenario, candidate_signals
from safecheck.simulation.system import System

_ROUTES = 16  # Of each survey. More would find a brief danger more surely.
_MOVES = 5  # Of the start.


def extreme_scenario(planner: Planner, goal: Goal, event: Event, likeliest: bool) -> Scenario:
    """The signal is chosen from the middle of the starts, and then the start follows the slope of the distance."""
    box, runner, sde = planner.box, planner.runner, planner.system.sde
    if not len(box.free) and not sde.disturbances:
        return Scenario(planner.system.signal, box.centre)
    best = navigator_for(planner, event, box.centre)
    surveys: list[tuple[Navigator, Routes]] = []

    def visit(navigator: Navigator) -> tuple[Navigator, Routes]:
        """Returns the best so far."""
        if not (surveys and runner.clock.late):
            surveys.append((navigator, navigator.survey(_ROUTES, runner.generator(), runner.clock)))
        return (min if likeliest else max)(surveys, key=lambda survey: survey[1].distance.min())

    for signal in candidate_signals(planner, goal):
        best, routes = visit(replace(best, system=System(sde, signal, planner.system.watch)))
    for move in range(_MOVES if len(box.free) else 0):
        start, costate = np.array(best.start), np.nan_to_num(routes.costate, posinf=0, neginf=0)
        corners = np.where((costate < 0) == likeliest, box.high[:, None], box.low[:, None])
        forecast = routes.distance + likeliest * (costate * (corners - start[:, None])).sum(axis=0)
        target = start + (corners[:, forecast.argmin()] - start) / 2 ** max(move - 1, 0)
        best, routes = visit(replace(best, start=box.allowed(target.clip(box.low, box.high))))
    return Scenario(best.system.signal, best.start)
