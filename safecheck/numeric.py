"""Floating-point values of expressions, for searching and plotting. No proof rests on them."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from safecheck.model.algebra.expressions import Call, Expr, Number, Pi, Power, Product, Sum, Symbol, fold, unknown_node
from safecheck.model.regions import AllOf, Positive, Region


def evaluate(expr: Expr, values: Mapping[str, Any] | None = None) -> Any:
    """The value for floats or NumPy arrays that broadcast; NaN or infinite where the expression is undefined."""
    return evaluate_all([expr], values)[0]


def evaluate_all(expressions: Iterable[Expr], values: Mapping[str, Any] | None = None) -> list[Any]:
    """The value of each expression, computing what they share once. `sign(0)` is taken as 0."""
    step = functools.partial(_evaluate, values or {})
    known: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        return [fold(expr, step, known) for expr in expressions]


def _evaluate(values: Mapping[str, Any], expr: Expr, parts: list[Any]) -> Any:
    match expr:
        case Number(value):
            return np.float64(value if abs(value) < 1e308 else np.inf if value > 0 else -np.inf)
        case Symbol(name):
            return np.asarray(values[name], dtype=float)
        case Sum():
            return functools.reduce(np.add, parts)
        case Product():
            return functools.reduce(np.multiply, parts)
        case Power(_, exponent) if exponent.denominator == 1 and 0 < exponent <= 4:
            return functools.reduce(np.multiply, parts * exponent.numerator)
        case Power(_, exponent):
            return parts[0] ** float(exponent)
        case Call(function, _):
            name, *others = expr.row.numpy or (function,)
            return getattr(np, name)(parts[0], *others)
        case Pi():
            return np.float64(np.pi)
    raise unknown_node(expr)


def clearance(region: Region, values: Mapping[str, Any]) -> Any:
    """A number that is positive exactly inside the region. An undefined inequality fails, and may give NaN."""
    if isinstance(region, Positive):
        return evaluate(region.expr, values)
    combine, neutral = (np.minimum, np.inf) if isinstance(region, AllOf) else (np.fmax, -np.inf)
    return functools.reduce(combine, (clearance(part, values) for part in region.parts), np.float64(neutral))
