"""Interval arithmetic with rational or infinite ends.

Unlike a ball, an interval keeps exact ends: x^2 on [0, 1] is known to be at least 0. That tells touching from crossing.
"""

import functools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction

from flint import arb

from safecheck.model.algebra.balls import constant_range, ends, to_ball
from safecheck.model.algebra.expressions import (
    Call,
    Expr,
    ExpressionError,
    Number,
    Pi,
    Power,
    Product,
    Sum,
    Symbol,
    call,
    fold,
    unknown_node,
)
from safecheck.model.algebra.functions import FUNCTIONS, End, Function, Need
from safecheck.model.limits import work_to_evaluate
from safecheck.model.regions import AllOf, Positive, Region

Interval = tuple[End, End]

EVERYTHING: Interval = (-math.inf, math.inf)

_BITS = 1200  # Ends are rounded outward to this many bits: enough for any float, and still quick.
_HUGE = Fraction(2**_BITS)
_ZERO, _ONE = Fraction(0), Fraction(1)
_ARGUMENT = Symbol("u")


def enclose(expr: Expr, box: Mapping[str, Interval]) -> Interval | None:
    """An interval that holds every value over the box, or None if the expression may be undefined there."""
    try:
        return fold(expr, functools.partial(operation, box))
    except ExpressionError:
        return None


def signs_within(values: Interval | None) -> frozenset[int]:
    """The signs of the numbers in the interval. All three, for None."""
    low, high = values or EVERYTHING
    return frozenset(sign for sign, may in ((-1, low < 0), (0, low <= 0 <= high), (1, high > 0)) if may)


def satisfies(values: Interval | None, need: Need) -> bool:
    """Whether every number in the interval has a sign that `need` allows."""
    return values is not None and signs_within(values).issubset(need.value)


@functools.lru_cache(maxsize=1024)
def cost(expr: Expr) -> int:
    """Roughly how long `enclose` takes, for searches that limit their work without a clock."""
    weights = (5 * node.exponent.numerator.bit_length() if isinstance(node, Power) else 1 for node in expr.walk())
    return 5 * sum(weights) + 5 * sum(isinstance(node, Call) for node in expr.walk()) + work_to_evaluate(expr)


def halves(span: Interval) -> tuple[Interval, Interval]:
    """Cut an interval in two. An infinite one is cut further out each time."""
    low, high = span
    if span == EVERYTHING:
        cut: End = Fraction(0)
    elif high == math.inf:
        cut = 2 * low + 1 if low > 0 else _ONE
    else:
        cut = (low + high) / 2 if low != -math.inf else 2 * high - 1 if high < 0 else -_ONE
    return (low, cut), (cut, high)


def holds(region: Region, is_positive: Callable[[Expr], bool | None]) -> bool | None:
    """Combine answers for the inequalities into one for the region. None stands for "not known"."""
    if isinstance(region, Positive):
        return is_positive(region.expr)
    deciding = not isinstance(region, AllOf)
    known = True
    for part in region.parts:
        answer = holds(part, is_positive)
        if answer is deciding:
            return deciding
        known &= answer is not None
    return not deciding if known else None


def operation(box: Mapping[str, Interval], expr: Expr, parts: list[Interval]) -> Interval:
    """The values of one node, given those of its children. Raises ExpressionError if it may be undefined."""
    match expr:
        case Symbol(name):
            return box.get(name, EVERYTHING)
        case Sum():
            return functools.reduce(_sum, parts)
        case Product():
            return functools.reduce(_product, parts)
        case Power(_, exponent):
            return _power(parts[0], exponent)
        case Call():
            return _call(expr.row, parts[0])
        case Number() | Pi():
            return constant_range(expr)
    raise unknown_node(expr)


def _short(low: End, high: End) -> Interval:
    """Round outward where an end has grown long, so that the cost stays bounded."""
    return _down(low), -_down(-high)


def _down(end: End) -> End:
    if isinstance(end, float) or max(end.numerator.bit_length(), end.denominator.bit_length()) <= _BITS:
        return end
    if abs(end) >= _HUGE:
        return _HUGE if end > 0 else -math.inf
    return math.floor(end * _HUGE) / _HUGE


