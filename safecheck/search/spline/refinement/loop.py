"""Round after round on ever finer relaxations of one kind: solve both sides, prove them, refine where the gap lies."""

import contextlib
import itertools
import logging
import math
import time
from dataclasses import replace
from fractions import Fraction
from functools import partial

from safecheck.model.algebra.expressions import as_expr
from safecheck.model.quantities import Moment
from safecheck.numeric import evaluate
from safecheck.proof.best import Record
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.spline.data import Proof
from safecheck.proof.spline.tasks import Task
from safecheck.search.endings import Ending
from safecheck.search.goal import Goal
from safecheck.search.spline.mesh.grids import Level
from safecheck.search.spline.refinement.accuracy import Aim
from safecheck.search.spline.refinement.adaptation import gap_of
from safecheck.search.spline.refinement.forecast import Forecast
from safecheck.search.spline.refinement.levels import Plan, Round, first_level, next_levels
from safecheck.search.spline.refinement.lookahead import Lookahead
from safecheck.search.spline.refinement.tail import Tail
from safecheck.search.spline.solving import Workers
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import Stage, proof_of, stages
from safecheck.search.spline.sos.resolution import Resolution, resolution_of
from safecheck.search.spline.sos.sizes import Size, size_of
from safecheck.solvers.memory import memory_budget

_PATIENCE = 4
_USUAL_PACE = 2e-9  # Seconds for an operation, until a round has been timed.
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
        self.aim = Aim(plan, record, goal, self.tail)
        # A frontier costs the horizon, so the few paths that go far matter if most are far shorter.
        closed = not plan.frame.timed and (horizon is None or evaluate(horizon) > 300 * plan.pilot.duration)
        self.level = self._affordable(first_level(plan, quantity, self.aim.chance, closed))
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
        self.record.credit(self.plan.method)
        hope = _HOPE if self.spent else 4 * _HOPE  # The first estimate is the roughest.
        is_late = self.workers.must_stop() or self.next_seconds > hope * self.workers.remaining
        self.ending = Ending.TIME if is_late else self._round()
        if self.open_ended and self.ending not in (None, Ending.DONE, Ending.SPREAD):
            self.ending = Ending.OPEN
        self.spent += time.monotonic() - began

    def _affordable(self, level: Level) -> Level:
        """A mesh's first round is for finding out where to refine, so it takes a lower degree rather than long."""
        is_free = self.plan.method == "piecewise" and len(self.plan.degrees) > 1
        seconds = min(max(self.workers.remaining / 5, 0.7), 6)
        while is_free and level.degree > 3 and _USUAL_PACE * self.size(level).operations > seconds:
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
        if found and (ending := self.aim.dead_end(found)):
            return ending
        self._idle = 0 if found and found.gap.total < 0.9 * self._least else self._idle + 1
        self._least = min(self._least, found.gap.total) if found else self._least
        finer = self._finer(level, found) if self._idle <= (2 if self.plan.cliques else _PATIENCE) else []
        storable = [option for option in finer if self.size(option).storable]
        fitting = [option for option in storable if self.size(option).bytes <= memory_budget()]
        if self.workers.must_stop():
            return Ending.TIME
        if finer and not fitting:
            return Ending.MEMORY if storable else Ending.TERMS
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
        return next_levels(self.plan, level, self.rounds, self.aim.renewed(found) if found else self.aim.gap, ahead)

    def _resolution(self, level: Level) -> Resolution:
        return resolution_of(self.plan.system, level, self.aim.bits, self.plan.cliques)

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
            is_chance = not isinstance(upper.quantity, Moment)
            found = Round(level, below[-1].value, above[-1].value, gap, forecast, is_chance, self.open_ended)
            self.rounds.append(found)
        if above and not self.open_ended:
            self.record.offer(1, proof_of(relaxation, self.plan.frame, above), self.plan.method)
        return found, proof_of(relaxation, self.plan.frame, below) if below else None

    def _prove_lower(self, level: Level, proof: Proof) -> None:
        if self.tail and not self.goal.met(*self.record.interval):
            with contextlib.suppress(Unbounded):  # The tail's cells are larger, and may not be enclosed.
                self.tail.renew(level, self.rounds, self.aim.wanted(self.rounds[-1]) if self.rounds else self.aim.gap)
        self.record.offer(-1, replace(proof, tail=self.tail.proof if self.tail else None), self.plan.method)

    def _chain(self, relaxation: Relaxation, task: Task) -> list[Stage]:
        length, aim = task.length, self.aim
        width, share = (0, aim.gap / aim.magnitude / length) if length > 1 else (aim.gap, 0)
        solved = list(itertools.islice(stages(relaxation, task, self.workers.solve, aim.unit, width, share), length))
        return solved if len(solved) == length else []
