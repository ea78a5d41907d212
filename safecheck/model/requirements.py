"""What each operation asks of its argument. Simplification forgets this (x/x is 1), so it is noted while reading."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from safecheck.model.algebra.expressions import Call, Expr, Power, Product, call
from safecheck.model.algebra.functions import FUNCTIONS, Need

Needs = Iterator[tuple[Expr, Need]]


@dataclass(frozen=True)
class Requirement:
    """That `expr` has a sign that `need` allows. For messages: the `term` that asks for it, and its `place`."""

    expr: Expr
    need: Need
    term: str = field(default="", compare=False)
    place: str = field(default="", compare=False)

    def __str__(self) -> str:
        return f"{self.expr} {_RELATIONS[self.need]} 0"


_RELATIONS = {Need.NONZERO: "!=", Need.POSITIVE: ">", Need.NONNEGATIVE: ">="}


def needs_of_power(base: Expr, exponent: Fraction) -> Needs:
    if exponent.denominator != 1:
        yield base, Need.NONNEGATIVE
    if exponent < 0:
        yield from _nonzero(base)


def needs_of_call(function: str, argument: Expr) -> Needs:
    if function == "sqrt":
        yield argument, Need.NONNEGATIVE
    else:
        yield from ((formula(argument, call), need) for formula, need in FUNCTIONS[function].domain)


def needs_within(expr: Expr) -> Needs:
    """The needs of an expression that was derived and not read."""
    for part in expr.walk():
        if isinstance(part, Power):
            yield from needs_of_power(part.base, part.exponent)
        elif isinstance(part, Call):
            yield from needs_of_call(part.function, part.argument)


def _nonzero(expr: Expr) -> Needs:
    """Factor by factor, because x changes sign at its zero and x^2 does not."""
    if isinstance(expr, Product | Power):
        for child in expr.children:
            yield from _nonzero(child)
    else:
        yield expr, Need.NONZERO