def _sum(a: Interval, b: Interval) -> Interval:
    low, high = (x if isinstance(x, float) else y if isinstance(y, float) else x + y for x, y in zip(a, b, strict=True))
    return _short(low, high)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [_times(x, y) for x in set(a) for y in set(b)]
    return _short(min(corners), max(corners))


def _times(x: End, y: End) -> End:
    if x == 0 or y == 0:
        return _ZERO
    if isinstance(x, float) or isinstance(y, float):
        return math.inf if (x > 0) == (y > 0) else -math.inf
    return x * y


def _power(base: Interval, exponent: Fraction) -> Interval:
    low, high = base
    if exponent < 0:
        if low <= 0 <= high:
            raise ExpressionError("a pole")
        low, high = (_ZERO if isinstance(end, float) else 1 / end for end in (high, low))
        return _power((low, high), -exponent)
    if exponent.denominator != 1:
        if low < 0:
            raise ExpressionError("a root of a negative number")
        return _short(_root(low, exponent)[0], _root(high, exponent)[1])
    n = exponent.numerator
    if n % 2 == 0:
        low, high = _kinked(FUNCTIONS["abs"], *base)
    return _whole(low, n)[0], _whole(high, n)[1]


def _whole(end: End, n: int) -> Interval:
    """Square and multiply, rounding outward as it goes."""
    if n == 1 or isinstance(end, float):
        return end, end
    half = _whole(end, n // 2)
    square = _product(half, half)
    return _product(square, (end, end)) if n % 2 else square


def _root(end: End, exponent: Fraction) -> Interval:
    if isinstance(end, float) or end in (0, 1):
        return end, end
    root = Fraction(math.isqrt(end.numerator), math.isqrt(end.denominator))
    if exponent.denominator == 2 and root * root == end:
        return _power((root, root), 2 * exponent)
    return ends(to_ball(end) ** to_ball(exponent))


def _call(row: Function, argument: Interval) -> Interval:
    for formula, need in row.domain:
        if not satisfies(enclose(formula(_ARGUMENT, call), {_ARGUMENT.name: argument}), need):
            raise ExpressionError(f"{row.name} may be undefined")
    match row.shape:
        case "kinked":
            return _kinked(row, *argument)
        case "wave":
            return _wave(row, *argument)
        case "increasing":
            least, greatest = argument
        case "decreasing":
            greatest, least = argument
        case "even":
            least, greatest = _kinked(FUNCTIONS["abs"], *argument)
    return _short(_value(row, least)[0], _value(row, greatest)[1])


def _kinked(row: Function, low: End, high: End) -> Interval:
    """The hull of each piece's values at the ends of its part of the interval."""
    values: list[End] = []
    for piece in row.pieces:
        if (left := max(low, piece.low)) <= (right := min(high, piece.high)):
            values += (_times(Fraction(piece.slope), end) + piece.intercept for end in (left, right))
    return min(values), max(values)


def _value(row: Function, end: End) -> Interval:
    if row.exponential and not -_BITS <= end <= _BITS:  # It increases, from its value nearer 0 to its bound.
        near = _value(row, Fraction(_BITS if end > 0 else -_BITS))
        return (near[0], row.bounds[1]) if end > 0 else (row.bounds[0], near[1])
    if isinstance(end, float):
        half_turn = ends(arb.pi()) if row.angular else (_ONE, _ONE)
        return _product(row.bounds, half_turn)
    return ends(row.ball(to_ball(end)))


def _wave(row: Function, low: End, high: End) -> Interval:
    """The hull of the values at the ends and at every crest and trough that may lie between them."""
    if isinstance(low, float) or isinstance(high, float):
        return -_ONE, _ONE
    shift = to_ball(row.crest)
    first = math.ceil(ends(to_ball(low) / arb.pi() - shift)[0])
    last = math.floor(ends(to_ball(high) / arb.pi() - shift)[1])
    values = [*_value(row, low), *_value(row, high)]
    values += [-_ONE if k % 2 else _ONE for k in range(first, min(last, first + 1) + 1)]
    return max(min(values), -_ONE), min(max(values), _ONE)
