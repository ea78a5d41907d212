"""What a barrier function does at an end of its mesh: meet a wall, pay the worst case, or hand over to an exterior.

An exterior's function is a constant plus a multiple of a power of the distance from a centre. The power grows toward an
end from which paths return, and vanishes at one where they exit or are lost.
"""

import contextlib
import enum
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from flint import arb, ctx

from safecheck.model.algebra.balls import ball, ends, to_ball
from safecheck.model.algebra.expressions import Expr, Symbol, as_expr
from safecheck.model.quantities import ExitThrough, Moment
from safecheck.model.sde import Sde
from safecheck.proof.generator import generator
from safecheck.proof.spline.data import Exterior
from safecheck.proof.spline.exterior import Outside
from safecheck.proof.spline.tasks import Task
from safecheck.search.collocation.line import End, Line
from safecheck.search.collocation.shooting import Relation

_EXPONENTS = [Fraction(2) ** k for k in range(-8, 7)] + [Fraction(n) for n in (3, 6, 12)] + [Fraction(3, 4)]
_OCTAVES = [Fraction(k, 4) for k in range(8)] + [Fraction(k) for k in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)]
_SAFETY = 4  # On the multiple that samples suggest, so that interval arithmetic can confirm it. It costs little.
_SLACK = Fraction(1, 2**12)  # The share of an exterior's step that absorbs the errors of enclosures.
_TRIES = 3  # Exact checks of the most promising powers. Each takes up to a tenth of a second.


class Mode(enum.Enum):
    """The boundary condition at one end of the mesh."""

    FIXED = "the function has a given value at the end"
    REFLECTING = "the exterior's function is constant"
    RETURNING = "it grows toward the end"
    VANISHING = "it falls to the payoff at the end"


class NoClosure(Exception):
    """No power of the distance meets the inequality beyond this mesh."""


@dataclass(frozen=True)
class _Power:
    """`weight * distance^exponent`, with the distance 1 at the knot where paths return."""

    weight: Fraction
    exponent: Fraction

    def at(self, distance: Fraction | arb) -> arb:
        ball = to_ball(distance) if isinstance(distance, Fraction) else distance
        return to_ball(self.weight) * ball ** to_ball(self.exponent)


