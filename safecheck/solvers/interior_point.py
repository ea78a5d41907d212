"""A primal-dual interior-point method for programs made of many small pieces.

It takes the HKM direction, with Mehrotra's corrector and then Gondzio's.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from safecheck.solvers.batching import batched
from safecheck.solvers.dissection import Coupling
from safecheck.solvers.iterates import Iterate, Point
from safecheck.solvers.program import Floats, Program, Solution, Status

_FEASIBLE = 1e-2  # An iterate that owes more than this is of no use.
_STEP_SHARE = 0.93  # Of the way to the edge of the cones. More gains now, and cuts the next step short.
_SHRINK, _ROUGH_SHRINK = 0.93, 0.8  # That edge is found to within these factors, for a step and for a prediction.
_START, _DEPTHS = 10, (1, 1e4)  # How far inside the cones to start, and to start again. Deeper is slower and surer.
_SHALLOW_PRIMAL, _SHALLOW_DUAL = 1, 2  # A first try for many pieces of plain size, which saves a few iterations.
_LEAST_CENTRING = 0.01  # No step aims below this share of the gap, which would leave the central path.
# Each Gondzio corrector costs a solve. One aims this much further, unless the step is long, and must gain a factor.
_CORRECTORS, _FURTHER, _LONG_STEP, _CORRECTOR_GAIN = 2, 0.3, 0.7, 1.05
# A solve gives up after so many short steps in a row, so many that rounding undoes, or this far below its tolerance.
_SHORT_STEP, _MOST_SHORT_STEPS, _MOST_IDLE_STEPS, _OVERSOLVED = 0.02, 6, 4, 100
_UNBOUNDED = 1e30  # An objective this large is running away.
_REFINE_BELOW = 1e-3  # Rounding in the Newton equations matters only once the gap is small.


@dataclass(frozen=True)
class Settings:
    """The solver stops once it is feasible and the duality gap is under `atol + rtol * |objective|`."""

    atol: float = 1e-9
    rtol: float = 1e-7
    iterations: int = 100
    must_stop: Callable[[], bool] = lambda: False


def solve(program: Program, settings: Settings) -> Solution | None:
    """The best iterate whose constraints held, if any. Deeper starts are tried until there is one."""
    program, restored = batched(program)
    coupling = Coupling([g.columns for g in program.groups], [g.places for g in program.groups], len(program.cost))
    offsets = (abs(g.offset).max(axis=1) * (1 if g.masses is None else g.masses) for g in program.groups)
    largest, count = max(own.max() for own in offsets), sum(len(g.offset) for g in program.groups)
    starts = [(max(_START * program.scale, largest) * depth, _START * depth) for depth in _DEPTHS]
    if all(g.masses is None for g in program.groups) and count > _START and largest < _START:
        starts.insert(0, (_SHALLOW_PRIMAL * max(largest, 1), _SHALLOW_DUAL))
    with np.errstate(all="ignore"):
        for primal, dual in starts:
            if settings.must_stop():
                break
            groups = [Iterate(pieces, primal, dual) for pieces in program.groups]
            if solution := _follow_path(program.cost, groups, coupling, settings):
                return restored(solution)
    return None


def _follow_path(cost: Floats, groups: list[Iterate], coupling: Coupling, settings: Settings) -> Solution | None:
    x = np.zeros(len(cost))
    best, least, status, short_steps = None, np.inf, Status.INACCURATE, 0
    for iteration in range(settings.iterations):
        newton = _Newton(cost, x, groups, coupling)
        objective = float(cost @ x)
        tolerance = settings.atol + settings.rtol * abs(objective)
        if newton.infeasibility < _FEASIBLE and objective + newton.infeasibility < least:
            least = objective + newton.infeasibility
            grams, duals = tuple(g.grams() for g in groups), tuple(g.minor.spread(g.y) for g in groups)
            best = Solution(status, x, grams, duals, iteration)
        if newton.gap + abs(newton.imbalance @ x) + newton.infeasibility < tolerance:
            status = Status.SOLVED
            break
        if settings.must_stop():
            status = Status.OUT_OF_TIME
            break
        if not tolerance / _OVERSOLVED < newton.gap < np.inf or abs(objective) > _UNBOUNDED:
            break
        is_idle = best and newton.gap < newton.infeasibility and iteration > best.iterations + _MOST_IDLE_STEPS
        if is_idle or short_steps > _MOST_SHORT_STEPS:
            break
        try:
            step = newton.step()
        except np.linalg.LinAlgError:
            break
        x = x + step.primal_length * step.x
        for g, y, primal, slack in zip(groups, step.y, step.primal, step.slack, strict=True):
            g.primal = g.primal.moved(step.primal_length, primal)
            g.y, g.slack = g.y + step.dual_length * y, g.slack.moved(step.dual_length, slack)
        short_steps = short_steps + 1 if min(step.primal_length, step.dual_length) < _SHORT_STEP else 0
    return best and replace(best, status=status)


@dataclass(frozen=True, eq=False)
class _Step:
    """A direction for the unknowns and for each group's variables, and how far each side may go along it."""

    x: Floats
    y: list[Floats]
    primal: list[Point]
    slack: list[Point]
    primal_length: float
    dual_length: float


