"""Fits a run into a fixed amount of work: its step, its number of paths, and when to give up on a path.

Work is counted in steps weighted by their cost, never in seconds, so a plan is the same on every machine.
"""

import contextlib
import functools
import math
import operator
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import loky
import numpy as np

from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.model.sde import Sde
from safecheck.simulation.blocks import Job, Runner, generator
from safecheck.simulation.crossing import STAYED
from safecheck.simulation.kernel import FINE, Block
from safecheck.simulation.options import Options
from safecheck.simulation.scheme import scheme_of
from safecheck.simulation.starts import Point, StartBox
from safecheck.simulation.stepsize import PILOT_PATHS, Pace, pace_of
from safecheck.simulation.tallies import Counter, Tally, span_of
from safecheck.simulation.walls import only_safe

WORK = 2.5e9
MIN_PATHS, MAX_PATHS = 200, 100_000
_PATIENCE = 64  # How much longer a path may run when the user sets the number of paths.
_REVISIONS = 3


@dataclass(frozen=True)
class Plan:
    """Paths take at most `length` steps of `dt`, and cost `path_work` on average."""

    dt: float
    length: int
    path_work: float = math.nan

    def affordable(self, work: float) -> int:
        return int(min(max(work / self.path_work, MIN_PATHS), MAX_PATHS))


@functools.cache
def prepare() -> None:
    """Compile the simulator, or load it from its cache. Every simulation does this before its clock starts."""
    scheme = scheme_of(Model(["dx = dW"], ["x < 1"], {"x": 0}).sde)
    Block(scheme, np.zeros((1, 1)), np.ones(1), 1.0, generator(0)).advance()


@contextlib.contextmanager
def runner_for(options: Options) -> Iterator[Runner]:
    prepare()
    deadline = time.monotonic() + (options.time_limit or math.inf)
    if options.executor is not None:
        yield Runner(options.executor, False, 2 * (options.workers or 32), deadline)
        return
    workers = int(options.workers or loky.cpu_count())  # Which heeds affinity and a container's CPU quota.
    with ThreadPoolExecutor(workers, "safecheck-simulation") as pool:
        yield Runner(pool, True, 2 * workers + 2, deadline)


