"""Fits a run into a fixed amount of work: its step, its number of paths, and when to give up on a path.

Work is counted in steps weighted by their cost, never in seconds, so a plan is the same on every machine.
"""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from safecheck.model.quantities import Quantity
from safecheck.simulation.blocks import Runner, block_sizes
from safecheck.simulation.clock import Watch
from safecheck.simulation.crossing import STAYED
from safecheck.simulation.draws import draws_of, placed
from safecheck.simulation.kernel import FINE, STEPS_PER_ROUND, Block
from safecheck.simulation.launching import launched
from safecheck.simulation.starts import Point, StartBox
from safecheck.simulation.stepsize import PILOT_PATHS, Pace, pace_of
from safecheck.simulation.system import System
from safecheck.simulation.tallies import Counter, Tally, span_of
from safecheck.simulation.walls import only_safe

WORK = 2.5e9  # Of a default run: about half a second of one core.
MIN_PATHS, MAX_PATHS = 200, 100_000  # Of a default run, however costly or cheap its paths are.
TAIL = 16  # Hardly any path lasts longer than this many mean durations.
_STRETCH = 32  # How much longer a path may run where that is known to let it finish,
_STRETCHED_WORK = 3  # and how much more work a run gets once trial paths have shown the need.
RESOLVED = 4  # Beyond this multiple of the pilot's step, halving the step may no longer tell the bias.
_LEAP = 64  # The most by which one revision lengthens the step.
_SPARE = 8  # How much longer a path may run than trial paths were allowed, if all of those finished.
_PATIENCE = 64  # How much longer a path may run when the user sets the number of paths.
_TRIAL = 1 / 24  # The share of `WORK` for each trial. More would see a smaller bias, and leave less for the result.
_REVISIONS = 3
_DRAWS = 64  # Tries at a safe random start, for each pilot path.
_SURE = 2.5  # Standard errors by which a trial must show a bias, before the step is halved.
_NEGLIGIBLE_BIAS = 1e-4  # Relative.
_SCOUTS, _SCOUT_STEPS = 64, 256  # The paths that look for traps, and the steps that set how far from the start.


@dataclass(frozen=True)
class Plan:
    """Paths take at most `length` steps of `dt`, and cost `path_work` on average. `boost` scales the run's work."""

    dt: float
    length: int
    path_work: float = math.nan
    boost: float = 1.0

    def affordable(self, work: float) -> int:
        return int(min(max(self.boost * work / self.path_work, MIN_PATHS), MAX_PATHS))


