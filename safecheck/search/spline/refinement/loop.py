"""Round after round on ever finer relaxations of one kind: solve both sides, prove them, refine where the gap lies."""

import contextlib
import copy
import itertools
import logging
import math
import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from safecheck.model.algebra.expressions import as_expr
from safecheck.model.quantities import Moment
from safecheck.numeric import evaluate
from safecheck.proof.body import in_body_frame
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.spline.data import SplineProof
from safecheck.proof.spline.obligations import obligations_of
from safecheck.proof.spline.tasks import Task
from safecheck.search.endings import DONE, TIME, Ending
from safecheck.search.method import Job
from safecheck.search.spline.effort import Effort
from safecheck.search.spline.lyapunov import Exteriors
from safecheck.search.spline.mesh.grids import Level
from safecheck.search.spline.refinement import diagnosis
from safecheck.search.spline.refinement.accuracy import Accuracy
from safecheck.search.spline.refinement.gaps import gap_of
from safecheck.search.spline.refinement.levels import Plan, Round, first_level, next_levels
from safecheck.search.spline.refinement.steering import Steering
from safecheck.search.spline.refinement.tail import Tail
from safecheck.search.spline.ruin import Ruin, ruin_of
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import Stage, proof_of, stages
from safecheck.search.spline.sos.resolution import Resolution, resolution_of
from safecheck.search.spline.sos.sizes import Size, size_of
from safecheck.solvers import memory

_PROGRESS = 0.9  # A round is idle unless it takes the gap below this share of the least so far.
_PATIENCE, _BRIEF_PATIENCE = 4, 2  # Idle rounds before giving up. A sparse or a steady function soon reaches its limit.
_HOPELESS = 5  # A round estimated at this many time limits is not begun. Estimates are seldom off by so much.
_FIRST_SHARE, _FIRST_SECONDS = 0.2, (0.7, 6)  # The first round only shows where to refine: its share, and the limits.
_LONG_HORIZON = 300  # Past this many typical durations, the horizon that a frontier costs outweighs a larger mesh.
_LEAST_DEGREE = 3  # Smooth joins need cubics.
_log = logging.getLogger("safecheck")


