"""A model in the coordinates that proofs use.

Time becomes a state where it is needed, and each state is scaled so that flat walls lie at rational positions and a
period has length 1. The result is an autonomous equation in `variable(0)`, `variable(1)`, ...
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

from safecheck.errors import InvalidCertificate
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
    as_expr,
    call,
    derivative,
    substitute,
)
from safecheck.model.algebra.intervals import EVERYTHING
from safecheck.model.emptiness import walls as flat_walls
from safecheck.model.regions import AllOf, AnyOf, Positive, Region, inequalities, transformed
from safecheck.model.sde import Condition, Equation, Jump, Sde, Span
from safecheck.model.spans import Draw
from safecheck.proof.enclosures.enclosure import variable
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.generator import generator_terms
from safecheck.proof.spline.lattices import between_values
from safecheck.proof.spline.signals import Switch, with_signals
from safecheck.proof.walls import is_affine, quadratic_roots, wall_of


@dataclass(frozen=True)
class Axis:
    """`state = offset + scale * variable`, with a positive scale. A periodic variable has period 1.

    An augmented state, or a clock that speeds up, has a `definition` in the model's own states and time.
    """

    state: str
    offset: Expr = ZERO
    scale: Expr = ONE
    periodic: bool = False
    definition: Expr | None = None


@dataclass(frozen=True, eq=False)
class System:
    """`identities` vanish and `ranges` are at least 0 along every path. At the `deadline` the clock is 1.
    It shows the share of the time that has passed, or less if it `speeds_up`.

    The axes are the states, then the `signals`, then the clock if there is one. A signal has no drift and no noise in
    `sde`, but may take any value in its range at any time: freely, or as its entry of `switches` allows.
    """

    sde: Sde
    axes: tuple[Axis, ...]
    deadline: Expr | None
    identities: tuple[Expr, ...] = ()
    ranges: tuple[Expr, ...] = ()
    augmented: bool = False
    signals: range = range(0)
    switches: tuple[Switch, ...] = ()
    speeds_up: bool = False

    @property
    def disturbances(self) -> range:
        return self.signals[: len(self.signals) - len(self.switches)]

    @property
    def variables(self) -> int:
        """The number of axes on which a barrier function may depend."""
        return len(self.axes) - len(self.signals)

    @property
    def formulas(self) -> tuple[str | None, ...]:
        """Each variable in the model's own states and time, or None for a signal."""
        variables = (((axis.definition or Symbol(axis.state)) - axis.offset) / axis.scale for axis in self.axes)
        return tuple(None if k in self.signals else expr.text for k, expr in enumerate(variables))

    @cached_property
    def terms(self) -> dict[tuple[int, ...], Expr]:
        return generator_terms(self.sde)

    @cached_property
    def draws(self) -> dict[int, Draw]:
        """The law of each axis whose start is drawn at random."""
        return {k: span for k, span in enumerate(self.sde.start) if isinstance(span, Draw)}

    @cached_property
    def start(self) -> Box:
        """A rational box that holds every start, up to whole periods. For each of the `draws` it has a likely value."""
        box = [(constant_range(span.low)[0], constant_range(span.high)[1]) for span in self.sde.start]
        for k, draw in self.draws.items():
            box[k] = (draw.likely(flat_walls(self.sde.safe_set).get(variable(k), EVERYTHING)),) * 2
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

    def in_variables(self, expr: Expr) -> Expr:
        """An expression in the model's states, written in the variables."""
        return substitute(expr, {Symbol(a.state): a.offset + a.scale * variable(k) for k, a in enumerate(self.axes)})

    def noisy(self, axis: int) -> bool:
        return any(entry != ZERO for entry in self.sde.diffusion[axis])

    def jumping(self, axis: int) -> bool:
        return bool(self.sde.jumps_of(self.sde.states[axis]))

    def moving(self, axis: int) -> bool:
        return self.flowing(axis) or self.jumping(axis)

    def flowing(self, axis: int) -> bool:
        """Whether the variable moves between jumps."""
        return self.noisy(axis) or self.sde.drift[axis] != ZERO

    def rising(self, axis: int) -> bool:
        """Whether the variable is shown to rise along every path, between jumps."""
        drift, is_clock = self.sde.drift[axis], self.deadline is not None and axis == len(self.axes) - 1
        return is_clock or (not self.noisy(axis) and not drift.names and constant_sign(drift) == 1)


