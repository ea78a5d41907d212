"""Showing the sign of an expression on a box, in interval arithmetic. Failing to show it says nothing."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import (
    Expr,
    ExpressionError,
    Power,
    Product,
    Sum,
    derivative,
    split_coefficient,
    terms_of,
)
from safecheck.model.algebra.intervals import EVERYTHING, Interval, cost, enclose, halves, signs_within
from safecheck.model.requirements import Requirement
from safecheck.proof.domain.growth import leading_factor
from safecheck.proof.walls import quadratic_roots, wall_of

Box = Mapping[str, Interval]

_MAX_WORK = 50_000  # In units of `cost`: some hundred boxes for a short term. More would show closer calls, slowly.
_ANY = frozenset({-1, 0, 1})


def shown(requirement: Requirement, box: Box, facts: Sequence[Requirement] = (), large: str = "") -> bool:
    """True only if the requirement holds at each point of the closed box at which all `facts` do.

    Each fact is that an expression is positive, or not negative. A name that the box lacks may have any value.
    Terms are also compared by their growth in the name `large`, whose range must be positive.
    """
    expr, allowed = requirement.expr, set(requirement.need.value)
    facts = [fact for fact in facts if fact.expr.names & expr.names]
    box = {name: box.get(name, EVERYTHING) for name in sorted(expr.names.union(*(f.expr.names for f in facts)))}
    for wall in filter(None, (wall_of(fact.expr) for fact in facts)):
        (low, high), (first, last) = box[wall.state], constant_range(wall.position)
        box[wall.state] = (max(low, first), high) if wall.sign > 0 else (low, min(high, last))
    if any(low > high for low, high in box.values()):
        return True
    free = [name for name, (low, high) in box.items() if low < high]
    pending, seen = [(box, 0)], set[int]()
    for _ in range(1 + _MAX_WORK // sum(cost(each.expr) for each in (requirement, *facts))):
        box, depth = pending.pop(0)
        if all(_far_signs(fact.expr, box, large) & set(fact.need.value) for fact in facts):
            found = _far_signs(expr, box, large)
            found = found if found <= allowed else found & _signs(expr, box, facts)
            if not found <= allowed and not (found := found & _monotone_signs(expr, box)) <= allowed:
                seen |= _sampled_signs(expr, box, facts)
                if not free or not seen <= allowed or seen == {-1, 1}:  # Bisecting on would be in vain.
                    return False
                name = free[depth % len(free)]
                pending += [(box | {name: half}, depth + 1) for half in halves(box[name])]
        if not pending:
            return True
    return False


def _sampled_signs(expr: Expr, box: Box, facts: Sequence[Requirement]) -> set[int]:
    """The signs at two corners and in the middle of the box, where the facts hold."""
    cuts = {name: halves(span)[0][1] for name, span in box.items()}
    corners = ({n: cuts[n] if abs(span[i]) == math.inf else span[i] for n, span in box.items()} for i in (0, 1))
    points = ({name: (value, value) for name, value in point.items()} for point in (cuts, *corners))
    safe = (p for p in points if all(_range_signs(fact.expr, p) <= set(fact.need.value) for fact in facts))
    return {min(signs) for point in safe if len(signs := _range_signs(expr, point)) == 1}


def _signs(expr: Expr, box: Box, facts: Sequence[Requirement]) -> frozenset[int]:
    """The signs that the expression may have on the box, where it is defined and the facts hold."""
    found = _range_signs(expr, box)
    if len(found) == 1 or not expr.names:
        return found
    factors: Sequence[Expr] = ()
    match expr:
        case Power(base, exponent):
            found &= {sign ** (2 + exponent.numerator % 2) for sign in _signs(base, box, facts)}
        case Product():
            factors = expr.children
        case _ if roots := quadratic_roots(expr):  # It is a positive multiple of this product.
            factors = (roots[0].distance, -roots[1].sign * roots[1].distance)
        case Sum(terms):
            each = [_signs(term, box, facts) for term in terms]
            for side in (side for side in (-1, 1) if not any(-side in signs for signs in each)):
                found &= {side, 0} if all(0 in signs for signs in each) else {side}
    if factors:
        products = {1}
        for factor in factors:
            products = {a * b for a, b in itertools.product(products, _signs(factor, box, facts))}
        found &= products
    return found.intersection(*_signs_from_facts(expr, box, facts))


def _signs_from_facts(expr: Expr, box: Box, facts: Sequence[Requirement]) -> Iterator[set[int]]:
    """If `expr = c * fact + rest` and the rest has the sign of c or is 0, the expression has that sign too."""
    own = {rest: c for c, rest in map(split_coefficient, terms_of(expr)) if rest.names}
    for fact in facts:
        for ratio in {own[rest] / c for c, rest in map(split_coefficient, terms_of(fact.expr)) if rest in own}:
            side = 1 if ratio > 0 else -1
            if -side not in (rest_signs := _range_signs(expr - ratio * fact.expr, box)):
                yield {side, 0} if 0 in rest_signs and 0 in fact.need.value else {side}


def _range_signs(expr: Expr, box: Box) -> frozenset[int]:
    return signs_within(enclose(expr, box))


def _far_signs(expr: Expr, box: Box, large: str) -> frozenset[int]:
    is_far = large in expr.names and box[large][1] == math.inf
    return _range_signs(expr, box) & (signs_within(leading_factor(expr, box, large)) if is_far else _ANY)


def _monotone_signs(expr: Expr, box: Box) -> frozenset[int]:
    """Along each name in which the expression is monotone, its least value lies on a face of the box."""
    face = dict(box)
    for name in sorted(expr.names):
        try:
            slope = _range_signs(derivative(expr, name), face)
        except ExpressionError:
            return _ANY
        if not {-1, 1} <= slope and abs(end := face[name][-1 in slope]) != math.inf:
            face[name] = (end, end)
    return frozenset(range(min(_range_signs(expr, face)), 2)) if enclose(expr, box) else _ANY
