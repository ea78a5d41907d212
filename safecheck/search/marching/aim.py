"""What the barrier functions give at the start, and how narrow the next ones should be."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from safecheck.numeric import evaluate
from safecheck.search.draws import line_rule
from safecheck.search.marching.barriers import Barriers
from safecheck.search.marching.problem import Problem
from safecheck.search.stopping import StoppingRule

_STARTS = 65  # Where a range of starts is sampled, besides at the knots.
_DEPTH = 1e-20  # The first aim is no less than this share of the worst case, nor a later one of the last proved gap.
_PRECISION = 1e-10  # Of the value: no narrower aim is in reach.
_TRUSTED = 30  # The middle of the bounds beats the chain's estimate once the gap is within this factor of it.
_BORDER_SHARE = 0.3  # Of the aim, what artificial walls and ramps may cost.
_LEAST_LEFT = 0.02  # A spread among the starts is taken from the aim, down to this share of it.


@dataclass(frozen=True)
class Outcome:
    """The bounds that the checker should find, with its `charge` on each for deficits.

    The `gap` between the functions, and the `cushion` that the margin adds to each, are the most at any one start.
    `values` are the least and the greatest middle of that gap.
    """

    lower: float
    upper: float
    charge: float
    gap: float
    cushion: float
    values: tuple[float, float]

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.lower + self.upper + self.gap)

    def is_spread_beyond(self, goal: StoppingRule) -> bool:
        """Whether the true values differ so much among the starts that no bounds can meet the goal."""
        least, most = self.values[0] + self.gap / 2, self.values[1] - self.gap / 2
        return least < most and not goal.met(Fraction(least), Fraction(most))


def outcome_of(problem: Problem, barriers: Barriers) -> Outcome:
    low, high = map(float, problem.start)
    starts = np.append(np.linspace(low, high, _STARTS), barriers.layout.x.clip(low, high))
    chances = None
    if draw := problem.system.draws.get(0):
        starts, chances = line_rule(draw, barriers.layout.x)
    found = (barriers.at_first(own, starts) for own in (barriers.functions, barriers.cushion))
    (below, above), cushion = (values if chances is None else values @ chances[:, None] for values in found)
    charge, middles = float(barriers.deficits.max() + barriers.charges.sum()), (above - below) / 2
    return Outcome(
        -float(below.max()) - charge,
        float(above.max()) + charge,
        charge,
        float(abs(above + below).max()),
        float(abs(cushion).max()),
        (float(middles.min()), float(middles.max())),
    )


class Aim:
    """`gap` is the one to reach. For a very small value it goes down in stages, each of which gives a proof."""

    def __init__(self, goal: StoppingRule, worst: float) -> None:
        self._goal, self._floor = goal, _DEPTH * worst
        self._values: tuple[float, float] | None = None
        self._estimate, self._strictness = 0.0, 1.0

    @property
    def gap(self) -> float:
        least, most = self._values or (self._estimate,) * 2
        if self._goal.claims:
            thresholds = [float(evaluate(claim.threshold)) for claim in self._goal.claims]
            wanted = min(abs(threshold - value) for threshold in thresholds for value in (least, most)) / 2
        else:
            whole = self._goal.atol + self._goal.rtol * most
            wanted = max(whole - (most - least), _LEAST_LEFT * whole) if most - least < whole else whole
        return max(wanted, _PRECISION * most, self._floor)

    def for_borders(self, estimate: float) -> float:
        """The gap that a layout should allow for, given the chain's estimate of the value."""
        self._estimate = abs(estimate)
        return self.gap / self._strictness

    def learn(self, found: Outcome) -> None:
        self._values = found.values if found.gap < _TRUSTED * found.values[1] else None
        excess = (found.gap - 2 * found.cushion) / (_BORDER_SHARE * self.gap)
        if excess > 1 and found.gap < found.values[1]:  # The chain has misjudged the borders.
            self._strictness *= 2 * excess

    def deepen(self, proved: float) -> bool:
        """Begin the next stage after a proof with this gap, if there is one."""
        before, self._floor = self.gap, _DEPTH * proved
        return 0 < self.gap < before
