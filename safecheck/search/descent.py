"""Round after round on ever finer relaxations of one kind: solve both sides, prove them, refine where the gap lies."""

import itertools
import math
import os
import time
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from safecheck.certificate.proof import Frame
from safecheck.dynamics.approximation import Unbounded
from safecheck.dynamics.system import System
from safecheck.dynamics.tasks import Task
from safecheck.model.expressions import as_expr
from safecheck.model.quantities import Moment
from safecheck.relaxation.adaptation import Gap, extended, gap_of, refined
from safecheck.relaxation.assembly import Relaxation
from safecheck.relaxation.chains import Stage, proof_of, stages
from safecheck.relaxation.domain import domain_of
from safecheck.relaxation.grading import Grid, first_grid, resolved, single_cell
from safecheck.relaxation.pilot import Pilot
from safecheck.relaxation.resolution import Resolution, Size, resolution_of, size_of
from safecheck.results import Stop
from safecheck.search.goal import Goal
from safecheck.search.record import Record
from safecheck.search.tail import Tail, tail_of
from safecheck.search.workers import Workers
from safecheck.solvers.memory import memory_budget

E = lambda k, d: float(os.environ.get(k, d))
_PATIENCE = 4


@dataclass(frozen=True, eq=False)
class Plan:
    """One kind of relaxation. `degrees` are those that it may climb through."""

    method: str
    frame: Frame
    system: System
    pilot: Pilot
    degrees: tuple[int, ...]


@dataclass(frozen=True)
class Level:
    grid: Grid
    degree: int


@dataclass(frozen=True, eq=False)
class Round:
    """What the solver made of one level. These numbers steer the search, and prove nothing."""

    level: Level
    lower: float
    upper: float
    gap: Gap

    @property
    def share(self) -> float:
        return self.gap.total / max(abs(self.upper), 1e-300)


