"""Solving for the functions of a task, one after another, and rounding them into a proof."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from safecheck.model.quantities import Moment
from safecheck.numeric import evaluate
from safecheck.proof.spline.data import Exterior, Frame, SplineProof
from safecheck.proof.spline.obligations import Kind
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.lyapunov import HandOver
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.scaling import Scales, scaled
from safecheck.solvers.program import Floats, Program, Solution

_OVERSHOOT = 30.0  # One polynomial that meets the payoff on a box's faces is far larger in its corners.
# How many times below the wanted width each of these costs stays. Lower ones cost iterations, and higher ones width.
_SOLVE_BELOW, _PENALTY_BELOW, _FALL_BELOW = 30, 100, 50
_MOST_PENALTY, _MOST_FALL = 1e-4, 1e-3  # More would bend the function, and mislead refinement.
_PRECISION = 1e-14  # Of the function's size: doubles resolve no smaller tolerance or penalty.
_MOST_SHRINKING = 10  # A bound this far below its unit is a poor one, and no guide to the next function's size.
_DIVERGED = 1e100  # Squares of larger numbers, in any unit, may overflow.
FLOAT_RANGE = 1e280  # Scales stay this far inside the range of floats, so that their products with small factors fit.

# A program, and the absolute and relative tolerances on its objective.
Solver = Callable[[Program, float, float], Solution | None]


@dataclass(frozen=True, eq=False)
class Stage:
    """One solved function, in multiples of `unit`. `value` is the solver's unproved idea of the bound.

    For each group of its program, it has the `offsets` and the rows' values, the `slacks`. Its pieces matter down to
    the size `least`, if that is far below the largest.
    """

    offsets: list[Floats]
    slacks: list[Floats]
    solution: Solution
    unit: float
    penalty: float
    value: float
    least: float


def stages(
    relaxation: Relaxation,
    task: Task,
    solver: Solver,
    unit: float,
    width: float,
    share: float,
    scales: Scales | None = None,
) -> Iterator[Stage]:
    """W_1, W_2, ... for as long as the solver gives numbers.

    `unit` is the size of W_1. The solves are accurate enough for bounds that lie `width` apart, or a `share` of their
    value. With `scales` from an earlier round, they are that accurate however small the value is.
    """
    previous, scale = None, min(scales.size / unit, 1) if scales else 1
    for k in count(1):
        accuracy = max(width / unit, share)
        penalty = min(
            max(accuracy / _PENALTY_BELOW / _stake(relaxation, task, k, unit), _PRECISION * scale), _MOST_PENALTY
        )
        program = relaxation.program(task, k, unit, previous, penalty, fall=min(accuracy / _FALL_BELOW, _MOST_FALL))
        posed, restored = scaled(relaxation, program, scales, scale) if scales else (program, lambda found: found)
        solution = solver(posed, max(width / unit / _SOLVE_BELOW, _PRECISION * scale), share / _SOLVE_BELOW)
        if solution is None or not _is_finite(solution):
            return
        solution = restored(solution)
        value = task.sign * (unit * relaxation.value(solution) + relaxation.mean_start.value(task, solution.x, unit))
        slacks = [g.at(solution.x) for g in program.groups]
        yield Stage(
            [g.offset for g in program.groups], slacks, solution, unit, penalty, value, scale if scale < 1 else math.inf
        )
        previous = unit * solution.x
        unit = (k + 1) * relaxation.duration * max(abs(value), unit / _MOST_SHRINKING)
        if not 1 / FLOAT_RANGE < unit < FLOAT_RANGE:
            return


def _stake(relaxation: Relaxation, task: Task, k: int, unit: float) -> float:
    """How far the upper function rises toward the frontier, in its units. The penalty weighs all of that."""
    overshoot = _OVERSHOOT if relaxation.open and len(relaxation.mesh.cells) == 1 else 1.0
    if isinstance(task, HandOver):
        return overshoot * max(1.0, float(task.entry[k - 1]) / unit)
    if not relaxation.open or task.horizon is None or not isinstance(task.quantity, Moment):
        return overshoot
    order = k if task.system.deadline is None else task.quantity.order
    return overshoot * max(1.0, min(float(evaluate(task.horizon)), 1e300 ** (1 / order)) ** order / unit)


def _is_finite(solution: Solution) -> bool:
    arrays = (solution.x, *solution.duals, *(stack for group in solution.grams for stack in group))
    return all(np.all(abs(array) < _DIVERGED) for array in arrays)


def proof_of(
    relaxation: Relaxation, frame: Frame, solved: list[Stage], exteriors: tuple[Exterior, ...] = ()
) -> SplineProof:
    """A proof without the relaxation's exteriors leaves out their returns, which come last."""
    count = sum(bool(exteriors) or own.kind is not Kind.RETURN for own in relaxation.obligations)
    whole = (relaxation.function(stage.solution, stage.unit, stage.least) for stage in solved)
    functions = tuple(replace(function, witnesses=function.witnesses[:count]) for function in whole)
    mesh, bits = relaxation.mesh, relaxation.bits
    return SplineProof(
        frame, mesh.knots, mesh.cells, bits, functions, None, relaxation.system.formulas, exteriors, mesh.ends
    )
