"""Limits on the size of a model, so that any input is accepted or refused quickly. docs/model-file.md lists them."""

import math
from dataclasses import dataclass

from safecheck.model.algebra.expressions import MAX_EXPONENT, Expr, ExpressionError, Number, Power, Product, Sum

MAX_FILE_BYTES = 1_000_000
MAX_CHARACTERS = 100_000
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
MAX_WORK = 300_000

_OVERHEAD = 15  # Building even the shortest subexpression costs about as much as this many characters.


@dataclass(frozen=True)
class _Shape:
    """An expression as a polynomial in its `atoms`: variables, function calls, roots and reciprocals."""

    depth: int
    degree: int
    terms: int
    atoms: frozenset[Expr]


class Budget:
    """Holds one model to the limits. Work is counted in characters of the expressions built, so it is repeatable."""

    def __init__(self) -> None:
        self._work = 0
        self._shapes: dict[Expr, _Shape] = {}

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise ExpressionError(f"the model grows past the limit of {MAX_WORK:,} characters when written out")

    def admit(self, expr: Expr) -> Expr:
        """Pay for an expression and return it, unless it is past a limit."""
        self.spend(len(expr.text) + _OVERHEAD)
        self._shape(expr)
        return expr

    def _shape(self, expr: Expr) -> _Shape:
        if expr not in self._shapes:
            shape = _combined(expr, [self._shape(child) for child in expr.children])
            if isinstance(expr, Number) and abs(expr.value) > MAX_MAGNITUDE:
                raise ExpressionError(f"a number is larger than the limit of {MAX_MAGNITUDE:.0e}")
            if shape.depth > MAX_DEPTH:
                raise ExpressionError(f"operations are nested deeper than the limit of {MAX_DEPTH}")
            if shape.degree > MAX_EXPONENT:
                raise ExpressionError(f"the degree is higher than the limit of {MAX_EXPONENT}")
            if shape.terms > MAX_TERMS:
                raise ExpressionError(f"this expands to more than the limit of {MAX_TERMS:,} terms")
            self._shapes[expr] = shape
        return self._shapes[expr]


def _combined(expr: Expr, parts: list[_Shape]) -> _Shape:
    depth = 1 + max((part.depth for part in parts), default=0)
    if not expr.names:
        return _Shape(depth, 0, 1, frozenset())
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
        case _:
            return _Shape(depth, 1, 1, frozenset([expr]))
    atoms = frozenset().union(*(part.atoms for part in parts))
    return _Shape(depth, degree, min(terms, math.comb(len(atoms) + degree, degree)), atoms)


def work_to_differentiate(expr: Expr, name: str) -> int:
    """The product rule copies a product once for each factor that varies, and the chain rule copies an argument."""
    varying = [child for child in expr.children if name in child.names]
    copies = len(varying) if isinstance(expr, Product) else 1
    return copies * len(expr.text) + sum(work_to_differentiate(child, name) for child in varying)
