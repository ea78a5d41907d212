"""Which blocks of a map's boxes to give a tube, and in what order. A tube that fails costs the most time of all."""

import heapq
import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from statistics import NormalDist

import numpy as np

from safecheck.errors import SafecheckError
from safecheck.model.algebra.expressions import as_expr
from safecheck.model.quantities import Quantity
from safecheck.model.sde import Sde
from safecheck.model.spans import Span
from safecheck.proof.spline.starts.initials import Boxes, StartBox, hull_of
from safecheck.proof.tube.loop import Plant
from safecheck.search.tube.aims import aims, time_range
from safecheck.search.tube.forecast import Forecast

_SPARE = 1.0  # Standard deviations of margin beyond those that the goal needs, from which a tube is worth trying.
_AMPLE = (2.0, 1.0)  # With so many more, for staying and for arriving, the calmer block goes first.
_GROWTH = 4  # A success allows blocks of this many times as many boxes: the next size up.


class TubeBlocks:
    """A queue of blocks, for a goal that allows the `chance` of an exit. The likeliest to succeed come first.

    A block is judged by the linearised model from its corners, and is quartered untried if one of them looks bad.
    That misses what nonlinear terms cost in a wide block. So after a failure only single boxes are tried, and each
    success allows larger blocks again.
    """

    def __init__(self, sde: Sde, quantity: Quantity, chance: float) -> None:
        self._sde, self._quantity = sde, quantity
        self._needed = -NormalDist().inv_cdf(min(max(chance, 1e-300), 0.5))
        self._queue: list[tuple[float, float, bool, Boxes]] = []
        self._largest = math.inf
        self._promise = cache(self._promise_from)

    def add(self, boxes: Boxes) -> None:
        states, ranges = zip(*hull_of(boxes)[0], strict=True)
        points = [*itertools.product(*ranges), *[[sum(ends) / 2 for ends in ranges]] * (len(boxes) > 1)]
        found = np.array([self._promise(tuple(zip(states, point, strict=True))) for point in points])
        worst = found[:, :2].min(axis=0).max()
        is_ready = worst >= 0 or len(boxes) == 1
        travel = found[:, 2].mean() if len(boxes) == 1 else found[:, 2].min()
        heapq.heappush(self._queue, (-(worst if is_ready else found[:, :2].max()), travel, is_ready, boxes))

    def tried(self, boxes: Boxes, left: Boxes) -> None:
        """Learn from a block whose tube has `left` some boxes open, and queue those again unless it is a single one."""
        if not left:
            self._largest = max(self._largest, _GROWTH * len(boxes))
        elif len(boxes) > 1:
            self._largest = 1
            self._add_quarters(left)

    def _add_quarters(self, boxes: Boxes) -> None:
        """Halve the boxes along each state."""
        sides = (sorted(set(column)) for column in zip(*boxes, strict=True))
        middles = [own[len(own) // 2] for own in sides]

        def quarter(box: StartBox) -> list[bool]:
            return [side < middle for side, middle in zip(box, middles, strict=True)]

        for _, own in itertools.groupby(sorted(boxes, key=quarter), quarter):
            self.add(tuple(own))

    def taken(self, count: int, is_late: Callable[[], bool]) -> list[Boxes]:
        """Up to `count` blocks to try now."""
        found: list[Boxes] = []
        while self._queue and len(found) < count and not is_late():
            *_, is_ready, boxes = heapq.heappop(self._queue)
            if is_ready and len(boxes) <= self._largest:
                found.append(boxes)
            else:
                self._add_quarters(boxes)
        return found

    def _promise_from(self, point: tuple[tuple[str, Fraction], ...]) -> tuple[float, float, float]:
        """In standard deviations: the room for showing that paths stay, or that they arrive, and how far they go."""
        equations, limits = self._sde.equations, time_range(self._sde, self._quantity)
        for state, value in point:
            equations[state] = equations[state]._replace(start=Span(as_expr(value), as_expr(value)))
        try:
            with np.errstate(all="ignore"):
                forecast = Forecast(Plant(self._sde.with_equations(equations)), float(limits[1]) if limits else None)
                found = list(aims(forecast, self._quantity))
        except (SafecheckError, ArithmeticError, ValueError):
            return -math.inf, -math.inf, math.inf
        stay = max((aim.margin - self._needed for aim in found if aim.stays), default=-math.inf)
        arrive = max((-aim.margin for aim in found if not aim.stays), default=-math.inf)
        travel = np.linalg.norm(
            np.ptp(forecast.points, axis=0) / np.where(forecast.scales > 0, forecast.scales, np.inf)
        )
        return min(stay - _SPARE, _AMPLE[0]), min(arrive - _SPARE, _AMPLE[1]), float(travel)
