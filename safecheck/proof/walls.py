"""Flat walls: inequalities that hold one state on one side of a constant, and the box that they make."""

import math
from fractions import Fraction
from typing import NamedTuple

from safecheck.model.algebra.balls import constant_range, constant_sign
from safecheck.model.algebra.expressions import TIME, ZERO, Call, Expr, Symbol, call, derivative, substitute
from safecheck.model.algebra.intervals import EVERYTHING, Interval
from safecheck.model.emptiness import walls
from safecheck.model.sde import Sde
from safecheck.model.spans import Normal


class Wall(NamedTuple):
    """The side on which `sign * (state - position)` is positive."""

    state: str
    sign: int
    position: Expr

    @property
    def distance(self) -> Expr:
        return self.sign * (Symbol(self.state) - self.position)


def wall_of(expr: Expr) -> Wall | None:
    """The wall whose distance is a positive multiple of the expression, if there is one."""
    if len(expr.names) != 1:
        return None
    (state,) = expr.names
    if not is_affine(expr, state) or not (sign := constant_sign(slope := derivative(expr, state))):
        return None
    return Wall(state, sign, -substitute(expr, {Symbol(state): 0}) / slope)


def quadratic_roots(expr: Expr) -> tuple[Wall, Wall] | None:
    """For a quadratic in one state that has two roots: a wall at each, the lower first, facing its positive side."""
    if len(expr.names) != 1 or not _is_polynomial(expr, state := min(expr.names)):
        return None
    slope, x = derivative(expr, state), Symbol(state)
    a, b, c = derivative(slope, state) / 2, substitute(slope, {x: 0}), substitute(expr, {x: 0})
    if a.names or not (sign := constant_sign(a)) or constant_sign(b**2 - 4 * a * c) != 1:
        return None
    middle, half = -b / (2 * a), call("sqrt", (b**2 - 4 * a * c) / (4 * a**2))
    return Wall(state, -sign, middle - half), Wall(state, sign, middle + half)


def is_affine(expr: Expr, state: str) -> bool:
    return _is_polynomial(expr, state) and state not in derivative(expr, state).names


def _is_polynomial(expr: Expr, state: str) -> bool:
    """Whether the state occurs only in sums, products and whole positive powers, where derivatives tell all."""
    nodes = [node for node in expr.walk() if state in node.names]
    exponents = (getattr(node, "exponent", Fraction(1)) for node in nodes)
    return not any(isinstance(node, Call) for node in nodes) and all(e > 0 and e.denominator == 1 for e in exponents)


def hull(sde: Sde) -> dict[str, Interval]:
    """A closed box in the states, the disturbances and time that holds every path from a safe start before it exits."""
    limits = {shape.text: interval for shape, interval in walls(sde.safe_set).items()}
    box = {name: limits.get(name, EVERYTHING) for name in sde.states}
    for name, drift, row, start in zip(sde.states, sde.drift, sde.diffusion, sde.start, strict=True):
        if {drift, *row} == {ZERO} and not sde.jumps_of(name):  # A state that never moves stays where it starts.
            box[name] = box[name] if isinstance(start, Normal) else start.support
    box |= {name: span.support for name, span in sde.disturbances}
    return box | {TIME.name: (Fraction(0), math.inf if sde.horizon is None else constant_range(sde.horizon)[1])}
