"""Holding a model to the assumptions on its SymPy symbols.

SymPy rewrites an expression as it is built: for a positive x, `sqrt(x**2)` becomes `x`, and `(x > 0) & (x < 1)` becomes
`x < 1`. What reaches us is what the user meant only where the assumptions hold. So each assumption becomes a term that
is defined just there, such as `0*log(x)`, and the rule for undefined terms does the rest, in certificates too.
"""

from collections.abc import Iterator, Mapping

import sympy

from safecheck.errors import InputError
from safecheck.model.algebra.expressions import Symbol
from safecheck.model.algebra.intervals import EVERYTHING
from safecheck.model.emptiness import walls
from safecheck.model.parsing.building import Builder
from safecheck.model.parsing.fields import Data
from safecheck.model.parsing.places import quoted
from safecheck.model.regions import AllOf

# For each assumption, strongest first: a term that is defined where it holds, and a sign that is enough for it.
_GUARDS = {
    "positive": ("log({})", 1),
    "negative": ("log(-{})", -1),
    "nonnegative": ("sqrt({})", 1),
    "nonpositive": ("sqrt(-{})", -1),
    "nonzero": ("1/{}", 0),
}
_WHOLE = "sqrt(-sin(pi*{})^2)"


def guarded(data: Data, built: Builder, symbols: Mapping[str, sympy.Symbol]) -> Data:
    """The checked `data`, from which `built` was made, with a guard for each assumption that could fail."""
    guards = {}
    for name, symbol in symbols.items():
        for fact, term in _guards(name, symbol, built):
            label = f"{name}_is_assumed_{fact}"
            while label in built.scope.values:
                label += "_"
            guards[label] = term.format(symbol.name)
    if not guards:
        return data
    first, *rest = data["dynamics"]
    first += "".join(f" + 0*{label}*dt" for label in guards)
    return {**data, "dynamics": [first, *rest], "definitions": {**data.get("definitions", {}), **guards}}


def _guards(name: str, symbol: sympy.Symbol, built: Builder) -> Iterator[tuple[str, str]]:
    facts = [fact for fact in _GUARDS if symbol.assumptions0.get(fact)][:1]
    is_whole = bool(symbol.is_integer) and name in built.declared and not built.scope.values[name].names
    covered = sympy.Symbol(name, real=True, **dict.fromkeys(facts + ["integer"] * is_whole, True)).assumptions0
    if others := sorted(fact for fact, holds in symbol.assumptions0.items() if covered.get(fact) != holds):
        raise InputError(
            f"SymPy may have rewritten the model with what it assumes of {quoted(name)} ({', '.join(others[:4])}). "
            "Make the symbol with no assumption, or with real=True."
        )
    if name not in built.scope.values:  # It only labels a condition.
        return
    if is_whole:
        yield "integer", _WHOLE
    for fact in facts:
        term, sign = _GUARDS[fact]
        if not (sign == 1 if name == "t" else _is_walled_in(name, sign, built)):
            yield fact, term


def _is_walled_in(name: str, sign: int, built: Builder) -> bool:
    """Whether a state starts with this sign, and walls that no parameter can move keep it so."""
    sde = built.sde
    if name not in sde.states or not sign:
        return False
    fixed = (
        condition.region
        for condition, node in zip(sde.conditions, built.conditions, strict=True)
        if not any(used.word in built.declared for used in node.name_nodes())
    )
    low, high = walls(AllOf(tuple(fixed))).get(Symbol(name), EVERYTHING)
    first, last = sde.equations[name].start.support
    return low >= 0 and first > 0 if sign > 0 else high <= 0 and last < 0