def system_of(
    sde: Sde,
    deadline: Expr | None,
    periodic: tuple[str, ...] = (),
    identities: tuple[Expr, ...] = (),
    ranges: tuple[Expr, ...] = (),
    speedup: int = 1,
) -> System:
    """Change coordinates. Of the states named in `periodic`, those that have a period are wrapped.

    The clock's speed grows exponentially, by the factor `speedup` from the start to the deadline (lemma C1).
    """
    states, (sde, switches) = sde.states, with_signals(sde)
    signals = range(len(states), len(sde.states))
    facts = (*identities, *ranges, *(each.expr for each in sde.domain), *(each.argument for each in switches))
    reads_time = not sde.autonomous or any(TIME.name in fact.names for fact in facts)
    _check_speedup(speedup, deadline is not None and not reads_time)
    speed, reading = as_expr(1), None
    if speedup != 1 and deadline is not None:
        rate, lead = call("log", as_expr(speedup)) / deadline, deadline / (speedup - 1)
        speed, reading = rate * (TIME + lead), lead * (call("exp", rate * TIME) - 1)
    if deadline is not None or reads_time:
        clock = Equation(speed, (ZERO,) * len(sde.noises), Span(ZERO, ZERO))
        sde = sde.with_equations(sde.equations | {TIME.name: clock})
    regions = [transformed(_with_plain_walls(own.region), partial(between_values, sde)) for own in sde.conditions]
    walls = [wall for wall in map(wall_of, inequalities(AllOf(tuple(regions)))) if wall]
    axes = []
    for state, start in zip(sde.states, sde.start, strict=True):
        if state == TIME.name and deadline is not None:
            axes.append(Axis(state, ZERO, deadline, definition=reading))
        elif (
            state in periodic
            and len(axes) not in signals
            and (length := period((*sde.expressions, *sde.start_sides, *facts), state)) is not None
        ):
            axes.append(Axis(state, start.low, length, periodic=True))
        else:
            axes.append(_fitted(state, [position for name, _, position in walls if name == state]))
    change: dict[Expr, Expr] = {Symbol(a.state): a.offset + a.scale * variable(k) for k, a in enumerate(axes)}

    def moved(expr: Expr) -> Expr:
        return substitute(expr, change)

    def moved_inequality(expr: Expr) -> Expr:
        if not (wall := wall_of(expr)):
            return moved(expr)
        k = sde.states.index(wall.state)
        return wall.sign * (variable(k) - (wall.position - axes[k].offset) / axes[k].scale)

    def moved_jump(jump: Jump) -> Jump:
        sizes = ((sde.states.index(state), moved(size)) for state, size in jump.sizes)
        return Jump(jump.name, moved(jump.rate), tuple((variable(k).name, size / axes[k].scale) for k, size in sizes))

    scaled = replace(
        sde,
        states=tuple(variable(k).name for k in range(len(axes))),
        drift=tuple(moved(drift) / a.scale for drift, a in zip(sde.drift, axes, strict=True)),
        diffusion=tuple(tuple(moved(e) / a.scale for e in row) for row, a in zip(sde.diffusion, axes, strict=True)),
        conditions=tuple(
            Condition(condition.name, transformed(region, moved_inequality))
            for condition, region in zip(sde.conditions, regions, strict=True)
        ),
        start=tuple(span.in_units(a.offset, a.scale) for span, a in zip(sde.start, axes, strict=True)),
        excluded=sde.excluded and transformed(_with_plain_walls(sde.excluded), moved_inequality),
        horizon=None,
        jumps=tuple(map(moved_jump, sde.jumps)),
        domain=tuple(replace(requirement, expr=moved_inequality(requirement.expr)) for requirement in sde.domain),
    )
    switches = tuple(Switch(moved(signal), function, moved(argument)) for signal, function, argument in switches)
    identities, ranges = tuple(map(moved, identities)), tuple(map(moved, ranges))
    return System(
        scaled, tuple(axes), deadline, identities, ranges, signals=signals, switches=switches, speeds_up=speedup != 1
    )


def _check_speedup(speedup: int, is_allowed: bool) -> None:
    """A clock that slows down would run ahead of the time, and a float would be rounded."""
    if type(speedup) is not int or speedup < 1:
        raise InvalidCertificate("the clock's speed-up is not a whole number of at least 1")
    if speedup > 1 and not is_allowed:
        raise InvalidCertificate("the clock may speed up only toward a deadline, in a model that does not read it")


def period(expressions: tuple[Expr, ...], state: str) -> Expr | None:
    """A common period in a state that occurs only as `c*state + ...` in sin, cos or tan, with commensurate c."""
    rates: list[Expr] = []

    def wraps(expr: Expr) -> bool:
        if isinstance(expr, Call) and expr.function in ("sin", "cos", "tan") and state in expr.names:
            rate = derivative(expr.argument, state)
            if is_affine(expr.argument, state) and not rate.names and constant_sign(rate):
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


def _with_plain_walls(region: Region) -> Region:
    """Write a quadratic in one state that has two roots, such as `x^2 < 1`, as two walls."""
    if not isinstance(region, Positive):
        return type(region)(tuple(map(_with_plain_walls, region.parts)))
    if not (walls := quadratic_roots(region.expr)):
        return region
    sides = tuple(Positive(wall.distance) for wall in walls)
    return AnyOf(sides) if walls[1].sign > 0 else AllOf(sides)


def _fitted(state: str, walls: list[Expr]) -> Axis:
    """If a wall is irrational, put the outermost two at 0 and 1."""
    if all(isinstance(wall, Number) for wall in walls):
        return Axis(state)
    walls = sorted(walls, key=constant_range)
    width = walls[-1] - walls[0]
    return Axis(state, walls[0], width if constant_sign(width) == 1 else ONE)
