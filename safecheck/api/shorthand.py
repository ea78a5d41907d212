"""Expressions as a reader expects them: min, max and clip as they were written, and names for a network's parts."""

import itertools

from safecheck.model import Model
from safecheck.model.algebra.expressions import (
    Expr,
    Sum,
    Symbol,
    fold,
    kinks,
    rebuilt,
    split_coefficient,
    substitute,
)
from safecheck.model.parsing.building import Builder
from safecheck.model.parsing.places import Origin

_LONG_MODEL = 5000  # Once a coefficient has this many characters, looking up names is easier than reading it.
_LONG_PART = 100  # Parts of this length then get a name.


class Shorthand:
    """Rewrites an expression to an equal one in extra symbols.

    A symbol in `calls` stands for a function and its arguments, to be written in its place. A symbol in `parts` stands
    for an expression, to be listed apart; it has the name of the user's definition where there is one.
    """

    def __init__(self, model: Model) -> None:
        self.calls: dict[str, tuple[str, list[Expr]]] = {}
        self.parts: dict[str, Expr] = {}
        self._known: dict[Expr, Expr] = {}
        self._written: dict[Expr, tuple[Expr, str, list[Expr]]] = {}  # By the kink that each call brought in.
        self._is_long = any(expr.length > _LONG_MODEL for expr in model.sde.expressions)
        scope = Builder(model.to_data(), Origin()).scope if self._is_long or model.sde.features else None
        self._taken = {*scope.values, *scope.signals} if scope else set()
        self._names = {value: name for name, value in scope.values.items()} if scope else {}
        for value, (function, arguments) in scope.calls.items() if scope else ():
            if own := set(kinks(value)) - set(kinks(*arguments)):
                self._written.setdefault(max(own, key=lambda e: (e.length, e.text)), (value, function, arguments))
        for expr in model.sde.expressions:
            self(expr)

    def __call__(self, expr: Expr) -> Expr:
        return fold(expr, self._step, self._known) if self._taken else expr

    def _step(self, node: Expr, parts: list[Expr]) -> Expr:
        if node not in self._written:
            return self._named(node, rebuilt(node, parts)) if parts else node
        value, function, arguments = self._written[node]
        arguments = [self(argument) for argument in arguments]
        name = self._fresh("call")
        self.calls[name] = function, arguments
        # The call's value is affine in the kink. Solved for the kink, the rest cancels against what stands around it.
        rest, whole = (substitute(value, {node: level}) for level in (0, 1))
        return (self._named(value, Symbol(name)) - self(rest)) / self(whole - rest)

    def _named(self, original: Expr, short: Expr) -> Expr:
        is_flat = isinstance(short, Sum) or split_coefficient(short)[0] != 1
        if not self._is_long or original.length < _LONG_PART or is_flat:
            return short
        name = self._names.get(original) or self._fresh("part")
        self.parts[name] = short
        return Symbol(name)

    def _fresh(self, stem: str) -> str:
        numbers = itertools.count(len(self.calls) + len(self.parts) + 1)
        name = next(word for number in numbers if (word := f"{stem}{number}") not in self._taken)
        self._taken.add(name)
        return name
