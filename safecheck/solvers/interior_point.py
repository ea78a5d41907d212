"""A primal-dual interior-point method for programs made of many small pieces.

It takes the HKM direction, with Mehrotra's corrector and then Gondzio's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from safecheck.solvers.iterates import Iterate, Point
from safecheck.solvers.layout import Layout
from safecheck.solvers.program import Floats, Program, Solution, Status
from safecheck.solvers.schur import Schur

_FEASIBLE = 1e-2  # An iterate that owes more than this is of no use.
_STEP_SHARE = 0.93  # Of the way to the edge of the cones. More gains now, and cuts the next step short.
_SHRINK, _ROUGH_SHRINK = 0.93, 0.8  # That edge is found to within these factors, for a step and for a prediction.
_START, _DEPTHS = 10, (1, 1e4)  # How far inside the cones to start, and to start again. Deeper is slower and surer.
# A first try for at least so many pieces, none with larger offsets than this. It saves a few iterations.
_SHALLOW_PRIMAL, _SHALLOW_DUAL, _MANY_PIECES, _PLAIN_SIZE = 1, 2, 11, 10
_LEAST_CENTRING = 0.01  # No step aims below this share of the gap, which would leave the central path.
# Each Gondzio corrector costs a solve. One aims this much further, unless the step is long, and must gain a factor.
_CORRECTORS, _FURTHER, _LONG_STEP, _CORRECTOR_GAIN = 3, 0.3, 0.7, 1.05
# A solve gives up after so many short steps in a row, so many that rounding undoes, or this far below its tolerance.
_SHORT_STEP, _MOST_SHORT_STEPS, _MOST_IDLE_STEPS, _OVERSOLVED = 0.02, 6, 4, 100
_UNBOUNDED = 1e30  # An objective this large is running away.
# Rounding in the Newton equations matters only once the gap is small: they then take doubles, and later a second solve.
_DOUBLE_BELOW, _REFINE_BELOW = 1e-4, 1e-5
_NOTICEABLE = 1e-4  # Of the gap. An infeasibility that rises above this calls for doubles sooner.


@dataclass(frozen=True)
class Settings:
    """The solver stops once it is feasible and the duality gap is under `atol + rtol * |objective|`."""

    atol: float = 1e-9
    rtol: float = 1e-7
    iterations: int = 100
    must_stop: Callable[[], bool] = lambda: False


def solve(program: Program, settings: Settings) -> Solution | None:
    """The best iterate whose constraints held, if any. Deeper starts are tried until there is one."""
    layout = Layout(program)
    offsets = (abs(g.offset).max(axis=1) * (1 if g.masses is None else g.masses) for g in program.groups)
    largest = max(own.max() for own in offsets)
    starts = [(max(_START * program.scale, largest) * depth, _START * depth) for depth in _DEPTHS]
    if all(g.masses is None for g in program.groups) and len(layout.dense) >= _MANY_PIECES and largest < _PLAIN_SIZE:
        starts.insert(0, (_SHALLOW_PRIMAL * max(largest, 1), _SHALLOW_DUAL))
    with np.errstate(all="ignore"):
        for primal, dual in starts:
            if settings.must_stop():
                break
            if solution := _follow_path(program.cost, Iterate(layout, primal, dual), settings):
                return solution
    return None


def _follow_path(cost: Floats, at: Iterate, settings: Settings) -> Solution | None:
    x, owing = np.zeros(len(cost)), np.inf
    best, least, status, short_steps = None, np.inf, Status.INACCURATE, 0
    for iteration in range(settings.iterations):
        newton = _Newton(cost, x, at)
        objective = float(cost @ x)
        tolerance = settings.atol + settings.rtol * abs(objective)
        if newton.infeasibility < _FEASIBLE and objective + newton.infeasibility < least:
            least, best = objective + newton.infeasibility, (iteration, x, at.primal, at.y)
        if newton.gap + abs((newton.owed + at.layout.minor.slope()) @ x) + newton.infeasibility < tolerance:
            status = Status.SOLVED
            break
        if settings.must_stop():
            status = Status.OUT_OF_TIME
            break
        if not tolerance / _OVERSOLVED < newton.gap < np.inf or abs(objective) > _UNBOUNDED:
            break
        is_idle = best and newton.gap < newton.infeasibility and iteration > best[0] + _MOST_IDLE_STEPS
        if is_idle or short_steps > _MOST_SHORT_STEPS:
            break
        if newton.gap < _DOUBLE_BELOW or newton.infeasibility > max(owing, _NOTICEABLE * newton.gap):
            at.rough.clear()
        owing = newton.infeasibility
        try:
            step = newton.step()
        except np.linalg.LinAlgError:
            break
        x, at.y = x + step.primal_length * step.x, at.y + step.dual_length * step.y
        at.primal, at.slack = (
            at.primal.moved(step.primal_length, step.primal),
            at.slack.moved(step.dual_length, step.slack),
        )
        short_steps = short_steps + 1 if min(step.primal_length, step.dual_length) < _SHORT_STEP else 0
        del step  # It is as large as two points.
    if best is None:
        return None
    iteration, x, primal, y = best
    return Solution(status, x, *at.layout.restored(at.grams(primal), y), iteration)


@dataclass(frozen=True, eq=False)
class _Step:
    """A direction for each of the variables, and how far each side may go along it."""

    x: Floats
    y: Floats
    primal: Point
    slack: Point
    primal_length: float
    dual_length: float


class _Newton:
    """The Newton equations at one iterate. `infeasibility` is roughly what its misfits would add to the objective.

    The multipliers leave `owed` of the cost unmatched.
    """

    def __init__(self, cost: Floats, x: Floats, at: Iterate) -> None:
        self._at, self._misfit = at, at.misfit(x)
        self.owed, self.gap = cost - at.layout.adjoint(at.y), at.primal.dot(at.slack)
        self.infeasibility = at.uncovered(self._misfit)

    def step(self) -> _Step:
        at, layout = self._at, self._at.layout
        layout.minor.reweigh(layout.head_sums(layout.split(at.y)[0]), self.gap / at.order)
        toward = partial(self._toward, at.factor(), -self.owed - layout.minor.slope())
        # Predict how far the gap could fall.
        step = toward(at.target(0), _ROUGH_SHRINK, False)
        predicted = Point.dot(*self._ahead(step, 0))
        mu = min(1, max((predicted / self.gap) ** 3, _LEAST_CENTRING)) * self.gap / at.order
        # Aim at that point of the central path.
        target, refine = at.target(mu, step.primal, step.slack), self.gap < _REFINE_BELOW
        step = toward(target, _SHRINK, refine)
        # Among thousands of cones a few cut the step short. Steer those away from their edges.
        for _ in range(_CORRECTORS):
            if min(step.primal_length, step.dual_length) > _LONG_STEP:
                break
            target = at.recentred(target, mu, *self._ahead(step, _FURTHER))
            other = toward(target, _SHRINK, refine)
            if other.primal_length * other.dual_length < _CORRECTOR_GAIN * step.primal_length * step.dual_length:
                break
            step = other
        return step

    def _ahead(self, step: _Step, extra: float) -> tuple[Point, Point]:
        a, b = min(1, step.primal_length + extra), min(1, step.dual_length + extra)
        return self._at.primal.moved(a, step.primal), self._at.slack.moved(b, step.slack)

    def _toward(self, schur: Schur, right: Floats, target: Point, shrink: float, refine: bool) -> _Step:
        """Solve the equations, and go most of the way to the edge of the cones. `refine` solves twice."""
        at = self._at
        x, y = schur.solve(at.rows(target) - self._misfit, right)
        primal = at.primal_step(target, slack := at.moments(y))
        if refine:
            dx, dy = schur.solve(
                at.rows(primal) - self._misfit - at.layout.apply(x),
                at.layout.adjoint(y) - at.layout.minor.slope(x) + right,
            )
            x, y = x + dx, y + dy
            primal = at.primal_step(target, slack := at.moments(y))
        a, b = at.primal.reach(primal, 1 / _STEP_SHARE, shrink), at.slack.reach(slack, 1 / _STEP_SHARE, shrink)
        return _Step(x, y, primal, slack, min(1, _STEP_SHARE * a), min(1, _STEP_SHARE * b))
