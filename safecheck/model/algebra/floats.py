"""Expressions as functions of plain floats, for guessing where a term is undefined. No answer rests on them.

`safecheck.numeric` does the same for arrays, but it needs NumPy and is slow for single points.
"""

import math
from collections.abc import Callable

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import Call, Expr, Number, Pi, Power, Product, Sum, Symbol, fold, unknown_node

Floats = dict[str, float]


def nearest_float(constant: Expr) -> float:
    return float(sum(constant_range(constant)) / 2)


def compiled(expr: Expr) -> Callable[[Floats], float]:
    """Raises ArithmeticError or ValueError, or returns NaN, where the expression is undefined."""
    steps: list[tuple[Callable[[Floats, list[float]], float], list[int]]] = []

    def record(node: Expr, operands: list[int]) -> int:
        steps.append((_operation(node), operands))
        return len(steps) - 1

    def value(point: Floats) -> float:
        values: list[float] = []
        for operation, operands in steps:
            values.append(operation(point, [values[k] for k in operands]))
        return values[-1]

    fold(expr, record)
    return value


def _operation(node: Expr) -> Callable[[Floats, list[float]], float]:
    match node:
        case Number() | Pi():
            constant = nearest_float(node)
            return lambda *_: constant
        case Symbol(name):
            return lambda point, _: point[name]
        case Sum():
            return lambda _, parts: sum(parts)
        case Product():
            return lambda _, parts: math.prod(parts)
        case Power(_, exponent):
            power = float(exponent)
            return lambda _, parts: math.pow(parts[0], power)
        case Call() if pieces := node.row.pieces:
            return lambda _, u: next((p.slope * u[0] + p.intercept for p in pieces if u[0] <= p.high), math.nan)
        case Call(function, _):
            return lambda _, parts: getattr(math, function)(parts[0])
    raise unknown_node(node)
