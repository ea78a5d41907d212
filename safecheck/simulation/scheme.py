"""One time step of a model and its approach to each wall, as a program for the machine."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from safecheck.model.algebra.expressions import TIME, ZERO, Expr, ExpressionError, Symbol, add, derivative, substitute
from safecheck.model.regions import AllOf, Positive, Region, inequalities
from safecheck.model.requirements import Need
from safecheck.model.sde import Sde
from safecheck.simulation.equations import Equations, radicands
from safecheck.simulation.machine import Program
from safecheck.simulation.tape import Row, Value

AND, OR = -1, -2
TOUCH = 1e-9  # A step that ends this much nearer to a wall than it began has reached it, up to rounding.
_NEAR = 12.0  # Further out, a bridge meets the wall with a probability below exp(-2 * _NEAR).
_STEP_COST, _NORMAL_COST = 20, 15  # Of the kernel's bookkeeping, and of drawing one normal number.
_JUMP_COST = 100  # Of one kind of jump. Each is worked out alone, but comes in a small share of the steps.


class Jumps(NamedTuple):
    """The program's input is a point. The other fields name its rows."""

    program: Program
    rates: np.ndarray  # (jumps,)
    images: np.ndarray  # (jumps, states + 1): the point after each jump.
    heights: np.ndarray  # (walls,)


class Scheme(NamedTuple):
    """The program's inputs are a point, the step length and the noises' increments. The other fields name its rows."""

    program: Program
    after: np.ndarray  # (states + 1,): the new point.
    heights: np.ndarray  # (walls, 3): before the step, after it, and the control point of the parabola between them.
    loadings: np.ndarray  # (walls, noises): d height = ... + sum loadings[k] dW_k.
    margins: np.ndarray  # A step needs no closer look if all of these are positive.
    health: int  # The step has failed unless this is 0.
    logic: np.ndarray  # No rows: the safe set in postfix form, over wall numbers, `AND` and `OR`.
    rates: np.ndarray  # (jumps,): at the new point.
    jumps: Jumps

    @property
    def cost(self) -> float:
        """Of one step of one path. It sizes default runs without looking at a clock."""
        own = _STEP_COST + _JUMP_COST * len(self.rates)
        return own + self.program.cost + len(self.margins) + _NORMAL_COST * self.loadings.shape[1]


class Wall(NamedTuple):
    """The set where a height is 0, with the safe side positive, as seen from the tape's point.

    If the noise dies out on the wall, `inflow` is the drift of the height there, and `spread` is the slope of its
    variance. Feller's test then says that paths cannot reach the wall where 2 inflow >= spread, unless both are 0.
    """

    loadings: list[Value]
    flat: bool
    inflow: Value
    spread: Value


def heights_of(sde: Sde) -> list[Expr]:
    """Walls are numbered in this order."""
    return list(dict.fromkeys(inequalities(sde.safe_set)))


def wall_of(tape: Equations, height: Expr) -> Wall:
    sde, here = tape.sde, tape.at(tape.point)
    *slopes, speed = tape.gradient([(1.0, here(height))], tape.point)
    moving = [(slope, row) for slope, row in zip(slopes, sde.diffusion, strict=True) if slope != 0]
    loadings: list[Value] = [sum(slope * here(row[k]) for slope, row in moving) for k in range(len(sde.noises))]
    linear = not _varies(slopes)
    rates = _feller_rates(sde, height) if linear and _varies(loadings) else (ZERO, ZERO)
    return Wall(loadings, linear and not _varies([speed]), *map(here, rates))


def _varies(values: Sequence[Value]) -> bool:
    return any(isinstance(value, Row) for value in values)


def _feller_rates(sde: Sde, height: Expr) -> tuple[Expr, Expr]:
    """`Wall.inflow` and `Wall.spread` of a linear wall. Only exact algebra can tell that the noise is 0 on it."""
    try:
        slopes = {i: slope for i, state in enumerate(sde.states) if (slope := derivative(height, state)) != ZERO}
        state, slope = next((sde.states[i], slope) for i, slope in slopes.items())
        onto: dict[Expr, Expr] = {Symbol(state): -substitute(height, {Symbol(state): 0}) / slope}

        def along(field: Sequence[Expr]) -> Expr:
            return add(*(slope * field[i] for i, slope in slopes.items()))

        noises = list(zip(*sde.diffusion, strict=True))
        if all(substitute(along(noise), onto) == ZERO for noise in noises):
            variance = add(*(along(noise) ** 2 for noise in noises))
            inflow = substitute(along(sde.drift) + derivative(height, TIME.name), onto)
            return inflow, substitute(derivative(variance, state) / slope, onto)
    except ExpressionError:
        pass  # A coefficient or its slope is infinite on the wall, so the test does not apply.
    return ZERO, ZERO


