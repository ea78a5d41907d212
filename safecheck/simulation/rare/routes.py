"""Least-action routes: the smallest noise that brings a path to a given face at a given time, on the nonlinear model.

A route is a `control`: each noise's increment over each interval, in standard deviations. Its length is the route's
`distance`, and half of the square is its action, so the chance of following it falls as exp(-distance^2 / 2).
A random start adds an `offset` to the control: the score of each draw.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safecheck.simulation.clock import Clock
from safecheck.simulation.draws import at_scores, draws_of, slopes_at
from safecheck.simulation.equations import Equations
from safecheck.simulation.planning import copies
from safecheck.simulation.rare.events import Event, Grid, flow
from safecheck.simulation.starts import Point
from safecheck.simulation.sweeping import iterated
from safecheck.simulation.system import System
from safecheck.simulation.tape import Value

IRRELEVANT = 25.0  # A route whose action exceeds the least by this much adds nothing to the probability.
_FEWEST_ITERATIONS, _ITERATIONS = 3, 40  # The first number holds if time is short.
_SETTLED = 0.2  # A control this near to the optimum adds about the square of that to the weights' relative variance.
_ARRIVED = 0.3  # A route is at its face if it is within this distance.
_FIRST_REACH = 3.0  # No iteration moves a control further than this, or than its own length.
_PENALTY = 2.0  # On the distance still to go. Above 1, the optimum is a minimum of the merit function.
_STUCK = 1e-3  # A step that is damped below this has met a kink.
_MEMORY, _SWEEP_WORK = 2**23, 1e9  # Numbers stored by one sweep, and its work. They limit the intervals of a route.
_FEWEST_INTERVALS = 64


class Routes(NamedTuple):
    """One route for each entry of the last axis."""

    face: np.ndarray  # Its number in the event.
    end: np.ndarray  # The number of intervals that it takes.
    control: np.ndarray  # (intervals, noises, routes), 0 from `end` on.
    distance: np.ndarray  # Infinite if the noise cannot move the face.
    spread: np.ndarray  # How far the face's clearance moves for a unit of distance.
    costate: np.ndarray  # (states, routes): the slope of the distance with respect to the start.
    offset: np.ndarray  # (draws, routes)

    def joined(self, other: Routes) -> Routes:
        return Routes(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))

    def only(self, kept: np.ndarray) -> Routes:
        return Routes(*(part[..., kept] for part in self))


@dataclass(frozen=True)
class Navigator:
    """Finds routes from one start, taking one step of the scheme for each interval of the grid."""

    system: System
    event: Event
    start: Point
    grid: Grid

    def nominal(self, intervals: int) -> np.ndarray:
        """(intervals, faces): the clearance of the path without noise at the end of each interval."""
        feed = np.zeros((intervals, 1 + len(self.system.sde.noises), 1))
        feed[:, 0] = self.grid.interval
        program = self.system.program(flow, self.event.faces)
        clearances = iterated(program, copies(self.start, 1), feed, self.system.watch)[1][..., 0]
        return np.where(np.isfinite(clearances), clearances, np.inf)

    def survey(self, count: int, rng: np.random.Generator, clock: Clock) -> Routes:
        """About `count` routes: to every face at times across the grid, and when the nominal path is nearest to it.

        Each begins as a weak push in a random direction, so that they find all sides of a round wall.
        """
        sde, faces = self.system.sde, len(self.event.faces)
        times = max(count // faces, 2)
        size = (len(sde.states) + len(sde.noises) + 2) * faces * times
        affordable = min(_MEMORY / size, _SWEEP_WORK / (self.system.program(_adjoint).cost * faces * times + size))
        intervals = min(self.grid.intervals, max(int(affordable), _FEWEST_INTERVALS))
        spaced = np.ceil(intervals * np.linspace(1, 0, times - 1, endpoint=False) ** 1.5)  # Denser early on.
        nearest = self.nominal(intervals).argmin(axis=0) + 1
        end = np.column_stack([np.tile(spaced, (faces, 1)), nearest]).astype(np.int64).ravel()
        push = rng.standard_normal((len(sde.noises), len(end))) / np.sqrt(end * len(sde.noises))
        offset = rng.standard_normal((draws := len(draws_of(sde)), len(end))) / max(draws, 1)
        return self.optimised(np.arange(faces).repeat(times), end, push * _running(intervals, end), offset, clock)

    def optimised(
        self, face: np.ndarray, end: np.ndarray, control: np.ndarray, offset: np.ndarray, clock: Clock
    ) -> Routes:
        """Hasofer and Lind's iteration: jump to the nearest point of the linearised face, as far as a merit falls."""
        shape, control = control.shape[:2], _packed(control, offset)
        clearance, gradient, costate = self._sensitivity(face, end, *_unpacked(control, shape))
        damping, seeking = np.ones(len(end)), np.ones(len(end), bool)
        with np.errstate(all="ignore"):
            for iteration in range(_ITERATIONS + 1):
                length, spread = _norm(control), _norm(gradient)
                distance = np.nan_to_num(np.maximum(length + clearance / spread, 0), nan=np.inf, posinf=np.inf)
                multiple = np.minimum((_dot(gradient, control) - clearance) / spread**2, 0)
                move = np.nan_to_num(multiple * gradient - control, posinf=0, neginf=0)
                far, settled = _norm(move), _norm(move) < _SETTLED
                hopeless = length**2 > distance.min(where=settled, initial=np.inf) ** 2 + 2 * IRRELEVANT
                moving = np.flatnonzero(~(settled | hopeless) & (damping > _STUCK))
                if iteration == _ITERATIONS or not len(moving) or (clock.late and iteration >= _FEWEST_ITERATIONS):
                    break
                trial = (control + move * damping * np.minimum(np.maximum(length, _FIRST_REACH) / far, 1))[..., moving]
                found = self._sensitivity(face[moving], end[moving], *_unpacked(trial, shape))
                merits = _norm(trial) + _PENALTY * np.maximum(found[0], 0) / spread[moving]
                better = merits < (length + _PENALTY * np.maximum(clearance, 0) / spread)[moving]
                # A relay or a dead zone may hide all progress, so a route may grow until it first comes near its face.
                seeking &= clearance > _ARRIVED * spread
                better |= seeking[moving] & (found[0] > 0) & (_norm(trial) > length[moving])
                better &= np.isfinite(found[0] + _norm(found[1]))
                for kept, new in zip((control, clearance, gradient, costate), (trial, *found), strict=True):
                    kept[..., moving[better]] = new[..., better]
                damping[moving] = np.where(better, np.minimum(2 * damping[moving], 1), damping[moving] / 4)
            if np.any(arrived := clearance < _ARRIVED * spread):  # The others' distances are mere extrapolation.
                distance[~arrived] = np.inf
            control, offset = _unpacked(control, shape)
            return Routes(face, end, control, distance, spread, costate / spread, offset)

    def points(self, end: np.ndarray, control: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each route's last point, and all that its steps began with (intervals, states + 2 + noises, routes)."""
        interval = self.grid.interval
        feed = np.hstack([interval * _running(len(control), end), math.sqrt(interval) * control])
        starts = at_scores(self.system.sde, copies(self.start, len(end)), offset)
        return iterated(self.system.program(_recorded), starts, feed, self.system.watch)

    def _sensitivity(
        self, face: np.ndarray, end: np.ndarray, control: np.ndarray, offset: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The clearance at each route's end, and its gradients with respect to the packed control and the start."""
        last, steps = self.points(end, control, offset)
        clearance, slopes = np.zeros(len(end)), np.zeros_like(last)
        for number in np.unique(face):
            own = face == number
            clearance[own], slopes[:, own] = self.system.clearance(self.event.faces[number], last[:, own])
        costate, gradient = iterated(self.system.program(_adjoint), slopes[:-1], steps[::-1], self.system.watch)
        with np.errstate(all="ignore"):
            gradient = gradient[::-1] * (math.sqrt(self.grid.interval) * _running(len(control), end))
            drawn = costate[list(draws_of(self.system.sde))] * slopes_at(self.system.sde, offset)
            return clearance, _packed(gradient, drawn), costate


def _packed(control: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """(intervals * noises + draws, routes): all that is random about a route, as one vector."""
    return np.vstack([control.reshape(-1, control.shape[-1]), offset])


def _unpacked(packed: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return packed[: math.prod(shape)].reshape(*shape, packed.shape[-1]), packed[math.prod(shape) :]


def _recorded(tape: Equations) -> Iterable[Value]:
    given = tape.inputs(1 + len(tape.sde.noises))
    return *tape.stepped(given[0], given[1:]), *tape.point, *given


def _adjoint(tape: Equations) -> Iterable[Value]:
    """Carries the costate back over one recorded step, and gives the slopes with respect to its increments."""
    costate = tape.inputs(len(tape.sde.states), first=True)
    dt, *increments = tape.inputs(1 + len(tape.sde.noises))
    return tape.gradient(zip(costate, tape.stepped(dt, increments), strict=False), [*tape.point[:-1], *increments])


def _running(intervals: int, end: np.ndarray) -> np.ndarray:
    """(intervals, 1, routes). A route that has ended takes steps of length 0."""
    return np.arange(intervals)[:, None, None] < end


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("ir,ir->r", one, other)


def _norm(controls: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(controls, controls))
