"""The tubes that are tried for one aim, and when each is offered to the checker."""

import itertools
from collections.abc import Generator, Iterator
from fractions import Fraction

from scipy.special import ndtr

from safecheck.model.quantities import Moment
from safecheck.proof.deciding import decide
from safecheck.search.method import Job
from safecheck.search.tube.aims import Aim, time_range
from safecheck.search.tube.blame import blame
from safecheck.search.tube.drafts import Orders, Route
from safecheck.search.tube.forecast import Forecast
from safecheck.search.tube.linear import shortened
from safecheck.search.tube.pushing import pushed
from safecheck.search.tube.routes import moving, resting
from safecheck.search.tube.tuning import Tuning

_USUAL_BUDGET = 1e-8  # The guards' first chance, if the goal suggests none.
_FINENESS = (1.0, 2.0)  # Of the moving routes, in turn. The second costs twice as much, in `verify` too.
_COARSE = 0.35  # The fineness at which the orders of products are compared.
_FAR_BETTER = 100  # A draft that misses the goal is checked at once only if it is this much better than the last.
_SETTLING = 4  # In this many times its slowest decay time, a loop at rest is as wide as it will get.
_INSTANTS = 20  # An upper bound is hardly ever less than this many times the chance at one instant.
_PROMISING = 0.1  # If splines will follow, a moving tube is given up unless its first draft's walls are below this.
_RARER = 30  # The guards' chance is subtracted from a lower bound, so it is this much less than the arrival's.
_DEPTHS = (0.8, 1.8)  # Standard deviations beyond a wall at which a pushed path ends. Deeper meets wider gains.
_DEEPER = 1.4  # More of them where the noise is random, since its tail is 1 within one spread.
_PUSHED_BUDGET = 0.04  # Under a push, the arrival is likely.
_FARTHEST = 20  # No lower bound is sought at a greater margin: it would be below 1e-88.


