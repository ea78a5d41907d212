"""Refining a grid step by step on the forecast alone, since a step costs a small part of a solve."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Grid, Level
from safecheck.search.spline.mesh.local import Marks, split_cells, touching
from safecheck.search.spline.refinement.forecast import Fit, Forecast
from safecheck.solvers.program import Floats

# How many times as long as the last a round may take. The second holds if it then meets the goal, to save another.
_GROWTH, _LAST_GROWTH = 4, 14
_STEP = 0.35  # Splits in one step, for each cell. Fewer are better aimed, and take more fits.
_LEAST_STEP = 0.08  # A last step that is smaller than this may well miss the goal.
_LEAST_NEED = 0.1  # Of the greatest. A lesser need waits for a later step.
_SECOND_AXIS = 0.75  # Of a cell's greatest need. A misfit along one axis shows a little along the others too.
_SPLIT_GAIN = 0.6  # About the share of a need that its split removes. It sizes the last step.
_SHARED = 0.7  # The part of a need that goes to the neighbours of like length: a lone split frees few functions.
# Measured in two variables and in more: the power of the misfit as which the gap falls, and the factor by which the
# next degree divides the misfit. That degree is planned for if the gap must fall further.
_POWER, _DEGREE_GAIN = (1.05, 0.92), (3.2, 2.1)
_CUT_POWER = 0.8  # Times that power, where curves cut cells. Their multipliers lose more than the forecast sees.
_SQUARES_GAIN = 1.25  # The part of that factor due to larger squares, which the forecast does not see.
_DEGREE_MERIT = 0.33  # It is kept if it divides the misfit by this power of the time, as splits would.
# Steps that leave more of the misfit than this are not taken, unless it falls before the cells grow by this factor.
_PROGRESS, _FRUITLESS = 0.96, 1.7
_MOST_STEPS = 14  # Between two solves. More save a solve, and trust the forecast further from the last one.
_log = logging.getLogger("safecheck.forecast")


@dataclass(frozen=True)
class Lookahead:
    """Proposes finer levels than a solved `level`. `terms` gives a level's degrees, and `seconds` its cost."""

    forecast: Forecast
    level: Level
    terms: Callable[[Level], Degrees]
    seconds: Callable[[Level], float]
    must_stop: Callable[[], bool]

    def levels(self, degrees: tuple[int, ...], excess: float, least: float) -> list[Level]:
        """Levels toward dividing the gap by `excess`, the finest first.

        There are none if no split helps, or if the misfit is under `least`, so that the gap has another cause.
        Fits cost less at a low degree, so the cells are split first, as far as the next degree leaves to do.
        """
        level, fit, found = self.level, self.forecast.first(self.terms(self.level)), list[Level]()
        if fit.total < least:
            return []
        power, gain = (own[len(level.grid.axes) > 2] for own in (_POWER, _DEGREE_GAIN))
        power *= _CUT_POWER if any(part.measure.obligation.patch.equalities for part in fit.parts.values()) else 1
        goal = fit.total / max(excess, 1) ** (1 / power)
        higher = sorted(
            {degree for degree in degrees if degree > level.degree and fit.total > gain * goal / _SQUARES_GAIN}
        )
        best, useful = fit, 0
        for _ in range(_MOST_STEPS):
            if found and (self.must_stop() or self._is_far_enough(level, fit.total / goal)):
                break
            if higher and self._is_far_enough(raised := replace(level, degree=higher[0]), fit.total / goal / gain):
                other = self.forecast.finer(fit, fit.grid, np.arange(fit.grid.cells), self.terms(raised))
                merit = math.log(fit.total / other.total, max(self.seconds(raised) / self.seconds(level), 1.1))
                _log.debug("degree %d has the merit %.2f", raised.degree, merit)
                higher = higher[1:] if merit > 1 and other.total > gain * goal else []
                if merit < _DEGREE_MERIT:
                    continue
                level, fit, goal = raised, other, goal * _SQUARES_GAIN
            else:
                grid, parents = split_cells(fit.grid, _marks(fit, goal * gain if higher else goal))
                level, fit = replace(level, grid=grid), self.forecast.finer(fit, grid, parents, fit.degrees)
            _log.debug("degree %d on %d cells leaves %.2f times the goal", level.degree, fit.count, fit.total / goal)
            found.append(replace(level, excess=max(fit.total / goal, 1) ** power))
            if fit.total < best.total * _PROGRESS:
                best, useful = fit, len(found)
            elif fit.count > _FRUITLESS * best.count:
                break
        return found[: len(found) if fit.total < goal else useful][::-1]

    def _is_far_enough(self, level: Level, left: float) -> bool:
        """Whether to solve next a level that leaves so many times the goal."""
        growth = self.seconds(level) / self.seconds(self.level)
        return left < 1 or (growth > _GROWTH and growth * left > _LAST_GROWTH)


def _marks(fit: Fit, goal: float) -> Marks:
    """The splits of the greatest need, and no more than should reach the goal."""
    needs = _shared(
        fit.grid,
        fit.needs * (fit.needs >= _SECOND_AXIS * fit.needs.max(axis=1, keepdims=True)),
        fit.needs.sum(axis=1) > 0,
    )
    needs[:, list(fit.grid.fixed)] = 0
    ranked = np.sort(needs, axis=None)[::-1]
    enough = int(np.searchsorted(np.cumsum(ranked) * _SPLIT_GAIN, fit.total - goal))
    last: int = min(max(round(_STEP * fit.count), 2), max(enough, int(_LEAST_STEP * fit.count)), len(ranked) - 1)
    return np.asarray(needs >= max(ranked[last], _LEAST_NEED * ranked[0], 1e-300))


def _shared(grid: Grid, needs: Floats, is_used: NDArray[np.bool_]) -> Floats:
    """The `needs` (cells, axes), mixed with their mean over the neighbours that have the same interval.

    Only the first of each set of mirror images keeps a need.
    """
    own, other = touching(grid)
    own, other = (cells[is_used[own] & is_used[other]] for cells in (own, other))
    mixed = np.zeros_like(needs)
    for k, is_alike in enumerate((grid.blocks[own] == grid.blocks[other]).all(axis=2).T):
        sums, counts = (np.bincount(own[is_alike], each, grid.cells) for each in (needs[other[is_alike], k], None))
        mixed[:, k] = (1 - _SHARED) * needs[:, k] * (counts > 0) + _SHARED * sums / counts.clip(1)
    return mixed
