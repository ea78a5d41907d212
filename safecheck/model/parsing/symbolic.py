"""To and from SymPy, by walking the trees. No text is ever handed to SymPy's parser."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy

from safecheck.errors import InputError
from safecheck.model.algebra.expressions import (
    PI,
    Call,
    Expr,
    Number,
    Pi,
    Power,
    Product,
    Sum,
    Symbol,
    add,
    call,
    fold,
    multiply,
    power,
    unknown_node,
)
from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.model.parsing.calls import RESERVED
from safecheck.model.parsing.fields import Data, number_text
from safecheck.model.parsing.meaning import exact_number, is_differential
from safecheck.model.parsing.places import Origin, brief, quoted
from safecheck.model.parsing.tokens import is_name, normal_name

_FROM_SYMPY = {getattr(sympy, row.sympy[0]): name for name, row in FUNCTIONS.items() if len(row.sympy) == 1}


def to_sympy(expr: Expr) -> sympy.Expr:
    """The same expression in SymPy, with exact numbers and symbols that carry no assumptions."""
    return fold(expr, _to_sympy)


def _to_sympy(expr: Expr, parts: list[sympy.Expr]) -> sympy.Expr:
    match expr:
        case Number(value):
            return sympy.Rational(value.numerator, value.denominator)
        case Symbol(name):
            return sympy.Symbol(name)
        case Sum():
            return sympy.Add(*parts)
        case Product():
            return sympy.Mul(*parts)
        case Power(_, exponent):
            return parts[0] ** sympy.Rational(exponent.numerator, exponent.denominator)
        case Call() if expr.row.sympy:
            return getattr(sympy, expr.row.sympy[0])(parts[0], *expr.row.sympy[1:])
        case Call("sat", _):
            return sympy.Min(sympy.Max(parts[0], -1), 1)
        case Pi():
            return sympy.pi
    raise unknown_node(expr)


def from_sympy(expr: sympy.Basic) -> Expr:
    """The same expression as a tree of ours. A Float of double precision means its shortest decimal form."""
    if isinstance(expr, sympy.Symbol):
        return Symbol(expr.name)
    if isinstance(expr, sympy.Rational):
        return Number(Fraction(expr.p, expr.q))
    if isinstance(expr, sympy.Float):
        double = float(expr)
        return Number(exact_number(repr(double) if sympy.Float(double) == expr else str(expr)))
    if expr is sympy.pi:
        return PI
    if expr is sympy.E:
        return call("exp", 1)
    if isinstance(expr, sympy.Add):
        return add(*map(from_sympy, expr.args))
    if isinstance(expr, sympy.Mul):
        return multiply(*map(from_sympy, expr.args))
    if isinstance(expr, sympy.Pow):
        return power(*map(from_sympy, expr.args))
    if type(expr) in _FROM_SYMPY:
        return call(_FROM_SYMPY[type(expr)], from_sympy(expr.args[0]))
    raise InputError(
        f"a model cannot hold {brief(expr)}. Use symbols, finite real numbers, + - * / ** and {', '.join(FUNCTIONS)}."
    )


def model_data(states: Any, drift: Any, diffusion: Any, others: Mapping[str, Any]) -> Data:
    """The keys of a model file for `Model.from_sympy`. They then pass through the same reader as any other model."""
    write = _Writer()
    names, rates, rows = _column(states), _column(drift), _rows(diffusion)
    if not all(isinstance(state, sympy.Symbol) for state in names):
        raise InputError("states: each state must be a SymPy Symbol. Make them with sympy.symbols('x v').")
    widths = sorted({len(row) for row in rows})
    if len(rates) != len(names) or len(rows) != len(names) or len(widths) != 1:
        raise InputError(
            f"there are {len(names)} states, but the drift has {len(rates)} entries and the diffusion has "
            f"{len(rows)} rows of {' or '.join(map(str, widths)) or 0} entries. "
            "Give each state one drift and one row of the diffusion, with a column for each noise."
        )
    differentials = ["dt", *(f"dW{k + 1}" if widths[0] > 1 else "dW" for k in range(widths[0]))]
    dynamics = []
    for state, rate, row in zip(names, rates, rows, strict=True):
        terms = (f"({write.coefficient(entry)})*{d}" for entry, d in zip((rate, *row), differentials, strict=True))
        dynamics.append(f"d{write.value(state)} = {' + '.join(terms)}")
    if "dynamics" in others:
        raise InputError("the drift and the diffusion are the dynamics. Leave out 'dynamics'.")
    return {"dynamics": dynamics, **{key: write.value(value) for key, value in others.items()}}


def _rows(matrix: Any) -> list[list[Any]]:
    """A matrix, nested lists, a flat list (one column) or a scalar, as a list of rows."""
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    return [_listed(row) for row in _listed(rows)]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _column(vector: Any) -> list[Any]:
    rows = _rows(vector)
    if len(rows) > 1 and any(len(row) != 1 for row in rows):
        raise InputError("the states and the drift must be vectors. Give each as a list or a matrix with one column.")
    return [entry for row in rows for entry in row]


class _Writer:
    """Writes SymPy objects as model text. Text knows a symbol only by name, so no two may share one."""

    def __init__(self) -> None:
        self._symbols: dict[str, sympy.Symbol] = {}

    def coefficient(self, entry: Any) -> str:
        if isinstance(entry, str):
            raise InputError(f"a coefficient is the text {quoted(entry)}. Give a SymPy expression or a number.")
        return self.value(entry) if isinstance(entry, sympy.Basic) else number_text(entry, ("dynamics",), Origin())

    def value(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            table = {self.value(key): self.value(entry) for key, entry in value.items()}
            if len(table) < len(value):
                raise InputError("a name is given twice, as a symbol and as text. Remove one.")
            return table
        if isinstance(value, list | tuple):
            return [self.value(entry) for entry in value]
        if isinstance(value, sympy.And | sympy.Or):
            return (" and " if isinstance(value, sympy.And) else " or ").join(f"({self.value(a)})" for a in value.args)
        if isinstance(value, sympy.Lt | sympy.Le | sympy.Gt | sympy.Ge):
            return f"{self.value(value.lhs)} {value.rel_op} {self.value(value.rhs)}"
        if not isinstance(value, sympy.Basic):
            return value
        for symbol in value.atoms(sympy.Symbol):
            name = normal_name(symbol.name)
            if not is_name(symbol.name) or name in ("pi", "and", "or", *RESERVED) or is_differential(name):
                raise InputError(f"{quoted(symbol.name)} cannot name a symbol of a model. Choose another name.")
            if self._symbols.setdefault(name, symbol) != symbol:
                raise InputError(f"two different symbols are named {quoted(name)}. Use one, or rename the other.")
        return from_sympy(value).text
