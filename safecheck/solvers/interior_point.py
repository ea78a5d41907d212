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
_STEP_SHARE = 0.9  # Of the way to the edge of the cones. More gains now, and cuts the next step short.
_START, _DEPTHS = 10, (1, 1e4)  # How far inside the cones to start, and to start again. Deeper is slower and surer.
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
    """The best iterate whose constraints held, if any."""
    program, restored = batched(program)
    coupling = Coupling([g.columns for g in program.groups], [g.places for g in program.groups], len(program.cost))
    offsets = (abs(g.offset).max(axis=1) * (1 if g.masses is None else g.masses) for g in program.groups)
    size = max(_START * program.scale, *(own.max() for own in offsets))
    with np.errstate(all="ignore"):
        for depth in _DEPTHS:
            if settings.must_stop():
                break
            groups = [Iterate(pieces, size * depth, _START * depth) for pieces in program.groups]
            if solution := _follow_path(program.cost, groups, coupling, settings):
                return restored(solution)
    return None


def _follow_path(cost: Floats, groups: list[Iterate], coupling: Coupling, settings: Settings) -> Solution | None:
    x = np.zeros(len(cost))
    best, least, status, short_steps = None, np.inf, Status.INACCURATE, 0
    for iteration in range(settings.iterations):
        newton = _Newton(cost, groups, coupling)
        objective = float(cost @ x)
        tolerance = settings.atol + settings.rtol * abs(objective)
        if newton.infeasibility < _FEASIBLE and objective + newton.infeasibility < least:
            least = objective + newton.infeasibility
            grams, duals = tuple(g.grams() for g in groups), tuple(g.y for g in groups)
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
        for g, value, y, primal, slack in zip(groups, step.values, step.y, step.primal, step.slack, strict=True):
            g.value, g.primal = g.value + step.primal_length * value, g.primal.moved(step.primal_length, primal)
            g.y, g.slack = g.y + step.dual_length * y, g.slack.moved(step.dual_length, slack)
        short_steps = short_steps + 1 if min(step.primal_length, step.dual_length) < _SHORT_STEP else 0
    return best and replace(best, status=status)


@dataclass(frozen=True, eq=False)
class _Step:
    """A direction for the unknowns and for each group's variables, and how far each side may go along it."""

    x: Floats
    values: list[Floats]
    y: list[Floats]
    primal: list[Point]
    slack: list[Point]
    primal_length: float
    dual_length: float


class _Newton:
    """The Newton equations at one iterate. `infeasibility` is roughly what its misfits would add to the objective."""

    def __init__(self, cost: Floats, groups: list[Iterate], coupling: Coupling) -> None:
        self.groups, self.coupling = groups, coupling
        self.misfits = [g.value - g.rows(g.primal) for g in groups]
        self.imbalance = cost - self._adjoint([g.y for g in groups])
        self.gap = sum(g.primal.dot(g.slack) for g in groups)
        self.infeasibility = max(g.uncovered(misfit) for g, misfit in zip(groups, self.misfits, strict=True))

    def step(self) -> _Step:
        groups = self.groups
        self.coupling.factor([g.factor() for g in groups])
        # Predict how far the gap could fall.
        guess = self._toward([g.target(0) for g in groups], share=1, refine=False)
        predicted = sum(primal.dot(slack) for primal, slack in self._ahead(guess, 0))
        mu = min(1, max((predicted / self.gap) ** 3, _LEAST_CENTRING)) * self.gap / sum(g.order for g in groups)
        # Accuracy at that point of the central path.
        refine = self.gap < _REFINE_BELOW
        targets = [g.target(mu, dp, ds) for g, dp, ds in zip(groups, guess.primal, guess.slack, strict=True)]
        step = self._toward(targets, _STEP_SHARE, refine)
        # Among thousands of cones a few cut the step short. Steer those away from their edges.
        for _ in range(_CORRECTORS):
            if min(step.primal_length, step.dual_length) > _LONG_STEP:
                break
            ahead = self._ahead(step, _FURTHER)
            targets = [g.recentred(target, mu, *trial) for g, target, trial in zip(groups, targets, ahead, strict=True)]
            other = self._toward(targets, _STEP_SHARE, refine)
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

    def _toward(self, targets: list[Point], share: float, refine: bool) -> _Step:
        """Solve the equations, and go a share of the way to the edge of the cones. `refine` solves twice."""
        groups, x = self.groups, np.zeros(self.coupling.size)
        values, y = ([np.zeros_like(misfit) for misfit in self.misfits] for _ in range(2))
        primal = targets
        for again in range(1 + bool(refine)):
            left = self.imbalance - self._adjoint(y) if again else self.imbalance
            errors = [g.rows(p) - v - m for g, p, v, m in zip(groups, primal, values, self.misfits, strict=True)]
            change = self.coupling.solve(
                self._adjoint([g.solve(e) for g, e in zip(groups, errors, strict=True)]) - left
            )
            x += change
            for g, error, value, dy in zip(groups, errors, values, y, strict=True):
                moved = g.apply(change)
                value += moved
                dy += g.solve(error - moved)
            slack = [g.moments(dy) for g, dy in zip(groups, y, strict=True)]
            primal = [g.primal_step(target, ds) for g, target, ds in zip(groups, targets, slack, strict=True)]
        a = b = 1 / share
        for g, dp, ds in zip(groups, primal, slack, strict=True):
            a, b = g.primal.reach(dp, a), g.slack.reach(ds, b)
        return _Step(x, values, y, primal, slack, min(1, share * a), min(1, share * b))
