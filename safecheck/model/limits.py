"""Limits on the size of a model, so that any input is accepted or refused quickly. docs/model-file.md lists them."""

import math
from fractions import Fraction
from typing import NamedTuple

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import (
    MAX_EXPONENT,
    MAX_TEXT,
    Call,
    Expr,
    ExpressionError,
    Number,
    Power,
    Product,
    Sum,
    Symbol,
    factors_of,
    fold,
    unknown_node,
)

MAX_FILE_BYTES = 1_000_000
MAX_CHARACTERS = 250_000
MAX_PIECES = 100_000  # Words, signs and gaps in a file, outside its quotes.
MAX_WORDS = 30_000  # Numbers and names in the whole model.
MAX_ENTRIES = 1000
MAX_STATES = 64
MAX_NOISES = 64
MAX_NESTING = 40
MAX_DEPTH = 100
MAX_DIGITS = 1000
MAX_MAGNITUDE = 10**300
MAX_TERMS = 100_000
MAX_INEQUALITIES = 1000
MAX_ORDER = 32
MAX_WORK = 800_000

# Work is counted, not timed, so that it is repeatable. A unit is one or two microseconds.
_PER_OPERATION = 15
_PER_OPERAND = 3
_PER_BALL = 40
WORK_PER_DIFFERENTIAL = 25
_CHARACTERS_PER_NODE = 4
_CHARACTERS_PER_UNIT = 100  # Of the text by which terms are ordered. It costs memory more than time.


class _Shape(NamedTuple):
    """An expression as a polynomial in its `atoms`: variables, function calls, roots and reciprocals."""

    depth: int
    degree: int
    terms: int
    atoms: frozenset[Expr] = frozenset()


class Allowance:
    """A limit on work. Spending past it raises ExpressionError."""

    def __init__(self, work: int) -> None:
        self._left = work

    def spend(self, work: int) -> None:
        self._left -= work
        if self._left < 0:
            raise ExpressionError("the model grows past the limit on its size, about 20,000 operations")


class Budget(Allowance):
    """Holds one model to the limits."""

    def __init__(self) -> None:
        super().__init__(MAX_WORK)
        self._shapes: dict[Expr, _Shape] = {}
        self._inequalities = 0

    def admit(self, expr: Expr) -> Expr:
        """Pay for an expression and return it, unless it is past a limit."""
        self.spend(_PER_OPERATION + work_to_combine(expr))
        fold(expr, self._shape, self._shapes)
        return expr

    def admit_inequality(self, side: Expr) -> None:
        self.admit(side)
        self._inequalities += 1
        if self._inequalities > MAX_INEQUALITIES:
            raise ExpressionError(f"the safe set has more than the limit of {MAX_INEQUALITIES:,} inequalities")

    def evaluate(self, constant: Expr) -> tuple[Fraction, Fraction]:
        """Pay for rational numbers below and above a constant, and return them."""
        self.spend(0 if isinstance(constant, Number) else _PER_BALL + work_to_evaluate(constant) // 2)
        return constant_range(constant)

    def _shape(self, expr: Expr, parts: list[_Shape]) -> _Shape:
        is_multiple = isinstance(expr, Product) and len(parts) == 2 and isinstance(expr.factors[0], Number)
        if is_multiple and parts[1].depth < MAX_DEPTH:  # The commonest node. Its other factor's text orders it.
            return _Shape(parts[1].depth + 1, *parts[1][1:])
        shape = _combined(expr, parts) if expr.names else _Shape(1 + max((p.depth for p in parts), default=0), 0, 1)
        if isinstance(expr, Number) and abs(expr.value.numerator) > MAX_MAGNITUDE * expr.value.denominator:
            raise ExpressionError(f"a number is larger than the limit of {MAX_MAGNITUDE:.0e}")
        if shape.depth > MAX_DEPTH:
            raise ExpressionError(f"operations are nested deeper than the limit of {MAX_DEPTH}")
        if shape.degree > MAX_EXPONENT:
            raise ExpressionError(f"the degree is higher than the limit of {MAX_EXPONENT}")
        if shape.terms > MAX_TERMS:
            raise ExpressionError(f"this expands to more than the limit of {MAX_TERMS:,} terms")
        if parts and expr.length <= MAX_TEXT:
            self.spend(expr.length // _CHARACTERS_PER_UNIT)
        return shape


def work_to_evaluate(expr: Expr) -> int:
    """The cost of one pass over an expression: its length, or less where it shares its parts."""
    return min(expr.length, _CHARACTERS_PER_NODE * expr.size)


def work_to_combine(expr: Expr) -> int:
    """The cost of taking an expression apart into its terms and factors, as a sum or a product with it does."""
    work = 0
    for child in expr.children:
        for factor in factors_of(child):
            work += _PER_OPERAND + (factor.length // 16 if isinstance(factor, Number) else 0)
    return min(expr.length, work) if work else _PER_OPERAND


def _combined(expr: Expr, parts: list[_Shape]) -> _Shape:
    depth = 1 + max((part.depth for part in parts), default=0)
    match expr:
        case Sum():
            degree, terms = max(part.degree for part in parts), sum(part.terms for part in parts)
        case Product():
            degree, terms = sum(part.degree for part in parts), math.prod(part.terms for part in parts)
        case Power(_, exponent) if exponent.denominator == 1 and exponent > 0:
            n = exponent.numerator
            degree, terms = n * parts[0].degree, math.comb(parts[0].terms + n - 1, n)
        case Power(_, exponent):
            return _Shape(depth, math.ceil(abs(exponent)), 1, frozenset([expr]))
        case Symbol() | Call():
            return _Shape(depth, 1, 1, frozenset([expr]))
        case _:
            raise unknown_node(expr)
    atoms = frozenset().union(*(part.atoms for part in parts))
    return _Shape(depth, degree, min(terms, math.comb(len(atoms) + degree, degree)), atoms)


def work_to_differentiate(expr: Expr, name: str) -> int:
    """The product rule copies a product once for each factor that varies."""
    work = 1
    for node in expr.walk():
        copies = sum(name in child.names for child in node.children)
        work += (copies if isinstance(node, Product) else min(copies, 1)) * min(
            node.length, 2 * _PER_OPERATION * len(node.children)
        )
    return work