class Planner:
    """Plans and runs plain paths of one system, for some quantities. Making one runs the pilot paths."""

    def __init__(self, system: System, quantities: Sequence[Quantity], runner: Runner) -> None:
        self.system, self.runner, self.options, self.box = system, runner, runner.options, StartBox.of(system.sde)
        self.span = max(span_of(system.sde, quantity) for quantity in quantities) or 1.0
        self._longest = int(WORK / (STEPS_PER_ROUND * system.scheme.cost * MIN_PATHS)) + 1
        self.pace = self._paced(0.0)

    def _paced(self, least: float) -> Pace:
        starts = self.box.scattered(PILOT_PATHS, self.runner.generator())
        if draws_of(self.system.sde):
            safe = only_safe(self.system, self.box.scattered(_DRAWS * PILOT_PATHS, self.runner.generator()))
            starts = np.resize(safe.T, starts.T.shape).T if safe.size else starts
        return pace_of(self.system, starts, least, self.span, self.runner)

    def first_plan(self) -> Plan:
        """The user's step, else the pilot's. If paths would not reach their end with that, a longer stable one."""
        lasting = min(self.span, TAIL * self.pace.duration)
        longest = self._longest * (_STRETCH if lasting == self.span else 1)
        if self.options.dt is not None:
            return self._plan(float(self.options.dt), longest)
        dt = float(np.clip(lasting / self._longest, self.pace.dt, 2 * self.pace.dt))
        if lasting == self.span and lasting / longest <= self.pace.stable:
            dt = max(dt, lasting / longest)
        else:
            longest = self._longest
        return self._plan(self.span / math.ceil(self.span / dt) if self.span / dt < 1e15 else dt, longest)

    def _plan(self, dt: float, longest: int) -> Plan:
        if self.options.paths is not None:
            patient = self._longest * _PATIENCE
            fits = self.span / dt <= patient
            longest = max(longest, patient if fits else patient * MIN_PATHS // max(self.options.paths, MIN_PATHS))
        return Plan(dt, max(math.ceil(min(self.span / dt * (1 - 1e-12), longest)), 1))

    def tallies(
        self,
        quantities: Sequence[Quantity],
        start: Point,
        plan: Plan,
        paths: int,
        progress: Callable[[int], object] | None = None,
        system: System | None = None,
    ) -> tuple[Tally, ...]:
        """One for each quantity. `system` may replace the planner's own by one under another signal."""
        counter = Counter(system or self.system, tuple(quantities), self.pace.duration)
        _ = counter.system.scheme  # Built here, under the clock, and not once by each worker.
        tasks = (functools.partial(_block, counter, start, plan, size) for size in block_sizes(paths, plan.path_work))
        totals: tuple[Tally, ...] = ()
        with contextlib.closing(self.runner.summaries(tasks)) as blocks:
            for block in blocks:
                totals = tuple(map(operator.add, totals, block)) if totals else block
                if progress is not None:
                    progress(block[0].paths)
        return totals

    def costed(self, quantities: Sequence[Quantity], start: Point, plan: Plan) -> tuple[Plan, list[Tally]]:
        """The plan with its cost measured on trial paths, and their tallies."""
        before, cost, paths, trials = self.runner.steps, self.system.scheme.cost, 0, []
        plan = replace(plan, path_work=STEPS_PER_ROUND * cost * plan.length)
        work, enough = 0.0, min(MAX_PATHS // 16, max((self.options.paths or MAX_PATHS) // 2, 64))
        while not paths or (work < _TRIAL * WORK * 3 / 4 and paths < enough and not self.runner.clock.late):
            more = int(min(max(_TRIAL * WORK / plan.path_work, 16), 8 * paths + 64, enough - paths))
            trials.append(self.tallies(quantities, start, plan, more))
            paths += trials[-1][0].paths
            work = (self.runner.steps - before) * cost
            plan = replace(plan, path_work=work / paths)
        return plan, [functools.reduce(operator.add, column) for column in zip(*trials, strict=True)]

    def refined(self, quantities: Sequence[Quantity], start: Point, work: float) -> tuple[Plan, list[Tally]]:
        """A plan and its trial paths, after earlier ones have shown what the few pilot paths could not."""
        plan, trial = first = self.costed(quantities, start, self.first_plan())
        for _ in range(_REVISIONS):
            if self.runner.clock.late:
                break
            revised = self._longer(plan, _unfinished(trial)) if _unfinished(trial) else self._finer(plan, trial, work)
            if revised is None:
                break
            plan, trial = self.costed(quantities, start, revised)
        if not _unfinished(trial):  # The run has many more paths than the trial, and so longer ones.
            return replace(plan, length=self._plan(plan.dt, _SPARE * plan.length).length), trial
        return first if _unfinished(trial) > 0.5 and plan.dt > RESOLVED * self.pace.dt else (plan, trial)

    def _longer(self, plan: Plan, unfinished: float) -> Plan | None:
        """For paths that outlast the plan: more steps if they would do, and else a longer step that is still stable."""
        free = self.options.dt is None
        if free and (slower := self._paced(plan.length * plan.dt / TAIL)).dt >= RESOLVED * plan.dt:
            self.pace = slower
            return self.first_plan()
        # If paths leave at a steady rate, by this time none of a default run would be left.
        lasting = plan.length * plan.dt * math.log(MAX_PATHS) / -math.log(unfinished) if unfinished < 1 else math.inf
        lasting, dt = min(lasting, self.span), plan.dt
        if free:
            resolved = lasting / (RESOLVED * self.pace.dt) <= _SPARE * self._longest
            most = min(RESOLVED * self.pace.dt if resolved else math.inf, self.pace.stable / 2, _LEAP * dt)
            dt = max(dt, min(lasting / self._longest, most))
        if lasting / dt <= _STRETCH * self._longest:
            longer = replace(self._plan(dt, _STRETCH * self._longest), boost=_STRETCHED_WORK)
        else:
            longer = self._plan(dt, self._longest)
        return longer if longer.length * longer.dt > 1.5 * plan.length * plan.dt or longer.boost > plan.boost else None

    def _finer(self, plan: Plan, trial: Sequence[Tally], work: float) -> Plan | None:
        """A shorter step, if the bias dominates and paths would still finish."""
        finer = replace(self._plan(plan.dt / 2, max(self._longest, plan.length)), boost=plan.boost)
        fits = finer.length * finer.dt >= min(self.span * (1 - 1e-9), 2 * TAIL * self.pace.duration)
        paths = self.options.paths or plan.affordable(work)
        return finer if self.options.dt is None and fits and any(_biased(tally, paths) for tally in trial) else None

    def longest_stay(self, start: Point, plan: Plan) -> float:
        """The longest exit time among paths from ever wider surroundings of the start; inf if one does not end.

        This looks for traps that paths from the start itself enter too rarely to be seen.
        """
        rng, scheme, centre = self.runner.generator(), self.system.scheme, copies(start, _SCOUTS)
        ends = self.runner.finish(Block(scheme, centre, min(plan.length, _SCOUT_STEPS), plan.dt, rng))
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(np.abs(ends.after[FINE] - centre)).max(axis=1, keepdims=True)
            points = centre + spread * rng.standard_normal(centre.shape) * np.geomspace(0.5, 8, _SCOUTS)
        points[-1] = 0.0
        points, length = only_safe(self.system, points), min(plan.length, self._longest * int(plan.boost))
        ends = self.runner.finish(Block(scheme, points, length, plan.dt, rng))
        return math.inf if np.any(ends.wall[FINE] == STAYED) else float(ends.time[FINE].max(initial=0.0))


def copies(start: Point, count: int) -> np.ndarray:
    """(states + 1, count): the start, at time 0."""
    return np.repeat(np.array([*start, 0.0])[:, None], count, axis=1)


def _block(
    counter: Counter, start: Point, plan: Plan, paths: int, rng: np.random.Generator, watch: Watch
) -> tuple[tuple[Tally, ...], int]:
    starts = placed(counter.system.sde, copies(start, paths), rng)
    ends, steps = launched(counter.system, starts, plan.length, plan.dt, rng, watch)
    return counter(ends), steps


def _unfinished(trial: Sequence[Tally]) -> float:
    return max(tally.unfinished / tally.paths for tally in trial)


def _biased(trial: Tally, paths: int) -> bool:
    """Whether the bias is clearly there, and larger than the standard error of `paths` paths would be."""
    bias, stderr = abs(trial.mean(trial.gaps)), trial.stderr(trial.values) * math.sqrt(trial.paths / paths)
    return bias > max(_SURE * trial.stderr(trial.gaps), stderr, _NEGLIGIBLE_BIAS * trial.mean(trial.values))
