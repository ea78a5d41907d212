"""Start boxes and sets: points spread over one, and the search for its worst point."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from safecheck.model.sde import Sde
from safecheck.model.spans import Draw
from safecheck.model.start import some_start
from safecheck.numeric import clearance, evaluate
from safecheck.simulation.draws import draws_of, placed

Point = tuple[float, ...]

# The most corners, inner points and axes that a search tries. More of them leave fewer paths to judge each by.
_CORNERS, _SCATTERED, _AXES = 16, 8, 8
_LEADERS = 4
_SURVEY, _MOVES, _PLAY_OFF = 0.3, 0.3, 0.4  # Shares of the effort.
_SAMPLES, _HALVINGS = 4096, 40  # To find points of a set of starts, and then its edge. More find smaller parts of it.


@dataclass(frozen=True)
class StartBox:
    """The least and the greatest start of each state. They differ along the `free` axes.

    A state that is drawn at random is not free: it stands at its mean until `draws.placed` draws it. No point that
    comes from here lies outside the model's set of starts.
    """

    sde: Sde
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, sde: Sde) -> "StartBox":
        ends = np.array([[evaluate(span.low), evaluate(span.high)] for span in sde.start])
        ends[list(draws_of(sde))] = ends[list(draws_of(sde))].mean(axis=1, keepdims=True)
        return cls(sde, *ends.T)

    @property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.high > self.low)

    @property
    def centre(self) -> Point:
        return self._point(np.full(len(self.free), 0.5))

    def named(self, sde: Sde, start: Point) -> dict[str, float] | None:
        """The start by state, or None if there was no other to choose. Those that are drawn are left out."""
        named = zip(sde.states, start, sde.start, strict=True)
        return {name: x for name, x, span in named if not isinstance(span, Draw)} if len(self.free) else None

    def _point(self, shares: np.ndarray) -> Point:
        point = self.low.copy()
        point[self.free] = self.low[self.free] * (1 - shares) + self.high[self.free] * shares
        return self.allowed(point)

    def allowed(self, point: np.ndarray) -> Point:
        """A point of the box, or else one on the edge of the set of starts that is near to it."""
        if self._is_excluded(point):
            sizes = np.where(self.high > self.low, self.high - self.low, 1)[:, None]
            outer, point = point, self._members[:, np.square((self._members - point[:, None]) / sizes).sum(0).argmin()]
            for _ in range(_HALVINGS):
                middle = (point + outer) / 2
                point, outer = (point, middle) if self._is_excluded(middle) else (middle, outer)
        return tuple(point.tolist())

    def _is_excluded(self, points: np.ndarray) -> np.ndarray:
        values, region = dict(zip(self.sde.states, points, strict=True)), self.sde.excluded
        return np.broadcast_to(region is not None and clearance(region, values) > 0, points.shape[1:])

    @functools.cached_property
    def _members(self) -> np.ndarray:
        """(states, count): points of the set of starts. The reader's own comes first, in case the set is thin."""
        found = some_start(self.sde)
        first = np.array([evaluate(found[name]) for name in self.sde.states])
        points = self._uniform(_SAMPLES, np.random.default_rng(0))
        return np.column_stack([first.clip(self.low, self.high), points[:, ~self._is_excluded(points)]])

    def _uniform(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.low[:, None] + (self.high - self.low)[:, None] * rng.random((len(self.low), count))

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(states + 1, count): uniform points, with their draws, at time 0."""
        states = rng.choice(self._members, count, axis=1) if self.sde.excluded else self._uniform(count, rng)
        return placed(self.sde, np.vstack([states, np.zeros(count)]), rng)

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
