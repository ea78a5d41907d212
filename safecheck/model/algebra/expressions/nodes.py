"""The kinds of node, and the arithmetic that builds them in their normal form. Each needs the other."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from safecheck.errors import InputError
from safecheck.model.algebra.expressions.graph import Node, cached, walk
from safecheck.model.algebra.functions import FUNCTIONS, Function

MAX_NUMBER_BITS = 4096
MAX_EXPONENT = 200
# Twice sin(k*pi/6) where that is rational, so that a start at pi/2 is exactly on the wall cos(x) = 0.
_RATIONAL_SINES: dict[Fraction | int, int] = {0: 0, 1: 1, 3: 2, 5: 1, 6: 0, 7: -1, 9: -2, 11: -1}


class ExpressionError(InputError):
    """An expression that is undefined or past a limit. The caller adds where it stands."""


class Expr(Node["Expr"]):
    """Base of all nodes. Its operators merge as `add`, `multiply` and `power` do."""

    def walk(self) -> Iterator[Expr]:
        """This node and each distinct node below it, in the order in which the text first shows them."""
        return walk(self)

    def written(self, text: Callable[[Expr], str]) -> str:
        return _written(self, text)

    def __add__(self, other: Operand) -> Expr:
        return add(self, other)

    def __radd__(self, other: Operand) -> Expr:
        return add(other, self)

    def __neg__(self) -> Expr:
        return multiply(-1, self)

    def __sub__(self, other: Operand) -> Expr:
        return add(self, multiply(-1, other))

    def __rsub__(self, other: Operand) -> Expr:
        return add(other, -self)

    def __mul__(self, other: Operand) -> Expr:
        return multiply(self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return multiply(other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return multiply(self, power(other, -1))

    def __rtruediv__(self, other: Operand) -> Expr:
        return multiply(other, power(self, -1))

    def __pow__(self, other: Operand) -> Expr:
        return power(self, other)


Operand = Expr | Fraction | int


@dataclass(frozen=True, eq=False, repr=False)
class Number(Expr):
    """An exact rational number."""

    value: Fraction

    def __post_init__(self) -> None:
        _limit_bits(_bits(self.value))


@dataclass(frozen=True, eq=False, repr=False)
class Pi(Expr):
    """The number pi."""


@dataclass(frozen=True, eq=False, repr=False)
class Symbol(Expr):
    """A variable. Equality goes by text, so the name must be an identifier other than `pi`."""

    name: str

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or self.name == "pi":
            raise ExpressionError(f"{self.name!r} cannot be the name of a variable")

    @cached
    def names(self) -> frozenset[str]:
        return frozenset([self.name])


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Expr):
    """Two or more unlike terms, ordered by their text, with the constants last."""

    terms: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.terms


@dataclass(frozen=True, eq=False, repr=False)
class Product(Expr):
    """A rational coefficient, if there is one, is the first factor."""

    factors: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.factors


@dataclass(frozen=True, eq=False, repr=False)
class Power(Expr):
    """A rational power: `1/x` has exponent -1 and `sqrt(x)` has 1/2. A fractional power needs `base >= 0`."""

    base: Expr
    exponent: Fraction

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.base,)


@dataclass(frozen=True, eq=False, repr=False)
class Call(Expr):
    """One of `FUNCTIONS` applied to an argument."""

    function: str
    argument: Expr

    def __post_init__(self) -> None:
        if self.function not in FUNCTIONS:
            raise ExpressionError(f"unknown function {self.function!r}")

    @property
    def row(self) -> Function:
        return FUNCTIONS[self.function]

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.argument,)


def _bits(value: Fraction) -> int:
    return (abs(value.numerator) | value.denominator).bit_length()


def _limit_bits(bits: int) -> None:
    if bits > MAX_NUMBER_BITS:
        raise ExpressionError(f"a number needs more than {int(MAX_NUMBER_BITS * math.log10(2))} digits")


ZERO = Number(Fraction(0))
ONE = Number(Fraction(1))
PI = Pi()
TIME = Symbol("t")


def unknown_node(expr: Expr) -> ExpressionError:
    """What a `match` over nodes raises when none of its cases fits."""
    return ExpressionError(f"cannot handle {expr.function if isinstance(expr, Call) else type(expr).__name__} here")


def kinks(*roots: Expr) -> list[Call]:
    """The distinct calls of kinked functions, except those that are one fixed number."""
    calls = (node for node in walk(*roots) if isinstance(node, Call) and node.row.kinked)
    return [node for node in calls if node.names or not node.row.continuous]


def as_expr(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else Number(Fraction(value))


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.terms if isinstance(expr, Sum) else (expr,)


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.factors if isinstance(expr, Product) else (expr,)


def split_coefficient(term: Expr) -> tuple[Fraction, Expr]:
    """`(c, rest)` with `term = c * rest` and no rational factor left in `rest`."""
    first, *rest = factors_of(term)
    if not isinstance(first, Number):
        return ONE.value, term
    return first.value, Product(tuple(rest)) if len(rest) > 1 else rest[0] if rest else ONE


def _product(coefficient: Fraction, factors: list[Expr]) -> Expr:
    if coefficient != 1 or not factors:
        factors = [Number(coefficient), *factors]
    return factors[0] if len(factors) == 1 else Product(tuple(factors))


def add(*operands: Operand) -> Expr:
    totals: dict[Expr, tuple[Fraction, Expr | None]] = {}  # The coefficient, and the term itself if it stands alone.
    for operand in operands:
        for term in terms_of(as_expr(operand)):
            coefficient, rest = split_coefficient(term)
            if rest in totals:
                totals[rest] = totals[rest][0] + coefficient, None
                _limit_bits(_bits(totals[rest][0]))
            else:
                totals[rest] = coefficient, term
    order = sorted((rest for rest in totals if totals[rest][0]), key=lambda rest: (not rest.names, rest.text))
    terms = [totals[r][1] or _product(totals[r][0], [] if r == ONE else list(factors_of(r))) for r in order]
    if len(terms) > 1:
        return Sum(tuple(terms))
    return terms[0] if terms else ZERO


def multiply(*operands: Operand) -> Expr:
    coefficient = one = ONE.value
    exponents: dict[Expr, Fraction] = {}
    for operand in operands:
        for factor in factors_of(as_expr(operand)):
            if isinstance(factor, Number):
                coefficient = factor.value if coefficient is one else coefficient * factor.value
                _limit_bits(_bits(coefficient))
            else:
                base, exponent = (factor.base, factor.exponent) if isinstance(factor, Power) else (factor, one)
                exponents[base] = exponents[base] + exponent if base in exponents else exponent
    if not coefficient:
        return ZERO
    order = [base for base, exponent in exponents.items() if exponent]
    if len(order) > 1:
        order.sort(key=lambda base: (bool(base.names), base.length, base.text))
    factors = [base if exponents[base] is one else power(base, exponents[base]) for base in order]
    if any(isinstance(factor, Number | Product) for factor in factors):  # Roots have merged, as in sqrt(2)*sqrt(2).
        return multiply(coefficient, *factors)
    if len(factors) == 1 and isinstance(factors[0], Sum) and coefficient != 1:
        return add(*(_scaled(coefficient, term) for term in factors[0].terms))
    return _product(coefficient, factors)


def _scaled(factor: Fraction, term: Expr) -> Expr:
    coefficient, rest = split_coefficient(term)
    return _product(factor * coefficient, [] if rest is ONE else list(factors_of(rest)))


def power(base: Operand, exponent: Operand) -> Expr:
    """`base ^ exponent`. An exponent that is not a rational number means `exp(exponent * log(base))`."""
    base, exponent = as_expr(base), as_expr(exponent)
    if not isinstance(exponent, Number):
        return call("exp", exponent * call("log", base))
    value = exponent.value
    if value == 0:
        return ONE
    if value == 1:
        return base
    if isinstance(base, Number) and (exact := _rational_power(base.value, value)) is not None:
        return Number(exact)
    if abs(value) > MAX_EXPONENT:
        raise ExpressionError(f"an exponent is larger than the limit of {MAX_EXPONENT}")
    if value.denominator == 1 and isinstance(base, Power):
        return power(base.base, base.exponent * value)
    if value.denominator == 1 and isinstance(base, Product):
        return multiply(*(power(factor, value) for factor in base.factors))
    return Power(base, value)


def _rational_power(base: Fraction, exponent: Fraction) -> Fraction | None:
    if base == 0 and exponent < 0:
        raise ExpressionError("division by zero")
    if base < 0 and exponent.denominator != 1:
        raise ExpressionError("a root of a negative number is not real")
    if base in (0, 1):
        return base
    if exponent.denominator != 1:
        root = Fraction(math.isqrt(base.numerator), math.isqrt(base.denominator))
        if exponent.denominator != 2 or root * root != base:
            return None
        base = root
    _limit_bits((_bits(base) - 1) * abs(exponent.numerator))
    return base**exponent.numerator


def call(function: str, argument: Operand) -> Expr:
    """Apply `sqrt` or one of `FUNCTIONS`."""
    argument = as_expr(argument)
    if function == "sqrt":
        return power(argument, Fraction(1, 2))
    node = Call(function, argument)
    if isinstance(argument, Number):
        if function == "log" and argument.value <= 0:
            raise ExpressionError("the logarithm of a number that is not positive")
        if len(values := set(node.row.values_at(argument.value))) == 1:
            return Number(values.pop())
        if not node.row.kinked and argument.value in node.row.exact:
            return as_expr(node.row.exact[int(argument.value)])
    if function in ("sin", "cos") and (turn := split_coefficient(argument))[1] == PI:
        sixths = (6 * turn[0] + (3 if function == "cos" else 0)) % 12
        if sixths in _RATIONAL_SINES:
            return Number(Fraction(_RATIONAL_SINES[sixths], 2))
    return node


def _written(expr: Expr, text: Callable[[Expr], str]) -> str:
    match expr:
        case Number():
            return str(expr.value)
        case Symbol():
            return expr.name
        case Product():
            first, *rest = (f"({text(f)})" if isinstance(f, Sum) else text(f) for f in expr.factors)
            return "-" + "*".join(rest) if first == "-1" else "*".join((first, *rest))
        case Sum():
            first, *rest = map(text, expr.terms)
            return first + "".join(f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in rest)
        case Call(function, argument):
            return (expr.row.plain or f"{function}(%s)") % text(argument)
        case Power(base, exponent):
            if exponent == Fraction(1, 2):
                return f"sqrt({text(base)})"
            left = text(base) if isinstance(base, Symbol | Pi | Call) else f"({text(base)})"
            return f"{left}^{exponent}" if exponent > 0 and exponent.denominator == 1 else f"{left}^({exponent})"
        case Pi():
            return "pi"
    raise unknown_node(expr)
