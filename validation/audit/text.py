"""A reader of the expressions and conditions of docs/model-file.md, which keeps the domain of each written term."""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from .findings import NotAudited

SIGNS = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">="}
    | dict(zip("₀₁₂₃₄₅₆₇₈₉", "0123456789", strict=True))
)
RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?|[^\W\d]\w*|\*\*|<=|>=|&&|\|\||\S")
JOINERS = {"and": ("and", "AND", "&&", "∧"), "or": ("or", "OR", "||", "∨")}
SYNONYMS = {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "sgn": "sign"}
SMOOTH = {
    name: getattr(sympy, name)
    for name in ("sin", "cos", "tan", "exp", "log", "tanh", "atan", "sinh", "cosh", "asin", "acos")
}


class Magnitude(sympy.Function):
    """abs(u) for a real u. SymPy's own would bring in complex parts."""

    @classmethod
    def eval(cls, u: sympy.Expr) -> sympy.Expr | None:
        return abs(u) if u.is_number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return self.args[0] / self


class Requirement(NamedTuple):
    """A written `term` is defined only where `expr` stands in `relation` (">=", ">" or "!=") to 0."""

    expr: sympy.Expr
    relation: str
    term: str


class Junction(NamedTuple):
    """All of the `parts` hold, or any of them. A part is a junction, or an expression that must be positive."""

    every: bool
    parts: tuple

    def inequalities(self) -> list[sympy.Expr]:
        return [g for part in self.parts for g in (part.inequalities() if isinstance(part, Junction) else [part])]


class Reader:
    """Reads texts with the names that `lookup` knows, and collects their requirements and relays.

    Each `sign(u)` becomes a symbol, `relays[u]`, since its value is free where u = 0. Inner relays come first.
    """

    def __init__(self, lookup: Callable[[str], sympy.Expr]) -> None:
        self.lookup = lookup
        self.requirements: list[Requirement] = []
        self.relays: dict[sympy.Expr, sympy.Symbol] = {}
        self.tokens: list[str] = []  # The next is last.

    def read(self, text: object) -> Any:
        plain = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda run: f"^({run[0].translate(RAISED)})", str(text).translate(SIGNS))
        outer, self.tokens = self.tokens, ["", *reversed(TOKEN.findall(plain))]
        value = self.junction("or")
        self.expect("")
        self.tokens = outer
        return value

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, token: str) -> None:
        if self.take(token) is None:
            raise NotAudited(f"the audit's grammar has no place for {self.tokens[-1]!r} here")

    def junction(self, word: str) -> Any:
        parts = []
        while not parts or self.take(*JOINERS[word]):
            parts.append(self.junction("and") if word == "or" else self.chain())
        return parts[0] if len(parts) == 1 else Junction(word == "and", tuple(parts))

    def chain(self) -> Any:
        left, links = self.sum(), []
        while relation := self.take("<", "<=", ">", ">="):
            right = self.sum()
            links.append(right - left if "<" in relation else left - right)
            left = right
        return Junction(True, tuple(links)) if links else left

    def sum(self) -> Any:
        value = self.product()
        while sign := self.take("+", "-"):
            value = value + self.product() if sign == "+" else value - self.product()
        return value

    def product(self) -> Any:
        value = self.factor()
        while sign := self.take("*", "/"):
            value *= self.factor() if sign == "*" else self.power(self.factor(), sympy.Integer(-1))
        return value

    def factor(self) -> Any:
        if sign := self.take("+", "-"):
            return self.factor() if sign == "+" else -self.factor()
        base = self.atom()
        return self.power(base, self.factor()) if self.take("^", "**") else base

    def atom(self) -> Any:
        if self.take("("):
            value = self.junction("or")
            self.expect(")")
            return value
        token = self.tokens.pop()
        if re.match(r"\.?\d", token):
            return sympy.Rational(Fraction(token)) / (100 if self.take("%") else 1)
        if not token.isidentifier():
            raise NotAudited(f"the audit's grammar has no place for {token!r} here")
        if not self.take("("):
            return self.lookup(token)
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.expect(")")
        return self.call(SYNONYMS.get(token.lower(), token.lower()), *arguments)

    def need(self, expr: sympy.Expr, relation: str, term: str) -> None:
        if not (expr.is_number and expr.is_positive):
            self.requirements.append(Requirement(expr, relation, term))

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if not exponent.is_Rational:
            return sympy.exp(exponent * self.call("log", base))
        if not exponent.is_Integer:
            self.need(base, ">" if exponent < 0 else ">=", f"({base})^({exponent})")
        elif exponent < 0:
            self.need(base, "!=", f"1/({base})")
        return base**exponent

    def call(self, name: str, u: sympy.Expr, *more: sympy.Expr) -> sympy.Expr:
        match name, more:
            case "min" | "max", (v, *rest):
                picked = (u + v + (1 if name == "max" else -1) * Magnitude(u - v)) / 2
                return self.call(name, picked, *rest) if rest else picked
            case "clip", (low, high):
                self.need(high - low, ">=", f"clip({u}, {low}, {high})")
                return self.call("min", self.call("max", u, low), high)
            case "abs", ():
                return Magnitude(u)
            case "sign", ():
                if u.is_number and not u.is_zero:
                    return sympy.sign(u)
                return self.relays.setdefault(u, sympy.Dummy("sign"))
            case "sqrt", ():
                return self.power(u, sympy.S.Half)
            case "ln" | "log10", ():
                return self.call("log", u) / (1 if name == "ln" else sympy.log(10))
            case "log", ():
                self.need(u, ">", f"log({u})")
            case "tan", ():
                self.need(sympy.cos(u), "!=", f"tan({u})")
            case "asin" | "acos", ():
                self.need(1 - u, ">=", f"{name}({u})")
                self.need(1 + u, ">=", f"{name}({u})")
        if more or name not in SMOOTH:
            raise NotAudited(f"the audit does not know {name} with {1 + len(more)} arguments")
        return SMOOTH[name](u)