class Refinement:
    """Solves `level`, offers the proofs to the job, and chooses the next level, until `ending` says why not.

    `spent` and `next_seconds` are the estimated costs of its rounds so far and of the next.
    """

    def __init__(self, plan: Plan, job: Job, effort: Effort) -> None:
        self.plan, self._job, self._effort = plan, job, effort
        horizon = job.model.sde.horizon
        self._lower, self._upper = (Task(plan.system, job.quantity, sign, horizon) for sign in (-1, 1))
        needs_tail = horizon is not None and not plan.frame.timed
        self._tail = Tail(plan, self._lower, effort.solve, self._resolution) if needs_tail else None
        self._accuracy = Accuracy(plan, job, self._tail)
        self._rounds: list[Round] = []
        self._is_open, self._failure = False, diagnosis.UNSOLVED
        self._least, self._idle = math.inf, 0
        closed = not plan.frame.timed and (horizon is None or evaluate(horizon) > _LONG_HORIZON * plan.pilot.duration)
        self.level = self._affordable(first_level(plan, job.quantity, self._accuracy.chance, closed))
        self.ending: Ending | None = None
        self.spent = 0.0
        self._steering = Steering(plan, self._resolution, effort.must_stop)
        self._exteriors: Exteriors | Ruin | None = None

    @property
    def width(self) -> float:
        """The narrowest interval that the solver has found."""
        return min((found.upper - found.lower for found in self._rounds), default=math.inf)

    @property
    def next_seconds(self) -> float:
        return self.size(self.level).seconds

    @property
    def _is_endless(self) -> bool:
        """Whether a path that leaves the mesh could add any amount."""
        return self._upper.horizon is None and isinstance(self._upper.quantity, Moment)

    def size(self, level: Level) -> Size:
        return size_of(self.plan.system, self._resolution(level), level.grid)

    def step(self) -> Iterator[None]:
        """One round, with a pause after its proofs."""
        self._job.best.credit(self.plan.method)
        if self._job.is_late or self.next_seconds > _HOPELESS * self._job.settings.seconds:
            self.ending = TIME
        else:
            self.spent += self.next_seconds
            self._effort.seconds_left -= self.next_seconds
            self.ending = yield from self._round()
        if self.ending not in (None, DONE, diagnosis.SPREAD):
            self.ending = self._undefined() or (diagnosis.OPEN if self._is_open else self.ending)

    def _affordable(self, level: Level) -> Level:
        """A mesh's first round takes a lower degree rather than long."""
        is_free = self.plan.method == "piecewise" and len(self.plan.degrees) > 1
        seconds = min(max(_FIRST_SHARE * self._job.seconds, _FIRST_SECONDS[0]), _FIRST_SECONDS[1])
        while is_free and level.degree > _LEAST_DEGREE and self.size(level).seconds > seconds:
            level = replace(level, degree=level.degree - 2)
        return level

    def _round(self) -> Generator[None, None, Ending | None]:
        sde = in_body_frame(self._job.model.sde, self.plan.frame.body)
        if self._exteriors is None and self._is_endless and not self.plan.frame.augmented and self._has_frontier():
            self._exteriors = Exteriors(sde, self._upper, self.level.grid.box, self.plan.pilot.duration)
        self._exteriors = self._exteriors or ruin_of(sde, self._upper, self._accuracy.chance)
        if self._exteriors:
            self.level = replace(self.level, grid=self._exteriors.fitted(self.level.grid))
        level = self.level
        found = self._solve(level)
        if self._job.is_done:
            return DONE
        yield
        if self._job.is_late:
            return TIME
        if found and (ending := self._accuracy.dead_end(found)):
            return ending
        self._idle = 0 if found and found.gap.total < _PROGRESS * self._least else self._idle + 1
        self._least = min(self._least, found.gap.total) if found else self._least
        if self._accuracy.leak_decides(self._rounds) and (ending := self._undefined()):
            return ending
        patience = _BRIEF_PATIENCE if self.plan.in_time or self.plan.cliques else _PATIENCE
        return self._advance(self._finer(level, found) if self._idle <= patience else [])

    def _has_frontier(self) -> bool:
        with contextlib.suppress(Unbounded):
            places = obligations_of(self.plan.system, self.level.grid.mesh(self.plan.system))
            return any(place.is_open for place in places)
        return False

    def _advance(self, finer: list[Level]) -> Ending | None:
        """Take the first of the levels that fits. The machine's own memory can end the search, but never steers it."""
        if not finer:
            if not self._rounds:
                return self._failure
            if self.plan.method == "global":
                return diagnosis.DEGREE
            return diagnosis.stalled(self.plan.system, self._rounds, self._job.best.rejection)
        storable = [option for option in finer if self.size(option).storable]
        fitting = [option for option in storable if self.size(option).bytes <= memory.CEILING]
        if not fitting:
            return diagnosis.MEMORY if storable else diagnosis.TERMS
        timely = (option for option in fitting if self.size(option).seconds < self._effort.seconds_left)
        self.level = next(timely, None) or min(fitting, key=lambda option: self.size(option).seconds)
        self._accuracy.expect(self.level.excess)
        return diagnosis.MEMORY if self.size(self.level).bytes > memory.memory_budget() else None

    def _undefined(self) -> Ending | None:
        """The ending if an undefined term keeps the mesh from following the paths."""
        system = self.plan.system
        if not system.sde.domain or (self._rounds and not self._rounds[-1].is_leaky and not self._is_open):
            return None
        if (failed := diagnosis.undefined_near(system, self.level.grid.box)) is None:
            return None
        return diagnosis.undefined(self.plan.requirements[system.sde.domain.index(failed)])

    def _finer(self, level: Level, found: Round | None) -> list[Level]:
        if not found and self._exteriors and self._exteriors.found:
            level = replace(level, grid=self._exteriors.loosened(level.grid))
        wanted = self._accuracy.renewed(found) if found else self._accuracy.gap
        return next_levels(self.plan, level, self._rounds, wanted, partial(self._steering.levels, self._rounds))

    def _resolution(self, level: Level) -> Resolution:
        return resolution_of(self.plan.system, level, self._accuracy.bits, self.plan.cliques, self.plan.in_time)

    def _solve(self, level: Level) -> Round | None:
        """Solve and prove both sides, the upper one on another core."""
        self._steering.solved = None
        began, duration, lower, upper = time.monotonic(), self._accuracy.duration, self._lower, self._upper
        try:
            if self._exteriors and self._exteriors.found:
                upper = self._exteriors.task_on(level.grid.box)
                lower = replace(upper, sign=-1)
            mesh = level.grid.mesh(self.plan.system)
            relaxation = Relaxation(
                upper,
                mesh,
                level.grid.symmetry,
                self._resolution(level),
                duration,
                upper.length > 1,
                self._accuracy.is_long,
            )
        except Unbounded:
            self._failure = diagnosis.POLE
            return None
        # With no finite worst case at the frontier there is no upper bound. A made-up one still shows where to refine.
        self._is_open = relaxation.open and self._is_endless and not upper.exteriors
        upper = replace(upper, horizon=as_expr(Fraction(2 * duration))) if self._is_open else upper
        with self._effort.beside(self._upper_side(relaxation, upper)) as items:
            below, above = self._chain(relaxation, lower), next(items)
            found = self._assessed(level, relaxation, below, above, began)
            if below:
                self._prove_lower(level, proof_of(relaxation, self.plan.frame, below))
            self._job.best.merge(next(items))
        self._steering.solved = (relaxation, upper, [below[0], above[0]]) if found else None
        return found

    def _upper_side(self, relaxation: Relaxation, task: Task) -> Iterator[Any]:
        """The stages, and then the bounds with their proof."""
        above, best = self._chain(relaxation, task), copy.copy(self._job.best)
        yield [replace(stage, solution=replace(stage.solution, grams=())) for stage in above]
        if above and not self._is_open:
            best.offer(1, proof_of(relaxation, self.plan.frame, above, task.exteriors), self.plan.method)
        yield best

    def _assessed(
        self, level: Level, relaxation: Relaxation, below: list[Stage], above: list[Stage], began: float
    ) -> Round | None:
        _log.debug(
            "%s, degree %s, %d cells, %d unknowns: unproved bounds %s after %s iterations and %.1f s (estimated %.1f)",
            "sparse" if self.plan.cliques else self.plan.method,
            *(
                f"{level.degree}+{level.spare}" if level.spare else level.degree,
                len(relaxation.mesh.cells),
                relaxation.size,
            ),
            [side[-1].value if side else None for side in (below, above)],
            [side[-1].solution.iterations if side else None for side in (below, above)],
            *(time.monotonic() - began, self.next_seconds),
        )
        found, system = None, self.plan.system
        self._accuracy.rescale(relaxation, below, above)
        if below and above:
            gap = gap_of(relaxation, below, above)
            if system.disturbances and len(self._rounds) > 1:  # Where the worst signal is no corner, it is too high.
                before = self._rounds[-2]
                gap = gap.capped(2 * (before.upper - before.lower - above[-1].value + below[-1].value))
            is_chance = not isinstance(self._job.quantity, Moment)
            found = Round(level, below[-1].value, above[-1].value, gap, is_chance, self._is_open)
            self._rounds.append(found)
        return found

    def _prove_lower(self, level: Level, proof: SplineProof) -> None:
        if self._tail and not self._job.is_done:
            wanted = self._accuracy.wanted(self._rounds[-1]) if self._rounds else self._accuracy.gap
            with contextlib.suppress(Unbounded):  # The tail's cells are larger, and may not be enclosed.
                self._tail.renew(level, self._rounds, wanted)
        self._job.best.offer(-1, replace(proof, tail=self._tail.proof if self._tail else None), self.plan.method)

    def _chain(self, relaxation: Relaxation, task: Task) -> list[Stage]:
        aim = self._accuracy
        chain = stages(relaxation, task, self._effort.solve, *aim.tolerances(task), aim.scales.get(task.sign))
        solved = list(itertools.islice(chain, task.length))
        return solved if len(solved) == task.length else []
