"""From syntax to exact expressions, differentials and regions."""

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
    kinks,
    multiply,
    power,
)
from safecheck.model.algebra.intervals import satisfies
from safecheck.model.limits import MAX_DIGITS, MAX_INEQUALITIES, MAX_MAGNITUDE, Budget, work_to_combine
from safecheck.model.parsing import hints
from safecheck.model.parsing.calls import function_named, needs_of, value_of
from safecheck.model.parsing.grammar import Node
from safecheck.model.parsing.places import listed, quoted
from safecheck.model.regions import MAX_KINKS, AllOf, AnyOf, Region, inequalities, positive
from safecheck.model.requirements import Need, Requirement, needs_of_call, needs_of_power
from safecheck.model.sde import Span

_PER_DIFFERENTIAL = 25  # The work of sorting a term by its dt or dW, in the units of `Budget`.


def is_differential(name: str) -> bool:
    return name == "dt" or name.startswith("dW")


class Scope:
    """Gives syntax its meaning, under the `values` of the declared names, and collects the `requirements` met.

    `signals` holds the range of each disturbance. A `sign(0)` is one more, since it may be anything in [-1, 1].
    `calls` holds the function and the arguments behind the value of each min, max and clip, for showing it.
    """

    def __init__(self, values: Mapping[str, Expr], declared: Iterable[str] = ()) -> None:
        self.values = {"pi": PI, "t": TIME, **values}
        self.requirements: dict[Requirement, Node] = {}
        self.signals: dict[str, Span] = {}
        self.calls: dict[Expr, tuple[str, list[Expr]]] = {}
        self.budget = Budget()
        self._declared = {*self.values, *declared}
        self._inequalities = 0

    def expression(self, node: Node) -> Expr:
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

    def differentials(self, node: Node) -> dict[str, Expr]:
        """The coefficient of `dt` and of each noise on the right-hand side of an equation."""
        if not _has_differential(node):
            self.expression(node)  # A misspelt name is the better explanation.
            remedy = f"Multiply it by dt or by a noise, as in {_as_factor(node)}*dt."
            raise node.error(f"the term {quoted(node.written)} has no dt or dW", remedy)
        with node.text.blamed(node.start, node.end):
            self.budget.spend(_PER_DIFFERENTIAL)
            return {name: self.budget.admit(value) for name, value in self._differentials(node).items()}

    def region(self, node: Node) -> Region:
        if node.kind in ("any", "all"):
            parts = tuple(self.region(part) for part in node.parts)
            return AnyOf(parts) if node.kind == "any" else AllOf(parts)
        if node.kind != "chain":
            raise node.error("expected an inequality", "Compare two expressions, as in x < 1 or 0 < x < 1.")
        if len({sign[0] for sign in node.signs}) > 1:
            raise node.error("a chain of inequalities must run one way", "Split it with 'and' or 'or'.")
        sides = [self.expression(part) for part in node.parts]
        for part, side in zip(node.parts, sides, strict=True):
            self._check_side(part, side)
        with node.text.blamed(node.start, node.end):
            pairs = itertools.pairwise(sides)
            links = tuple(self._positive(b - a if node.signs[0][0] == "<" else a - b) for a, b in pairs)
        return links[0] if len(links) == 1 else AllOf(links)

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
                if is_differential(node.word):
                    remedy = "dt and the noises belong in 'dynamics' only."
                    raise node.error(f"{quoted(node.word)} cannot stand here", remedy)
                if node.word not in self.values:
                    raise node.error(*hints.unknown_name(node.word, self._declared))
                return self.values[node.word]
            case "sum":
                terms = zip(("+", *node.signs), map(self.expression, node.parts), strict=True)
                return add(*(term if sign == "+" else -term for sign, term in terms))
            case "product" | "minus":
                return multiply(*(self._factor(sign, part) for sign, part in _factors(node)))
            case "power":
                return self._power(node, *map(self.expression, node.parts))
            case "call":
                return self._call(node, [self.expression(part) for part in node.parts])
        raise node.error("a condition stands where a number is expected", "Inequalities belong under 'safe'.")

    def _factor(self, sign: str, part: Node) -> Expr:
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
            self.budget.spend(len(arguments) * sum(10 + work_to_combine(argument) for argument in arguments))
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

    def _check_side(self, node: Node, side: Expr) -> None:
        if signals := sorted(side.names & self.signals.keys()):
            remedy = "Disturbances, and sign(0), belong in 'dynamics'. Move the wall by the worst value instead."
            raise node.error(f"a condition cannot depend on the disturbance {listed(signals)}", remedy)
        with node.text.blamed(node.start, node.end):
            self.budget.spend(min(side.size, side.length) // 4)
        if any(not found.row.continuous for found in kinks(side)):
            remedy = "Write the two sides as cases, as in (x > 0 and y < 1) or y < -1."
            raise node.error("a condition cannot hold sign, which has no single value at 0", remedy)

    def _differentials(self, node: Node) -> dict[str, Expr]:
        if node.kind == "name":
            return {node.word: ONE}
        if node.kind == "sum":
            terms: dict[str, list[Expr]] = {}
            for sign, part in zip(("+", *node.signs), node.parts, strict=True):
                for name, value in self.differentials(part).items():
                    terms.setdefault(name, []).append(value if sign == "+" else -value)
            return {name: add(*values) for name, values in terms.items()}
        if node.kind in ("product", "minus"):
            linear: list[tuple[str, Node]] = []
            others: list[tuple[str, Node]] = []
            for sign, part in _factors(node):
                (linear if sign != "-" and _has_differential(part) else others).append((sign, part))
            if len(linear) == 1 and linear[0][0] == "*":
                factors = [self._factor(sign, part) for sign, part in others]
                inner = self.differentials(linear[0][1])
                self.budget.spend(len(inner) * sum(min(f.length, 10 + work_to_combine(f)) for f in factors))
                return {name: multiply(value, *factors) for name, value in inner.items()}
        raise node.error(
            "an equation must be linear in dt and the noises",
            "Give each term one dt or one dW as a factor, as in dx = -x*dt + sin(x)*dW. dW holds its sqrt(dt) already.",
        )

    def _positive(self, expr: Expr) -> Region:
        cases = 1  # Each kink doubles the work, and more so if another is inside it.
        for found in sorted(kinks(expr), key=lambda e: -e.length)[:MAX_KINKS]:
            cases *= 2 ** len(found.row.breakpoints) * (2 if kinks(found.argument) else 1)
        self.budget.spend(cases * min(expr.length, 4 * expr.size))
        region = positive(expr)
        for side in inequalities(region):
            self.budget.admit(side)
            self._inequalities += 1
            if self._inequalities > MAX_INEQUALITIES:
                raise ExpressionError(f"the safe set has more than the limit of {MAX_INEQUALITIES:,} inequalities")
        return region


def _has_differential(node: Node) -> bool:
    return any(is_differential(name.word) for name in node.name_nodes())


def _as_factor(node: Node) -> str:
    return f"({node.written})" if node.kind == "sum" and node.written[0] != "(" else node.written


def _factors(node: Node) -> list[tuple[str, Node]]:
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
