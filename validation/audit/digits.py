"""Arrays of floats, or *precise* arrays of mpmath numbers, for proofs whose terms cancel to many digits."""

from collections.abc import Callable
from fractions import Fraction

import mpmath
import numpy as np
import sympy

MP = mpmath.mp.clone()
MP.dps = 110  # A proof aims at 48 digits at most, and a second derivative on a narrow cell costs as many again.
FINER = 1e-70  # In precise arrays, each allowance for rounding is multiplied by this.
HUGE = 1e100  # A function of a larger argument is not evaluated, since that could take any time.


def precise(values: np.ndarray) -> bool:
    return values.dtype == object


def allowance(share: float, values: np.ndarray) -> float:
    """The `share` of rounding that is allowed for floats, in the arithmetic of `values`."""
    return share * FINER if precise(values) else share


def number(value: Fraction | sympy.Expr | float) -> mpmath.mpf:
    if isinstance(value, Fraction | sympy.Rational):
        return MP.mpf(value.numerator) / value.denominator
    return MP.mpf(value.evalf(MP.dps) if isinstance(value, sympy.Expr) else value)


def array(values: object, precisely: bool) -> np.ndarray:
    """Exact numbers, nested to any depth, in one of the two arithmetics."""
    if not precisely:
        return np.array(values, dtype=float)
    return np.vectorize(number, otypes=[object])(np.array(values, dtype=object))


def finite(values: np.ndarray) -> np.ndarray:
    return np.vectorize(MP.isfinite, otypes=[bool])(values) if precise(values) else np.isfinite(values)


def applied(function: Callable, *arguments: np.ndarray) -> np.ndarray:
    """An mpmath function at each point, with nan where it has no real value."""

    def real(*values: mpmath.mpf) -> mpmath.mpf:
        try:
            value = function(*values) if abs(values[-1]) < HUGE else MP.nan
        except ZeroDivisionError:
            return MP.inf
        return MP.nan if value.imag else value

    return np.vectorize(real, otypes=[object])(*arguments)
