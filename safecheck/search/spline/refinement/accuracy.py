"""How narrow a refinement's next round should be, and when no round can be narrow enough."""

import math
from fractions import Fraction

from safecheck.model.quantities import Moment
from safecheck.proof.spline.tasks import Task
from safecheck.search.endings import Ending
from safecheck.search.method import Job
from safecheck.search.spline.refinement import diagnosis
from safecheck.search.spline.refinement.levels import TINY, Plan, Round
from safecheck.search.spline.refinement.tail import Tail
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import FLOAT_RANGE, Stage
from safecheck.search.spline.sos.scaling import Scales, scales_of

_PILOT_FLOOR = 1e-3  # The pilot's thousand paths cannot show a smaller probability.
# What a round can hope for, in one variable and in more: the first as a share of the value, a later one of the last
# gap. Solves and enclosures are made that accurate, so more hope costs time, and less caps the gain.
_FIRST_HOPE, _LATER_HOPE = (1e-6, 1 / 20), (1 / 300, 1 / 8)
_ESCAPE_SHARE, _ESCAPE_LIMITS = 0.01, (1e-12, 1e-3)  # Of the width, what paths that leave the first box may cost.
_SPARE_BITS, _LEAST_BITS = 11, 16  # An enclosure's error is multiplied by slopes, and paid for all along a path.
_MOST_BITS = 48  # More would be lost on a solver in double precision.
_UNDERSHOOT = 0.85  # Aim a little below the goal, since a near miss costs a whole round.
_STEADY = 0.9  # A frontier that keeps this share of its cost from round to round has stopped moving.
_SPREAD_OVER_GAP = 20  # A spread among the starts this much wider than the gap leaves nothing worth refining.
_MOST_ROUNDING_LOSS = 4  # A proved bound this far above the solver's says nothing of the value.
_PRECISION = 1e-14  # Of the function's size: the least gap that a solve in doubles can leave.
_MOST_SET_ASIDE = 5  # However much of the width is out of reach, the gap aims no more than this far below the goal.
_MOST_SCALED_VARIABLES = 2  # In more, no mesh is fine enough for rounding to be what limits it.
_FEW_EXITS = 0.1  # A wait is long if less than this share of the pilot's paths had time to exit.
_STEEP_BITS = 6  # More for the enclosures then, since the function varies widely within a cell.
_ROUGHEST = 0.05  # Of its own value, the largest gap that a side of a long wait is solved for.