@dataclass(eq=False)
class Closure:
    """One end of a mesh whose `knots` run from the start toward it. `payoff` is what a path gets at the end itself."""

    sde: Sde
    line: Line
    task: Task
    end: End
    knots: Sequence[Fraction]
    mode: Mode
    payoff: int
    _found: dict[int, tuple[Fraction, _Power]] = field(default_factory=dict)

    @property
    def inner(self) -> Fraction:
        """A vanishing power needs room to fall."""
        return self.knots[len(self.knots) // 2 - 1 if self.mode is Mode.VANISHING else max(len(self.knots) - 2, 0)]

    def relation(self, k: int, before: Fraction, fall: Fraction = Fraction(1)) -> Relation:
        """For W_k, if W_(k-1) is about `before` at the inner knot. For a probability, `fall` is the source."""
        if self.mode is Mode.FIXED:
            return Relation(self.inner, arb(0), arb(self.payoff))
        margin = arb(2) ** -(ctx.prec // 2)  # Rounding must not undo the step down at the hand-over.
        power, distance = self._power(k, before), self._distance(self.knots[-1])
        if self.mode is Mode.VANISHING:
            factor = _Power(1 + _SLACK, power.exponent).at(distance) + margin
            return Relation(self.inner, factor, self.payoff + factor * (to_ball(power.weight * fall) - self.payoff))
        return Relation(
            self.inner,
            1 + self.task.sign * margin,
            (power.at(distance) - to_ball(power.weight)) * to_ball(fall * (1 + _SLACK)),
        )

    def exterior(self, values: Sequence[Fraction], fall: Fraction) -> Exterior:
        """For functions with these values at the inner knot."""
        functions = tuple(self._function(k, value, fall) for k, value in enumerate(values, 1))
        floors = [Fraction(self.payoff) if self.mode is Mode.VANISHING else min(2 * v, Fraction(0)) for v in values]
        return self._exterior(functions, tuple(floors), fall if floors[0] < 0 else Fraction(0))

    def _exterior(
        self, functions: tuple[Expr, ...] = (), floors: tuple[Fraction, ...] = (), fall: Fraction = Fraction(0)
    ) -> Exterior:
        signals = len(self.line.system.signals)
        face = (self.inner, None) if self.end.side < 0 else (None, self.inner)
        centre = self.inner - self.end.side * abs(self.inner - self._centre)
        return Exterior((face, *[(None, None)] * signals), (centre, *[Fraction(0)] * signals), functions, floors, fall)

    @property
    def _centre(self) -> Fraction:
        return self.line.start if self.end.position is None or self.end.regular else self.end.position

    def _distance(self, x: Fraction) -> Fraction:
        return (x - self._centre) / (self.inner - self._centre)

    def _shape(self, exponent: Fraction) -> Expr:
        axis = self.line.system.axes[0]
        centre = axis.offset + axis.scale * self._centre
        return ((Symbol(axis.state) - centre) / (axis.scale * (self.inner - self._centre))) ** exponent

    def _function(self, k: int, value: Fraction, fall: Fraction = Fraction(1)) -> Expr:
        """The exterior's k-th function, which is just above `value` at the inner knot."""
        power = self._found[k][1]
        weight = power.weight * fall
        if self.mode is Mode.VANISHING:
            return self.payoff + (value - self.payoff + weight) * (1 + _SLACK / 2) * self._shape(power.exponent)
        step = _short(power.at(self._distance(self.knots[-1]))) - power.weight
        return value + step * fall * _SLACK / 2 + weight * (self._shape(power.exponent) - 1)

    def _power(self, k: int, before: Fraction) -> _Power:
        """The cheapest power whose generator outweighs the source. It is kept while the source changes little."""
        if k not in self._found or not abs(before - self._found[k][0]) <= abs(before) / 2:
            source = k * self._function(k - 1, before) if k > 1 else as_expr(int(self._has_source))
            self._found[k] = (
                before,
                _Power(Fraction(0), Fraction(1)) if self.mode is Mode.REFLECTING else self._best(source),
            )
        return self._found[k][1]

    @property
    def _has_source(self) -> bool:
        """A path that earns nothing at the end need not get there."""
        return isinstance(self.task.quantity, Moment) or self.mode is Mode.RETURNING or self.payoff < 0

    def _best(self, source: Expr) -> _Power:
        toward = 1 if self._centre == self.line.start else -1  # Whether the distance grows toward the end.
        reach, samples = self.inner - self._centre, []
        for distance in (arb(2) ** to_ball(toward * octave) for octave in _OCTAVES):
            x = to_ball(self._centre) + to_ball(reach) * distance
            if self.end.position is None or self.end.side * (x - to_ball(self.end.position)) < 0:
                a, b = self.line.at(x)
                step = to_ball(reach) * distance
                samples.append(
                    (distance, a / step**2, b / step, ball(self.line.system.in_variables(source), {"z0": x}))
                )
        shapes = [_Power(Fraction(1), -toward * e) for e in _EXPONENTS]
        if self.mode is Mode.RETURNING:
            shapes = [_Power(Fraction(sign), sign * toward * e) for e in _EXPONENTS for sign in (1, -1)]
        options = [power for shape in shapes if (power := _scaled(shape, samples))]
        frontier = self._distance(self.knots[-1])
        outside = Outside(self.sde, self.line.system, self._exterior())
        if self._has_source and not outside.is_conservative:
            raise NoClosure
        options = [power for power in options if outside.is_smooth(self._shape(power.exponent))]
        if self.mode is Mode.VANISHING:
            options.sort(key=lambda power: -abs(power.exponent))
        else:
            options.sort(key=lambda power: (power.at(frontier) - to_ball(power.weight)).mid())
        for power in options[:_TRIES]:
            rate = generator(self.sde, (power.weight or 1) * self._shape(power.exponent))
            if outside.not_negative(-rate - 2 * source):
                return power
        raise NoClosure


def _scaled(shape: _Power, samples: list[tuple[arb, arb, arb, arb]]) -> _Power | None:
    """The multiple of a power that falls as fast as the source at each distance, if the need for it levels off."""
    exponent, needs = to_ball(shape.exponent), []
    for distance, a, b, source in samples:
        rate = -shape.at(distance) * exponent * (b + (exponent - 1) * a)
        need = arb(0) if source.is_zero() else (source / rate).mid()
        if rate < 0 or not need < 1e200:
            return None
        needs.append(need)
    if len(needs) == len(_OCTAVES) and needs[-1] > 1.01 * max(needs[:-1]):
        return None
    return _Power(shape.weight * _SAFETY * _short(max(needs)), shape.exponent)


def _short(value: arb) -> Fraction:
    with ctx.workprec(40):
        return ends((+value).mid())[0]


def closure_of(sde: Sde, line: Line, task: Task, end: End, knots: Sequence[Fraction]) -> Closure:
    """The tightest way to close the mesh that can be proved. Raises NoClosure if the worst case is infinite."""
    names = [line.system.sde.conditions[i].name for i in end.failing]
    counts = [task.sign * (isinstance(task.quantity, ExitThrough) and task.quantity.counts(name)) for name in names]
    payoff, is_moment = max(counts, default=0), isinstance(task.quantity, Moment)
    if knots[-1] == end.position:
        return Closure(sde, line, task, end, knots, Mode.FIXED, payoff)
    exits = bool(end.failing)
    if task.sign < 0 and is_moment:
        choices = [] if exits else [Mode.REFLECTING]
    elif task.sign < 0:
        choices = [Mode.RETURNING] * (not exits) + [Mode.VANISHING] * (payoff < 0 and not end.regular)
    elif is_moment:
        choices = [Mode.VANISHING] * (exits and not end.regular) + [Mode.RETURNING]
    else:
        choices = [] if payoff else [Mode.VANISHING] * (not end.regular) + [Mode.REFLECTING]
    for mode in choices if not line.system.sde.domain else ():
        closure = Closure(sde, line, task, end, knots, mode, payoff)
        with contextlib.suppress(NoClosure):
            closure.relation(1, Fraction(0))
            return closure
    if is_moment and task.sign > 0:
        raise NoClosure
    return Closure(sde, line, task, end, knots, Mode.FIXED, max(task.sign, 0))
