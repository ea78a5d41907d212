"""Start boxes: points spread over one, and the search for its worst point."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from safecheck.model.sde import Sde
from safecheck.numeric import evaluate

Point = tuple[float, ...]

# The most corners, inner points and axes that a search tries. More of them leave fewer paths to judge each by.
_CORNERS, _SCATTERED, _AXES = 16, 8, 8
_LEADERS = 4
_SURVEY, _MOVES, _PLAY_OFF = 0.3, 0.3, 0.4  # Shares of the effort.


@dataclass(frozen=True)
class StartBox:
    """The least and the greatest start of each state. They differ along the `free` axes."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, sde: Sde) -> "StartBox":
        return cls(*np.array([[evaluate(span.low), evaluate(span.high)] for span in sde.start]).T)

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.high > self.low)

    @property
    def centre(self) -> Point:
        return self._point(np.full(len(self.free), 0.5))

    def named(self, sde: Sde, start: Point) -> dict[str, float] | None:
        """The start by state, or None if there was no other to choose."""
        return dict(zip(sde.states, start, strict=True)) if len(self.free) else None

    def _point(self, shares: np.ndarray) -> Point:
        point = self.low.copy()
        point[self.free] = self.low[self.free] * (1 - shares) + self.high[self.free] * shares
        return tuple(point.tolist())

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(states + 1, count): uniform points, at time 0."""
        states = self.low[:, None] + (self.high - self.low)[:, None] * rng.random((len(self.low), count))
        return np.vstack([states, np.zeros(count)])

    def highest(self, score: Callable[[Point, float], float], rng: np.random.Generator) -> Point:
        """The point with the highest score found. `score(point, effort)` is noisy, and the efforts add up to 1.

        A survey of the corners, the centre and scattered points is followed by moves along a few axes from the best,
        and by a play-off between the leaders. The winner's score is too high by luck, so it is not returned.
        """
        free = len(self.free)
        corners = (
            np.array(list(itertools.product((0.0, 1.0), repeat=free)))
            if 2**free <= _CORNERS
            else rng.integers(0, 2, (_CORNERS, free))
        )
        strata = np.array([rng.permutation(_SCATTERED) for _ in range(free)]).T
        survey = [*corners, np.full(free, 0.5), *((strata + 0.5) / _SCATTERED)]

        def ranked(candidates: list[np.ndarray], effort: float) -> list[np.ndarray]:
            distinct = {self._point(shares): shares for shares in candidates}
            return [distinct[point] for point in sorted(distinct, key=lambda p: -score(p, effort / len(distinct)))]

        leaders = ranked(survey, _SURVEY)[:_LEADERS]
        best = leaders[0]
        axes = rng.permutation(free)[:_AXES]
        for axis in axes:
            line = (0.0, 1.0, best[axis], max(best[axis] - 1 / _SCATTERED, 0), min(best[axis] + 1 / _SCATTERED, 1))
            best = ranked([np.where(np.arange(free) == axis, share, best) for share in line], _MOVES / len(axes))[0]
        return self._point(ranked([best, *leaders], _PLAY_OFF)[0])