class Descent:
    def __init__(self, plan: Plan, record: Record, goal: Goal, workers: Workers) -> None:
        self.plan, self.record, self.goal, self.workers = plan, record, goal, workers
        self.system, self.duration = plan.system, plan.pilot.duration
        self.horizon = record.model.sde.horizon
        self.lower, self.upper = (Task(plan.system, record.quantity, sign, self.horizon) for sign in (-1, 1))
        self.is_moment = isinstance(record.quantity, Moment)
        self.needs_tail = self.horizon is not None and not plan.frame.timed
        self.rounds: list[Round] = []
        self.tail: Tail | None = None
        self.tail_round: Round | None = None
        self.open_ended = False
        if isinstance(record.quantity, Moment):
            self.size = float((plan.pilot.times**record.quantity.order).mean())
            self.unit = self.size if plan.frame.timed else self.duration
        else:
            self.size, self.unit = max(float(plan.pilot.exited.mean()), 1e-3), 1.0
        self.aim = self.size / 20

    def run(self) -> tuple[Stop, str]:
        """Refine until the goal is met or cannot be; return why it ended, and what to tell the user."""
        level = self._first_level()
        least, idle = math.inf, 0
        while True:
            began = time.monotonic()
            found = self._solve(level)
            took = time.monotonic() - began
            if self.goal.met(*self.record.interval):
                return Stop.DONE, ""
            if self.workers.must_stop():
                return Stop.TIME_LIMIT, ""
            idle = 0 if found and found.gap.total < 0.9 * least else idle + 1
            least = min(least, found.gap.total) if found else least
            if found and (reason := self._dead_end(found)):
                return Stop.STALLED, reason
            if idle >= _PATIENCE:
                return Stop.STALLED, ""
            candidates = self._next_levels(level, found)
            fitting = [c for c in candidates if self._size(c).bytes <= memory_budget()]
            pace = took / self._size(level).operations
            timely = [c for c in fitting if pace * self._size(c).operations < self.workers.remaining]
            if not timely:
                return (Stop.TIME_LIMIT if fitting else Stop.MEMORY if candidates else Stop.STALLED), ""
            level = timely[0]

    def _first_level(self) -> Level:
        width = self.goal.width(0, 2 * self.size) if not self.goal.claims else self.size / 100
        worst = float(self.record.entry.upper or self.size)
        chance = min(max(width / worst / E("CH", 100), 1e-12), 1e-3)
        box = domain_of(self.system, self.plan.pilot, chance, to_walls=self.horizon is None and not self.plan.frame.timed)
        if self.plan.method == "global":
            return Level(single_cell(box), self.plan.degrees[0])
        return Level(first_grid(self.system, box, jumps=not self.is_moment), self.plan.degrees[0])

    def _resolution(self, level: Level) -> Resolution:
        bits = 2 * math.ceil(min(max(math.log2(self.size / self.aim + 1) + E("BITS", 6), 10), 48) / 2)
        return resolution_of(self.system, level.degree, bits, level.grid.cells == 1)

    def _size(self, level: Level) -> Size:
        return size_of(self.system, self._resolution(level), level.grid.cells)

    def _solve(self, level: Level) -> Round | None:
        began = time.monotonic()
        try:
            mesh = level.grid.mesh(self.system)
            relaxation = Relaxation(self.upper, mesh, self._resolution(level), self.duration, self.upper.length > 1)
        except Unbounded:
            return None
        built = time.monotonic(); cpu = time.process_time()
        self.workers.reserve = min(2 * self.upper.length * (built - began), self.workers.remaining / 4)
        # With no finite worst case at the frontier there is no upper bound. A made-up one still shows where to refine.
        self.open_ended = relaxation.open and self.is_moment and self.horizon is None
        upper = replace(self.upper, horizon=as_expr(Fraction(2 * self.duration))) if self.open_ended else self.upper
        below, above = self.workers.together(*(partial(self._chain, relaxation, task) for task in (self.lower, upper)))
        solved = time.monotonic(); cpu = time.process_time() - cpu
        found = None
        if below and above:
            found = Round(level, below[-1].value, above[-1].value, gap_of(relaxation, below, above))
            self.rounds.append(found)
        if above and not self.open_ended:
            self.record.offer(1, proof_of(relaxation, self.plan.frame, above), self.plan.method)
        checked = time.monotonic()
        if below and not self.goal.met(*self.record.interval):
            if self.needs_tail:
                self._renew_tail(level, found)
            proof = replace(proof_of(relaxation, self.plan.frame, below), tail=self.tail and self.tail.proof)
            self.record.offer(-1, proof, self.plan.method)
        if E("LOG", 0):
            print(f"  {self.plan.method} p={level.degree} {mesh.shape} cells={len(mesh.cells)} n={relaxation.size} bits={relaxation.resolution.bits} its={[s[-1].solution.iterations if s else None for s in (below, above)]} {[s[-1].solution.status.name[:3] if s else None for s in (below, above)]}",
                  found and f"[{found.lower:.8g}, {found.upper:.8g}] gap {found.upper-found.lower:.2e} est {found.gap.total:.2e} leak {sum(found.gap.leaks.values()):.1e}",
                  f"proved {float((self.record.entry.upper or math.inf)-self.record.entry.lower):.2e}", self.tail and f"tail {len(self.tail.proof.functions)} {self.tail.cost:.1e}",
                  f"t build {built-began:.1f} solve {solved-built:.1f} cpu {cpu:.1f} up {checked-solved:.1f} low {time.monotonic()-checked:.1f} ops {self._size(level).operations/cpu:.1e} MB {self._size(level).bytes>>20}", flush=True)
            if E("LOG", 0) > 1:
                print("\n".join("     " + " ".join(f"{float(k):.5g}" for k in ks) for ks in level.grid.knots))
        return found

    def _chain(self, relaxation: Relaxation, task: Task) -> list[Stage]:
        length = task.length
        width, share = (0, self.aim / self.size / length) if length > 1 else (self.aim, 0)
        solved = list(itertools.islice(stages(relaxation, task, self.workers.solve, self.unit, width, share), length))
        return solved if len(solved) == length else []

    def _wanted(self, found: Round) -> float:
        """The width that the goal asks for."""
        lower, upper = self.record.interval
        top = float(upper) if upper is not None and upper < 4 * abs(found.upper) + 4 * found.gap.total else found.upper
        bottom = max(float(lower), found.lower - (self.tail.cost if self.tail else 0))
        return max(self.goal.width(min(bottom, top), max(bottom, top)), 1e-13 * self.unit)

    def _renew_tail(self, level: Level, found: Round | None) -> None:
        """Solve for the tail if there is none that covers the grid, or if a finer one would help more than refining."""
        enough = self._wanted(found) / 15 if found else self.aim / 15
        if self.tail and found and self.tail.cost > 2 * enough and self._tail_excess() > found.gap.total / 3:
            finer = next((r for r in self.rounds if self._tail_excess(r) < enough), found)
            if self.tail_round is None or finer.share < self.tail_round.share / 2:
                self.tail, self.tail_round = None, finer
        if self.tail and all((k[0], k[-1]) == ends for k, ends in zip(self.tail.proof.knots, level.grid.box, strict=True)):
            return
        self.tail_round = self.tail_round or found
        coarse = self.tail_round.level if self.tail_round else level
        grid = coarse.grid
        for axis, knots in enumerate(level.grid.knots):
            for knot in knots:
                grid = grid if grid.box[axis][0] <= knot <= grid.box[axis][1] else grid.with_knot(axis, knot)
        resolution = self._resolution(coarse)
        (self.tail,) = self.workers.together(
            partial(tail_of, self.lower, self.plan.frame, grid, resolution, self.duration, enough, self.workers)
        )

    def _tail_excess(self, on: Round | None = None) -> float:
        """Roughly how much of the tail's cost is due to the coarseness of its mesh."""
        on = on or self.tail_round
        if self.tail is None or on is None:
            return self.tail.cost if self.tail else 0
        return self.tail.cost * (1 - (1 + min(on.share, 10) / 2) ** -len(self.tail.proof.functions))

    def _dead_end(self, found: Round) -> str:
        """Why refining further cannot meet the goal, if that is plain."""
        wanted, gap = self._wanted(found), found.gap.total
        if self.open_ended and gap < wanted and not self.goal.claims:
            return "open"
        if self.tail and self.tail.cost - self._tail_excess() > max(wanted, 2 * gap):
            return "tail"
        if found.upper - found.lower - 2 * gap > wanted > 2 * gap:
            return "spread"
        return ""

    def _next_levels(self, level: Level, found: Round | None) -> list[Level]:
        """Finer levels, the most promising first."""
        grid = level.grid
        higher = [degree for degree in self.plan.degrees if degree > level.degree][:1]
        if found is None:
            if self.plan.method == "global":
                return [Level(grid, degree) for degree in higher]
            return [Level(resolved(self.system, grid.halved()), degree) for degree in (*higher, level.degree)]
        gap, wanted = found.gap, self._wanted(found)
        fixed = max(0, found.upper - found.lower - 2 * gap.total) + (self.tail.cost if self.tail else 0)
        wanted = 0.85 * min(max(wanted - fixed, wanted / 5), gap.total)
        self.size = max(abs(found.upper), 1e-300)
        self.aim = max(wanted, gap.total / (8 if len(grid.knots) > 1 else 300))
        if self.plan.method == "global":
            wider = extended(self.system, grid, gap, max(wanted, gap.total / 2) / 4)
            return [Level(single_cell(wider.box), degree) for degree in (higher if wider == grid else [level.degree])]
        splits = [refined(grid, gap, wanted, growth) for growth in (E("GROW", 1.8), 1.4, 1.15)]
        allowed = max(wanted / 10, gap.total / 30)
        grids = [extended(self.system, finer, gap, allowed) for finer, _ in splits]
        levels = [Level(finer, level.degree) for finer in grids]
        if higher and splits[0][1] > max(wanted, E("UP", 0.35) * gap.total):  # Splitting does little: the gap is spread out.
            levels.insert(0, Level(grids[-1], higher[0]))
        return levels