class _Newton:
    """The Newton equations at one iterate. `infeasibility` is roughly what its misfits would add to the objective."""

    def __init__(self, cost: Floats, x: Floats, groups: list[Iterate], coupling: Coupling) -> None:
        self.groups, self.coupling = groups, coupling
        self.misfits = [g.misfit(x) for g in groups]
        self._owed = cost - self._adjoint([g.y for g in groups])
        self.imbalance = sum((g.minor_slope(len(x)) for g in groups), self._owed)
        self.gap = sum(g.primal.dot(g.slack) for g in groups)
        self.infeasibility = max(g.uncovered(misfit) for g, misfit in zip(groups, self.misfits, strict=True))

    def step(self) -> _Step:
        groups = self.groups
        for g in groups:
            g.minor.reweigh(g.y[:, : g.nodes].sum(axis=1), self.gap / sum(g.order for g in groups))
        self.imbalance = sum((g.minor_slope(self.coupling.size) for g in groups), self._owed)
        self.coupling.factor([g.factor() for g in groups])
        # Predict how far the gap could fall.
        guess = self._toward([g.target(0) for g in groups], _ROUGH_SHRINK, False)
        predicted = sum(primal.dot(slack) for primal, slack in self._ahead(guess, 0))
        mu = min(1, max((predicted / self.gap) ** 3, _LEAST_CENTRING)) * self.gap / sum(g.order for g in groups)
        # Aim at that point of the central path.
        refine = self.gap < _REFINE_BELOW
        targets = [g.target(mu, dp, ds) for g, dp, ds in zip(groups, guess.primal, guess.slack, strict=True)]
        step = self._toward(targets, _SHRINK, refine)
        # Among thousands of cones a few cut the step short. Steer those away from their edges.
        for _ in range(_CORRECTORS):
            if min(step.primal_length, step.dual_length) > _LONG_STEP:
                break
            ahead = self._ahead(step, _FURTHER)
            targets = [g.recentred(target, mu, *trial) for g, target, trial in zip(groups, targets, ahead, strict=True)]
            other = self._toward(targets, _SHRINK, refine)
            if other.primal_length * other.dual_length < _CORRECTOR_GAIN * step.primal_length * step.dual_length:
                break
            step = other
        return step

    def _ahead(self, step: _Step, extra: float) -> list[tuple[Point, Point]]:
        a, b = min(1, step.primal_length + extra), min(1, step.dual_length + extra)
        moves = zip(self.groups, step.primal, step.slack, strict=True)
        return [(g.primal.moved(a, primal), g.slack.moved(b, slack)) for g, primal, slack in moves]

    def _adjoint(self, y: list[Floats]) -> Floats:
        size = self.coupling.size
        return sum((g.adjoint(rows, size) for g, rows in zip(self.groups, y, strict=True)), np.zeros(size))

    def _toward(self, targets: list[Point], shrink: float, refine: bool) -> _Step:
        """Solve the equations, and go most of the way to the edge of the cones. `refine` solves twice."""
        groups, size = self.groups, self.coupling.size
        x, y = np.zeros(size), [np.zeros_like(misfit) for misfit in self.misfits]
        primal = targets
        for again in range(1 + bool(refine)):
            right = (self._adjoint(y) - sum(g.minor_slope(size, x) for g in groups) if again else 0) - self.imbalance
            errors = (
                g.rows(p) - m - (g.apply(x) if again else 0)
                for g, p, m in zip(groups, primal, self.misfits, strict=True)
            )
            halves, sides = zip(
                *(g.whitened(error, size) for g, error in zip(groups, errors, strict=True)), strict=True
            )
            change = self.coupling.solve(sum(sides, right))
            x, y = x + change, [dy + g.solved(half, change) for g, dy, half in zip(groups, y, halves, strict=True)]
            slack = [g.moments(dy) for g, dy in zip(groups, y, strict=True)]
            primal = [g.primal_step(target, ds) for g, target, ds in zip(groups, targets, slack, strict=True)]
        a = b = 1 / _STEP_SHARE
        for g, dp, ds in zip(groups, primal, slack, strict=True):
            a, b = g.primal.reach(dp, a, shrink), g.slack.reach(ds, b, shrink)
        return _Step(x, y, primal, slack, min(1, _STEP_SHARE * a), min(1, _STEP_SHARE * b))
