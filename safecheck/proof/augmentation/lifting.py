"""Rewriting expressions as polynomials in the states, the time and new states.

Every rule is an identity: putting the definitions back into a result gives the value of the expression, wherever the
expression and the definitions are defined.
"""

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction

from safecheck.errors import InputError
from safecheck.model.algebra.expressions import (
    ZERO,
    Call,
    Expr,
    Power,
    Product,
    Sum,
    Symbol,
    add,
    call,
    multiply,
    power,
    split_coefficient,
    terms_of,
    unknown_node,
)
from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.model.parsing.places import brief
from safecheck.proof.augmentation.frequencies import Combination, combinations, expanded

MAX_NEW_STATES = 64
_MAX_ROOT = 4


class Lifting:
    """Makes new states on demand. `expressions` are looked at first, so that related terms can share states."""

    def __init__(self, expressions: Iterable[Expr], taken: Iterable[str]) -> None:
        self.definitions: dict[str, Expr] = {}
        self.causes: dict[str, Expr] = {}  # The term that first needed each state.
        self.identities: list[Expr] = []
        self._taken = frozenset(taken)
        self._counts: Counter[str] = Counter()
        self._states: dict[Expr, Symbol] = {}
        nodes = [_plain(node) for expr in expressions for node in expr.walk() if node.names]
        calls = [node for node in nodes if isinstance(node, Call)]
        self._angles = combinations(node.argument for node in calls if node.function in ("sin", "cos"))
        self._exponents = combinations(node.argument for node in calls if node.function == "exp")
        self._roots: dict[Expr, int] = {}  # For each base u, the q of its state u^(-1/q).
        for node in nodes:
            if isinstance(node, Power) and node.exponent.denominator > 1:
                common = math.lcm(self._roots.get(node.base, 1), node.exponent.denominator)
                if common <= _MAX_ROOT:
                    self._roots[node.base] = common

    def __call__(self, expr: Expr) -> Expr:
        if not expr.names:
            return expr
        match _plain(expr):
            case Sum(terms):
                return add(*map(self, terms))
            case Product(factors):
                return multiply(*map(self, factors))
            case Power(base, exponent) if exponent.denominator == 1 and exponent > 0:
                return self(base) ** exponent
            case Power(base, exponent):
                return self._power(base, exponent, expr)
            case Call("sin" | "cos" as function, argument):
                return self._wave(argument, expr)[function == "sin"]
            case Call("exp", argument):
                return self._exponential(argument, expr)
            case Call(function, argument) if FUNCTIONS[function].odd and _leading(argument) < 0:
                return -self(call(function, -argument))
            case Call(function, _) if not FUNCTIONS[function].kinked:
                return self._state(function, expr, expr)
            case Symbol():
                return expr
        raise unknown_node(expr)

    def _state(self, stem: str, definition: Expr, cause: Expr) -> Expr:
        if definition not in self._states:
            if len(self._states) == MAX_NEW_STATES:
                raise InputError(
                    f"cannot make {brief(cause)} polynomial: the model needs more than {MAX_NEW_STATES} new states. "
                    "Use --method piecewise, which needs none."
                )
            self._counts[stem] += 1
            name = f"{stem}{self._counts[stem]}"
            while name in self._taken:
                name += "_"
            self._states[definition], self.definitions[name], self.causes[name] = Symbol(name), definition, cause
        return self._states[definition]

    def _identity(self, polynomial: Expr) -> None:
        if polynomial not in self.identities:
            self.identities.append(polynomial)

    def _wave(self, argument: Expr, cause: Expr) -> tuple[Expr, Expr]:
        """Cosine and sine, by the addition formulas: one rotation for each whole multiple of a base."""
        found = self._angles.get(argument, Combination(((1, argument),), ZERO))
        cos, sin = call("cos", found.phase), call("sin", found.phase)
        for multiple, base in found.multiples:
            s, c = (self._state(function, call(function, base), cause) for function in ("sin", "cos"))
            self._identity(s**2 + c**2 - 1)
            s = s if multiple > 0 else -s
            for _ in range(abs(multiple)):
                cos, sin = expanded(cos * c - sin * s), expanded(sin * c + cos * s)
        return cos, sin

    def _exponential(self, argument: Expr, cause: Expr) -> Expr:
        """exp(a + n*b) = exp(a) * exp(b)^n, and a negative n takes the state exp(-b)."""
        found = self._exponents.get(argument, Combination(((1, argument),), ZERO))
        product = call("exp", found.phase)
        for multiple, base in found.multiples:
            signed = base if multiple > 0 else -base
            state = self._state("exp", call("exp", signed), cause)
            if (opposite := call("exp", -signed)) in self._states:
                self._identity(state * self._states[opposite] - 1)
            product *= state ** abs(multiple)
        return product

    def _power(self, base: Expr, exponent: Fraction, cause: Expr) -> Expr:
        """One state w = u^(-1/q) gives every u^(p/q), as u^k * w^(k*q - p) with k the least whole number that works."""
        if exponent.denominator == 1 and base not in self._roots:
            for known in self._roots:  # (c*u)^n = c^n * u^n for a whole n.
                ratio = _leading(base) / (_leading(known) or 1)
                if ratio and expanded(base - ratio * known) == ZERO:
                    return power(ratio, exponent) * self._power(known, exponent, cause)
        order = self._roots.setdefault(base, 1)
        if order % exponent.denominator:  # A high root would need a high degree, so it is a state of its own.
            whole = math.floor(exponent)
            return self._state("root", power(base, exponent - whole), cause) * self(power(base, whole))
        state = self._state("inv", power(base, Fraction(-1, order)), cause)
        lifted, whole = self(base), max(0, math.ceil(exponent))
        self._identity(lifted * state**order - 1)
        return lifted**whole * state ** ((whole - exponent) * order)


def _plain(expr: Expr) -> Expr:
    """exp(u)^p is exp(p*u), which spares a reciprocal or a root."""
    match expr:
        case Power(Call("exp", argument), exponent) if exponent < 0 or exponent.denominator > 1:
            return call("exp", exponent * argument)
    return expr


def _leading(expr: Expr) -> Fraction:
    return split_coefficient(terms_of(expanded(expr))[0])[0]
