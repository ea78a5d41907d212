"""A model in the coordinates that proofs use.

Time becomes a state where it is needed, and each state is scaled so that flat walls lie at rational positions and a
period has length 1. The result is an autonomous equation in `variable(0)`, `variable(1)`, ...
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from safecheck.model.algebra.balls import constant_range, constant_sign
from safecheck.model.algebra.expressions import (
    ONE,
    PI,
    TIME,
    ZERO,
    Call,
    Expr,
    Number,
    Symbol,
    call,
    derivative,
    substitute,
)
from safecheck.model.regions import AllOf, AnyOf, Positive, Region, inequalities, transformed
from safecheck.model.sde import Condition, Sde, Span
from safecheck.proof.enclosures.enclosure import variable
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.generator import generator_terms


@dataclass(frozen=True)
class Axis:
    """`state = offset + scale * variable`, with a positive scale. A periodic variable has period 1."""

    state: str
    offset: Expr = ZERO
    scale: Expr = ONE
    periodic: bool = False


@dataclass(frozen=True, eq=False)
class System:
    """`identities` vanish and `ranges` are at least 0 along every path. At the `deadline` the clock is 1."""

    sde: Sde
    axes: tuple[Axis, ...]
    deadline: Expr | None
    identities: tuple[Expr, ...] = ()
    ranges: tuple[Expr, ...] = ()
    augmented: bool = False

    @cached_property
    def terms(self) -> dict[tuple[int, ...], Expr]:
        return generator_terms(self.sde)

    @cached_property
    def start(self) -> Box:
        """A rational box that holds every start, up to whole periods."""
        box = [(constant_range(span.low)[0], constant_range(span.high)[1]) for span in self.sde.start]
        return tuple(
            (low, min(high, low + 1) if axis.periodic else high)
            for (low, high), axis in zip(box, self.axes, strict=True)
        )

    @cached_property
    def lifetime(self) -> Region:
        """Where paths run: the safe set, before the deadline."""
        if self.deadline is None:
            return self.sde.safe_set
        return AllOf((Positive(1 - variable(len(self.axes) - 1)), self.sde.safe_set))

    def noisy(self, axis: int) -> bool:
        return any(entry != ZERO for entry in self.sde.diffusion[axis])

    def moving(self, axis: int) -> bool:
        return self.noisy(axis) or self.sde.drift[axis] != ZERO


def system_of(
    sde: Sde,
    deadline: Expr | None,
    periodic: tuple[str, ...] = (),
    identities: tuple[Expr, ...] = (),
    ranges: tuple[Expr, ...] = (),
) -> System:
    """Change coordinates. Of the states named in `periodic`, those that have a period are wrapped."""
    facts = (*identities, *ranges)
    timed = deadline is not None or not sde.autonomous or any(TIME.name in fact.names for fact in facts)
    if timed:
        sde = _with_clock(sde)
    regions = [_with_plain_walls(condition.region) for condition in sde.conditions]
    walls = [wall for wall in map(_wall, inequalities(AllOf(tuple(regions)))) if wall]
    axes = []
    for state, start in zip(sde.states, sde.start, strict=True):
        if state == TIME.name and deadline is not None:
            axes.append(Axis(state, ZERO, deadline))
        elif state in periodic and (length := period((*sde.expressions, *facts), state)) is not None:
            axes.append(Axis(state, start.low, length, periodic=True))
        else:
            axes.append(_fitted(state, [position for name, _, position in walls if name == state]))
    change: dict[Expr, Expr] = {Symbol(a.state): a.offset + a.scale * variable(k) for k, a in enumerate(axes)}

    def moved(expr: Expr) -> Expr:
        return substitute(expr, change)

    def moved_inequality(expr: Expr) -> Expr:
        if not (wall := _wall(expr)):
            return moved(expr)
        k = sde.states.index(wall[0])
        return wall[1] * (variable(k) - (wall[2] - axes[k].offset) / axes[k].scale)

    scaled = Sde(
        states=tuple(variable(k).name for k in range(len(axes))),
        noises=sde.noises,
        drift=tuple(moved(drift) / a.scale for drift, a in zip(sde.drift, axes, strict=True)),
        diffusion=tuple(tuple(moved(e) / a.scale for e in row) for row, a in zip(sde.diffusion, axes, strict=True)),
        conditions=tuple(
            Condition(condition.name, transformed(region, moved_inequality))
            for condition, region in zip(sde.conditions, regions, strict=True)
        ),
        start=tuple(
            Span((span.low - a.offset) / a.scale, (span.high - a.offset) / a.scale)
            for span, a in zip(sde.start, axes, strict=True)
        ),
        horizon=None,
    )
    return System(scaled, tuple(axes), deadline, tuple(map(moved, identities)), tuple(map(moved, ranges)))


def period(expressions: tuple[Expr, ...], state: str) -> Expr | None:
    """A common period in a state that occurs only as `c*state + ...` in sin, cos or tan, with commensurate c."""
    rates: list[Expr] = []

    def wraps(expr: Expr) -> bool:
        if isinstance(expr, Call) and expr.function in ("sin", "cos", "tan") and state in expr.names:
            rate = derivative(expr.argument, state)
            if _is_affine(expr.argument, state) and not rate.names and constant_sign(rate):
                rates.append(rate)
                return True
        return expr != Symbol(state) and all(map(wraps, expr.children))

    if not all(map(wraps, expressions)) or not rates:
        return None
    ratios = [rate / rates[0] for rate in rates]
    if not all(isinstance(ratio, Number) for ratio in ratios):
        return None
    turns = math.lcm(*(constant_range(ratio)[0].denominator for ratio in ratios))
    return 2 * PI * turns / (rates[0] * (constant_sign(rates[0]) or 0))


def _with_clock(sde: Sde) -> Sde:
    return Sde(
        (*sde.states, TIME.name),
        sde.noises,
        (*sde.drift, ONE),
        (*sde.diffusion, (ZERO,) * len(sde.noises)),
        sde.conditions,
        (*sde.start, Span(ZERO, ZERO)),
        sde.horizon,
    )


def _is_polynomial(expr: Expr, state: str) -> bool:
    """Whether the state occurs only in sums, products and whole positive powers, where derivatives tell all."""
    if state not in expr.names:
        return True
    exponent = getattr(expr, "exponent", Fraction(1))
    plain = not isinstance(expr, Call) and exponent > 0 and exponent.denominator == 1
    return plain and all(_is_polynomial(child, state) for child in expr.children)


def _is_affine(expr: Expr, state: str) -> bool:
    return _is_polynomial(expr, state) and state not in derivative(expr, state).names


def _wall(expr: Expr) -> tuple[str, int, Expr] | None:
    """`(state, sign, position)` if `expr > 0` says `sign * (state - position) > 0`."""
    if len(expr.names) != 1:
        return None
    (state,) = expr.names
    if not _is_affine(expr, state) or not (sign := constant_sign(slope := derivative(expr, state))):
        return None
    return state, sign, -substitute(expr, {Symbol(state): 0}) / slope


def _with_plain_walls(region: Region) -> Region:
    """Write a quadratic in one state that has two roots, such as `x^2 < 1`, as two walls."""
    if not isinstance(region, Positive):
        return type(region)(tuple(map(_with_plain_walls, region.parts)))
    if len(region.expr.names) != 1 or not _is_polynomial(region.expr, state := min(region.expr.names)):
        return region
    slope, x = derivative(region.expr, state), Symbol(state)
    a, b, c = derivative(slope, state) / 2, substitute(slope, {x: 0}), substitute(region.expr, {x: 0})
    if a.names or not (sign := constant_sign(a)) or constant_sign(b**2 - 4 * a * c) != 1:
        return region
    middle, half = -b / (2 * a), call("sqrt", (b**2 - 4 * a * c) / (4 * a**2))
    sides = (Positive(sign * (middle - half - x)), Positive(sign * (x - middle - half)))
    return AnyOf(sides) if sign > 0 else AllOf(sides)


def _fitted(state: str, walls: list[Expr]) -> Axis:
    """If a wall is irrational, put the outermost two at 0 and 1."""
    if all(isinstance(wall, Number) for wall in walls):
        return Axis(state)
    walls = sorted(walls, key=constant_range)
    width = walls[-1] - walls[0]
    return Axis(state, walls[0], width if constant_sign(width) == 1 else ONE)
