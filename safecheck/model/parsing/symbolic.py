"""From SymPy to model text, which then passes through the same reader as any other.

Nothing is simplified on the way, so every root, logarithm and division that SymPy still holds keeps its domain.
"""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from safecheck.errors import InputError
from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.model.parsing.calls import ARGUMENTS, RESERVED
from safecheck.model.parsing.fields import Data, number_text
from safecheck.model.parsing.matrices import SHARED_OR_INDEPENDENT, could_be_diagonal, entries, rows, vector
from safecheck.model.parsing.meaning import is_differential
from safecheck.model.parsing.places import Origin, brief, listed, quoted
from safecheck.model.parsing.tokens import is_name, normal_name

# The form of each node, by its exact class and its number of arguments.
_FORMS = {
    **{(getattr(sympy, r.sympy), 1): f"{r.name}({{}})" for r in FUNCTIONS.values() if r.sympy},
    (sympy.log, 2): "(log({})/log({}))",
    (sympy.cot, 1): "(cos({0})/sin({0}))",
    (sympy.sec, 1): "(1/cos({}))",
    (sympy.csc, 1): "(1/sin({}))",
    (sympy.UnevaluatedExpr, 1): "({})",
    (type(sympy.pi), 0): "pi",
    (type(sympy.E), 0): "exp(1)",
}
_RELATIONS = (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)


