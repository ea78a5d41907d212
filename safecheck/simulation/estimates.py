"""From the sums over paths to an estimate with its intervals and caveats."""

import math
from dataclasses import dataclass

import numpy as np

from safecheck.model.quantities import Moment, Quantity
from safecheck.simulation.clock import OutOfTime
from safecheck.simulation.intervals import binomial, distribution_free, student
from safecheck.simulation.planning import RESOLVED, Plan, Planner
from safecheck.simulation.results import FALSE_ALARM, RISK, Estimate
from safecheck.simulation.starts import Point
from safecheck.simulation.system import System
from safecheck.simulation.tallies import Tally, horizon_of

_HEAVY = 40  # A time this many times the mean has probability exp(-40) under an exponential tail.
_BIAS_FACTOR = 3  # Were the bias of order sqrt(dt), it would be 2.4 times the change from halving the step.
_BIAS_ERRORS, _BIAS_FLOOR = 3, 1e-3  # Standard errors of that change, and a share of the estimate, that are added.
_UNSEEN_STAY = 3  # With no horizon, no path is taken to last longer than this many times the longest seen.
_MEANINGLESS = 0.01  # If a larger share of the paths is unfinished, only the interval is given.


@dataclass
class Assessor:
    """Judges the tallies of one run of `paths` paths from `start`."""

    planner: Planner
    plan: Plan
    start: Point
    paths: int
    _longest_stay: float | None = None

    def estimate(self, quantity: Quantity, tally: Tally) -> Estimate:
        sde = self.planner.system.sde
        notes = self._notes(tally)
        if isinstance(quantity, Moment):
            unit = power(self.planner.pace.duration, quantity.order)
            ceiling = power(horizon_of(sde) / self.planner.pace.duration, quantity.order)
            low, high = student(tally, ceiling, RISK)
            if tally.paths >= 1000 and tally.largest > tally.values[0] / 4:
                notes.append("One path makes up much of the estimate, so the true value may lie above the interval.")
            reach = ceiling if sde.horizon is not None else self._reach(quantity, tally, notes)
            if sde.horizon is None and _heavy(tally.largest ** (1 / quantity.order), quantity, tally):
                high = math.inf
            least, most = distribution_free(tally, reach, FALSE_ALARM)
        else:
            unit = ceiling = 1.0
            low, high = binomial(tally.least[0], tally.most[0], tally.paths, RISK)
            least, most = binomial(tally.least[0], tally.most[0], tally.paths, FALSE_ALARM)

        mean, bias = tally.mean(tally.values), tally.mean(tally.gaps)
        margin, allowance = bias_margins(self.planner, self.plan.dt, self.start, tally, notes)

        def widened(lower: float, upper: float, by: float) -> tuple[float, float]:
            if not math.isfinite(by) or not 0 < unit < math.inf:
                return 0.0, power(horizon_of(sde), quantity.order) if isinstance(quantity, Moment) else 1.0
            return max(lower - by, 0.0) * unit, min(upper + by, ceiling) * unit

        least, most = widened(min(least, low), max(most, high), allowance)
        meaningful = tally.unfinished <= _MEANINGLESS * tally.paths
        return Estimate(
            str(quantity),
            mean * unit if meaningful else math.nan,
            tally.stderr(tally.values) * unit if meaningful else math.nan,
            *widened(low, high, margin),
            paths=tally.paths,
            dt=self.plan.dt,
            bias=bias * unit,
            unfinished=tally.unfinished,
            failed=tally.failed,
            start=self.planner.box.named(sde, self.start),
            signal=self.planner.system.signal.text or None,
            notes=tuple(notes),
            limits=(0.0 if tally.failed else least * (1 - 1e-12), math.inf if tally.failed else most * (1 + 1e-12)),
        )

    def _notes(self, tally: Tally) -> list[str]:
        notes = []
        if tally.paths < self.paths:
            notes.append(f"The time limit ended the run after {tally.paths:,} of {self.paths:,} paths.")
        if tally.unfinished:
            notes.append(
                f"{tally.unfinished:,} of {tally.paths:,} paths were still running at t = "
                f"{self.plan.length * self.plan.dt:.3g}, and the interval allows for any fate of theirs."
                " A horizon within that time lets them finish."
            )
        if tally.failed:
            notes.append(
                f"{tally.failed:,} of {tally.paths:,} paths became undefined or infinite, and do not count as safe."
                " Try a shorter step, and check that the equations hold in the whole safe set."
            )
        return notes

    def _reach(self, quantity: Moment, tally: Tally, notes: list[str]) -> float:
        """With no horizon, a stand-in for the largest value: that of three times the longest stay seen anywhere."""
        if tally.unfinished or tally.failed:
            return math.inf
        if self._longest_stay is None:
            try:
                self._longest_stay = self.planner.longest_stay(self.start, self.plan) / self.planner.pace.duration
            except OutOfTime:
                return math.inf
        longest = max(tally.largest ** (1 / quantity.order), self._longest_stay)
        if _heavy(longest, quantity, tally):
            notes.append(
                "Some paths from the start or near it stay far longer than the rest,"
                " so the true value may lie above the interval."
            )
            return math.inf
        return power(_UNSEEN_STAY * longest, quantity.order)


def bias_margins(planner: Planner, dt: float, start: Point, tally: Tally, notes: list[str]) -> tuple[float, float]:
    """By how much the step's bias widens the 99% interval, and the limits. Adds a note if the latter is infinite."""
    slowness = 1 / (2 ** _order_of_convergence(planner.system, start) - 1)
    margin = slowness * abs(tally.mean(tally.gaps))
    if planner.pace.singular:
        notes.append(
            "Paths exit where the noise across the wall dies out, so the bias may be larger than shown."
            " It helps to write such a wall as a linear inequality of its own, such as x > 0."
        )
    elif dt > RESOLVED * planner.pace.dt:
        notes.append(
            f"The step {dt:.3g} is too long to resolve this model, so the bias may be larger than shown."
            f" A step of about {planner.pace.dt:.2g} would resolve it."
        )
    else:
        doubt = slowness * _BIAS_ERRORS * tally.stderr(tally.gaps)
        return margin, _BIAS_FACTOR * (margin + doubt) + _BIAS_FLOOR * tally.mean(tally.values)
    return margin, math.inf


def _heavy(stay: float, quantity: Moment, tally: Tally) -> bool:
    return stay > _HEAVY * tally.mean(tally.values) ** (1 / quantity.order)


def power(base: float, exponent: int) -> float:
    with np.errstate(over="ignore", under="ignore"):
        return float(np.float64(base) ** exponent)


def _order_of_convergence(system: System, start: Point) -> float:
    """1, unless drift pushes paths away from a wall on which the noise dies out, yet too weakly to keep them off it.

    The height above such a wall is a squared Bessel process, whose index is then the order.
    """
    rates = system.wall_rates(np.array([*start, 0.0]), timed=False)[1:].T
    orders = (1 - 2 * inflow / spread for inflow, spread in rates if 0 < 2 * inflow < spread)
    return max(float(min(orders, default=1.0)), 0.01)
