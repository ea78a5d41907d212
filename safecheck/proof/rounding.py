"""Outward rounding: from exact bounds to floats, and from floats to the digits on the screen."""

import math
import sys
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

from safecheck.text import digits

FLOAT_DIGITS = 17  # These tell any two floats apart.


def float_above(value: Fraction) -> float:
    """A float that is at least `value`, both as stored and as printed by `repr`."""
    if abs(value) > sys.float_info.max:
        return math.inf if value > 0 else -sys.float_info.max
    result = float(value)
    while math.isfinite(result) and min(Fraction(result), Fraction(repr(result))) < value:
        result = math.nextafter(result, math.inf)
    return result


def interval_text(lower: float, upper: float, enough: Callable[[Decimal, Decimal], bool] = lambda *_: True) -> str:
    """`[lower, upper]` with digits for two figures of the width, and more until the rounded ends are `enough`."""
    for count in range(digits(max(abs(lower), abs(upper)), abs(upper - lower)), FLOAT_DIGITS + 1):
        low = Context(prec=count, rounding=ROUND_FLOOR).plus(Decimal(lower))
        high = Context(prec=count, rounding=ROUND_CEILING).plus(Decimal(upper))
        if enough(low, high):
            break
    return f"[{decimal_text(low)}, {decimal_text(high)}]"


def decimal_text(value: Decimal) -> str:
    """The value with no further rounding, and with an exponent only if it is very small or very large."""
    if not value.is_finite():
        return str(float(value))
    return format(value, "f") if -5 < value.adjusted() < 12 else format(value.normalize(Context(FLOAT_DIGITS)), "e")
