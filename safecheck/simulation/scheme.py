"""One time step of a model, as a program for the machine.

The step is Euler-Maruyama with Heun's correction of the drift. That is of weak order 2 for additive noise, and the
energy that it adds to an oscillator is of order dt^3, where the plain step adds order dt.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from safecheck.model.algebra.expressions import TIME, Expr, Power
from safecheck.model.regions import AllOf, Positive, Region
from safecheck.model.sde import Sde
from safecheck.simulation.machine import Op
from safecheck.simulation.tape import Tape, Value
from safecheck.simulation.walls import walls_of

AND, OR = -1, -2
TOUCH = 1e-9  # A step that ends this much nearer to a wall than it began has reached it, up to rounding.
_NEAR = 12.0  # Further out, a bridge meets the wall with a probability below exp(-2 * _NEAR).


class Scheme(NamedTuple):
    """The first rows are the inputs: the states, the time, the step length and the increments of the noises.

    The other fields name rows of results. `after` has the new states and time. `heights` has each wall's height
    before and after the step, and the control point of the Bezier parabola between them. A step needs no closer look
    if all of `margins` are positive, and it has failed unless `health` is 0. `logic` is the safe set in postfix form,
    over wall numbers, `AND` and `OR`.
    """

    code: np.ndarray
    presets: np.ndarray
    after: np.ndarray
    heights: np.ndarray
    loadings: np.ndarray
    margins: np.ndarray
    health: int
    logic: np.ndarray

    @property
    def cost(self) -> float:
        """The rough time of a step, in multiplications. It sizes default runs without looking at a clock."""
        ops = self.code[:, 0]
        slow = np.count_nonzero((ops > Op.COS) | (ops == Op.POWER))
        return 20 + len(ops) + 10 * np.count_nonzero(ops >= Op.STEP) + 50 * slow + 15 * self.loadings.shape[1]


@functools.lru_cache(maxsize=16)
def scheme_of(sde: Sde, corrected: bool = True) -> Scheme:
    """Without `corrected` the step is plain Euler-Maruyama, and only its end is tested against the walls."""
    tape, walls = Tape(), walls_of(sde)
    names = (*sde.states, TIME.name)
    old: list[Value] = [tape.new_row() for _ in names]
    dt, *increments = (tape.new_row() for _ in range(1 + len(sde.noises)))
    noise_roots = _radicands(entry for row in sde.diffusion for entry in row)
    clamped = {*noise_roots, *_radicands(wall.height for wall in walls)}

    def at(point: Sequence[Value], expr: Expr) -> Value:
        return tape.record(expr, dict(zip(names, point, strict=True)), clamped)

    new = [
        x + at(old, drift) * dt + sum(at(old, entry) * dw for entry, dw in zip(row, increments, strict=True))
        for x, drift, row in zip(old, sde.drift, sde.diffusion, strict=False)
    ]
    new.append(old[-1] + dt)
    if corrected:
        predicted = list(new)
        for i, drift in enumerate(sde.drift):
            if drift.names:  # The prediction may lie beyond a wall, where the drift need not be defined.
                new[i] += tape.apply(Op.FINITE, at(predicted, drift) - at(old, drift), 0.0) * (dt * 0.5)

    total = sum(new[:-1])
    health = total - total
    for radicand in noise_roots:  # A step may overshoot the zero of a root, but the drift must not carry it on.
        first, last = at(old, radicand), at(new, radicand)
        health += (1 - tape.step(first)) * (1 - tape.step(last - first))

    heights, loadings, margins = [], [], [1 - health]
    for wall in walls:
        barred = tape.step(at(old, 2 * wall.inflow - wall.spread)) * (1 - tape.step(at(old, -wall.inflow)))
        first, last = (at(point, wall.height) * (1 - barred) + barred for point in (old, new))
        loading = [at(old, entry) * (1 - barred) * float(corrected) for entry in wall.loadings]
        variance = sum(entry * entry for entry in loading)
        control = first
        if variance == 0 and not wall.flat:  # A straight step can pass right through a curved obstacle.
            middle = at([(a + b) * 0.5 for a, b in zip(old, new, strict=True)], wall.height)
            control = middle * 2 - (first + last) * 0.5
            margins.append(control)
        heights.append([tape.index(first), tape.index(last), tape.index(control)])
        loadings.append([tape.index(entry) for entry in loading])
        margins.append(first * (last - first * TOUCH) if variance == 0 else first * last - variance * (dt * _NEAR))

    def rows(values: Iterable[Value]) -> np.ndarray:
        return np.array([tape.index(value) for value in values], dtype=np.uint32)

    results = rows(new), np.array(heights, np.uint32), np.array(loadings, np.uint32), rows(margins), tape.index(health)
    logic = np.array(list(_postfix(sde.safe_set, [wall.height for wall in walls])), dtype=np.int64)
    return Scheme(tape.code(), np.array(tape.presets), *results, logic)


def _radicands(exprs: Iterable[Expr]) -> list[Expr]:
    powers = (node for expr in exprs for node in expr.walk() if isinstance(node, Power) and node.names)
    return list(dict.fromkeys(node.base for node in powers if node.exponent.denominator > 1))


def _postfix(region: Region, heights: list[Expr]) -> Iterator[int]:
    if isinstance(region, Positive):
        yield heights.index(region.expr)
        return
    for count, part in enumerate(region.parts):
        yield from _postfix(part, heights)
        if count:
            yield AND if isinstance(region, AllOf) else OR
