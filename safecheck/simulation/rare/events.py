"""The rare event behind a probability, and the time grid on which both estimators see it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from safecheck.model.quantities import ExitBy, ExitThrough
from safecheck.model.regions import Region
from safecheck.model.sde import Sde
from safecheck.simulation.equations import Equations
from safecheck.simulation.kernel import COARSE, FINE, Ends
from safecheck.simulation.system import System
from safecheck.simulation.tallies import fates, span_of
from safecheck.simulation.tape import Value
from safecheck.simulation.walls import faces, failing


@dataclass(frozen=True)
class Event:
    """Leaving within `span` through one of `faces`, those of the `condition` with this number if there is one.

    With no faces, the event is staying for all of `span`.
    """

    span: float
    faces: tuple[Region, ...]
    condition: int | None = None

    @classmethod
    def of(cls, sde: Sde, quantity: ExitBy | ExitThrough, complement: bool) -> Event:
        """The event that the quantity is the probability of. That of `ExitBy` may be replaced by its complement."""
        span = span_of(sde, quantity)
        if isinstance(quantity, ExitBy):
            return cls(span, () if quantity.survival != complement else tuple(dict.fromkeys(faces(sde.safe_set))))
        if quantity.name is None:
            return cls(span, tuple(dict.fromkeys(faces(sde.safe_set))))
        number = [condition.name for condition in sde.conditions].index(quantity.name)
        return cls(span, tuple(dict.fromkeys(faces(sde.conditions[number].region))), number)

    def outcomes(self, system: System, ends: Ends) -> tuple[np.ndarray, np.ndarray]:
        """(2, paths) each: whether the event happened, and whether the path ended too soon to tell."""
        left, unknown = fates(ends, self.span)
        if self.condition is not None and left.any():
            left &= np.array([failing(system, ends.level(level))[self.condition] for level in (FINE, COARSE)])
        return left if self.faces else ~(left | unknown), unknown


@dataclass(frozen=True)
class Grid:
    """`intervals` of `stride` steps of `dt` each, from time 0."""

    dt: float
    stride: int
    intervals: int

    @classmethod
    def over(cls, time: float, dt: float, longest: float, fixed: bool) -> Grid:
        """Intervals of at most `longest`, if one step fits in that. Unless dt is `fixed`, it shrinks to end on time."""
        stride = max(math.floor(longest / dt), 1)
        intervals = max(math.ceil(time / (stride * dt) * (1 - 1e-12)), 1)
        return cls(dt if fixed else time / (stride * intervals), stride, intervals)

    @property
    def interval(self) -> float:
        return self.stride * self.dt

    @property
    def length(self) -> int:
        return self.stride * self.intervals


def flow(tape: Equations, watched: tuple[Region, ...]) -> Iterable[Value]:
    """A `Recipe` for one step under given increments: the new point, and the clearance of each watched face there."""
    dt, *increments = tape.inputs(1 + len(tape.sde.noises))
    point = tape.stepped(dt, increments)
    return *point, *(tape.clearance(face, point) for face in watched)
