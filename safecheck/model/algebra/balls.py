"""Rigorous values of expressions, in ball arithmetic."""

import functools
import operator
from collections.abc import Mapping
from fractions import Fraction

from flint import arb, ctx, fmpq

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
    fold,
    unknown_node,
)

# Balls are correct at any precision; it only decides how narrow they are. The setting is process-wide in flint.
ctx.prec = max(ctx.prec, 192)


def to_ball(low: Fraction, high: Fraction | None = None) -> arb:
    """A ball that holds a number, or the interval from `low` to `high`."""
    ball = arb(fmpq(low.numerator, low.denominator))
    return ball if high is None else ball.union(to_ball(high))


def ball(expr: Expr, values: Mapping[str, arb] | None = None) -> arb:
    """A ball that holds every value of `expr` over the given balls. It is not finite where `expr` may be undefined."""
    return fold(expr, functools.partial(_ball, values or {}))


def _ball(values: Mapping[str, arb], expr: Expr, parts: list[arb]) -> arb:
    if not all(part.is_finite() for part in parts):
        return arb("nan")
    match expr:
        case Number(value):
            return to_ball(value)
        case Symbol(name):
            return values[name]
        case Sum():
            return functools.reduce(operator.add, parts)
        case Product():
            return functools.reduce(operator.mul, parts)
        case Power(_, exponent) if exponent.denominator == 1:
            whole = functools.reduce(operator.mul, parts * abs(exponent.numerator))
            return whole if exponent > 0 else 1 / whole
        case Power(_, exponent):
            return parts[0] ** to_ball(exponent)
        case Call():
            return expr.row.ball(parts[0])
        case Pi():
            return arb.pi()
    raise unknown_node(expr)


def ends(value: arb) -> tuple[Fraction, Fraction]:
    """Rational numbers below and above a ball."""
    if not value.is_finite() or not abs(value) < arb(2) ** 8192:
        raise ExpressionError("a value is undefined or too large")
    (middle, slack), radius = _rational(value.mid()), sum(_rational(value.rad()))
    return middle - slack - radius, middle + slack + radius


def _rational(exact: arb) -> tuple[Fraction, Fraction]:
    """A midpoint or radius, and the error in it. flint aborts the process if asked to write out 2^(-10^300)."""
    if not exact.is_zero() and abs(exact) < arb(2) ** -8192:
        return Fraction(0), Fraction(1, 2**8192)
    value = exact.fmpq()
    return Fraction(int(value.p), int(value.q)), Fraction(0)


def constant_range(expr: Expr) -> tuple[Fraction, Fraction]:
    """Rational numbers below and above a constant expression. They are equal if it is a rational number."""
    return (expr.value, expr.value) if isinstance(expr, Number) else ends(ball(expr))


def constant_sign(expr: Expr) -> int | None:
    """-1, 0 or 1 for a constant expression, or None if it is too close to 0 to tell."""
    low, high = constant_range(expr)
    if low == high == 0:
        return 0
    return 1 if low > 0 else -1 if high < 0 else None
