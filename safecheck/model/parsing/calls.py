"""The functions that a model's text may call, written in terms of the rows of `algebra.functions`."""

import functools
from collections.abc import Sequence

from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import Expr, ExpressionError, call
from safecheck.model.algebra.functions import FUNCTIONS, Need
from safecheck.model.requirements import Needs, needs_of_call

# These cannot be names. The other functions are functions only before a bracket.
RESERVED = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan", "abs")
# The fewest and the most arguments of each.
ARGUMENTS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys([name for name, row in FUNCTIONS.items() if not row.plain] + ["sqrt", "ln", "log10"], (1, 1)),
    "min": (2, None),
    "max": (2, None),
    "clip": (3, 3),
}
_SYNONYMS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "sgn": "sign"}


def function_named(word: str) -> str | None:
    """The function that a word before a bracket can only mean, such as sin for Sin."""
    name = _SYNONYMS.get(word.lower(), word.lower())
    return name if name in ARGUMENTS else None


def needs_of(function: str, arguments: Sequence[Expr]) -> Needs:
    """What the call asks of its arguments."""
    if function == "clip":
        width = arguments[2] - arguments[1]
        if not width.names and constant_sign(width) == -1:
            raise ExpressionError("clip(x, low, high) has its low limit above its high one")
        yield width, Need.NONNEGATIVE
    elif function not in ("min", "max"):
        yield from needs_of_call("log" if function in ("ln", "log10") else function, arguments[0])


def value_of(function: str, arguments: Sequence[Expr]) -> Expr:
    """The call's value wherever its needs are met."""
    match function:
        case "ln":
            return call("log", arguments[0])
        case "log10":
            return call("log", arguments[0]) / call("log", 10)
        case "min" | "max":
            side = 1 if function == "max" else -1
            constants_last = sorted(arguments, key=lambda argument: not argument.names)
            return functools.reduce(lambda a, b: b + side * _called("ramp", side * (a - b)), constants_last)
        case "clip":
            return _clipped(*arguments)
    return _called(function, arguments[0])


def _clipped(u: Expr, low: Expr, high: Expr) -> Expr:
    if low.names or high.names or not u.names or constant_sign(high - low) != 1:
        return low + _called("ramp", u - low) - _called("ramp", u - high)
    middle, half = (low + high) / 2, (high - low) / 2
    return middle + half * call("sat", (u - middle) / half)


def _called(function: str, u: Expr) -> Expr:
    """As `call`, but a kinked function of a constant such as pi - 3 becomes the piece that the constant lies in."""
    row = FUNCTIONS.get(function)
    if row and row.kinked and not u.names:
        sides = [constant_sign(u - point) for point in row.breakpoints]
        if None not in sides and 0 not in sides:
            piece = row.pieces[sides.count(1)]
            return piece.slope * u + piece.intercept
    return call(function, u)
