"""Polynomials close to a function of one variable, with a proved error."""

import itertools
from fractions import Fraction
from functools import cache, lru_cache

from flint import arb, arb_mat, arb_poly, arb_series, ctx, fmpq, fmpq_poly, fmpz_poly

from safecheck.errors import SafecheckError
from safecheck.model.algebra.balls import ends
from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.proof.enclosures.polynomials import rational

# The name of a function, or the exponent of a power. A positive fractional power is continued by 0 below 0, which
# keeps it continuous and changes nothing where the model is defined.
Function = str | Fraction

_NODES = (12, 24, 48)
_MAX_SPLITS = 400


class Unbounded(SafecheckError):
    """No finite enclosure was found: the expression has a pole in the box, or the box is too wide to rule one out."""


@lru_cache(maxsize=2**14)
def approximate(function: Function, centre: fmpq, radius: fmpq, bits: int) -> tuple[tuple[fmpq, ...], fmpq]:
    """`(c, error)` with `|function(centre + radius*u) - sum_k c[k] T_k(u)| <= error` for all u in [-1, 1].

    The error aims at 2^-bits of the function's size. The interpolant is only a guess: `_error` proves the bound.
    """
    for count in _NODES:
        cosines = _cosines(count)
        values = [[_value(function, centre + radius * cosines[1, j])] for j in range(count)]
        if not all(abs(value) < arb(2) ** 4096 for (value,) in values):
            raise Unbounded
        guess = [c.mid() * (2 if k else 1) / count for k, c in enumerate((cosines * arb_mat(values)).entries())]
        grain = power_of_two(sum(map(abs, guess), arb(2) ** -4096)) / 2 ** (bits + 12)
        series = [round(ends(c / grain)[0]) * grain for c in guess]
        if not any(series[-3:]):
            break
    polynomial = sum((c * fmpq_poly(fmpz_poly.chebyshev_t(k)) for k, c in enumerate(series)), fmpq_poly())
    error = _error(function, centre, radius, arb_poly(polynomial), grain + sum(map(abs, series[-3:])))
    while len(series) > 1 and abs(series[-1]) <= grain * 2**8:
        error += abs(series.pop())
    return tuple(series), error


def power_of_two(value: arb) -> fmpq:
    """A power of two near a positive number."""
    mantissa, exponent = value.mid().man_exp()
    return fmpq(2) ** int(exponent + mantissa.bit_length())


@cache
def _cosines(count: int) -> arb_mat:
    return arb_mat([[arb.cos_pi_fmpq(fmpq(k * (2 * j + 1), 2 * count)) for j in range(count)] for k in range(count)])


def _error(function: Function, centre: fmpq, radius: fmpq, polynomial: arb_poly, aim: fmpq) -> fmpq:
    """Bound the difference by Taylor's theorem on short stretches, halving those whose remainder is above `aim`."""
    order = max(polynomial.degree() + 1, 12)  # Past the polynomial's degree, so the remainder is the function's alone.
    cuts = [1 - fmpq(j, order // 3) ** 2 for j in range(order // 3 + 1)]  # Shorter where the polynomial turns faster.
    stretches = [(side * (a + b) / 2, (a - b) / 2) for a, b in itertools.pairwise(cuts) for side in (-1, 1)]
    worst = fmpq(0)
    for done, (middle, half) in enumerate(stretches):
        line = arb_poly([middle, half])
        x, step = arb(centre + radius * middle), arb(radius * half)
        whole = (x - step).union(x + step)
        remainder = abs(_taylor(function, whole, step, order + 1)[order])
        if not remainder < aim and done < _MAX_SPLITS and half > fmpq(1, 2**30):
            stretches += [(middle - half / 2, half / 2), (middle + half / 2, half / 2)]
            continue
        near = polynomial(line)
        if remainder < aim:
            error = sum(map(abs, (_taylor(function, x, step, order) - near).coeffs()), remainder)
        else:
            error = abs(_value(function, whole) - near(arb(0, 1)))
        if not error < arb(2) ** 4096:
            raise Unbounded
        worst = max(worst, rational(ends(error + aim / 16)[1]))
    return worst


def _value(function: Function, x: arb) -> arb:
    if isinstance(function, str):
        return FUNCTIONS[function].ball(x)
    if function == -1:
        return 1 / x
    exponent = arb(fmpq(function.numerator, function.denominator))
    if function < 0 or x > 0:
        return x**exponent if x > 0 else arb("nan")
    return arb(0) if x <= 0 else arb(0).union(x.upper() ** exponent)


def _taylor(function: Function, x: arb, step: arb, length: int) -> arb_poly:
    """The first Taylor coefficients of `function(x + step*u)` in u; not finite unless the function is smooth at x."""
    undefined = arb_poly([arb("nan")] * length)
    ctx.cap = max(ctx.cap, length)  # The longest power series that flint keeps, a setting that others may change.
    u = arb_series([x, step], prec=length)
    if not _value(function, x).is_finite():
        return undefined
    if isinstance(function, str):
        series = FUNCTIONS[function].series(u)
        return undefined if series is None else arb_poly(series.coeffs())
    if function == -1:
        return arb_poly(u.inv().coeffs())
    if x > 0:
        return arb_poly((u.log() * arb(fmpq(function.numerator, function.denominator))).exp().coeffs())
    return arb_poly([]) if x < 0 else undefined
