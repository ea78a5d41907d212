"""How narrow a descent's next round should be, and when no round can be narrow enough."""

import math
from fractions import Fraction

from safecheck.model.quantities import Moment
from safecheck.proof.best import Record
from safecheck.proof.codec import MAX_ENCLOSURE_BITS
from safecheck.search.endings import Ending
from safecheck.search.goal import Goal
from safecheck.search.spline.refinement.levels import Plan, Round
from safecheck.search.spline.refinement.tail import Tail


class Aim:
    """`magnitude` is the expected size of the bound, `unit` that of the first function, and `gap` the hoped-for gap.

    Paths may leave the first box with about the given `chance`.
    """

    def __init__(self, plan: Plan, record: Record, goal: Goal, tail: Tail | None) -> None:
        self._plan, self._record, self._goal, self._tail = plan, record, goal, tail
        if isinstance(record.quantity, Moment):
            self.magnitude = min(max(float((plan.pilot.times**record.quantity.order).mean()), 1e-280), 1e280)
            self.unit = self.magnitude if plan.frame.timed else plan.pilot.duration
        else:
            self.magnitude, self.unit = max(float(plan.pilot.exited.mean()), 1e-3), 1.0
        wanted = self.magnitude / 100 if goal.claims else goal.width(self.magnitude, self.magnitude)
        self.gap = max(wanted, self.magnitude / (20 if len(plan.system.axes) > 1 else 1e6))
        self.chance = min(max(wanted / float(min(record.entry.upper or self.magnitude, 10**300)) / 100, 1e-12), 1e-3)

    @property
    def bits(self) -> int:
        """The accuracy of enclosures. Their error is multiplied by slopes and paid for all along a path."""
        return 2 * math.ceil(min(max(math.log2(self.magnitude / self.gap) + 8, 14), MAX_ENCLOSURE_BITS) / 2)

    def wanted(self, found: Round) -> float:
        """The width that the goal asks for."""
        lower, upper = self._record.interval
        top = found.upper if upper is None or found.is_open else min(float(upper), 4 * abs(found.upper))
        bottom = max(float(lower), found.lower - (self._tail.cost if self._tail else 0))
        return max(self._goal.width(min(bottom, top), max(bottom, top)), 1e-14 * min(self.unit, self.magnitude * 1e3))

    def renewed(self, found: Round) -> float:
        """The gap that refining should reach, once the part of the width that it cannot touch is set aside."""
        wanted, gap = self.wanted(found), max(found.gap.total, 1e-300)
        wanted = 0.85 * min(max(wanted - found.spread - self._outlasting, wanted / 5), gap)
        self.magnitude = max(abs(found.upper), gap)
        self.gap = max(wanted, gap / (8 if len(self._plan.system.axes) > 1 else 300))
        return wanted

    def dead_end(self, found: Round) -> Ending | None:
        """Why refining further cannot meet the goal, if that is plain."""
        wanted, gap = self.wanted(found), found.gap.total
        if found.is_open and gap < wanted and not self._goal.claims:
            return Ending.OPEN
        if self._outlasting > max(wanted, 2 * gap):
            return Ending.OUTLASTED
        inner = found.lower + gap, found.upper - gap  # No refinement gets inside this.
        if found.spread > 0 and 2 * gap < max(wanted, found.spread / 20) and not self._goal.met(*map(Fraction, inner)):
            return Ending.SPREAD if any(low < high for low, high in self._plan.system.start) else None
        return None

    @property
    def _outlasting(self) -> float:
        """What the horizon will cost the lower bound, however fine the tail."""
        return self._tail.cost - self._tail.excess if self._tail else 0
