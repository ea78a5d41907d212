"""Reduces paths to a few sums for each quantity. Sums of blocks add up, so memory does not grow with the paths."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from safecheck.model.quantities import ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.sde import Sde
from safecheck.numeric import evaluate
from safecheck.simulation.crossing import FAILED, STAYED
from safecheck.simulation.kernel import COARSE, FINE, Ends
from safecheck.simulation.scheme import TOUCH
from safecheck.simulation.system import System
from safecheck.simulation.walls import failing


@dataclass(frozen=True)
class Tally:
    """Sums over paths of powers 1, 2 and 3 of a quantity's value, in units that keep them in range.

    A path that is `unfinished` or `failed` has an unknown value. It adds its least possible value to `least`, its
    greatest to `most`, and the less safe of the two to `values`. `gaps` is for the coarse value minus the fine one.
    """

    paths: int
    values: np.ndarray
    least: np.ndarray
    most: np.ndarray
    gaps: np.ndarray
    unfinished: int
    failed: int
    largest: float

    def __add__(self, other: Tally) -> Tally:
        sums = {name: value + vars(other)[name] for name, value in vars(self).items()}
        return Tally(**{**sums, "largest": max(self.largest, other.largest)})

    def mean(self, sums: np.ndarray) -> float:
        return float(sums[0]) / self.paths

    def stderr(self, sums: np.ndarray) -> float:
        if self.paths < 2 or not math.isfinite(sums[1]):
            return math.inf
        return math.sqrt(max(float(sums[1]) / self.paths - self.mean(sums) ** 2, 0.0) / (self.paths - 1))


def horizon_of(sde: Sde) -> float:
    return math.inf if sde.horizon is None else float(evaluate(sde.horizon))


def span_of(sde: Sde, quantity: Quantity) -> float:
    """For how long a path must be followed to know its value."""
    return float(evaluate(quantity.time)) if isinstance(quantity, ExitBy) else horizon_of(sde)


def fates(ends: Ends, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Which paths left within the span, and which were lost before its end."""
    return (ends.wall >= 0) & (ends.time <= span * (1 + TOUCH)), (ends.wall < 0) & (ends.time < span * (1 - TOUCH))


@dataclass(frozen=True)
class Counter:
    """Turns a block into one tally for each quantity. Moments are counted in powers of the time `unit`."""

    system: System
    quantities: tuple[Quantity, ...]
    unit: float

    def __call__(self, ends: Ends) -> tuple[Tally, ...]:
        fails = None
        if any(isinstance(quantity, ExitThrough) for quantity in self.quantities):
            fails = np.array([failing(self.system, ends.level(level)) for level in (FINE, COARSE)])
        with np.errstate(all="ignore"):
            return tuple(self._tally(quantity, ends, fails) for quantity in self.quantities)

    def _tally(self, quantity: Quantity, ends: Ends, fails: np.ndarray | None) -> Tally:
        span = span_of(self.system.sde, quantity)
        left, unknown = fates(ends, span)
        failed = unknown & (ends.wall == FAILED)
        if isinstance(quantity, Moment):
            values = least = (np.minimum(ends.time, span) / self.unit) ** quantity.order
            most = np.where(unknown, np.float64(span / self.unit) ** quantity.order, least)
        elif isinstance(quantity, ExitBy):
            least = ~(left | unknown) if quantity.survival else left
            most = least | unknown
            values = least if quantity.survival else most
        else:
            assert fails is not None
            values = least = left & fails[:, [quantity.counts(c.name) for c in self.system.sde.conditions]].any(axis=1)
            most = least | unknown
        gaps = np.subtract(values[COARSE], values[FINE], dtype=float)
        return Tally(
            len(gaps),
            values=power_sums(values[FINE]),
            least=power_sums(least[FINE]),
            most=power_sums(most[FINE]),
            gaps=power_sums(gaps),
            unfinished=int(np.count_nonzero(unknown[FINE] & (ends.wall[FINE] == STAYED))),
            failed=int(np.count_nonzero(failed[FINE])),
            largest=float(values[FINE].max()),
        )


def power_sums(values: np.ndarray) -> np.ndarray:
    values = values.astype(float)
    squares = values * values
    return np.array([values.sum(), squares.sum(), (squares * values).sum()])
