"""From a linear system and its gain to model text, which then passes through the same reader as any other."""

import re
from collections.abc import Mapping
from typing import Any

from safecheck.errors import InputError
from safecheck.model.parsing.fields import TABLES, Data, number_text
from safecheck.model.parsing.grammar import parse
from safecheck.model.parsing.matrices import SHARED_OR_INDEPENDENT, could_be_diagonal, entries, is_list, rows, vector
from safecheck.model.parsing.places import Origin, Text, listed, quoted
from safecheck.model.parsing.tokens import is_name, normal_name

Matrix = list[list[str]]  # Each entry is a factor in the model grammar.


def linear_model(system: Any, b: Any, k: Any, noise: Any, saturation: Any, names: Data, others: Data) -> Data:
    """The keys of a model file, for the arguments of `Model.from_state_space`."""
    if "dynamics" in others:
        raise InputError("the matrices are the dynamics. Leave out 'dynamics'.")
    a_rows, b_rows = _plant(system, b)
    states = _names(names["states"], getattr(system, "state_labels", None), "x", len(a_rows), "states")
    inputs = _names(names["inputs"], getattr(system, "input_labels", None), "u", len(b_rows[0]), "inputs")
    if could_be_diagonal(noise := entries(noise, "noise")):
        raise InputError(f"noise: these states could share one noise or have one each. {SHARED_OR_INDEPENDENT}.")
    g_rows = _matrix(noise, "noise", len(states), None, "a row for each state and a column for each noise")
    noises = [f"dW{j + 1}" for j in range(len(g_rows[0]))] if len(g_rows[0]) > 1 else ["dW"] * len(g_rows[0])

    tables = [others[table] for table in TABLES if isinstance(others.get(table), Mapping)]
    declared = {normal_name(str(name).strip()) for table in tables for name in table}
    if k is not None:
        if taken := sorted(declared & set(inputs)):
            raise InputError(f"K sets the input {listed(taken)}, which is also declared. Rename it with inputs=[...].")
        laws = _feedback(k, saturation, states, inputs)
        given = others.get("definitions") or {}
        others = {**others, "definitions": {**laws, **given} if isinstance(given, Mapping) else given}
        declared |= set(laws)
    elif saturation is not None or (b is not None and not declared & set(inputs)):
        raise InputError(f"nothing sets the inputs {listed(inputs)}. Give a gain K, or define them in 'definitions'.")

    signals = [name if name in declared else "0" for name in inputs]
    dynamics = [
        f"d{state} = ({_combination([*a, *b], [*states, *signals])})*dt + {_combination(g, noises, '0*dt')}"
        for state, a, b, g in zip(states, a_rows, b_rows, g_rows, strict=True)
    ]
    return {**others, "dynamics": dynamics, "initial": _start(others["initial"], states)}


def _plant(system: Any, b: Any) -> tuple[Matrix, Matrix]:
    """A and B. With no inputs, the rows of B are empty."""
    a = system
    if hasattr(system, "dt"):
        if system.dt not in (None, 0):
            raise InputError("the system is in discrete time. Give the continuous-time plant and a gain for it.")
        if not hasattr(system, "A"):
            raise InputError(f"a {type(system).__name__} has no matrix A. Convert it to linear state-space form.")
        if b is not None:
            raise InputError("the system holds its own B. Give the gain by name, as K=...")
        a, b = system.A, system.B
    a = rows(a, "A")
    a_rows = _matrix(a, "A", len(a), len(a), "as many rows as columns")
    if b is None:
        return a_rows, [[] for _ in a_rows]
    return a_rows, _matrix(b, "B", len(a), None, "a row for each state and a column for each input")


def _feedback(k: Any, saturation: Any, states: list[str], inputs: list[str]) -> dict[str, str]:
    """The definition of each input."""
    if not inputs:
        raise InputError("a gain K needs inputs to act through. Give B too.")
    k = entries(k, "K")
    gains = [k] if len(inputs) == 1 and not any(map(is_list, k)) else k
    k_rows = _matrix(gains, "K", len(inputs), len(states), "a row for each input and a column for each state")
    limits = entries(saturation, "saturation") if is_list(saturation) else [saturation] * len(inputs)
    if len(inputs) == 1 and len(limits) == 2:
        limits = [limits]
    if len(limits) != len(inputs):
        raise InputError(f"saturation: there are {len(inputs)} inputs, but {len(limits)} limits. Give one for each.")
    laws = (f"-({_combination(row, states)})" for row in k_rows)
    return {name: _saturated(law, limit) for name, law, limit in zip(inputs, laws, limits, strict=True)}


def _saturated(law: str, limit: Any) -> str:
    if limit is None:
        return law
    ends = [_factor(end, "saturation") for end in entries(limit, "saturation")]
    if len(ends) not in (1, 2) or (len(ends) == 1 and (ends[0] == "0" or ends[0][0] == "-")):
        remedy = "Give a positive limit or a pair for each input, as in [2, (0, 5)]."
        raise InputError(f"saturation: {limit!r:.40} is not the limit of one input. {remedy}")
    return f"clip({law}, {ends[0] if len(ends) == 2 else '-' + ends[0]}, {ends[-1]})"


def _matrix(value: Any, role: str, height: int, width: int | None, shape: str) -> Matrix:
    found = rows(value, role)
    widths = sorted({len(row) for row in found})
    if len(found) != height or len(widths) != 1 or width not in (None, widths[0]):
        given = f"{len(found)} by {' or '.join(map(str, widths)) or 0}"
        raise InputError(f"{role} is {given}, but needs {shape}: {height} by {width or 'any number'}.")
    return [[_factor(entry, role) for entry in row] for row in found]


def _factor(entry: Any, role: str) -> str:
    if isinstance(entry, str):
        parse(Text(entry, role))  # It must be one whole expression, so that it cannot reach out of its brackets.
        return f"({entry})"
    text = number_text(entry, ("parameters", f"an entry of {role}"), Origin(role))
    return text if entry else "0"


def _combination(factors: list[str], names: list[str], empty: str = "0") -> str:
    terms = (f"{factor}*{name}" for factor, name in zip(factors, names, strict=True) if "0" not in (factor, name))
    return " + ".join(terms) or empty


def _names(given: Any, labels: list[str] | None, stem: str, count: int, role: str) -> list[str]:
    """Those given, else the system's own with x[0] written x0, else the stem with a number from 0."""
    if given is not None:
        names = vector(given, role)
    elif labels is not None:
        names = [re.sub(r"\W", "_", re.sub(r"[\[\]]", "", label)) for label in labels]
    else:
        names = [f"{stem}{index}" for index in range(count)]
    if bad := [name for name in names if not isinstance(name, str) or not is_name(name)]:
        raise InputError(f"{role}: {quoted(bad[0])} cannot be a name. Give a list of names, as {role}=[...].")
    names = list(map(normal_name, names))
    if len(names) != count or len(set(names)) != count:
        raise InputError(f"{role}: expected {count} different names, not {listed(names)}. Give them as {role}=[...].")
    return names


def _start(initial: Any, states: list[str]) -> Any:
    if isinstance(initial, Mapping):
        return initial
    starts = vector(initial, "initial")
    if len(starts) != len(states):
        raise InputError(f"initial: expected a start for each of {listed(states)}, but there are {len(starts)}.")
    return dict(zip(states, starts, strict=True))
