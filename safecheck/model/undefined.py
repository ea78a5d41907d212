"""Looking for a point of the closed safe set where a term of the model is undefined.

The search runs in floating point and may miss one: it only gives an early error, and no proof relies on it. What it
finds is confirmed exactly. It never follows a direction in which the safe set has no end, since paths may not go there.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from safecheck.model.algebra.balls import constant_range, constant_sign
from safecheck.model.algebra.expressions import (
    PI,
    TIME,
    ZERO,
    Expr,
    ExpressionError,
    Number,
    Symbol,
    split_coefficient,
    substitute,
    terms_of,
)
from safecheck.model.algebra.floats import Floats, compiled, nearest_float
from safecheck.model.algebra.intervals import Interval, enclose, holds, satisfies
from safecheck.model.emptiness import walls
from safecheck.model.limits import Allowance, work_to_evaluate
from safecheck.model.parsing.grammar import Node
from safecheck.model.regions import inequalities
from safecheck.model.requirements import Need, Requirement, needs_within
from safecheck.model.sde import Sde, Span
from safecheck.model.sides import Point, written_point
from safecheck.model.start import start_box

# More of any of these finds more such points, and makes loading slower.
_MAX_WORK = 3_000_000  # A unit is a character of an expression evaluated in floats. This is under a second.
_EXACT_COST = 40  # How much slower exact arithmetic is.
_SAMPLES = 16  # Points on each line through the safe set.
_SWEEPS = 3  # Passes over the variables.
_HALVINGS = 60  # A little more than the bits of a float.
_DENOMINATORS = (1, 1000, 10**6)  # Of the exact points that are tried, simplest first.


def check_domain(sde: Sde, uncertain: Sequence[str], requirements: Mapping[Requirement, Node]) -> None:
    """Raise InputError, with the term and a point, if a requirement is found to fail. The start must be safe."""
    if not requirements:
        return
    with contextlib.suppress(ExpressionError, OverflowError):
        search = _Search(sde, uncertain)
        for requirement, node in requirements.items():
            if (point := search.witness(requirement.expr, requirement.need)) is not None:
                where = written_point({name: point[name] for name in sorted(requirement.expr.names)})
                raise node.error(
                    f"{requirement.term} is undefined at {where}, which is in the safe set or on its boundary",
                    "Shrink the safe set or the horizon to keep away from that point, or change the term.",
                )


def check_unsafe_start(sde: Sde, requirements: Mapping[Requirement, Node]) -> None:
    """A simplified condition can fail where the written one is undefined. That must not pass for tau = 0."""
    kept = {need for expr in sde.expressions for need in needs_within(expr)}
    kept |= {(jump.rate, Need.NONNEGATIVE) for jump in sde.jumps}
    box = start_box(sde)
    for requirement, node in requirements.items():
        expr, need = requirement.expr, requirement.need
        if (expr, need) not in kept and not satisfies(enclose(expr, box), need):
            raise node.error(f"{requirement.term} may be undefined at the start", f"It needs {requirement}.")


class _Search:
    """Looks along lines through the start of one model, within one allowance of work for all its requirements."""

    def __init__(self, sde: Sde, uncertain: Sequence[str]) -> None:
        self._region = sde.safe_set
        self._spend = Allowance(_MAX_WORK).spend
        self._spans = {**dict(zip(sde.states, sde.start, strict=True)), TIME.name: Span(ZERO, ZERO)}
        self._spans |= dict(sde.disturbances)
        self._origin = {name: (span.low + span.high) / 2 for name, span in self._spans.items()}
        self._fences = {name: self._spans[name] for name in uncertain} | dict(sde.disturbances)
        if sde.horizon is not None:
            self._fences[TIME.name] = Span(ZERO, sde.horizon)
        self._limits = {
            name: (nearest_float(span.low), nearest_float(span.high)) for name, span in self._fences.items()
        }
        self._hull: dict[str, Interval] = {shape.text: span for shape, span in walls(self._region).items()}
        self._hull[TIME.name] = (Fraction(0), math.inf)
        for name, span in self._fences.items():
            self._hull[name] = span.support
        self._sides = {side: self._function(side) for side in inequalities(self._region)}

    def witness(self, expr: Expr, need: Need) -> Point | None:
        """Descend from the start, one coordinate at a time, toward the sign that `need` forbids."""
        self._spend(_EXACT_COST * work_to_evaluate(expr))
        if satisfies(enclose(expr, self._hull), need):
            return None
        if not self._strictly_inside(self._origin):  # The middle of a draw, or of the box around a set of starts.
            return None
        if self._sign(expr, self._origin) not in (*need.value, None):
            return self._origin
        here = start = {name: nearest_float(value) for name, value in self._origin.items()}
        value = self._function(expr)
        side = -1 if value(here) < 0 else 1

        def height(point: Floats) -> float:
            found = side * value(point)
            return found if found == found else math.inf

        for _ in range(_SWEEPS if len(expr.names) > 1 else 1):
            for name in sorted(expr.names):
                (low, below), (high, above) = (self._reach(here, name, direction) for direction in (-1, 1))
                steps = [low, *(low + (high - low) * k / _SAMPLES for k in range(1, _SAMPLES)), high]
                line = [point for x in steps if self._inside(point := {**here, name: x})]
                if 0 not in need.value:
                    ends = [({**here, name: low}, {**here, name: below}), ({**here, name: high}, {**here, name: above})]
                    for a, b in (*itertools.pairwise(line), *ends):
                        if (height(a) > 0) != (height(b) > 0):
                            a, b = (a, b) if height(a) > 0 else (b, a)
                            pair = _bisected(a, name, b[name], lambda point: height(point) > 0)
                            if self._crosses(expr, a, name, *pair):
                                return self._snapped({**a, name: pair[0]}, start, _DENOMINATORS[-1])
                best = min([here, *line], key=height)
                step = (high - low) / _SAMPLES
                for _ in range(_HALVINGS):
                    step /= 2
                    moves = ({**best, name: x} for x in (best[name] - step, best[name] + step) if low <= x <= high)
                    best = min([best, *(m for m in moves if height(m) < height(best) and self._inside(m))], key=height)
                for denominator in _DENOMINATORS:
                    exact = self._snapped(best, start, denominator)
                    near = abs(nearest_float(exact[name]) - best[name]) <= (high - low) / 1000
                    if near and self._sign(expr, exact) not in (*need.value, None) and self._in_closure(exact, best):
                        return exact
                here = best
        return None

    def _function(self, expr: Expr) -> Callable[[Floats], float]:
        self._spend(_EXACT_COST * work_to_evaluate(expr))
        function = compiled(expr)

        def value(point: Floats) -> float:
            self._spend(work_to_evaluate(expr) + 10)
            try:
                return function(point)
            except (ArithmeticError, ValueError):
                return math.nan

        return value

    def _inside(self, point: Floats) -> bool:
        fenced = all(low <= point[name] <= high for name, (low, high) in self._limits.items())
        return fenced and bool(holds(self._region, lambda side: self._sides[side](point) > 0))

    def _reach(self, point: Floats, name: str, direction: int) -> tuple[float, float]:
        """The last safe value along an axis and one just past it. With no wall, the end of the start box."""
        if name != TIME.name or direction > 0:
            scale = abs(point[name]) or 1.0
            for step in (scale * 4.0**k for k in range(-5, 20)):
                if not self._inside({**point, name: point[name] + direction * step}):
                    return _bisected(point, name, point[name] + direction * step, self._inside)
        end = nearest_float(self._spans[name].high if direction > 0 else self._spans[name].low)
        end = end if (end - point[name]) * direction > 0 else point[name]
        return end, end

    def _snapped(self, point: Floats, start: Floats, denominator: int) -> Point:
        """A simple exact point nearby. Coordinates that have not moved keep their exact start."""
        return {name: self._origin[name] if x == start[name] else _simple(x, denominator) for name, x in point.items()}

    def _sign(self, expr: Expr, point: Point) -> int | None:
        self._spend(
            _EXACT_COST * work_to_evaluate(expr) * (1 + max((point[n].length for n in expr.names), default=0) // 20)
        )
        try:
            return constant_sign(substitute(expr, {Symbol(name): point[name] for name in expr.names}))
        except ExpressionError:
            return None

    def _fenced(self, point: Point) -> bool:
        gaps = (gap for name, span in self._fences.items() for gap in (point[name] - span.low, span.high - point[name]))
        return all(constant_sign(gap) in (0, 1) for gap in (*gaps, point[TIME.name]))

    def _in_closure(self, point: Point, anchor: Floats) -> bool:
        """No inequality is strictly broken at the point, and a tiny step from it is strictly inside."""
        if not self._fenced(point) or not holds(self._region, lambda side: self._may_touch(side, point)):
            return False
        return any(self._strictly_inside(_toward(point, target)) for target in (_exact(anchor), self._origin))

    def _strictly_inside(self, point: Point) -> bool:
        return bool(holds(self._region, lambda side: self._sign(side, point) == 1))

    def _may_touch(self, side: Expr, point: Point) -> bool:
        sign = self._sign(side, point)
        return sign != -1 if sign is not None else enclose(side, _box(point, point)) is None

    def _crosses(self, expr: Expr, point: Floats, name: str, before: float, after: float) -> bool:
        """Whether `expr` has a zero near two neighbouring floats, reached without leaving the safe set."""
        margin = math.copysign(1e-10 * max(abs(before), abs(after), 1e-200), after - before)
        a, b = _exact({**point, name: before - margin}), _exact({**point, name: after + margin})
        box = _box(a, b)
        if {self._sign(expr, a), self._sign(expr, b)} != {-1, 1} or enclose(expr, box) is None:
            return False

        def stays_positive(side: Expr) -> bool:
            if _monic(side) == _monic(expr):  # This wall is the zero itself.
                return self._sign(side, a) == 1
            values = enclose(side, box)
            return values is not None and values[0] > 0

        return self._fenced(a) and self._fenced(b) and bool(holds(self._region, stays_positive))


def _bisected(point: Floats, name: str, bad: float, is_good: Callable[[Floats], bool]) -> tuple[float, float]:
    good = point[name]
    for _ in range(_HALVINGS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_good({**point, name: middle}) else (good, middle)
    return good, bad


def _exact(point: Floats) -> Point:
    return {name: Number(Fraction(x)) for name, x in point.items()}


def _toward(point: Point, target: Point) -> Point:
    return {name: value + (target[name] - value) / 10**20 for name, value in point.items()}


def _box(a: Point, b: Point) -> dict[str, Interval]:
    ranges = {name: (*constant_range(a[name]), *constant_range(b[name])) for name in a}
    return {name: (min(ends), max(ends)) for name, ends in ranges.items()}


def _simple(x: float, denominator: int) -> Expr:
    turns = Fraction(x / math.pi).limit_denominator(12)
    if turns and abs(x / math.pi - turns) < 1e-7:
        return turns * PI
    return Number(Fraction(x).limit_denominator(denominator))


def _monic(expr: Expr) -> Expr:
    return expr / (split_coefficient(terms_of(expr)[0])[0] or 1)
