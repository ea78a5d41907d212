"""Choosing splits and degrees one at a time, each for what it is forecast to gain over what it costs.

In three or more variables one split adds a whole layer of cells, so a few trials cost less than one wrong choice.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from safecheck.search.spline.effort import Effort
from safecheck.search.spline.mesh.grids import Grid, Level
from safecheck.search.spline.refinement.forecast import Forecast
from safecheck.search.spline.sos.resolution import Resolution
from safecheck.solvers.program import Floats

# Fitted to solves in three variables: how time grows with the cells, and with the terms of the function times those of
# the squares. Where curves cut cells, their multipliers grow too.
_CELL_POWER, _TERM_POWER, _CUT_TERM_POWER = 1.15, 0.85, 1.1
# Refining also brings more and larger squares, which the forecast does not see.
_GAIN_BONUS, _DEGREE_BONUS = 1.25, 1.3
# How much longer than the last a round may take: longer if it ends within `_NEARLY` of the goal, to save another.
_GROWTH, _LAST_GROWTH, _NEARLY = 2.5, 6, 1.4
_SAFELY = 0.9  # Refining stops at this share of the goal, since a near miss costs a whole round.
_LEAST_GAIN = 0.07  # Credited to a first split, times its share of the misfit. More spreads the splits more evenly.
_WORTH_SHIFTING, _SHIFT = 0.08, 2.5  # A split that gains this much is also tried with its odds this much to each side.
# An untried change may gain twice its share of the misfit, and no more than a share of the last gain. A tried one is
# preferred by a factor. More hope, or less preference, costs trials and finds better changes.
_HOPE, _FADING, _TRIED_BONUS = 2, 0.7, 1.2
_LEAST_PRICE = 0.01  # So that a change that adds nothing does not seem free.

Split = tuple[int, Fraction, Fraction]  # An interval of an axis.


@dataclass(frozen=True, eq=False)
class Prospect:
    """A level and its forecast. `gain` and `price` are logarithms of how the gap falls and the time grows."""

    level: Level
    misfits: Floats  # (pieces,)
    gain: float = 0.0
    price: float = 0.0


class Lookahead:
    """Proposes finer levels than a solved `level`. `resolution` gives a level's degrees."""

    def __init__(
        self, forecast: Forecast, level: Level, resolution: Callable[[Level], Resolution], effort: Effort
    ) -> None:
        self._forecast, self._resolution, self._effort = forecast, resolution, effort
        misfits = forecast.misfits(level.grid, resolution(level).function)
        self._weights = forecast.corrections(misfits)
        self._start = Prospect(level, self._weights * misfits)

    def levels(self, degrees: tuple[int, ...], excess: float) -> list[Level]:
        """Levels toward dividing the gap by `excess`, the finest first. The last step to the goal may be longer."""
        found: list[Level] = []
        for prospect in self._path(degrees):
            found.insert(0, prospect.level)
            left = excess / math.exp(_GAIN_BONUS * prospect.gain)
            if left < _SAFELY or math.exp(prospect.price) > (_LAST_GROWTH if left < _NEARLY else _GROWTH):
                break
        return found

    def _path(self, degrees: tuple[int, ...]) -> Iterator[Prospect]:
        """Ever finer levels, until time runs out. A change is tried again only while it may still be the best."""
        now = self._start
        hopes: dict[Split | None, float] = {}  # The gain of each change when it was last tried; None is the degree.
        fresh = math.inf
        while not self._effort.must_stop():
            changes: dict[Split | None, Level] = {
                split: replace(now.level, grid=now.level.grid.split(*split)) for split in _splits(now.level.grid)
            }
            if higher := [degree for degree in degrees if degree > now.level.degree]:
                changes[None] = replace(now.level, degree=higher[0])
            for change in changes.keys() - hopes.keys():
                hopes[change] = min(fresh, _HOPE * self._stake(now, change))
            tried: dict[Split | None, Prospect] = {}
            while True:
                merits = {
                    c: hopes[c] * (_TRIED_BONUS if c in tried else 1) / self._price(now.level, changes[c])
                    for c in changes
                }
                best, *rest = sorted(changes, key=merits.__getitem__, reverse=True)
                if best in tried or (tried and self._effort.must_stop()):
                    break
                pair = [change for change in (best, *rest) if change not in tried][:2]
                tried |= zip(pair, self._tried(now, [(change, changes[change]) for change in pair]), strict=True)
                hopes |= {change: tried[change].gain - now.gain for change in pair}
            if best not in tried:
                return
            options = [tried[best]]
            if best is not None and hopes[best] > _WORTH_SHIFTING:
                options += self._tried(now, [(best, other) for other in _shifted(now.level, best, changes[best])])
            now, fresh = max(options, key=lambda option: option.gain), _FADING * hopes.pop(best)
            yield now

    def _stake(self, now: Prospect, split: Split | None) -> float:
        """The share of the misfit that lies in the pieces that a change refines."""
        if split is None:
            return 1.0
        (axis, low, high), coarse = split, self._start.level.grid
        middles = coarse.symmetry.images(axis, (low + high) / 2, coarse.box[axis])
        touched = np.isin(self._forecast.cells[:, axis], [bisect_right(coarse.knots[axis], m) - 1 for m in middles])
        return float(now.misfits[touched].sum() / now.misfits.sum())

    def _price(self, level: Level, finer: Level) -> float:
        old, new = (own.function.size * own.squares.size for own in map(self._resolution, (level, finer)))
        power = _CUT_TERM_POWER if self._forecast.is_cut else _TERM_POWER
        return max(
            _CELL_POWER * math.log(finer.grid.cells / level.grid.cells) + power * math.log(new / old), _LEAST_PRICE
        )

    def _least_gain(self, now: Prospect, change: Split | None) -> float:
        """Where no single change helps a fit, several may. So the first split of an interval always counts a little."""
        is_first = change is None or set(change[1:]) <= set(self._start.level.grid.knots[change[0]])
        return _LEAST_GAIN * self._stake(now, change) * is_first

    def _tried(self, now: Prospect, trials: list[tuple[Split | None, Level]]) -> list[Prospect]:
        jobs = (partial(self._forecast.misfits, level.grid, self._resolution(level).function) for _, level in trials)
        found = []
        for (change, level), misfits in zip(trials, self._effort.together(*jobs), strict=True):
            misfits = self._weights * misfits
            gain = max(math.log(now.misfits.sum() / misfits.sum()), self._least_gain(now, change))
            gain *= _DEGREE_BONUS if change is None else 1
            found.append(Prospect(level, misfits, now.gain + gain, now.price + self._price(now.level, level)))
        return found


def _splits(grid: Grid) -> Iterator[Split]:
    """The intervals, with only the first of those that mirror each other."""
    for axis in grid.axes:
        for low, high in grid.intervals(axis):
            if (middle := (low + high) / 2) == min(grid.symmetry.images(axis, middle, grid.box[axis])):
                yield axis, low, high


def _shifted(level: Level, split: Split, finer: Level) -> list[Level]:
    """The same split with its knot to either side."""
    axis, low, high = split
    odds = next(float((knot - low) / (high - knot)) for knot in finer.grid.knots[axis] if low < knot < high)
    return [
        replace(level, grid=level.grid.split(*split, other / (1 + other))) for other in (odds / _SHIFT, odds * _SHIFT)
    ]
