"""A model under one disturbance signal, ready to be evaluated."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from safecheck.model.regions import Region
from safecheck.model.sde import Sde
from safecheck.simulation.clock import Watch, unwatched
from safecheck.simulation.equations import Equations, Signal
from safecheck.simulation.machine import Program
from safecheck.simulation.scheme import Scheme, heights_of, scheme_of, wall_of
from safecheck.simulation.sweeping import values
from safecheck.simulation.tape import Value

Recipe = Callable[..., Iterable[Value]]  # Records some results on the `Equations` that are its first argument.
_UNDISTURBED = Signal()


class System:
    """Builds each program on first use, under `watch`. `points` are always (states + 1, ...): the states, then time."""

    def __init__(self, sde: Sde, signal: Signal = _UNDISTURBED, watch: Watch = unwatched) -> None:
        self.sde, self.signal, self.watch = sde, signal, watch
        self.walls = heights_of(sde)
        self._programs: dict[tuple[object, ...], Program] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Another process has another clock."""
        return {**vars(self), "watch": unwatched, "_programs": dict(self._programs)}

    def _tape(self) -> Equations:
        self.watch()
        return Equations(self.sde, self.signal, self.watch)

    @functools.cached_property
    def scheme(self) -> Scheme:
        return scheme_of(self._tape())

    @functools.cached_property
    def open_loop(self) -> "System":
        """Without the signal's feedback, which is admissible at any step and so need not be resolved."""
        return System(self.sde, Signal(self.signal.levels), self.watch) if self.signal.aims else self

    def program(self, recipe: Recipe, *arguments: object) -> Program:
        if (key := (recipe, *arguments)) not in self._programs:
            tape = self._tape()
            self._programs[key] = tape.program(recipe(tape, *arguments))
        return self._programs[key]

    def _values(self, recipe: Recipe, points: np.ndarray, *arguments: object) -> np.ndarray:
        return values(self.program(recipe, *arguments), points, self.watch)

    def drift(self, points: np.ndarray) -> np.ndarray:
        """(states, ...)"""
        return self._values(_drift, points)

    def diffusion(self, points: np.ndarray) -> np.ndarray:
        """(states, noises, ...)"""
        return self._values(_diffusion, points).reshape(len(self.sde.states), len(self.sde.noises), *points.shape[1:])

    def rates(self, points: np.ndarray) -> np.ndarray:
        """(jumps, ...)"""
        return self._values(_rates, points)

    def heights(self, points: np.ndarray) -> np.ndarray:
        """(walls, ...)"""
        return self._values(_heights, points)

    def wall_rates(self, points: np.ndarray, timed: bool = True) -> np.ndarray:
        """(3, walls, ...): the variance that each height gains in unit time, `Wall.inflow` and `Wall.spread`."""
        rates = values(self.program(_wall_rates), points, self.watch if timed else unwatched)
        return rates.reshape(len(self.walls), 3, *points.shape[1:]).swapaxes(0, 1)

    def clearance(self, region: Region, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Equations.clearance` (...), and its gradient (states + 1, ...)."""
        found = self._values(_clearance, points, region)
        return found[0], found[1:]


def _drift(tape: Equations) -> Iterable[Value]:
    return map(tape.at(tape.point), tape.sde.drift)


def _diffusion(tape: Equations) -> Iterable[Value]:
    return map(tape.at(tape.point), (entry for row in tape.sde.diffusion for entry in row))


def _rates(tape: Equations) -> Iterable[Value]:
    return map(tape.at(tape.point), (jump.rate for jump in tape.sde.jumps))


def _heights(tape: Equations) -> Iterable[Value]:
    return map(tape.at(tape.point), heights_of(tape.sde))


def _wall_rates(tape: Equations) -> Iterable[Value]:
    for height in heights_of(tape.sde):
        wall = wall_of(tape, height)
        yield from (sum(loading * loading for loading in wall.loadings), wall.inflow, wall.spread)


def _clearance(tape: Equations, region: Region) -> Iterable[Value]:
    clearance = tape.clearance(region, tape.point)
    return clearance, *tape.gradient([(1.0, clearance)], tape.point)
