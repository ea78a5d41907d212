"""The functions that an expression may call. Each is one row of `FUNCTIONS`, and all other code reads the row.

A model's `sqrt`, `ln`, `log10`, `min`, `max` and `clip` are written with powers and with these: see `parsing.calls`.
"""

import enum
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from flint import arb, arb_series, fmpq

# A formula in the argument u. Its second argument applies a function by name, as in `call("cos", u)`.
Formula = Callable[[Any, Callable[[str, Any], Any]], Any]
End = Fraction | float  # The only floats are the two infinities.


class Need(enum.Enum):
    """The signs that an argument may have."""

    NONZERO = (-1, 1)
    POSITIVE = (1,)
    NONNEGATIVE = (0, 1)


class Piece(NamedTuple):
    """The function is `slope * u + intercept` between `low` and `high`."""

    low: End
    high: End
    slope: int
    intercept: int


@dataclass(frozen=True)
class Function:
    """A function of one argument: smooth inside its domain, or kinked, which means affine between breakpoints.

    At a breakpoint where two pieces disagree, the value may be anything between theirs.
    """

    name: str  # For a smooth function, also its name in `math`, NumPy and flint.
    derivative: Formula | None  # At a kink, it takes every value between the slopes on the two sides.
    # How `intervals` finds the extremes. "even" increases with |u|. A "wave" has period 2*pi, and extremes 1 and -1.
    shape: Literal["increasing", "decreasing", "even", "wave", "kinked"]
    sympy: str  # Its name in SymPy, if it has one.
    latex: str  # `%s` stands for the argument.
    plain: str = ""  # The same in the model grammar, if that is not name(u).
    numpy: tuple[Any, ...] = ()  # Its name in NumPy and any arguments that follow u, if not `name` alone.
    domain: tuple[tuple[Formula, Need], ...] = ()  # It is defined where each formula has a sign that its need allows.
    # Bounds on all its values, as multiples of pi if it is `angular`.
    bounds: tuple[End, End] = (-math.inf, math.inf)
    angular: bool = False
    exact: Mapping[int, int] = field(default_factory=lambda: {0: 0})  # The rational values of a smooth function.
    odd: bool = False
    exponential: bool = False  # Its value at a large argument is too long to write out.
    crest: Fraction = Fraction(0)  # Where a wave is 1, as a multiple of pi.
    taylor: Callable[[arb_series], arb_series | None] | None = None  # Only if flint has no method of this name.
    pieces: tuple[Piece, ...] = ()  # From left to right.

    @property
    def kinked(self) -> bool:
        return bool(self.pieces)

    @functools.cached_property
    def breakpoints(self) -> tuple[Fraction, ...]:
        return tuple(Fraction(piece.low) for piece in self.pieces[1:])

    @functools.cached_property
    def continuous(self) -> bool:
        return all(len(set(self.values_at(point))) == 1 for point in self.breakpoints)

    def values_at(self, u: Fraction) -> Iterator[Fraction]:
        """The value of each piece that reaches u."""
        return (piece.slope * u + piece.intercept for piece in self.pieces if piece.low <= u <= piece.high)

    def ball(self, u: arb) -> arb:
        """A ball that holds every value over `u`. It is not finite where the function may be undefined."""
        if not self.kinked:
            return getattr(u, self.name)()
        if not u.is_finite():
            return arb("nan")
        values = []
        for low, high, slope, intercept in self.pieces:
            if not (u < _ball(low) or u > _ball(high)):
                part = u if low == -math.inf else u.max(_ball(low))
                part = part if high == math.inf else part.min(_ball(high))
                values.append(slope * part + intercept)
        return functools.reduce(arb.union, values)

    def series(self, u: arb_series) -> arb_series | None:
        """The Taylor series of the function of `u`. None, or not finite, unless it is smooth all over `u[0]`."""
        if self.kinked:
            inside = (piece for piece in self.pieces if _ball(piece.low) < u[0] < _ball(piece.high))
            return next((piece.slope * u + piece.intercept for piece in inside), None)
        return self.taylor(u) if self.taylor else getattr(u, self.name)()


def _ball(end: End) -> arb:
    return arb(end) if isinstance(end, float) else arb(fmpq(end.numerator, end.denominator))


def _tanh_series(u: arb_series) -> arb_series | None:
    sign = 1 if u[0].mid() > 0 else -1  # The exponential of a negative number keeps the balls narrow.
    denominator = 1 + (-2 * sign * u).exp()
    return sign * (2 * denominator.inv() - 1) if denominator[0] > 0 else None