class Writer:
    """Writes SymPy objects as model text. Text knows a symbol only by name, so no two `symbols` may share one.

    `doubts` collects warnings for the user.
    """

    def __init__(self) -> None:
        self.symbols: dict[str, sympy.Symbol] = {}
        self.doubts: list[str] = []

    def model(self, states: Any, drift: Any, diffusion: Any, others: Mapping[str, Any]) -> Data:
        """The keys of a model file, for the arguments of `Model.from_sympy`."""
        if "dynamics" in others:
            raise InputError("the drift and the diffusion are the dynamics. Leave out 'dynamics'.")
        symbols = vector(states, "states")
        names = [self._symbol(state) for state in symbols]
        rates = vector(self._by_state(drift, names, "drift"), "drift")
        noise = self._noise_rows(diffusion, names)
        widths = sorted({len(row) for row in noise})
        if len(rates) != len(names) or len(noise) != len(names) or len(widths) != 1:
            raise InputError(
                f"there are {len(names)} states, but the drift has {len(rates)} entries and the diffusion has "
                f"{len(noise)} rows of {' or '.join(map(str, widths)) or 0} entries. "
                "Give each state one drift and one row of the diffusion, with a column for each noise."
            )
        differentials = ["dt", *(f"dW{k + 1}" if widths[0] > 1 else "dW" for k in range(widths[0]))]
        dynamics = []
        for name, rate, row in zip(names, rates, noise, strict=True):
            terms = (f"({self._coefficient(entry)})*{d}" for entry, d in zip((rate, *row), differentials, strict=True))
            dynamics.append(f"d{name} = {' + '.join(terms)}")
        endless = {"horizon": None} if others.get("horizon") is sympy.oo else {}
        return {"dynamics": dynamics, **self._value({**others, **endless})}

    def _by_state(self, value: Any, names: list[str], role: str) -> Any:
        """A table from states to entries, as a list in the order of the states. Anything else stays as it is."""
        if not isinstance(value, Mapping):
            return value
        table = {normal_name(key) if isinstance(key, str) else self._symbol(key): entry for key, entry in value.items()}
        if len(value) != len(names) or set(table) != set(names):
            raise InputError(f"{role}: a table needs one entry for each of {listed(names)}, not for {listed(value)}.")
        return [table[name] for name in names]

    def _noise_rows(self, diffusion: Any, names: list[str]) -> list[list[Any]]:
        given = entries(self._by_state(diffusion, names, "diffusion"), "diffusion")
        if len(given) == len(names) and could_be_diagonal(given):
            if isinstance(diffusion, Mapping):
                cause = "these states could share one noise or have one each"
                raise InputError(f"diffusion: {cause}. {SHARED_OR_INDEPENDENT}.")
            self.doubts.append(f"diffusion: a flat list is one noise that all states share. {SHARED_OR_INDEPENDENT}")
        return rows(given, "diffusion")

    def _coefficient(self, entry: Any) -> str:
        if isinstance(entry, str):
            raise InputError(f"a coefficient is the text {quoted(entry)}. Give a SymPy expression or a number.")
        return self.expression(entry) if isinstance(entry, sympy.Basic) else number_text(entry, ("dynamics",), Origin())

    def _value(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            table = {self._value(key): self._value(entry) for key, entry in value.items()}
            if len(table) < len(value):
                raise InputError("a name is given twice, as a symbol and as text. Remove one.")
            return table
        if isinstance(value, list | tuple | sympy.Tuple):
            return [self._value(entry) for entry in value]
        if value is sympy.true or value is sympy.false:
            raise InputError(
                f"SymPy has already turned a condition into {value}, as it does with x > 0 if x is positive. "
                'Use symbols without assumptions, or give the condition as text, as in "x > 0".'
            )
        if type(value) in (sympy.And, sympy.Or):
            return (" and " if type(value) is sympy.And else " or ").join(f"({self._value(a)})" for a in value.args)
        if type(value) in _RELATIONS:
            return f"{self.expression(value.lhs)} {value.rel_op} {self.expression(value.rhs)}"
        return self.expression(value) if isinstance(value, sympy.Basic) else value

    def expression(self, expr: sympy.Basic) -> str:
        kind, parts = type(expr), expr.args
        if isinstance(expr, sympy.Symbol):
            return self._symbol(expr)
        if isinstance(expr, sympy.Rational):
            return number_text(expr, ("dynamics",), Origin())
        if isinstance(expr, sympy.Float):  # One of double precision means its shortest decimal form.
            return repr(float(expr)) if sympy.Float(float(expr)) == expr else str(expr)
        if kind is sympy.Add:
            return " + ".join(map(self.expression, parts))
        if kind is sympy.Mul:
            return "*".join(f"({self.expression(f)})" if f.is_Add else self.expression(f) for f in parts)
        if kind is sympy.Pow and len(parts) == 2:
            return "^".join(
                self.expression(p) if p.is_Symbol or p.is_Function else f"({self.expression(p)})" for p in parts
            )
        if kind in (sympy.Min, sympy.Max):
            return f"{kind.__name__.lower()}({', '.join(map(self.expression, parts))})"
        if (kind, len(parts)) in _FORMS:
            return _FORMS[kind, len(parts)].format(*map(self.expression, parts))
        raise InputError(f"a model cannot hold {brief(expr)}. {_remedy(expr)}")

    def _symbol(self, symbol: Any) -> str:
        if type(symbol) not in (sympy.Symbol, sympy.Dummy):
            raise InputError(f"{brief(symbol)} is not a SymPy Symbol. Make the states with sympy.symbols('x v').")
        name = normal_name(symbol.name)
        is_reserved = name in ("pi", "and", "or", *RESERVED) or is_differential(name)
        if not is_name(symbol.name) or is_reserved or (name == "t" and symbol.is_Dummy):
            raise InputError(f"{quoted(symbol.name)} cannot name a symbol of a model. Choose another name.")
        if self.symbols.setdefault(name, symbol) != symbol:
            raise InputError(f"two different symbols are named {quoted(name)}. Use one, or rename the other.")
        return str(symbol.name)


def _remedy(expr: sympy.Basic) -> str:
    if isinstance(expr, AppliedUndef | sympy.Derivative):
        return "Replace each function of time, such as x(t), by a Symbol, with expr.subs."
    if isinstance(expr, sympy.logic.boolalg.Boolean):
        return "A condition is <, <=, > and >= joined by & and |. sympy.to_nnf rewrites a negation in that form."
    return f"Use symbols, finite real numbers, + - * / ** and {', '.join(ARGUMENTS)}."
