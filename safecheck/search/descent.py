"""Round after round on ever finer relaxations of one kind: solve both sides, prove them, refine where the gap lies."""

import contextlib
import itertools
import logging
import math
import time
from dataclasses import replace
from fractions import Fraction
from functools import partial

from safecheck.certificate.codec import MAX_ENCLOSURE_BITS
from safecheck.certificate.proof import Proof
from safecheck.dynamics.approximation import Unbounded
from safecheck.dynamics.tasks import Task
from safecheck.model.expressions import as_expr
from safecheck.model.quantities import Moment
from safecheck.relaxation.adaptation import gap_of
from safecheck.relaxation.assembly import Relaxation
from safecheck.relaxation.chains import Stage, proof_of, stages
from safecheck.relaxation.forecast import Forecast
from safecheck.relaxation.grading import Level
from safecheck.relaxation.resolution import Resolution, resolution_of
from safecheck.relaxation.sizes import Size, size_of
from safecheck.search.endings import Ending
from safecheck.search.goal import Goal
from safecheck.search.levels import Plan, Round, first_level, next_levels
from safecheck.search.lookahead import Lookahead
from safecheck.search.record import Record
from safecheck.search.tail import Tail
from safecheck.search.workers import Workers
from safecheck.solvers.memory import memory_budget

_PATIENCE = 4
_USUAL_PACE, _FIRST_SECONDS = 2e-9, 6  # Until a round has been timed: seconds for an operation, and for the round.
_HOPE = 1.3  # A solve that is cut short this late still gives a proof.
_log = logging.getLogger("safecheck")


