"""Estimates of quantities by simulation."""

import functools
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Literal

import numpy as np

from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model
from safecheck.model.quantities import Claim, ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.regions import inequalities
from safecheck.model.sde import STARTS, Feature, Sde
from safecheck.model.start import is_chancy, starts_safe
from safecheck.numeric import evaluate
from safecheck.simulation.blocks import generator, runner_for
from safecheck.simulation.kernel import Block
from safecheck.simulation.options import Options
from safecheck.simulation.plain import Progress, plain_estimates
from safecheck.simulation.rare.estimating import sharpened
from safecheck.simulation.rare.mixture import prepare_weights
from safecheck.simulation.results import Estimate, Simulation
from safecheck.simulation.scenarios import Goal
from safecheck.simulation.starts import Point, StartBox
from safecheck.simulation.system import System
from safecheck.simulation.walls import holds

_PLAIN_SHARE = 0.3  # Of the time limit, if rare events may follow.


@functools.cache
def prepare() -> None:
    """Compile the simulator, or load it from its cache. Every simulation does this before its clock starts."""
    system, start = System(Model(["dx = dW"], ["x < 1"], {"x": 0}).sde), np.zeros((2, 1))
    system.drift(start)
    Block(system.scheme, start, 1, 1.0, generator(0)).advance(1)
    prepare_weights()


def simulate(
    model: Model,
    quantity: str | Quantity | Claim = "E[tau]",
    *,
    paths: int | None = None,
    dt: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    worst: Literal["low", "high"] | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    rare: bool | Literal["quick"] = False,
) -> Estimate:
    """Estimate one quantity. The arguments are those of `simulate_many`."""
    options = Options(paths, dt, seed, workers, worst, time_limit, executor, rare)
    return run(model, [quantity], options, progress).results[0]


def simulate_many(
    model: Model,
    quantities: Iterable[str | Quantity | Claim] | None = None,
    *,
    paths: int | None = None,
    dt: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    worst: Literal["low", "high"] | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    rare: bool | Literal["quick"] = False,
) -> Simulation:
    """Estimate several quantities, by default the claims', from one set of paths for each start.

    `paths` and `dt` are chosen if not given. Blocks of paths run on `workers` threads, by default one a core, or on
    `executor`; neither changes the result for a `seed`. After `time_limit` seconds the blocks finished so far are
    used. `progress(done, total)` counts paths.

    A model with intervals or disturbances is simulated from the worst start and under the worst signal found. For a
    `Claim` that is the one closest to breaking it. Otherwise it is the one with the `worst` ("low" or "high") value,
    by default the less safe.

    With `rare`, a probability that plain paths see too little of is estimated by importance sampling and by
    splitting. "quick" does that with an eighth of the work, for a wider interval.
    """
    options = Options(paths, dt, seed, workers, worst, time_limit, executor, rare)
    if isinstance(quantities, str):
        raise InputError(f"quantities is one text. Give a list, as in [{quantities!r}], or call simulate.")
    return run(model, quantities, options, progress)


def run(
    model: Model, asked: Iterable[str | Quantity | Claim] | None, options: Options, progress: Progress | None
) -> Simulation:
    sde = sde_of(model)
    goals = [_goal(model, item, options.worst) for item in (model.quantities() if asked is None else asked)]
    if not goals:
        return Simulation((), 0, 0.0)
    if not starts_inside(sde) and not is_chancy(sde, *sde.conditions):  # Else the draw decides which conditions fail.
        return Simulation(tuple(_at_once(sde, quantity, options) for quantity, _ in goals), 0, 0.0)
    prepare()
    with runner_for(options) as runner:
        chances = bool(options.rare) and any(not isinstance(goal.quantity, Moment) for goal in goals)
        with runner.stage(_PLAIN_SHARE if chances else 1.0):
            found = plain_estimates(sde, list(dict.fromkeys(goals)), runner, progress)
        if chances:
            found = sharpened(sde, found, runner)
    return Simulation(tuple(found[goal] for goal in goals), runner.steps, runner.seconds)


def sde_of(model: Model) -> Sde:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}. Read a file with safecheck.load(path).")
    handled = Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.JUMPS, Feature.NETWORKS, *STARTS
    return model.sde.handled_by("the simulator", *handled)


def starts_inside(sde: Sde) -> bool:
    if not (inside := starts_safe(sde)):
        message = "the start is on or outside the boundary of the safe set, so tau = 0"
        warnings.warn(message, SafecheckWarning, stacklevel=4)
    return inside


def failing_at(sde: Sde, start: Point) -> list[str | None]:
    """The names of the conditions that fail at a start outside the safe set; the nearest one if rounding hides it."""
    values = {**dict(zip(sde.states, start, strict=True)), "t": 0.0}
    heights = {height: evaluate(height, values) for height in inequalities(sde.safe_set)}
    for floor in sorted({0.0, *(height for height in heights.values() if height > 0)}):
        positive = {expr: np.asarray(height > floor) for expr, height in heights.items()}
        if names := [condition.name for condition in sde.conditions if not holds(condition.region, positive)]:
            break
    return names


def _goal(model: Model, item: str | Quantity | Claim, worst: str | None) -> Goal:
    if isinstance(item, Claim):
        return Goal(model.quantity(item.quantity), item.relation in ("<=", "<"))
    quantity = model.quantity(item)
    safer_if_high = isinstance(quantity, Moment) or (isinstance(quantity, ExitBy) and quantity.survival)
    return Goal(quantity, worst == "high" if worst else not safer_if_high)


def _at_once(sde: Sde, quantity: Quantity, options: Options) -> Estimate:
    """The exact value for a start outside the safe set; for a box, at its centre."""
    box = StartBox.of(sde)
    if isinstance(quantity, ExitThrough):
        value = float(any(map(quantity.counts, failing_at(sde, box.centre))))
    else:
        value = float(isinstance(quantity, ExitBy) and not quantity.survival)
    start = box.named(sde, box.centre)
    limits = (0.0, 1.0) if isinstance(quantity, ExitThrough) else (value, value)  # Rounding decides ties.
    notes = ("The start is not inside the safe set, so every path exits at once.",)
    paths, dt = options.paths or 1, options.dt or 0.0
    return Estimate(str(quantity), value, 0.0, value, value, paths, dt, start=start, notes=notes, limits=limits)
