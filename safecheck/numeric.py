"""Floating-point values of expressions, for searching and plotting. No proof rests on them."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from safecheck.model.algebra.expressions import Call, Expr, Number, Power, Product, Sum, Symbol
from safecheck.model.regions import AllOf, Positive, Region


def evaluate(expr: Expr, values: Mapping[str, Any] | None = None) -> Any:
    """The value for floats or NumPy arrays that broadcast; NaN or infinite where the expression is undefined."""
    with np.errstate(all="ignore"):
        return _evaluate(expr, values or {})


def _evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    parts = [_evaluate(child, values) for child in expr.children]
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
            return getattr(np, function)(parts[0])
    return np.float64(np.pi)


def clearance(region: Region, values: Mapping[str, Any]) -> Any:
    """A number that is positive exactly inside the region."""
    if isinstance(region, Positive):
        return evaluate(region.expr, values)
    combine, neutral = (np.minimum, np.inf) if isinstance(region, AllOf) else (np.maximum, -np.inf)
    return functools.reduce(combine, (clearance(part, values) for part in region.parts), np.float64(neutral))