class Descent:
    def __init__(self, plan: Plan, record: Record, goal: Goal, workers: Workers) -> None:
        self.plan, self.record, self.goal, self.workers = plan, record, goal, workers
        quantity, horizon = record.quantity, record.model.sde.horizon
        self.lower, self.upper = (Task(plan.system, quantity, sign, horizon) for sign in (-1, 1))
        needs_tail = horizon is not None and not plan.frame.timed
        self.tail = Tail(plan, self.lower, workers.solve, self._resolution) if needs_tail else None
        self.rounds: list[Round] = []
        self.open_ended = False
        self.failure = Ending.UNSOLVED
        # `magnitude` is the expected size of the bound, and `unit` that of the first function.
        if isinstance(quantity, Moment):
            self.magnitude = min(max(float((plan.pilot.times**quantity.order).mean()), 1e-280), 1e280)
            self.unit = self.magnitude if plan.frame.timed else plan.pilot.duration
        else:
            self.magnitude, self.unit = max(float(plan.pilot.exited.mean()), 1e-3), 1.0
        wanted = self.magnitude / 100 if goal.claims else goal.width(self.magnitude, self.magnitude)
        self.aim = max(
            wanted, self.magnitude / (20 if len(plan.system.axes) > 1 else 1e6)
        )  # This round's hoped-for gap.
        chance = min(max(wanted / float(min(record.entry.upper or self.magnitude, 10**300)) / 100, 1e-12), 1e-3)
        closed = horizon is None and not plan.frame.timed
        self.level = self._affordable(first_level(plan, quantity, chance, closed))
        self.ending: Ending | None = None
        self.spent, self.next_seconds = 0.0, _USUAL_PACE * self.size(self.level).operations
        self._least, self._idle = math.inf, 0

    @property
    def width(self) -> float:
        """The narrowest interval that the solver has found."""
        return min((found.upper - found.lower for found in self.rounds), default=math.inf)

    def size(self, level: Level) -> Size:
        return size_of(self.plan.system, self._resolution(level), level.grid)

    def step(self) -> None:
        """Solve one level. Then choose the next, or set `ending` if the goal is met or cannot be."""
        began = time.monotonic()
        self.workers.reserve = 0.0
        is_late = self.workers.must_stop() or (self.spent and self.next_seconds > _HOPE * self.workers.remaining)
        self.ending = Ending.TIME if is_late else self._round()
        if self.open_ended and self.ending not in (None, Ending.DONE, Ending.SPREAD):
            self.ending = Ending.OPEN
        self.spent += time.monotonic() - began

    def _affordable(self, level: Level) -> Level:
        """A mesh's first round is for finding out where to refine, so it takes a lower degree rather than long."""
        is_free = self.plan.method == "piecewise" and len(self.plan.degrees) > 1
        while is_free and level.degree > 3 and _USUAL_PACE * self.size(level).operations > _FIRST_SECONDS:
            level = replace(level, degree=level.degree - 2)
        return level

    def _round(self) -> Ending | None:
        began, level = time.monotonic(), self.level
        found, lower = self._solve(level)
        pace = (time.monotonic() - began) / self.size(level).operations
        if lower:
            self._prove_lower(level, lower)
        if self.goal.met(*self.record.interval):
            return Ending.DONE
        if found and (ending := self._dead_end(found)):
            return ending
        self._idle = 0 if found and found.gap.total < 0.9 * self._least else self._idle + 1
        self._least = min(self._least, found.gap.total) if found else self._least
        finer = self._finer(level, found) if self._idle <= (2 if self.plan.cliques else _PATIENCE) else []
        finer = [option for option in finer if self.size(option).storable]
        fitting = [option for option in finer if self.size(option).bytes <= memory_budget()]
        if self.workers.must_stop():
            return Ending.TIME
        if finer and not fitting:
            return Ending.MEMORY
        if not finer:
            exhausted = Ending.DEGREE if self.plan.method == "global" else Ending.STALLED
            return exhausted if self.rounds else self.failure
        options = [(option, pace * self.size(option).operations) for option in fitting]
        timely = (option for option in options if option[1] < self.workers.remaining)
        self.level, self.next_seconds = next(timely, min(options, key=lambda option: option[1]))
        return None

    def _finer(self, level: Level, found: Round | None) -> list[Level]:
        ahead = None
        # In two variables the slack's ripples are a cheaper guide, until they mislead.
        misled = len(self.rounds) > 1 and self.rounds[-1].gap.total > 0.65 * self.rounds[-2].gap.total
        if found and found.forecast and (misled or len(level.grid.knots) > 2) and not self.workers.must_stop():
            ahead = Lookahead(found.forecast, level, self._resolution, self.workers)
        return next_levels(self.plan, level, self.rounds, self._take_aim(found), ahead)

    def _resolution(self, level: Level) -> Resolution:
        bits = 2 * math.ceil(min(max(math.log2(self.magnitude / self.aim) + 8, 14), MAX_ENCLOSURE_BITS) / 2)
        return resolution_of(self.plan.system, level, bits, self.plan.cliques)

    def _solve(self, level: Level) -> tuple[Round | None, Proof | None]:
        """Solve both sides and prove the upper one. The lower one's proof is returned, since it may need a tail."""
        began, duration = time.monotonic(), self.plan.pilot.duration
        try:
            mesh = level.grid.mesh(self.plan.system)
            relaxation = Relaxation(
                self.upper, mesh, level.grid.symmetry, self._resolution(level), duration, self.upper.length > 1
            )
        except Unbounded:
            self.failure = Ending.POLE
            return None, None
        # Checking takes a few times as long as building did, and longer for all the mirror images.
        checking = (4 + min(level.grid.symmetry.order, 8)) * self.upper.length * (time.monotonic() - began)
        self.workers.reserve = min(checking, self.workers.remaining / 4)
        # With no finite worst case at the frontier there is no upper bound. A made-up one still shows where to refine.
        self.open_ended = relaxation.open and self.upper.horizon is None and isinstance(self.upper.quantity, Moment)
        upper = replace(self.upper, horizon=as_expr(Fraction(2 * duration))) if self.open_ended else self.upper
        below, above = self.workers.together(*(partial(self._chain, relaxation, task) for task in (self.lower, upper)))
        _log.debug(
            "%s, degree %s, grid %s, %d unknowns: unproved bounds %s after %s iterations and %.1f s",
            "sparse" if self.plan.cliques else self.plan.method,
            *(f"{level.degree}+{level.spare}" if level.spare else level.degree, mesh.shape, relaxation.size),
            [side[-1].value if side else None for side in (below, above)],
            [side[-1].solution.iterations if side else None for side in (below, above)],
            time.monotonic() - began,
        )
        found = None
        if below and above:
            gap, forecast = gap_of(relaxation, below, above), None
            if self.plan.method == "piecewise" and len(mesh.knots) > 1:
                forecast = Forecast(relaxation, (self.lower, upper), [below[0], above[0]], gap.shares)
            found = Round(level, below[-1].value, above[-1].value, gap, forecast, not isinstance(upper.quantity, Moment))
            self.rounds.append(found)
        if above and not self.open_ended:
            self.record.offer(1, proof_of(relaxation, self.plan.frame, above), self.plan.method)
        return found, proof_of(relaxation, self.plan.frame, below) if below else None

    def _prove_lower(self, level: Level, proof: Proof) -> None:
        if self.tail and not self.goal.met(*self.record.interval):
            with contextlib.suppress(Unbounded):  # The tail's cells are larger, and may not be enclosed.
                self.tail.renew(level, self.rounds, self._wanted(self.rounds[-1]) if self.rounds else self.aim)
        self.record.offer(-1, replace(proof, tail=self.tail.proof if self.tail else None), self.plan.method)

    def _chain(self, relaxation: Relaxation, task: Task) -> list[Stage]:
        length = task.length
        width, share = (0, self.aim / self.magnitude / length) if length > 1 else (self.aim, 0)
        solved = list(itertools.islice(stages(relaxation, task, self.workers.solve, self.unit, width, share), length))
        return solved if len(solved) == length else []

    def _wanted(self, found: Round) -> float:
        """The width that the goal asks for."""
        lower, upper = self.record.interval
        top = found.upper if upper is None or self.open_ended else min(float(upper), 4 * abs(found.upper))
        bottom = max(float(lower), found.lower - (self.tail.cost if self.tail else 0))
        return max(self.goal.width(min(bottom, top), max(bottom, top)), 1e-14 * min(self.unit, self.magnitude * 1e3))

    def _take_aim(self, found: Round | None) -> float:
        """The gap that refining should reach, once the part of the width that it cannot touch is set aside."""
        if found is None:
            return self.aim
        wanted, gap = self._wanted(found), max(found.gap.total, 1e-300)
        fixed = found.spread + (self.tail.cost - self.tail.excess if self.tail else 0)
        wanted = 0.85 * min(max(wanted - fixed, wanted / 5), gap)
        self.magnitude = max(abs(found.upper), gap)
        self.aim = max(wanted, gap / (8 if len(self.plan.system.axes) > 1 else 300))
        return wanted

    def _dead_end(self, found: Round) -> Ending | None:
        """Why refining further cannot meet the goal, if that is plain."""
        wanted, gap = self._wanted(found), found.gap.total
        if self.open_ended and gap < wanted and not self.goal.claims:
            return Ending.OPEN
        if self.tail and self.tail.cost - self.tail.excess > max(wanted, 2 * gap):
            return Ending.OUTLASTED
        inner = found.lower + gap, found.upper - gap  # No refinement gets inside this.
        if found.spread > 0 and 2 * gap < max(wanted, found.spread / 20) and not self.goal.met(*map(Fraction, inner)):
            return Ending.SPREAD if any(low < high for low, high in self.plan.system.start) else None
        return None