class Accuracy:
    """`magnitude` is the expected size of the bound, `unit` that of the first function, and `gap` the hoped-for gap.

    Paths may leave the first box with about the given `chance`. `scales` has those of each side by its sign, once
    a round has shown that the exit is so rare, or the wait so long, that the solver needs them.
    """

    def __init__(self, plan: Plan, job: Job, tail: Tail | None) -> None:
        self._plan, self._job, self._tail = plan, job, tail
        if isinstance(job.quantity, Moment):
            mean = float((plan.pilot.times**job.quantity.order).mean())
            self.magnitude = min(max(mean, 1 / FLOAT_RANGE), FLOAT_RANGE)
            self.unit = self.magnitude if plan.frame.timed else plan.pilot.duration
        else:
            self.magnitude, self.unit = max(float(plan.pilot.exited.mean()), _PILOT_FLOOR), 1.0
        self.scales: dict[int, Scales] = {}
        self._wanted = math.inf
        self._can_scale = plan.method == "piecewise" and plan.system.variables <= _MOST_SCALED_VARIABLES
        is_waiting = plan.pilot.is_cut_short and plan.pilot.exited.mean() < _FEW_EXITS
        self.is_long = self._can_scale and is_waiting and not plan.frame.timed
        wanted = job.goal.first_width(self.magnitude)
        self.gap = max(wanted, self.magnitude * _FIRST_HOPE[plan.system.variables > 1])
        worst = float(min(job.best.entry.upper or self.magnitude, 10**300))
        self.chance = min(max(wanted / worst * _ESCAPE_SHARE, _ESCAPE_LIMITS[0]), _ESCAPE_LIMITS[1])

    @property
    def bits(self) -> int:
        """The accuracy of enclosures. It is even, so that rounds can share more of them."""
        bits = min(
            max(math.log2(self.magnitude / self.gap) + _SPARE_BITS, _LEAST_BITS) + _STEEP_BITS * bool(self.scales),
            _MOST_BITS,
        )
        return 2 * math.ceil(bits / 2)

    @property
    def duration(self) -> float:
        """A typical time until paths stop. The pilot can only guess at a long wait."""
        found = self.scales[-1].duration if self.is_long and self.scales else 0
        return max(self._plan.pilot.duration, found)

    def tolerances(self, task: Task) -> tuple[float, float, float]:
        """For one side: the size of its first function, and the gap to solve for, outright and as a share of its value.

        The sides of a long wait may be orders of magnitude apart, and each must still show where paths go.
        """
        share = self.gap / self.magnitude / task.length
        if self.is_long and self.scales and isinstance(task.quantity, Moment):
            return self.scales[task.sign].size, 0, min(share, _ROUGHEST)
        return (self.unit, 0, share) if task.length > 1 else (self.unit, self.gap, 0)

    def rescale(self, relaxation: Relaxation, below: list[Stage], above: list[Stage]) -> None:
        """Take the scales of a round's first functions, if they are needed."""
        is_chance = not isinstance(self._job.quantity, Moment)
        if below and above and (self.is_long or (self._can_scale and is_chance and above[0].value < TINY)):
            sizes = [abs(above[0].value)] * 2 if is_chance else [max(s[0].value, self.unit) for s in (below, above)]
            sides = zip((-1, 1), (below, above), sizes, strict=True)
            self.scales = {sign: scales_of(relaxation, solved[0].solution, size) for sign, solved, size in sides}

    def wanted(self, found: Round) -> float:
        """The width that the goal asks for, and that double precision can give."""
        lower, upper = self._job.best.interval
        top = (
            found.upper if upper is None or found.is_open else min(float(upper), _MOST_ROUNDING_LOSS * abs(found.upper))
        )
        bottom = max(float(lower), found.lower - (self._tail.cost if self._tail else 0))
        floor = _PRECISION * min(self.unit, self.magnitude / _PILOT_FLOOR)
        return max(self._job.goal.width(min(bottom, top), max(bottom, top)), floor)

    def renewed(self, found: Round) -> float:
        """The gap that refining should reach, once the part of the width that it cannot touch is set aside."""
        wanted, gap = self.wanted(found), max(found.gap.total, 1e-300)
        wanted = _UNDERSHOOT * min(max(wanted - found.spread - self._outlasting, wanted / _MOST_SET_ASIDE), gap)
        self.magnitude, self._wanted = max(abs(found.upper), gap), wanted
        self.gap = max(
            wanted, gap * _LATER_HOPE[self._plan.system.variables > 1 and not (self.scales and found.is_rare)]
        )
        return wanted

    def expect(self, excess: float) -> None:
        """Hope for more if the next round's gap is foretold to be only so many times the one that it should reach."""
        self.gap = min(self.gap, excess * self._wanted)

    def dead_end(self, found: Round) -> Ending | None:
        """Why refining further cannot meet the goal, if that is plain."""
        goal, wanted, gap = self._job.goal, self.wanted(found), found.gap.total
        if found.is_open and gap < wanted and not goal.claims:
            return diagnosis.OPEN
        if self._outlasting > max(wanted, 2 * gap):
            return diagnosis.OUTLASTED
        inner = found.lower + gap, found.upper - gap  # No refinement gets inside this.
        is_small = 2 * gap < max(wanted, found.spread / _SPREAD_OVER_GAP)
        if found.spread > 0 and is_small and not goal.met(*map(Fraction, inner)):
            return diagnosis.SPREAD if diagnosis.is_uncertain(self._plan.system) else None
        return None

    def leak_decides(self, rounds: list[Round]) -> bool:
        """Whether the frontier costs as much as in the round before, and by itself keeps the goal out of reach."""
        if len(rounds) < 2 or (last := rounds[-1]).gap.leak < _STEADY * rounds[-2].gap.leak:
            return False
        rest = last.gap.total - last.gap.leak
        return 2 * rest < last.gap.leak and not self._job.goal.met(
            Fraction(last.lower + rest), Fraction(last.upper - rest)
        )

    @property
    def _outlasting(self) -> float:
        """What the horizon will cost the lower bound, however fine the tail."""
        return self._tail.cost - self._tail.excess if self._tail else 0
