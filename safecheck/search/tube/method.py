"""The tube method: which tubes to try for a job, in which order, and when to offer them."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy.special import ndtr

from safecheck.errors import InputError, InvalidCertificate
from safecheck.model.algebra.expressions import ExpressionError
from safecheck.model.quantities import Moment
from safecheck.proof.bound import Stop
from safecheck.proof.tube.loop import Plant
from safecheck.search import endings
from safecheck.search.endings import Ending
from safecheck.search.method import Inapplicable, Job, Steps
from safecheck.search.tube.aims import Aim, aims, time_range
from safecheck.search.tube.blame import blame
from safecheck.search.tube.drafts import Orders, Route
from safecheck.search.tube.linear import shortened
from safecheck.search.tube.routes import Forecast
from safecheck.search.tube.tuning import Tuning

_SPLINE_STATES = 3  # Up to this many, splines settle all but rare events.
_MOST_SPLINE_STATES = 6  # Beyond this many, they seldom give anything.
_RARE = 4.0  # Standard deviations of margin from which a tube tends to beat splines.
_HOPELESS = 2.0  # With less margin than this, no tube shows that paths stay.
_USUAL_BUDGET = 1e-8  # The guards' first chance, if the goal suggests none.
_FINENESS = (1.0, 2.0)  # Of the moving routes, in turn. The second costs twice as much, in `verify` too.
_COARSE = 0.35  # The fineness at which the orders of products are compared.
_FAR_BETTER = 100  # A draft that misses the goal is checked at once only if it is this much better than the last.
_SETTLING = 4  # In this many times its slowest decay time, a loop at rest is as wide as it will get.


def search(job: Job) -> Steps:
    """Overflow is how a draft diverges, so NumPy is kept quiet, but only while this search has its turn."""
    steps = _search(job)
    while True:
        try:
            with np.errstate(all="ignore"):
                next(steps)
        except StopIteration as stop:
            return stop.value
        except (InvalidCertificate, ExpressionError, ArithmeticError, np.linalg.LinAlgError) as error:
            return Ending(Stop.STALLED, f"No tube was found: {error}.")
        yield


def _search(job: Job) -> Steps:
    """In `auto`, a small model gets a tube only where the linearised model expects a rare event."""
    sde = job.model.sde
    try:
        plant = Plant(sde)
    except (InputError, InvalidCertificate) as error:
        raise Inapplicable(str(error)) from None
    most = _SPLINE_STATES if job.goal.claims else _MOST_SPLINE_STATES
    alone = job.settings.method == "tube" or len(plant.states) > most
    limits = time_range(sde, job.quantity)
    if limits is None and not alone:
        raise Inapplicable("a tube needs a horizon")
    forecast = Forecast(plant, None if limits is None else float(limits[1]))
    found = [aim for aim in aims(forecast, job.quantity) if alone or abs(aim.margin) > _RARE]
    if not found and not alone:
        raise Inapplicable("the exit is not rare")
    note = ""
    for aim in found:
        if aim.stays and aim.margin > _HOPELESS:
            own = yield from _Attempt(job, forecast, aim, alone).staying()
        elif not aim.stays and not (job.is_done and job.goal.claims):
            own = yield from _Attempt(job, forecast, aim, alone).arriving()
        else:
            own = ""
        note = note or own
    if job.is_done or job.is_late:
        return endings.DONE if job.is_done else endings.TIME
    return Ending(Stop.STALLED, note or "The exit is not rare, and a tube bounds only what is rare or nearly sure.")


class _Attempt:
    """The tubes for one aim. The methods yield after each draft, and return what to blame."""

    def __init__(self, job: Job, forecast: Forecast, aim: Aim, alone: bool) -> None:
        self.job, self.forecast, self.aim = job, forecast, aim
        self.wanted = next((10 ** (-k / 4) for k in range(1, 400) if self._meets(10 ** (-k / 4))), None)
        self.thorough = alone or self.wanted is not None
        self.offered = 1.0
        self.rest = forecast.rest()

    def staying(self) -> Generator[None, None, str]:
        """The cheap route at rest comes first. Reordering costs many drafts, so a moving path has it done coarsely."""
        tried: list[Tuning] = []
        orders: Orders = {}
        budget = min(self.wanted / 8, 1e-3) if self.wanted else _USUAL_BUDGET
        for route in self._routes(_FINENESS):
            if tried and not tried[-1].route.at_rest:
                coarse = Tuning(
                    self.forecast.moving(self.aim.end, _COARSE, self.aim.arrives), self.aim.region, 1e-3, {}
                )
                yield from self._run(coarse, itertools.chain(coarse.balance(None, rounds=1), coarse.reorder()))
                orders = coarse.orders
            tried.append(tuning := Tuning(route, self.aim.region, budget, orders))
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

    def arriving(self) -> Generator[None, None, str]:
        """The guards' chance is subtracted from the bound, so it must be far less than that of the arrival."""
        chance = float(ndtr(-abs(self.aim.margin)))
        if self.aim.margin < 0:
            budgets = [self.wanted / 8 if self.wanted else max(chance, _USUAL_BUDGET), 1e-2]
        else:
            budgets = [chance**power / 30 for power in (1, 1.4, 2)]
        for route in self._routes(_FINENESS[:1]):
            if not route.at_rest and (self.job.is_done or not self.thorough):
                break
            before = self.job.best.interval
            for budget in budgets if chance > 1e-100 or self.aim.margin < 0 else ():
                tuning = Tuning(route, self.aim.region, min(budget, 1e-2), {})
                for _ in tuning.balance(None, hold=True):
                    if self.job.is_late:
                        return ""
                    yield
                if tuning.best is not None:
                    self.job.best.offer(self.aim.sign, tuning.best.tube(), "tube")
                    yield
                lost = tuning.failure is not None and self.aim.margin >= 0
                if lost or self.job.best.interval != before or (tuning.best and not tuning.best.has_guards):
                    break
        return ""

    def _routes(self, finenesses: Sequence[float]) -> Iterator[Route]:
        """A rest point, if there is one; then the moving path, unless that would add nothing."""
        end, forecast = self.aim.end, self.forecast
        if self.rest is not None:
            point, memory = self.rest
            yield forecast.resting(point, end)
            if forecast.starts_at(point) and end > _SETTLING * memory:
                return
        for fineness in finenesses:
            yield forecast.moving(end, fineness, self.aim.arrives)

    def _run(self, tuning: Tuning, steps: Iterator[None]) -> Iterator[None]:
        while not (self.job.is_done or self.job.is_late) and next(steps, False) is None:
            if tuning.chance * _FAR_BETTER < self.offered or self._meets(1.1 * tuning.chance):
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
        route = self.forecast.resting(self.rest[0], min(end, limits[0]) if limits else end)
        longer = Tuning(
            route, self.aim.region, tuning.budget * float(route.stretches[0].end) / self.aim.end, tuning.orders
        )
        yield from longer.balance(None, hold=True)
        if longer.best is not None:
            self.job.best.offer(-1, longer.best.tube(), "tube")

    def _meets(self, doubt: float) -> bool:
        """Whether the goal would be met if the aim were shown but for this chance."""
        quantity, (lower, upper) = self.job.quantity, self.job.best.interval
        if not doubt < 1:
            return False
        if isinstance(quantity, Moment):
            sure = self.aim.end**quantity.order
            value = sure * (1 - Fraction(doubt)) if self.aim.sign < 0 else sure + (upper or 0) * Fraction(doubt)
        else:
            value = Fraction(doubt) if self.aim.sign > 0 else 1 - Fraction(doubt)
        return self.job.goal.met(lower, max(value, lower)) if self.aim.sign > 0 else self.job.goal.met(value, upper)
