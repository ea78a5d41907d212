"""Polynomial enclosures of expressions on a box."""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass
from fractions import Fraction

from flint import arb, fmpq, fmpq_mpoly

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import Call, Expr, ExpressionError, Power, Product, Sum, Symbol, unknown_node
from safecheck.proof.enclosures.approximation import Function, Unbounded, approximate, power_of_two
from safecheck.proof.enclosures.polynomials import (
    Box,
    Interval,
    centre_and_spread,
    chebyshev,
    chebyshev_coefficients,
    coordinate,
    fraction,
    magnitude,
    rational,
    ring,
)

# Released certificates rely on the enclosures that these give.
_RANGE_BITS = 30  # The accuracy for deciding whether a patch is empty.
_CONSTANT_BITS, _LEAST_GRAIN_BITS = 60, 64  # Constants and coefficients are rounded finer than any float.
_MAX_PRODUCT = 10**8  # Pairs of terms in one product. More would exhaust the memory.


@dataclass(frozen=True)
class Enclosure:
    """A function that lies within `radius` of `polynomial` everywhere on the unit box."""

    polynomial: fmpq_mpoly
    radius: fmpq

    @classmethod
    def exact(cls, polynomial: fmpq_mpoly) -> Enclosure:
        return cls(polynomial, fmpq(0))

    @functools.cached_property
    def interval(self) -> Interval:
        centre, spread = centre_and_spread(self.polynomial)
        return fraction(centre - spread - self.radius), fraction(centre + spread + self.radius)

    def __add__(self, other: Enclosure) -> Enclosure:
        return Enclosure(self.polynomial + other.polynomial, self.radius + other.radius)

    def __sub__(self, other: Enclosure) -> Enclosure:
        return Enclosure(self.polynomial - other.polynomial, self.radius + other.radius)

    def __mul__(self, other: Enclosure) -> Enclosure:
        if len(self.polynomial) * len(other.polynomial) > _MAX_PRODUCT:
            raise Unbounded
        radius = self.radius * other.radius
        for a, b in ((self, other), (other, self)):
            if a.radius:
                radius += a.radius * magnitude(b.polynomial)
        return Enclosure(self.polynomial * other.polynomial, radius)

    def shortened(self, bits: int) -> Enclosure:
        """Move terms under about 2^-bits of the whole into the radius, and round the others. Exact stays exact."""
        if not self.radius:
            return self
        series = chebyshev_coefficients(self.polynomial)
        kept = max(_LEAST_GRAIN_BITS, bits + 4)
        grain = power_of_two(arb(sum(map(abs, series.coeffs()), self.radius))) / 2**kept
        least = grain * 2 ** (kept - bits - 2)
        polynomial, radius = series * 0, self.radius
        for exponents, exact in series.terms():
            rounded = (exact / grain).floor() * grain if abs(exact) > least else 0
            radius += abs(exact - rounded)
            if rounded:
                polynomial += rounded * chebyshev(tuple(map(int, exponents)))
        return Enclosure(polynomial, (radius / grain).ceil() * grain)


def variable(axis: int) -> Symbol:
    """The symbol that stands for an axis of the box."""
    return Symbol(f"z{axis}")


@functools.lru_cache(maxsize=2**12)
def axes_of(expr: Expr) -> tuple[int, ...]:
    return tuple(sorted(int(name[1:]) for name in expr.names))


def enclose(expr: Expr, box: Box, bits: int) -> Enclosure:
    """Enclose an expression in `variable(0)`, `variable(1)`, ... on a box, which is scaled to the unit box.

    A polynomial with rational coefficients has radius 0. Other radii aim at 2^-bits of the expression's size.
    """
    return _enclose(expr, len(box), tuple(box[axis] for axis in axes_of(expr)), bits)


def value_range(expr: Expr, box: Box) -> Interval:
    """An interval that holds every value of the expression on the box."""
    return enclose(expr, box, _RANGE_BITS).interval


@functools.lru_cache(maxsize=2**16)
def _enclose(expr: Expr, variables: int, intervals: Box, bits: int) -> Enclosure:
    if not expr.names:
        try:
            low, high = map(rational, constant_range(expr))
        except ExpressionError:
            raise Unbounded from None
        return Enclosure(ring(variables).constant((low + high) / 2), (high - low) / 2).shortened(
            max(_CONSTANT_BITS, bits)
        )
    box = dict(zip(axes_of(expr), intervals, strict=True))
    parts = [_enclose(child, variables, tuple(box[a] for a in axes_of(child)), bits) for child in expr.children]
    match expr:
        case Sum():
            return functools.reduce(operator.add, parts)
        case Product():
            return _product(parts, bits)
        case Power(_, exponent) if exponent.denominator == 1:
            base = parts[0] if exponent > 0 else _composed(Fraction(-1), parts[0], bits)
            return _product([base] * abs(exponent.numerator), bits)
        case Power(_, function) | Call(function, _):
            return _composed(function, parts[0], bits)
        case Symbol():
            return Enclosure.exact(coordinate(variables, axes_of(expr)[0], intervals[0]))
    raise unknown_node(expr)


def _product(factors: list[Enclosure], bits: int) -> Enclosure:
    def times(a: Enclosure, b: Enclosure) -> Enclosure:
        both_vary = a.radius and b.radius and not (a.polynomial.is_constant() or b.polynomial.is_constant())
        return (a * b).shortened(bits) if both_vary else a * b

    return functools.reduce(times, factors)


def _composed(function: Function, inner: Enclosure, bits: int) -> Enclosure:
    centre, spread = centre_and_spread(inner.polynomial)
    reach = spread + inner.radius
    series, error = approximate(function, centre, reach, bits)
    u = (inner.polynomial - centre) / reach if reach else inner.polynomial * 0
    if inner.radius:  # Both the argument and its polynomial stay in range, where |T_k'| <= k^2 (Markov).
        error += sum(abs(c) * k * k for k, c in enumerate(series)) * inner.radius / reach
    # Clenshaw's recurrence. Changing a step by e is changing its coefficient by e, and so the sum by at most |e|.
    ahead = further = u * 0
    for k in reversed(range(len(series))):
        step = (Enclosure.exact(u * (2 if k else 1)) * Enclosure.exact(ahead)).polynomial - further + series[k]
        if len(step) > 400:
            short = Enclosure(step, error / 1024).shortened(bits + 6)
            step, error = short.polynomial, error + short.radius
        ahead, further = step, ahead
    return Enclosure(ahead, error).shortened(bits)
