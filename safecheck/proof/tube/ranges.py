"""Finite intervals with rational ends, and the values, slopes and chords of a function over them."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from fractions import Fraction

from flint import arb, fmpq

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.balls import ball
from safecheck.model.algebra.expressions import Call, Expr, Number, Symbol, derivative, kinks, rebuilt
from safecheck.model.algebra.intervals import enclose
from safecheck.proof.enclosures.polynomials import fraction, rational

_BITS = 64  # Long ends are rounded outward to this many significant bits, which keeps exact arithmetic quick.
_MAX_EXPONENT = 4096  # Of 2. Without a limit, nested products would take any time.
_LEAST = arb(2) ** -1000  # Smaller values, and their inverses, are too long to write out in haste.
_U = Symbol("u")
# Chords are enclosed piece by piece, up to these fractions of the way. The extremes are usually at the far end, and
# are then overstated by about 1%. More pieces would be tighter and slower.
_CUTS = (fmpq(1, 2), fmpq(3, 4), fmpq(29, 32), fmpq(1))


@dataclass(slots=True)
class Range:
    """The closed interval from `low` to `high`. The result of an operation holds all results for members."""

    low: fmpq
    high: fmpq

    @staticmethod
    def at(value: fmpq) -> Range:
        return Range(value, value)

    @staticmethod
    def within(radius: fmpq) -> Range:
        return Range(-radius, radius)

    def __bool__(self) -> bool:
        """Whether it holds anything but 0."""
        return bool(self.low or self.high)

    def __add__(self, other: Range) -> Range:
        return Range(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Range) -> Range:
        return Range(self.low - other.high, self.high - other.low)

    def __mul__(self, other: Range | fmpq) -> Range:
        if isinstance(other, Range):
            return self * other.low if other.low == other.high else self * other.low | self * other.high
        first, second = self.low * other, self.high * other
        return Range(second, first) if other.p < 0 else Range(first, second)

    def __or__(self, other: Range) -> Range:
        return Range(min(self.low, other.low), max(self.high, other.high))

    def __and__(self, other: Range | None) -> Range:
        """What two enclosures of one value have in common. None is no enclosure."""
        return self if other is None else Range(max(self.low, other.low), min(self.high, other.high))

    @property
    def middle(self) -> fmpq:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> fmpq:
        return (self.high - self.low) / 2

    @property
    def size(self) -> fmpq:
        return max(-self.low, self.high)

    def rounded(self) -> Range:
        return Range(_down(self.low), -_down(-self.high))


NOTHING, UNIT = Range.at(fmpq(0)), Range.at(fmpq(1))


def _down(end: fmpq) -> fmpq:
    if end.height_bits() <= 4 * _BITS:
        return end
    if (exponent := end.p.bit_length() - end.q.bit_length()) > _MAX_EXPONENT:
        raise InvalidCertificate("a term grows too large inside the guards")
    scale = fmpq(2) ** min(_BITS - exponent, _MAX_EXPONENT)
    return (end * scale).floor() / scale


def enclosed(expr: Expr, argument: Range = NOTHING) -> Range | None:
    """The values of a constant, or of a formula in u over `argument`. None if they may be undefined or infinite."""
    if isinstance(expr, Number):
        return Range.at(rational(expr.value))
    if argument.radius and (values := _monotone(expr, arb(argument.low), arb(argument.high))) is not None:
        return values
    match enclose(expr, {_U.name: (fraction(argument.low), fraction(argument.high))}):
        case (Fraction() as low, Fraction() as high):
            return Range(rational(low), rational(high)).rounded()
    return None


def _monotone(formula: Expr, first: arb, last: arb) -> Range | None:
    """A quick way, if balls show that the formula is smooth and monotone: it is then extreme at the ends."""
    whole = {_U.name: first.union(last)}
    if (slope := _derivative(formula)) is None or not (
        abs(ball(slope, whole)) > 0 and ball(formula, whole).is_finite()
    ):
        return None
    values = [ball(formula, {_U.name: end}) for end in (first, last)]
    if not all(_LEAST < abs(value) < 1 / _LEAST for value in values):
        return None
    return Range(min(v.lower().fmpq() for v in values), max(v.upper().fmpq() for v in values)).rounded()


@functools.lru_cache(maxsize=4096)
def formula_of(node: Expr) -> Expr:
    """The function that a power or a call applies, as a formula in u."""
    return rebuilt(node, [_U])


def slopes(formula: Expr, argument: Range) -> Range | None:
    """The slope of every chord within `argument`, where the formula is defined. None if there may be no bound."""
    if (slope := _derivative(formula)) is not None:
        return enclosed(slope, argument)
    assert isinstance(formula, Call)
    low, high = fraction(argument.low), fraction(argument.high)
    met = [fmpq(piece.slope) for piece in formula.row.pieces if piece.low <= high and low <= piece.high]
    return Range(min(met), max(met)) if formula.row.continuous or len(met) == 1 else None


def chords(formula: Expr, nominal: Range, deviation: Range) -> list[tuple[Range, Range]] | None:
    """Pieces that cover `deviation`, each with the values of (f(u + d) - f(u))/d for d in it and u in `nominal`.

    None if the formula may be undefined on the way, or have no bound on its slope. See lemma 1.
    """
    if enclosed(formula, nominal + (deviation | NOTHING)) is None:
        return None
    if not deviation:
        return None if (slope := slopes(formula, nominal)) is None else [(NOTHING, slope)]
    # The difference of two values bounds a rise better than the slopes do, but only if u is all but known.
    centre = enclosed(formula, nominal) if nominal.radius * 64 < deviation.size else None
    pieces = []
    for far in filter(None, (min(deviation.low, fmpq(0)), max(deviation.high, fmpq(0)))):
        near, rise = fmpq(0), NOTHING  # `rise` holds f(u + near) - f(u).
        for cut in (far * part for part in _CUTS):
            piece = Range.at(near) | Range.at(cut)
            if (slope := slopes(formula, nominal + piece)) is None:
                return None
            further = rise + slope * (cut - near)
            # (rise + slope * (d - near))/d is monotone in d, so it is extreme at the ends of the piece.
            pieces.append((piece, rise * (1 / near) | further * (1 / cut) if near else slope))
            near, rise = cut, further
            if centre is not None and (value := enclosed(formula, nominal + Range.at(cut))) is not None:
                rise &= value - centre
    return pieces


@functools.lru_cache(maxsize=256)
def _derivative(formula: Expr) -> Expr | None:
    """None for a kinked function."""
    return None if kinks(formula) else derivative(formula, _U.name)
