"""The stretch of a one-dimensional safe set that holds the start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_poly

from safecheck.model.algebra.balls import constant_range, ends
from safecheck.model.algebra.expressions import Expr, Power, Product, Sum, Symbol, kinks
from safecheck.model.algebra.intervals import holds
from safecheck.model.regions import inequalities
from safecheck.model.sde import Condition

_SAME = Fraction(1, 10**40)  # Roots are known to about 55 digits; those this close are one.


@dataclass(frozen=True)
class End:
    """An end of the stretch, and the names of the conditions that fail there."""

    place: Fraction
    names: frozenset[str | None]


def rational(constant: Expr) -> Fraction:
    """The constant itself if it is rational, else its first 55 digits or so."""
    return sum(constant_range(constant), Fraction(0)) / 2


def polynomial(expr: Expr) -> fmpq_poly | None:
    """An expression in one variable as a polynomial, if it is one."""
    if not expr.names:
        return fmpq_poly([_fmpq(rational(expr))])
    parts = [polynomial(child) for child in expr.children]
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    match expr:
        case Symbol():
            return fmpq_poly([0, 1])
        case Sum():
            return sum(known[1:], known[0])
        case Product():
            return math.prod(known[1:], start=known[0])
        case Power(_, exponent) if exponent.denominator == 1 and exponent > 0:
            return known[0] ** exponent.numerator
    return None


def coefficients(expr: Expr) -> list[Fraction] | None:
    """From the lowest power up; none for 0."""
    found = polynomial(expr)
    return None if found is None else [_fraction(c) for c in found.coeffs()]


def stretch(conditions: Sequence[Condition], start: Fraction) -> tuple[End | None, End | None] | None:
    """The nearest unsafe points below and above a safe start, or None unless all walls are polynomials."""
    walls = {}
    for height in (height for condition in conditions for height in inequalities(condition.region)):
        if (found := polynomial(height)) is None:
            return None
        walls[height] = found
    roots = {height: _real_roots(wall) for height, wall in walls.items()}

    def nearest(side: int) -> End | None:
        ahead = {root for found in roots.values() for root in found if side * (root - start) > 0}
        for place in sorted(ahead, reverse=side < 0):
            met = {height for height in walls if any(abs(root - place) <= _SAME * abs(place) for root in roots[height])}
            positive = {height: height not in met and wall(_fmpq(place)) > 0 for height, wall in walls.items()}
            if names := frozenset(c.name for c in conditions if not holds(c.region, positive.get)):
                return End(place, names)
        return None

    return nearest(-1), nearest(1)


def kink_places(exprs: Sequence[Expr]) -> list[Fraction] | None:
    """Where expressions in one variable are not smooth, or None unless each kink's argument is a polynomial."""
    places = []
    for kink in kinks(*exprs):
        if (argument := polynomial(kink.argument)) is None:
            return None
        places += [root for point in kink.row.breakpoints for root in _real_roots(argument - _fmpq(point))]
    return places


def _real_roots(wall: fmpq_poly) -> list[Fraction]:
    roots = []
    for factor, _ in wall.factor()[1]:
        if factor.degree() == 1:
            roots.append(_fraction(-factor[0] / factor[1]))
        else:
            found: list[Any] = factor.complex_roots()  # Pairs of a root and its multiplicity.
            roots += [sum(ends(z.real), Fraction(0)) / 2 for z, _ in found if z.imag.is_zero()]
    return roots


def _fmpq(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
