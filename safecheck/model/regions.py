"""Open sets, written as strict inequalities joined by `and` and `or`."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from safecheck.model.algebra.expressions import (
    Call,
    Expr,
    ExpressionError,
    add,
    call,
    kinks,
    split_coefficient,
    substitute,
    terms_of,
)

MAX_KINKS = 6  # In one inequality. Each at least doubles its cases.


@dataclass(frozen=True)
class Positive:
    """The set where `expr > 0`. The expression holds no kink."""

    expr: Expr


@dataclass(frozen=True)
class AllOf:
    """The intersection of its parts."""

    parts: tuple[Region, ...]


@dataclass(frozen=True)
class AnyOf:
    """The union of its parts."""

    parts: tuple[Region, ...]


Region = Positive | AllOf | AnyOf


def positive(expr: Expr, depth: int = 0) -> Region:
    """The set where `expr > 0`, with each kink written out as cases."""
    if not (calls := kinks(expr)):
        return Positive(expr)
    if jump := next((node for node in calls if not node.row.continuous), None):
        raise ExpressionError(f"a condition cannot hold {jump.function}, which jumps")
    if wide := next((node for node in calls if node.row.breakpoints != (0,)), None):
        return positive(substitute(expr, {wide: _as_ramps(wide)}), depth)
    if depth == MAX_KINKS:
        raise ExpressionError(f"one inequality may hold abs, min, max and clip at most {MAX_KINKS} times")
    # The outermost min or max goes first: it usually stands once, and then needs only two cases.
    found = max(calls, key=lambda node: node.length if node.function == "ramp" else 0)
    inner = found.argument
    minus, plus = (
        positive(substitute(expr, {found: piece.slope * inner + piece.intercept}), depth + 1)
        for piece in found.row.pieces
    )
    holders = [split_coefficient(term) for term in terms_of(expr) if found in term.walk()]
    if len(holders) == 1 and holders[0][1] == found:  # c*f(u) + rest is the larger of its two cases if it is convex.
        left, right = found.row.pieces
        return AnyOf((plus, minus)) if holders[0][0] * (right.slope - left.slope) > 0 else AllOf((plus, minus))
    above, below = positive(inner, depth + 1), positive(-inner, depth + 1)
    return AnyOf((AllOf((above, plus)), AllOf((below, minus)), AllOf((plus, minus))))  # The last covers u = 0.


def _as_ramps(node: Call) -> Expr:
    """A continuous kinked function is its first piece, and a ramp for each change of slope."""
    u, pieces = node.argument, node.row.pieces
    bends = zip(node.row.breakpoints, itertools.pairwise(pieces), strict=True)
    ramps = ((after.slope - before.slope) * call("ramp", u - point) for point, (before, after) in bends)
    return add(pieces[0].slope * u, pieces[0].intercept, *ramps)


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