def scheme_of(tape: Equations, corrected: bool = True) -> Scheme:
    """Without `corrected` the step is plain Euler-Maruyama, and only its end is tested against the walls."""
    sde, exprs = tape.sde, heights_of(tape.sde)
    dt, *increments = tape.inputs(1 + len(sde.noises))
    point = tape.stepped(dt, increments, corrected)
    old, new = tape.at(tape.point), tape.at(point)

    total = sum(point[:-1])
    health = total - total  # NaN unless every state is finite.
    for expr in _unguarded(tape):  # A step may overshoot the zero of a root, but the next must not carry it on.
        health += (1 - tape.step(old(expr))) * (1 - tape.step(new(expr) - old(expr)))

    heights, loadings, margins = [], [], [1 - health]
    for height in exprs:
        tape.watch()
        wall = wall_of(tape, height)
        barred = tape.step(2 * wall.inflow - wall.spread) * (1 - tape.step(-wall.inflow))
        first, last = (at(height) * (1 - barred) + barred for at in (old, new))
        loading = [entry * (1 - barred) * float(corrected) for entry in wall.loadings]
        variance = sum(entry * entry for entry in loading)
        control = first
        if variance == 0 and not wall.flat:  # A straight step can pass right through a curved obstacle.
            middle = tape.at([(a + b) * 0.5 for a, b in zip(tape.point, point, strict=True)])(height)
            control = middle * 2 - (first + last) * 0.5
            margins.append(control)
        heights += [first, last, control]
        loadings += loading
        margins.append(first * (last - first * TOUCH) if variance == 0 else first * last - variance * _NEAR * dt)

    groups = point, heights, loadings, margins, [health], [new(jump.rate) for jump in sde.jumps]
    program = tape.program(itertools.chain(*groups))
    rows = np.split(program.outputs, np.cumsum([len(group) for group in groups]))
    logic = np.array(list(_postfix(sde.safe_set, {height: i for i, height in enumerate(exprs)})), dtype=np.int64)
    by_wall = rows[1].reshape(len(exprs), 3), rows[2].reshape(len(exprs), len(sde.noises))
    return Scheme(program, rows[0], *by_wall, rows[3], int(rows[4][0]), logic, rows[5], _jumps_of(tape))


def _jumps_of(steps: Equations) -> Jumps:
    sde, tape = steps.sde, Equations(steps.sde, steps.signal, steps.watch) if steps.sde.jumps else steps
    here, names = tape.at(tape.point), (*map(Symbol, sde.states), TIME)
    images = [here(jump.after(name)) for jump in sde.jumps for name in names]
    heights = map(here, heights_of(sde) if sde.jumps else ())
    program = tape.program([*(here(jump.rate) for jump in sde.jumps), *images, *heights])
    rates, moved, walls = np.split(program.outputs, np.cumsum([len(sde.jumps), len(images)]))
    return Jumps(program, rates, moved.reshape(len(sde.jumps), len(names)), walls)


def _unguarded(tape: Equations) -> list[Expr]:
    """What must not be negative, yet gives no NaN if it is: radicands that are clamped or were simplified away."""
    shown = set(radicands(tape.sde.drift))
    written = (need.expr for need in tape.sde.domain if need.need is not Need.NONZERO and need.expr not in shown)
    return list(dict.fromkeys([*tape.noise_radicands, *written]))


def _postfix(region: Region, numbers: dict[Expr, int]) -> Iterator[int]:
    if isinstance(region, Positive):
        yield numbers[region.expr]
        return
    for count, part in enumerate(region.parts):
        yield from _postfix(part, numbers)
        if count:
            yield AND if isinstance(region, AllOf) else OR