class Attempt:
    """The tubes for one aim. The methods yield after each draft, and `staying` returns what to blame.

    Costly tubes are tried if they might meet the goal, or if no other method will follow this one, which is `alone`.
    """

    def __init__(self, job: Job, forecast: Forecast, aim: Aim, alone: bool) -> None:
        self.job, self.forecast, self.aim, self.alone = job, forecast, aim, alone
        self.wanted = next((10 ** (-k / 4) for k in range(1, 400) if self._meets(10 ** (-k / 4))), None)
        chance = Fraction(ndtr(-aim.margin))  # At the linearised model's worst instant. No tube does better.
        hope = self._interval(min(_INSTANTS * chance, Fraction(1)) if aim.stays else 1 - chance)
        decides = any(decide(own, *hope) != decide(own, *job.best.interval) for own in job.goal.claims)
        self.thorough = decides or job.goal.met(*hope) or (alone and (aim.stays or not job.goal.claims))
        self.offered = 1.0
        self.rest = forecast.rest

    def staying(self) -> Generator[None, None, str]:
        """The cheap route at rest comes first. Reordering costs many drafts, so a moving path has it done coarsely."""
        tried: list[Tuning] = []
        orders: Orders = {}
        budget = min(max(self.wanted / 8 if self.wanted else _USUAL_BUDGET, ndtr(-self.aim.margin)), 1e-3)
        for route in self._routes():
            if tried and not tried[-1].route.at_rest:
                coarse = Tuning(
                    moving(self.forecast, self.aim.end, _COARSE, self.aim.arrives), self.aim.region, 1e-3, {}
                )
                yield from self._run(coarse, itertools.chain(coarse.balance(None, rounds=1), coarse.reorder()))
                orders = coarse.orders
            tried.append(tuning := Tuning(route, self.aim.region, budget, orders))
            yield from self._run(tuning, tuning.balance(self.wanted, rounds=1))
            if not (self.alone or route.at_rest or tuning.walls < _PROMISING):
                break
            yield from self._run(tuning, tuning.balance(self.wanted))
            if route.at_rest:
                yield from self._run(tuning, tuning.reorder())
                if orders := tuning.orders:
                    yield from self._run(tuning, tuning.balance(self.wanted))
                if isinstance(self.job.quantity, Moment):
                    yield from self._prolonged(tuning)
            if self.job.is_done or self.job.is_late or not (self.thorough or (route.at_rest and tuning.chance >= 1)):
                break
        return blame(min(tried, key=lambda tuning: min(tuning.chance, 1)))

    def arriving(self) -> Iterator[None]:
        """A goal that is likely needs only the path's own tube. So does an exit from a linear model at rest."""
        aim, margin = self.aim, self.aim.margin
        if margin < 0 and self.thorough:
            for route in itertools.islice(self._routes(), 2 if self.rest else 1):
                for budget in (self.wanted / 8 if self.wanted else max(ndtr(margin), _USUAL_BUDGET), _PUSHED_BUDGET):
                    if not self.job.is_done and (yield from self._improves(route, budget)):
                        break
        elif 0 < margin < _FARTHEST and self.rest and not (self.job.is_done and self.forecast.pieces[-1].loop.levels):
            yield from self._improves(resting(self.forecast, self.rest[0], aim.end), ndtr(-margin) / _RARER)
        if self.thorough and -1 < margin < _FARTHEST and aim.target and not isinstance(self.job.quantity, Moment):
            for depth in (own + _DEEPER * self.forecast.pieces[-1].loop.random for own in _DEPTHS):
                if self.job.is_done or not (path := pushed(self.forecast, aim.target, float(aim.end), depth)):
                    break
                yield from self._improves(moving(path, Fraction(path.end), _FINENESS[0], True), _PUSHED_BUDGET)

    def _improves(self, route: Route, budget: float) -> Generator[None, None, bool]:
        if self.job.is_late:
            return False
        before, tuning = self.job.best.interval, Tuning(route, self.aim.region, min(budget, _PUSHED_BUDGET), {})
        yield from itertools.takewhile(lambda _: not self.job.is_late, tuning.balance(None, hold=True))
        if tuning.best is not None and tuning.chance < 1:
            self.job.best.offer(self.aim.sign, tuning.best.tube(), "tube")
            yield
        return self.job.best.interval != before

    def _routes(self) -> Iterator[Route]:
        """A rest point, if there is one; then the moving path, unless that would add nothing."""
        end, forecast = self.aim.end, self.forecast
        if self.rest is not None:
            point, memory = self.rest
            yield resting(forecast, point, end)
            if forecast.starts_at(point) and end > _SETTLING * memory:
                return
        for fineness in _FINENESS:
            yield moving(forecast, end, fineness, self.aim.arrives)

    def _run(self, tuning: Tuning, steps: Iterator[None]) -> Iterator[None]:
        while not (self.job.is_done or self.job.is_late) and next(steps, False) is None:
            is_close = self._meets(_FAR_BETTER * tuning.walls)  # Then only the guards are left to settle.
            if (tuning.chance * _FAR_BETTER < self.offered and not is_close) or self._meets(1.1 * tuning.chance):
                self._offer(tuning)
            yield
        self._offer(tuning)
        yield

    def _offer(self, tuning: Tuning) -> None:
        if tuning.best is not None and tuning.chance < self.offered:
            self.job.best.offer(self.aim.sign, tuning.best.tube(), "tube")
            self.offered = self.offered if self.job.best.rejection else tuning.chance

    def _prolonged(self, tuning: Tuning) -> Iterator[None]:
        """At rest the chance grows in proportion to the time, so one time gives the best bound on a moment."""
        assert self.rest is not None and isinstance(self.job.quantity, Moment)
        limits, order = time_range(self.job.model.sde, self.job.quantity), self.job.quantity.order
        if not 0 < tuning.chance < 1 or (limits and self.aim.end >= limits[0] and tuning.chance < 0.5):
            return
        factor = min(order / (order + 1) / tuning.chance, 1e20)
        end = Fraction(float(shortened(float(self.aim.end) * factor)))
        route = resting(self.forecast, self.rest[0], min(end, limits[0]) if limits else end)
        yield from self._improves(route, tuning.budget * float(route.stretches[0].end) / self.aim.end)

    def _meets(self, doubt: float) -> bool:
        return doubt < 1 and self.job.goal.met(*self._interval(Fraction(doubt)))

    def _interval(self, doubt: Fraction) -> tuple[Fraction, Fraction | None]:
        """The bounds if the aim were shown but for this chance."""
        quantity, (lower, upper) = self.job.quantity, self.job.best.interval
        if isinstance(quantity, Moment):
            sure = self.aim.end**quantity.order
            value = sure * (1 - doubt) if self.aim.sign < 0 else sure + ((upper or sure) - sure) * doubt
        else:
            value = doubt if self.aim.sign > 0 else 1 - doubt
        if self.aim.sign > 0:
            return lower, max(value, lower)
        return value if upper is None else min(value, upper), upper
