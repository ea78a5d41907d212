"""From syntax to exact expressions."""

import itertools
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction

from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import (
    ONE,
    PI,
    TIME,
    ZERO,
    Call,
    Expr,
    ExpressionError,
    Number,
    Symbol,
    add,
    multiply,
    power,
)
from safecheck.model.algebra.intervals import satisfies
from safecheck.model.limits import MAX_DIGITS, MAX_MAGNITUDE, Budget, work_to_combine
from safecheck.model.parsing import hints
from safecheck.model.parsing.calls import function_named, needs_of, value_of
from safecheck.model.parsing.grammar import Node
from safecheck.model.parsing.places import listed, quoted
from safecheck.model.requirements import Need, Requirement, needs_of_call, needs_of_power
from safecheck.model.sde import Span


def is_differential(name: str) -> bool:
    return name == "dt" or name.startswith("dW")


class Scope:
    """Gives syntax its meaning, under the `values` of the declared names, and collects the `requirements` met.

    `signals` holds the range of each disturbance. A `sign(0)` is one more, since it may be anything in [-1, 1].
    `calls` holds the function and the arguments behind the value of each min, max and clip, for showing it.
    `jumps` names the Poisson processes, whose differentials are no values.
    """

    def __init__(self, values: Mapping[str, Expr], declared: Iterable[str] = (), jumps: Iterable[str] = ()) -> None:
        self.jumps = frozenset(jumps)
        self.values = {"pi": PI, "t": TIME, **values}
        self.requirements: dict[Requirement, Node] = {}
        self.signals: dict[str, Span] = {}
        self.calls: dict[Expr, tuple[str, list[Expr]]] = {}
        self.budget = Budget()
        self._declared = {*self.values, *declared}

    def is_differential(self, name: str) -> bool:
        return is_differential(name) or (name[0] == "d" and name[1:] in self.jumps)

    def expression(self, node: Node) -> Expr:
        """The simplified value. What the written terms need in order to be defined goes into `requirements`."""
        with node.text.blamed(node.start, node.end):
            return self.budget.admit(self._expression(node))

    def constant(self, node: Node, role: str) -> Expr:
        """An expression that must be one number. `role` names it in the error."""
        value = self.expression(node)
        if value.names:
            raise node.error(
                f"{role} must be a constant, but it depends on {listed(sorted(value.names))}",
                "Use numbers and parameters with one value: no states, t, disturbances or interval parameters.",
            )
        with node.text.blamed(node.start, node.end):
            return self._in_range(value)

    def require(self, needs: Iterable[tuple[Expr, Need]], node: Node, term: str | None = None) -> None:
        """Check the needs of constants now, and note the others."""
        for expr, need in needs:
            self.budget.admit(expr)
            if expr.names:
                requirement = Requirement(expr, need, term or quoted(node.written), node.text.place)
                self.requirements.setdefault(requirement, node)
            elif not satisfies(self.budget.evaluate(expr), need):
                sign = constant_sign(expr)
                state = {None: "0 or too close to 0 to tell", 0: "0", -1: "negative"}[sign]
                cause = "division by zero" if sign == 0 and need is Need.NONZERO else f"{quoted(expr)} is {state}"
                raise node.error(f"{quoted(node.written)} is undefined: {cause}", "Check the values in this term.")

    def _expression(self, node: Node) -> Expr:
        match node.kind:
            case "number":
                return Number(exact_number(node.word))
            case "name":
                if self.is_differential(node.word):
                    remedy = f"dt{', the jumps' * bool(self.jumps)} and the noises belong in 'dynamics' only."
                    raise node.error(f"{quoted(node.word)} cannot stand here", remedy)
                if node.word not in self.values:
                    raise node.error(*hints.unknown_name(node.word, self._declared, self.jumps))
                return self.values[node.word]
            case "sum":
                terms = zip(("+", *node.signs), map(self.expression, node.parts), strict=True)
                return add(*(term if sign == "+" else -term for sign, term in terms))
            case "product" | "minus":
                return multiply(*(self.factor(sign, part) for sign, part in signed_factors(node)))
            case "power":
                return self._power(node, *map(self.expression, node.parts))
            case "call":
                return self._call(node, [self.expression(part) for part in node.parts])
        raise node.error("a condition stands where a number is expected", "Inequalities belong under 'safe'.")

    def factor(self, sign: str, part: Node) -> Expr:
        """The value of one of the `signed_factors`."""
        if sign == "-":
            return -ONE
        factor = self.expression(part)
        if sign == "*":
            return factor
        self.require(needs_of_power(factor, Fraction(-1)), part, f"division by {quoted(part.written)}")
        return power(factor, -1)

    def _power(self, node: Node, base: Expr, exponent: Expr) -> Expr:
        needs = needs_of_power(base, exponent.value) if isinstance(exponent, Number) else needs_of_call("log", base)
        self.require(needs, node)
        return self._in_range(power(base, exponent))

    def _call(self, node: Node, arguments: list[Expr]) -> Expr:
        function = function_named(node.word)
        assert function is not None
        if node.word != function and node.word in self._declared:
            remedy = f"Write {node.word}*(...) for a product, or {function}(...) for the function."
            raise node.error(f"{quoted(node.word)} could be your name or the function {function}", remedy)
        self.require(needs_of(function, arguments), node)
        if len(arguments) > 1:  # Each of min and max takes apart all that came before it.
            self.budget.spend(len(arguments) * (len(arguments) + sum(map(work_to_combine, arguments))))
        value = value_of(function, arguments)
        if len(arguments) > 1:
            self.calls.setdefault(value, (function, arguments))
        if isinstance(value, Call) and not value.row.continuous and not value.names:
            if value.argument != ZERO:
                raise ExpressionError(f"cannot tell the sign of {quoted(value.argument)}")
            name = next(n for k in itertools.count(len(self.signals)) if (n := f"sign_{k}") not in self._declared)
            self._declared.add(name)
            self.signals[name] = Span(-ONE, ONE)
            return Symbol(name)
        return self._in_range(value)

    def _in_range(self, expr: Expr) -> Expr:
        """Refuse a constant that is too large."""
        if not expr.names and max(map(abs, self.budget.evaluate(expr))) > MAX_MAGNITUDE:
            raise ExpressionError(f"a number is larger than the limit of {MAX_MAGNITUDE:.0e}")
        return expr


def signed_factors(node: Node) -> list[tuple[str, Node]]:
    """The factors of a product, each after * or /. A minus sign is a factor of its own, marked -."""
    factors = []
    for sign, part in zip(("*", *node.signs), node.parts if node.kind == "product" else (node,), strict=True):
        while part.kind == "minus":
            factors.append(("-", part))
            part = part.parts[0]
        factors.append((sign, part))
    return factors


def exact_number(word: str) -> Fraction:
    if word.endswith("%"):
        return exact_number(word[:-1]) / 100
    if len(word) > MAX_DIGITS or abs(int(word.lower().partition("e")[2] or 0)) > MAX_DIGITS:
        raise ExpressionError(f"a number needs more than the limit of {MAX_DIGITS:,} digits")
    return Fraction(Decimal(word))
