"""Exact, immutable expression trees.

Build them with the operators and with `add`, `multiply`, `power` and `call`, never with the node classes: these
functions merge like terms and like factors, so `x - x` is `ZERO` and `sqrt(x)^2` is `x`. Every rewrite keeps the value
wherever the original is defined. Products of sums are not expanded. `str` gives text in the model grammar.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from safecheck.errors import InputError

MAX_NUMBER_BITS = 4096
MAX_EXPONENT = 200
MAX_TEXT = 200_000

FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "tanh", "atan", "abs")
# Twice sin(k*pi/6) where that is rational, so that a start at pi/2 is exactly on the wall cos(x) = 0.
_RATIONAL_SINES: dict[Fraction | int, int] = {0: 0, 1: 1, 3: 2, 5: 1, 6: 0, 7: -1, 9: -2, 11: -1}


class ExpressionError(InputError):
    """An expression that is undefined or past a limit. The caller adds where it stands."""


class Expr:
    """Base of all nodes."""

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    @cached_property
    def names(self) -> frozenset[str]:
        """The symbols that occur in the expression."""
        return frozenset().union(*(child.names for child in self.children))

    @cached_property
    def text(self) -> str:
        text = _written(self)
        if len(text) > MAX_TEXT:
            raise ExpressionError(f"the expression grows past {MAX_TEXT:,} characters when written out")
        return text

    def walk(self) -> Iterator[Expr]:
        """This node and all below it, outermost first."""
        yield self
        for child in self.children:
            yield from child.walk()

    def __eq__(self, other: object) -> bool:
        return self is other or (type(self) is type(other) and self.text == str(other))

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return self.text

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
    value: Fraction

    def __post_init__(self) -> None:
        _limit_bits(_bits(self.value))


@dataclass(frozen=True, eq=False, repr=False)
class Pi(Expr):
    pass


@dataclass(frozen=True, eq=False, repr=False)
class Symbol(Expr):
    """A variable. Equality goes by text, so the name must be an identifier other than `pi`."""

    name: str

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or self.name == "pi":
            raise ExpressionError(f"{self.name!r} cannot be the name of a variable")

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset([self.name])


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Expr):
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

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.argument,)


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _limit_bits(bits: int) -> None:
    if bits > MAX_NUMBER_BITS:
        raise ExpressionError(f"a number needs more than {int(MAX_NUMBER_BITS * math.log10(2))} digits")


ZERO = Number(Fraction(0))
ONE = Number(Fraction(1))
PI = Pi()
TIME = Symbol("t")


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
        return Fraction(1), term
    return first.value, _product(Fraction(1), rest)


def _product(coefficient: Fraction, factors: list[Expr]) -> Expr:
    if coefficient != 1 or not factors:
        factors = [Number(coefficient), *factors]
    return factors[0] if len(factors) == 1 else Product(tuple(factors))


def add(*operands: Operand) -> Expr:
    totals: dict[Expr, Fraction] = {}
    for operand in operands:
        for term in terms_of(as_expr(operand)):
            coefficient, rest = split_coefficient(term)
            totals[rest] = totals.get(rest, 0) + coefficient
            _limit_bits(_bits(totals[rest]))
    order = sorted((rest for rest in totals if totals[rest]), key=lambda rest: (not rest.names, rest.text))
    terms = [_product(totals[rest], [] if rest == ONE else list(factors_of(rest))) for rest in order]
    if len(terms) > 1:
        return Sum(tuple(terms))
    return terms[0] if terms else ZERO


def multiply(*operands: Operand) -> Expr:
    coefficient = Fraction(1)
    exponents: dict[Expr, Fraction] = {}
    for operand in operands:
        for factor in factors_of(as_expr(operand)):
            if isinstance(factor, Number):
                coefficient *= factor.value
                _limit_bits(_bits(coefficient))
            else:
                base, exponent = (factor.base, factor.exponent) if isinstance(factor, Power) else (factor, Fraction(1))
                exponents[base] = exponents.get(base, 0) + exponent
    if not coefficient:
        return ZERO
    order = sorted((base for base in exponents if exponents[base]), key=lambda b: (bool(b.names), len(b.text), b.text))
    factors = [power(base, exponents[base]) for base in order]
    if any(isinstance(factor, Number | Product) for factor in factors):  # Roots have merged, as in sqrt(2)*sqrt(2).
        return multiply(coefficient, *factors)
    if len(factors) == 1 and isinstance(factors[0], Sum) and coefficient != 1:
        return add(*(multiply(coefficient, term) for term in factors[0].terms))
    return _product(coefficient, factors)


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
    if function not in FUNCTIONS:
        raise ExpressionError(f"unknown function {function!r}")
    if isinstance(argument, Number):
        if function == "abs":
            return Number(abs(argument.value))
        if function == "log" and argument.value <= 0:
            raise ExpressionError("the logarithm of a number that is not positive")
        if argument == (ONE if function == "log" else ZERO):
            return ONE if function in ("cos", "exp") else ZERO
    if function in ("sin", "cos") and (turn := split_coefficient(argument))[1] == PI:
        sixths = (6 * turn[0] + (3 if function == "cos" else 0)) % 12
        if sixths in _RATIONAL_SINES:
            return Number(Fraction(_RATIONAL_SINES[sixths], 2))
    return Call(function, argument)


def substitute(expr: Expr, replacements: Mapping[Expr, Operand]) -> Expr:
    """Replace whole nodes, usually symbols, all at once."""
    if expr in replacements:
        return as_expr(replacements[expr])
    parts = [substitute(child, replacements) for child in expr.children]
    if all(new is old for new, old in zip(parts, expr.children, strict=True)):
        return expr
    match expr:
        case Power(_, exponent):
            return power(parts[0], exponent)
        case Call(function, _):
            return call(function, parts[0])
    return add(*parts) if isinstance(expr, Sum) else multiply(*parts)


def derivative(expr: Expr, name: str) -> Expr:
    """The partial derivative with respect to the symbol `name`."""
    if name not in expr.names:
        return ZERO
    match expr:
        case Sum(terms):
            return add(*(derivative(term, name) for term in terms))
        case Product(factors):
            return add(*(multiply(derivative(f, name), *factors[:i], *factors[i + 1 :]) for i, f in enumerate(factors)))
        case Power(base, exponent):
            return multiply(exponent, power(base, exponent - 1), derivative(base, name))
        case Call(function, argument):
            return _outer_derivative(function, argument) * derivative(argument, name)
    return ONE


def _outer_derivative(function: str, u: Expr) -> Expr:
    match function:
        case "sin":
            return call("cos", u)
        case "cos":
            return -call("sin", u)
        case "tan":
            return 1 + call("tan", u) ** 2
        case "exp":
            return call("exp", u)
        case "log":
            return 1 / u
        case "tanh":
            return 1 - call("tanh", u) ** 2
        case "atan":
            return 1 / (1 + u**2)
    raise ExpressionError(f"{function} has no derivative at 0")


def _written(expr: Expr) -> str:
    match expr:
        case Number(value):
            return str(value)
        case Symbol(name):
            return name
        case Call(function, argument):
            return f"{function}({argument})"
        case Sum((first, *rest)):
            return first.text + "".join(f" - {t.text[1:]}" if t.text[0] == "-" else f" + {t}" for t in rest)
        case Product((first, *rest)):
            tail = "*".join(_bracketed(factor, Power) for factor in rest)
            if isinstance(first, Number):
                return f"-{tail}" if first.value == -1 else f"{first}*{tail}"
            return f"{_bracketed(first, Power)}*{tail}"
        case Power(base, exponent):
            if exponent == Fraction(1, 2):
                return f"sqrt({base})"
            whole = exponent > 0 and exponent.denominator == 1
            return f"{_bracketed(base)}^{exponent}" if whole else f"{_bracketed(base)}^({exponent})"
    return "pi"


def _bracketed(expr: Expr, *bare: type[Expr]) -> str:
    return expr.text if isinstance(expr, (Symbol, Pi, Call, *bare)) else f"({expr})"