def _pieces(breakpoints: list[int], *lines: tuple[int, int]) -> tuple[Piece, ...]:
    """`lines` holds the slope and the intercept before the first breakpoint, then those after each."""
    cuts: list[End] = [-math.inf, *map(Fraction, breakpoints), math.inf]
    return tuple(Piece(low, high, *line) for low, high, line in zip(cuts[:-1], cuts[1:], lines, strict=True))


_0, _HALF, _1 = Fraction(0), Fraction(1, 2), Fraction(1)
_WITHIN_ONE: tuple[tuple[Formula, Need], ...] = (
    (lambda u, _: 1 + u, Need.NONNEGATIVE),
    (lambda u, _: 1 - u, Need.NONNEGATIVE),
)

# fmt: off
_ROWS = (
    Function("sin", lambda u, f: f("cos", u), "wave", "sin", r"\sin\left(%s\right)",
             bounds=(-_1, _1), odd=True, crest=_HALF),
    Function("cos", lambda u, f: -f("sin", u), "wave", "cos", r"\cos\left(%s\right)",
             bounds=(-_1, _1), exact={0: 1}),
    Function("tan", lambda u, f: 1 + f("tan", u) ** 2, "increasing", "tan", r"\tan\left(%s\right)",
             domain=((lambda u, f: f("cos", u), Need.NONZERO),), odd=True),
    Function("exp", lambda u, f: f("exp", u), "increasing", "exp", r"\exp\left(%s\right)",
             bounds=(_0, math.inf), exact={0: 1}, exponential=True),
    Function("log", lambda u, _: 1 / u, "increasing", "log", r"\log\left(%s\right)",
             domain=((lambda u, _: u, Need.POSITIVE),), exact={1: 0}),
    Function("sinh", lambda u, f: f("cosh", u), "increasing", "sinh", r"\sinh\left(%s\right)",
             odd=True, exponential=True, taylor=lambda u: (u.exp() - (-u).exp()) / 2),
    Function("cosh", lambda u, f: f("sinh", u), "even", "cosh", r"\cosh\left(%s\right)",
             bounds=(_1, math.inf), exact={0: 1}, exponential=True, taylor=lambda u: (u.exp() + (-u).exp()) / 2),
    Function("tanh", lambda u, f: 1 - f("tanh", u) ** 2, "increasing", "tanh", r"\tanh\left(%s\right)",
             bounds=(-_1, _1), odd=True, taylor=_tanh_series),
    Function("asin", lambda u, _: (1 - u**2) ** -_HALF, "increasing", "asin", r"\arcsin\left(%s\right)",
             domain=_WITHIN_ONE, bounds=(-_HALF, _HALF), angular=True, odd=True),
    Function("acos", lambda u, _: -((1 - u**2) ** -_HALF), "decreasing", "acos", r"\arccos\left(%s\right)",
             domain=_WITHIN_ONE, bounds=(_0, _1), angular=True, exact={1: 0}),
    Function("atan", lambda u, _: 1 / (1 + u**2), "increasing", "atan", r"\arctan\left(%s\right)",
             bounds=(-_HALF, _HALF), angular=True, odd=True),
    Function("abs", lambda u, f: f("sign", u), "kinked", "Abs", r"\left|%s\right|",
             bounds=(_0, math.inf), pieces=_pieces([0], (-1, 0), (1, 0))),
    Function("sign", None, "kinked", "sign", r"\mathrm{sign}\left(%s\right)",
             bounds=(-_1, _1), pieces=_pieces([0], (0, -1), (0, 1))),
    Function("ramp", lambda u, f: (1 + f("sign", u)) / 2, "kinked", "", r"\max\left(%s, 0\right)",
             plain="max(%s, 0)", numpy=("maximum", 0.0), bounds=(_0, math.inf), pieces=_pieces([0], (0, 0), (1, 0))),
    Function("sat", lambda u, f: (f("sign", u + 1) - f("sign", u - 1)) / 2, "kinked", "",
             r"\mathrm{clip}\left(%s, -1, 1\right)", plain="clip(%s, -1, 1)", numpy=("clip", -1.0, 1.0),
             bounds=(-_1, _1), odd=True, pieces=_pieces([-1, 1], (0, -1), (1, 0), (0, 1))),
)
# fmt: on

FUNCTIONS: Mapping[str, Function] = {row.name: row for row in _ROWS}
