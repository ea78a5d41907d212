"""Choosing splits and degrees one at a time, each for what it is forecast to gain over what it costs.

In three or more variables one split adds a whole layer of cells, so a few trials cost less than one wrong choice.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from safecheck.relaxation.adaptation import Gap
from safecheck.relaxation.bases import Degrees
from safecheck.relaxation.forecast import Forecast
from safecheck.relaxation.grading import Level
from safecheck.solvers.program import Floats

_TRUST_IN_RIPPLES = 0.15  # Least squares cannot see what it costs to keep a slack on one side of 0.

Change = tuple[int, Fraction, Fraction] | int  # An interval of an axis to split, or a higher degree.


@dataclass(frozen=True, eq=False)
class Prospect:
    """A level with its forecast `misfits`. `gap` is what each piece's share of the gap should come to."""

    level: Level
    misfits: Floats
    gap: Floats


class Lookahead:
    """`cost` gives the work of solving a level, and `function` the degrees of its function."""

    def __init__(
        self, forecast: Forecast, gap: Gap, cost: Callable[[Level], float], function: Callable[[Level], Degrees]
    ) -> None:
        self._forecast, self._gap, self._cost, self._function = forecast, gap, cost, function

    def path(self, level: Level, degrees: tuple[int, ...]) -> Iterator[tuple[Level, float]]:
        """Ever finer levels, each with the gap that it should have."""
        self._knots = level.grid.knots
        now = Prospect(level, self._misfits(level), self._gap.shares)
        gains: dict[Change, float] = {}  # What each change took off the gap when it was last tried.
        while True:
            changes = dict(self._changes(now.level, degrees))
            prices = {c: math.log(max(self._cost(finer) / self._cost(now.level), 1.02)) for c, finer in changes.items()}
            hopes = {c: gains.get(c, now.gap[self._touched(c)].sum()) for c in changes}
            tried: dict[Change, Prospect] = {}

            def merit(change: Change) -> float:
                return -math.log(max(1 - hopes[change] / now.gap.sum(), 0.1)) / prices[change]

            while (best := max(changes, key=lambda c: merit(c) * (1.2 if c in tried else 1))) not in tried:
                tried[best] = self._tried(now, best, changes[best])
                hopes[best] = gains[best] = now.gap.sum() - tried[best].gap.sum()
            others = [self._tried(now, best, other) for other in _shifted(now.level, best, changes[best])]
            now = min([tried[best], *others], key=lambda prospect: prospect.gap.sum())
            yield now.level, float(now.gap.sum())

    def _changes(self, level: Level, degrees: tuple[int, ...]) -> Iterator[tuple[Change, Level]]:
        """Of intervals that mirror each other, only the first."""
        seen = set()
        for axis, knots in enumerate(level.grid.knots):
            for low, high in itertools.pairwise(knots):
                if (low + high) / 2 not in {point for k, point in seen if k == axis}:
                    seen |= {(axis, p) for p in level.grid.symmetry.images(axis, (low + high) / 2, level.grid.box[axis])}
                    yield (axis, low, high), replace(level, grid=level.grid.split(axis, low, high))
        self._grid = level.grid
        if higher := [degree for degree in degrees if degree > level.degree]:
            yield higher[0], replace(level, degree=higher[0])

    def _touched(self, change: Change) -> np.ndarray:
        """Which pieces a change refines."""
        if isinstance(change, int):
            return np.ones(len(self._gap.shares), dtype=bool)
        axis, low, high = change
        points = self._grid.symmetry.images(axis, (low + high) / 2, self._grid.box[axis])
        return np.isin(self._gap.cells[:, axis], [sum(knot <= p for knot in self._knots[axis]) - 1 for p in points])

    def _misfits(self, level: Level) -> Floats:
        return self._forecast.misfits(level.grid, self._function(level))

    def _tried(self, now: Prospect, change: Change, level: Level) -> Prospect:
        misfits = self._misfits(level)
        if isinstance(change, int):
            ripples = np.ones(len(misfits))
        else:
            ripples = self._touched(change) * self._gap.gains[:, change[0]]
        gap = now.gap * (1 - _TRUST_IN_RIPPLES * ripples)
        return Prospect(level, misfits, gap * min(misfits.sum() / (now.misfits.sum() + 1e-300), 1))


def _shifted(level: Level, change: Change, finer: Level) -> list[Level]:
    """The same split with its knot to either side."""
    if isinstance(change, int):
        return []
    axis, low, high = change
    share = next((knot - low) / (high - low) for knot in finer.grid.knots[axis] if low < knot < high)
    shares = (share * f / (share * f + 1 - share) for f in (Fraction(2, 5), Fraction(5, 2)))
    return [replace(level, grid=level.grid.split(axis, low, high, float(other))) for other in shares]