class Planner:
    """Plans and runs paths for some quantities. Each use of random numbers gets a stream of its own."""

    def __init__(self, sde: Sde, quantities: Sequence[Quantity], options: Options, runner: Runner) -> None:
        self.sde, self.options, self.runner, self.box = sde, options, runner, StartBox.of(sde)
        self.span = max(span_of(sde, quantity) for quantity in quantities) or 1.0
        self._streams = 0
        self._cost = scheme_of(sde).cost
        self._longest = int(WORK / (3 * self._cost * MIN_PATHS)) + 1
        self.pace = self._paced(0.0)

    def _paced(self, least: float) -> Pace:
        rng = self.generator()
        return pace_of(self.sde, self.box.scattered(PILOT_PATHS, rng), least, self.span, rng, self.runner)

    def _stream(self) -> int:
        self._streams += 1
        return self._streams

    def generator(self) -> np.random.Generator:
        return generator(self.options.seed, self._stream())

    def first_plan(self) -> Plan:
        """The user's step, else the pilot's. If paths would not reach their end with that, a longer stable one."""
        if self.options.dt is not None:
            return self._plan(float(self.options.dt))
        needed = min(self.span, 16 * self.pace.duration) / self._longest
        reaches_end = self.span <= min(16 * self.pace.duration, self.pace.stable * self._longest)
        dt = max(self.pace.dt, needed if reaches_end else min(needed, 2 * self.pace.dt))
        return self._plan(self.span / math.ceil(self.span / dt) if self.span / dt < 1e15 else dt)

    def _plan(self, dt: float) -> Plan:
        longest = self._longest * (1 if self.options.paths is None else _PATIENCE)
        if self.span / dt > longest and self.options.paths is not None:
            longest = max(self._longest, longest * MIN_PATHS // max(self.options.paths, MIN_PATHS))
        return Plan(dt, max(math.ceil(min(self.span / dt * (1 - 1e-12), longest)), 1))

    def tallies(
        self,
        quantities: Sequence[Quantity],
        start: Point,
        plan: Plan,
        paths: int,
        progress: Callable[[int], object] | None = None,
    ) -> tuple[Tally, ...]:
        counter = Counter(self.sde, tuple(quantities), self.pace.duration)
        job = Job(self.sde, start, plan.dt, plan.length, self.options.seed, (self._stream(),), counter)
        totals: tuple[Tally, ...] = ()
        with contextlib.closing(self.runner.summaries(job, paths, plan.path_work)) as blocks:
            for block in blocks:
                totals = tuple(map(operator.add, totals, block)) if totals else block
                if progress is not None:
                    progress(block[0].paths)
        return totals

    def costed(self, quantities: Sequence[Quantity], start: Point, plan: Plan) -> tuple[Plan, list[Tally]]:
        """The plan with its cost measured on trial paths, and their tallies."""
        before, paths, trials = self.runner.steps, 0, []
        plan = replace(plan, path_work=3 * self._cost * plan.length)
        work, enough = 0.0, min(MAX_PATHS // 16, max((self.options.paths or MAX_PATHS) // 2, 64))
        while not paths or (work < WORK / 32 and paths < enough and not self.runner.late):
            more = int(min(max(WORK / 24 / plan.path_work, 4), 8 * paths + 64, enough - paths))
            trials.append(self.tallies(quantities, start, plan, more))
            paths += trials[-1][0].paths
            work = (self.runner.steps - before) * self._cost
            plan = replace(plan, path_work=work / paths)
        return plan, [functools.reduce(operator.add, column) for column in zip(*trials, strict=True)]

    def refined(self, quantities: Sequence[Quantity], start: Point, work: float) -> tuple[Plan, int]:
        """A plan and a number of paths, after trial paths have shown what the few pilot paths could not."""
        plan, trial = self.costed(quantities, start, self.first_plan())
        for _ in range(_REVISIONS if self.options.dt is None else 0):
            revised = None if self.runner.late else self._revised(plan, trial, work)
            if revised is None:
                break
            plan, trial = self.costed(quantities, start, revised)
        return plan, int(self.options.paths or plan.affordable(work))

    def _revised(self, plan: Plan, trial: Sequence[Tally], work: float) -> Plan | None:
        """A longer step if some paths outlast the plan and the model allows; a shorter one if the bias dominates."""
        if any(tally.unfinished for tally in trial):
            slower = self._paced(plan.length * plan.dt / 16)
            if slower.dt < 4 * plan.dt:
                return None
            self.pace = slower
            return self.first_plan()
        finer = self._plan(plan.dt / 2)
        fits = finer.length > plan.length or 32 * self.pace.duration < finer.length * finer.dt
        paths = self.options.paths or plan.affordable(work)
        return finer if fits and any(_biased(tally, paths) for tally in trial) else None

    def longest_stay(self, start: Point, plan: Plan) -> float:
        """The longest exit time among paths from ever wider surroundings of the start; inf if one does not end.

        This looks for traps that paths from the start itself enter too rarely to be seen.
        """
        rng, scheme = self.generator(), scheme_of(self.sde)
        centre = np.repeat(np.array(start)[:, None], 64, axis=1)
        ends = self.runner.finish(Block(scheme, centre, np.full(64, min(plan.length, 256)), plan.dt, rng))
        with np.errstate(all="ignore"):
            spread = np.nan_to_num(np.abs(ends.after[FINE, :-1] - centre)).max(axis=1, keepdims=True)
            points = centre + spread * rng.standard_normal(centre.shape) * np.geomspace(0.5, 8, 64)
        points = only_safe(self.sde, np.vstack([points, np.zeros(64)]))[:-1]
        lengths = np.full(points.shape[1], min(plan.length, self._longest))
        ends = self.runner.finish(Block(scheme, points, lengths, plan.dt, rng))
        return math.inf if np.any(ends.wall[FINE] == STAYED) else float(ends.time[FINE].max(initial=0.0))


def _biased(trial: Tally, paths: int) -> bool:
    """Whether the bias is clearly there, and larger than the standard error of `paths` paths would be."""
    bias, stderr = abs(trial.mean(trial.gaps)), trial.stderr(trial.values) * math.sqrt(trial.paths / paths)
    return bias > max(2.5 * trial.stderr(trial.gaps), stderr, 1e-4 * trial.mean(trial.values))
