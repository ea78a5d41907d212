"""Finds the quantities that plain paths saw too little of, and runs both estimators on each."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from safecheck.model.quantities import ExitBy, Moment
from safecheck.model.sde import Sde
from safecheck.simulation.blocks import Runner
from safecheck.simulation.clock import OutOfTime
from safecheck.simulation.draws import draws_of
from safecheck.simulation.plain import planner_for
from safecheck.simulation.rare import splitting, tilting
from safecheck.simulation.rare.assessing import assessed, compared, complemented, merged
from safecheck.simulation.rare.events import Event
from safecheck.simulation.rare.routes import Navigator, Routes
from safecheck.simulation.rare.runs import QUICK, THOROUGH, Effort, Run
from safecheck.simulation.rare.scenarios import extreme_scenario
from safecheck.simulation.rare.smoothing import smoothed
from safecheck.simulation.results import Estimate, SamplePath
from safecheck.simulation.scenarios import Goal, worst_scenario
from safecheck.simulation.signals import neutral
from safecheck.simulation.starts import StartBox
from safecheck.simulation.tallies import span_of
from safecheck.simulation.walls import faces

_TOO_FEW = {QUICK: 10, THOROUGH: 400}  # An event counts as rare if fewer plain paths than this have met it,
_COMMON = 0.05  # and less than this share.
_SEARCH, _TILTING = 0.25, 0.6  # Shares of the time left.
_NEAR_TIE = 0.2  # Of the routes whose squared distance is this near to the least, the quickest is shown.


def sharpened(sde: Sde, plain: Mapping[Goal, Estimate], runner: Runner) -> dict[Goal, Estimate]:
    """The plain estimates, with those of rare events replaced where that succeeds, and else given a note."""
    effort, found = QUICK if runner.options.rare == "quick" else THOROUGH, dict(plain)
    sides = {goal: side for goal in plain if (side := _rare_side(sde, goal, plain[goal], effort))}
    results: dict[tuple[Event, bool], tuple[Estimate | None, list[str]]] = {}
    for index, (goal, (event, complement)) in enumerate(sides.items()):
        likeliest = goal.high != complement or not (sde.disturbances or len(StartBox.of(sde).free))
        if (event, likeliest) not in results:
            with runner.stage(1 / (len(sides) - index)):
                estimates, notes = _both(sde, goal, event, likeliest, runner, effort)
            results[event, likeliest] = compared(estimates, notes) if estimates else None, notes
        estimate, notes = results[event, likeliest]
        if estimate is None:
            found[goal] = replace(plain[goal], notes=(*plain[goal].notes, *notes))
        else:
            found[goal] = merged(complemented(estimate) if complement else estimate, plain[goal])
    return found


def _rare_side(sde: Sde, goal: Goal, plain: Estimate, effort: Effort) -> tuple[Event, bool] | None:
    """The event that plain paths have seen too little of, and whether the quantity is its complement's probability."""
    is_random = sde.noises or sde.jumps or draws_of(sde)
    if isinstance(goal.quantity, Moment) or not plain.paths or not is_random or not span_of(sde, goal.quantity):
        return None
    shares = [plain.estimate, 1 - plain.estimate]
    if math.isnan(plain.estimate):  # Paths are unfinished because exits are rare, if hardly any has been seen.
        exits = 1 - plain.unfinished / plain.paths if isinstance(goal.quantity, ExitBy) else 1.0
        shares = [1.0, exits] if isinstance(goal.quantity, ExitBy) and goal.quantity.survival else [exits, 1.0]
    for complement, share in zip((False, True), shares[: 1 + isinstance(goal.quantity, ExitBy)], strict=False):
        if share < min(_COMMON, _TOO_FEW[effort] / plain.paths):
            return Event.of(sde, goal.quantity, complement), complement
    return None


def _both(
    sde: Sde, goal: Goal, event: Event, likeliest: bool, runner: Runner, effort: Effort
) -> tuple[list[Estimate], list[str]]:
    """What each estimator found, importance sampling first, and why any found nothing."""
    found, notes, path = [], [], None

    def assess(run: Run | None, method: str) -> None:
        if run is None:
            notes.append(f"{method.capitalize()} would take too much work over so many steps.")
        elif not run.tally.largest > 0:
            notes.append(f"No path of {method} met the event.")
        else:
            found.append(replace(assessed(run, planner, start), likeliest=path))

    try:
        with runner.stage(_SEARCH):
            planner = planner_for(sde, neutral(sde), [goal.quantity], runner)
            guide = planner_for(smoothed(sde), neutral(sde), [goal.quantity], runner) if sde.jumps else planner
            search = extreme_scenario(guide, goal, event, likeliest) if event.faces else None
            signal, start = search or worst_scenario(planner, goal, effort.work / 4)
            if signal != planner.system.signal:
                planner = planner_for(sde, signal, [goal.quantity], runner)
        dt = planner.first_plan().dt
        if sde.jumps:
            notes.append("Importance sampling cannot handle jumps. Splitting may miss a jump that is rare by itself.")
        elif event.faces:
            navigator = tilting.navigator_for(planner, event, start)
            with runner.stage(_SEARCH):
                routes = tilting.best_routes(navigator, runner)
            if routes:
                path = _likeliest(navigator, routes)
                with runner.stage(_TILTING):
                    run = tilting.tilted(planner, navigator, routes, effort)
                assess(run, tilting.METHOD)
                dt = run.dt if run else dt
            else:
                notes.append("No noise was found that leads to such an exit with a chance above 1e-280.")
        assess(splitting.split(planner, event, start, dt, effort), splitting.METHOD)
    except OutOfTime:
        notes.append(f"The time limit left no time for {splitting.METHOD if found else 'estimating a rare event'}.")
    return found, notes


def _likeliest(navigator: Navigator, routes: Routes) -> SamplePath:
    near = np.flatnonzero(routes.distance**2 <= routes.distance.min() ** 2 + _NEAR_TIE)
    route = routes.only(near[[routes.end[near].argmin()]])
    last, steps = navigator.points(route.end, route.control, route.offset)
    points = np.hstack([steps[: route.end[0], : len(last), 0].T, last])
    sde, face = navigator.system.sde, navigator.event.faces[route.face[0]]
    names = tuple(c.name for c in sde.conditions if c.name is not None and face in faces(c.region))
    return SamplePath(points[-1], dict(zip(sde.states, points[:-1], strict=True)), True, names, False)
