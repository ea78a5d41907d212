"""The cost of a horizon to a lower bound that leaves time out, by way of a higher moment on a coarse mesh."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

from safecheck.model.algebra.expressions import ZERO
from safecheck.proof.spline.checker import tail_factor
from safecheck.proof.spline.data import SplineProof
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.grids import Grid, Level
from safecheck.search.spline.refinement.levels import Plan, Round
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import Solver, Stage, proof_of, stages
from safecheck.search.spline.sos.resolution import Resolution

_MOST_EXTRA_ORDERS = 20  # Each is one more solve, and shrinks the cost by about the duration over the horizon.
_ENOUGH = 15  # A tail is cheap beside a round, so it aims this many times below the goal.
_AHEAD = 100  # Or below the gap over this, which is as far as the next rounds will get.
_NOTICEABLE = 5  # More orders are added once the cost is within this factor of the gap.
_WORTH_AN_ORDER = 0.85  # The order rises while each leaves less than this share of the cost.
_SOLVE_SHARE = 0.2  # The relative accuracy of its moments. One more order makes up for a rough solve.
_FIRST_DEGREE = 5  # On a first mesh. Often that is tail enough, and otherwise a later round's replaces it.
_MOST_SHARE = 10  # A round's relative gap says nothing more beyond this.


class Tail:
    """Keeps a tail `proof` that covers the lower bound's mesh. `cost` is the solver's idea of what it takes away."""

    def __init__(self, plan: Plan, task: Task, solver: Solver, resolution: Callable[[Level], Resolution]) -> None:
        self._plan, self._task, self._solver, self._resolution = plan, task, solver, resolution
        self._round: Round | None = None
        self.proof: SplineProof | None = None
        self.cost = self._enough = 0.0

    @property
    def excess(self) -> float:
        """Roughly how much of the cost more work would remove."""
        return self.cost if self.cost <= self._enough else self._excess_on(self._round)

    def renew(self, level: Level, rounds: list[Round], wanted: float) -> None:
        """Solve again if the tail does not cover the level's grid, or if a finer tail helps more than refining does."""
        latest = rounds[-1] if rounds else None
        enough = max(wanted, latest.gap.total / _AHEAD if latest else 0) / _ENOUGH
        if self.proof is None:
            self._round = latest
        elif latest and self._enough >= self.cost > max(2 * enough, latest.gap.total / _NOTICEABLE):
            self.proof = None  # It stopped at too low an order.
        elif latest and self.cost > 2 * enough and self._excess_on(self._round) > latest.gap.total / 2:
            finer = next((r for r in rounds if self._excess_on(r) < enough), latest)
            if self._round is None or finer.share < self._round.share / 2:
                self._round, self.proof = finer, None
        if self.proof and level.grid.box == tuple((knots[0], knots[-1]) for knots in self.proof.knots):
            return
        coarse = self._round.level if self._round else level
        grid = level.grid if level.grid.cells == 1 else coarse.grid
        for axis, ends in enumerate(level.grid.box):
            grid = grid.stretched(axis, ends)
        is_first = len(rounds) < 2 and grid.cells > 1 and len(grid.axes) > 1
        degree = min(coarse.degree, _FIRST_DEGREE) if is_first and len(self._plan.degrees) > 1 else coarse.degree
        self._solve(grid, self._resolution(replace(coarse, degree=degree)), enough)

    def _excess_on(self, found: Round | None) -> float:
        if self.proof is None or found is None:
            return self.cost
        return self.cost * (1 - (1 + min(found.share, _MOST_SHARE) / 2) ** -len(self.proof.functions))

    def _solve(self, grid: Grid, resolution: Resolution, enough: float) -> None:
        """Raise the order for as long as that lowers the cost, or until the cost is `enough`."""
        order, horizon, duration = self._task.length, self._task.horizon, self._plan.pilot.duration
        assert horizon is not None
        until_stop = replace(self._task, sign=1, horizon=ZERO)
        relaxation = Relaxation(
            until_stop, grid.whole(until_stop.system), grid.symmetry, resolution, duration, chained=True
        )
        chain = stages(relaxation, until_stop, self._solver, duration, 0, _SOLVE_SHARE)
        solved: list[Stage] = list(itertools.islice(chain, order))
        least, self._enough = math.inf, enough
        for stage in itertools.islice(chain, _MOST_EXTRA_ORDERS):
            cost = float(tail_factor(order, len(solved) + 1, horizon)) * stage.value
            if cost >= least:
                break
            solved.append(stage)
            worth_more, least = enough < cost < _WORTH_AN_ORDER * least, cost
            if not worth_more:
                break
        self.proof, self.cost = (
            (proof_of(relaxation, self._plan.frame, solved), least) if least < math.inf else (None, 0)
        )
