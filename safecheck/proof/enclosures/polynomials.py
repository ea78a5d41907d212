"""Exact polynomials on the unit box [-1, 1]^n, and bounds on them from their Chebyshev coefficients."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_poly

Interval = tuple[Fraction, Fraction]
Box = tuple[Interval, ...]
Exponents = tuple[int, ...]
_Family = Callable[[int, int, int], fmpq_mpoly]


@cache
def ring(variables: int) -> fmpq_mpoly_ctx:
    return fmpq_mpoly_ctx.get(("u", variables))


def rational(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


@cache
def _chebyshev(variables: int, axis: int, degree: int) -> fmpq_mpoly:
    u = ring(variables).gen(axis)
    return sum((c * u**j for j, c in enumerate(fmpz_poly.chebyshev_t(degree).coeffs())), ring(variables).constant(0))


def chebyshev(exponents: Exponents) -> fmpq_mpoly:
    """The product of the Chebyshev polynomials of these degrees. It lies between -1 and 1 on the unit box."""
    product = ring(len(exponents)).constant(1)
    for axis, degree in enumerate(exponents):
        product *= _chebyshev(len(exponents), axis, degree)
    return product


@cache
def _monomial(variables: int, axis: int, degree: int) -> fmpq_mpoly:
    return ring(variables).gen(axis) ** degree


def chebyshev_coefficients(polynomial: fmpq_mpoly) -> fmpq_mpoly:
    """The polynomial whose coefficient of u^a is the given one's coefficient of `chebyshev(a)`."""
    return _exchanged(polynomial, _chebyshev, _monomial)


def chebyshev_sum(coefficients: fmpq_mpoly) -> fmpq_mpoly:
    """The inverse of `chebyshev_coefficients`."""
    return _exchanged(coefficients, _monomial, _chebyshev)


def _exchanged(polynomial: fmpq_mpoly, old: _Family, new: _Family) -> fmpq_mpoly:
    """Expand in one family of polynomials along each axis, by division, and put the other family in its place."""
    variables = polynomial.context().nvars()
    for axis, top in enumerate(polynomial.degrees()):
        done = polynomial * 0
        for degree in range(top, 1, -1):  # The families agree in degrees 0 and 1.
            quotient, polynomial = divmod(polynomial, old(variables, axis, degree))
            done += quotient * new(variables, axis, degree)
        polynomial += done
    return polynomial


def centre_and_spread(polynomial: fmpq_mpoly) -> tuple[fmpq, fmpq]:
    """On the unit box, the polynomial lies within the spread of the centre, since each |chebyshev(a)| <= 1."""
    series = chebyshev_coefficients(polynomial)
    centre = series[(0,) * polynomial.context().nvars()]
    return centre, sum(map(abs, series.coeffs()), fmpq(0)) - abs(centre)


def magnitude(polynomial: fmpq_mpoly) -> fmpq:
    """A bound on the absolute value on the unit box."""
    centre, spread = centre_and_spread(polynomial)
    return abs(centre) + spread


def coordinate(variables: int, axis: int, interval: Interval) -> fmpq_mpoly:
    """The affine map from the unit box onto an interval along one axis."""
    low, high = map(rational, interval)
    return (low + high) / 2 + (high - low) / 2 * ring(variables).gen(axis)


def relative(part: Box, whole: Box) -> Box:
    """Where a part of a box lies once the box is scaled to the unit box."""
    unit = (Fraction(-1), Fraction(1))
    return tuple(
        unit if (a, b) == (low, high) else ((2 * a - low - high) / (high - low), (2 * b - low - high) / (high - low))
        for (a, b), (low, high) in zip(part, whole, strict=True)
    )


def restricted(polynomial: fmpq_mpoly, part: Sequence[Interval]) -> fmpq_mpoly:
    """The polynomial on a part of the unit box, with that part scaled to the unit box."""
    flat: dict[str | int, fmpq] = {axis: rational(low) for axis, (low, high) in enumerate(part) if low == high}
    if flat:
        polynomial = polynomial.subs(flat)
    if all(low == high or (low, high) == (-1, 1) for low, high in part):
        return polynomial
    return polynomial.compose(*(coordinate(len(part), axis, interval) for axis, interval in enumerate(part)))
