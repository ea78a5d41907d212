"""Open sets, written as strict inequalities joined by `and` and `or`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from safecheck.model.algebra.expressions import Call, Expr, ExpressionError, split_coefficient, substitute, terms_of

MAX_ABS = 6


@dataclass(frozen=True)
class Positive:
    """The set where `expr > 0`. The expression holds no `abs`."""

    expr: Expr


@dataclass(frozen=True)
class AllOf:
    parts: tuple[Region, ...]


@dataclass(frozen=True)
class AnyOf:
    parts: tuple[Region, ...]


Region = Positive | AllOf | AnyOf


def positive(expr: Expr, depth: int = 0) -> Region:
    """The set where `expr > 0`, with each `abs` of a variable written out as cases."""
    found = next(
        (node for node in expr.walk() if isinstance(node, Call) and node.function == "abs" and node.names), None
    )
    if found is None:
        return Positive(expr)
    if depth == MAX_ABS:
        raise ExpressionError(f"one inequality may hold abs at most {MAX_ABS} times")
    inner = found.argument
    plus, minus = (positive(substitute(expr, {found: side}), depth + 1) for side in (inner, -inner))
    holders = [split_coefficient(term) for term in terms_of(expr) if found in term.walk()]
    if len(holders) == 1 and holders[0][1] == found:  # c*abs(u) + rest is the larger or the smaller of its two cases.
        return AnyOf((plus, minus)) if holders[0][0] > 0 else AllOf((plus, minus))
    above, below = positive(inner, depth + 1), positive(-inner, depth + 1)
    return AnyOf((AllOf((above, plus)), AllOf((below, minus)), AllOf((plus, minus))))  # The last covers u = 0.


def inequalities(region: Region) -> Iterator[Expr]:
    """The left-hand side of each `... > 0` in the region, repeats included."""
    if isinstance(region, Positive):
        yield region.expr
    else:
        for part in region.parts:
            yield from inequalities(part)


def transformed(region: Region, change: Callable[[Expr], Expr]) -> Region:
    """The region with `change` applied to each left-hand side."""
    if isinstance(region, Positive):
        return Positive(change(region.expr))
    return type(region)(tuple(transformed(part, change) for part in region.parts))
