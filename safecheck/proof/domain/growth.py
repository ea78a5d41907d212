"""Interval arithmetic that keeps the order of growth in one large variable, so that x^2 - x is positive far out."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from safecheck.model.algebra.expressions import Call, Expr, ExpressionError, Power, Product, Sum, Symbol, call, fold
from safecheck.model.algebra.intervals import Interval, enclose, operation

_ZERO, _ONE = Fraction(0), Fraction(1)
_STEEPEST = 1000  # An exponential counts as a power up to this, which outweighs every power in a model.
_A, _B = Symbol("a"), Symbol("b")


class Growth(NamedTuple):
    """A value in `y^power * factor` for every y >= 1, where the large variable is y times the low end of its range."""

    power: Fraction
    factor: Interval

    @property
    def values(self) -> Interval:
        scale = (_ONE, math.inf) if self.power > 0 else (_ZERO, _ONE) if self.power < 0 else (_ONE, _ONE)
        return _times(self.factor, scale)


def leading_factor(expr: Expr, box: Mapping[str, Interval], large: str) -> Interval | None:
    """An interval with every sign that the expression has on the box, where `large` runs from above 0 to infinity.

    None if the expression may be undefined there.
    """

    def step(node: Expr, parts: list[Growth]) -> Growth:
        factors = [part.factor for part in parts]
        match node:
            case Symbol(name) if name == large:
                return Growth(_ONE, (box[name][0],) * 2)
            case Sum():
                return _sum(node, parts)
            case Product():
                return Growth(sum((part.power for part in parts), _ZERO), operation(box, node, factors))
            case Power(_, exponent):
                return Growth(parts[0].power * exponent, operation(box, node, factors))
            case Call():
                return _call(node, parts[0])
        return Growth(_ZERO, operation(box, node, factors))

    try:
        return fold(expr, step).factor
    except ExpressionError:
        return None


def _sum(node: Expr, parts: list[Growth]) -> Growth:
    top = max((part.power for part in parts if any(part.factor)), default=_ZERO)
    return Growth(top, operation({}, node, [part._replace(power=part.power - top).values for part in parts]))


def _call(node: Call, argument: Growth) -> Growth:
    power, (low, high) = argument
    values, row = argument.values, node.row
    plain = operation({}, node, [values])
    if node.function == "exp" and power > 0 and (low > 0 or high < 0):  # Since y^p >= 1 + p log y.
        nearest = low if low > 0 else high
        return Growth(Fraction(int(min(max(nearest * power, -_STEEPEST), _STEEPEST))), plain)
    for piece in row.pieces if row.continuous else ():
        if piece.low <= values[0] and values[1] <= piece.high and not piece.intercept:
            return Growth(power, _times(argument.factor, (Fraction(piece.slope),) * 2))
    vanishes = power < 0 and row.exact.get(0) == 0 and not row.kinked  # Then the mean value theorem applies.
    if vanishes and row.derivative and (slopes := enclose(row.derivative(_A, call), {_A.name: values})):
        return Growth(power, _times(argument.factor, slopes))
    return Growth(_ZERO, plain)


def _times(a: Interval, b: Interval) -> Interval:
    return operation({}, _A * _B, [a, b])
