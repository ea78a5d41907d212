"""Models and summaries as plain text. Each result words itself."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from decimal import Context
from fractions import Fraction
from typing import TYPE_CHECKING

from safecheck.model import Model
from safecheck.model.algebra.expressions import Expr, Number
from safecheck.model.quantities import Moment
from safecheck.proof.bound import Bound
from safecheck.proof.rounding import FLOAT_DIGITS, decimal_text
from safecheck.text import counted, one_line

if TYPE_CHECKING:
    from safecheck.api.findings import Finding

_FIRST_KEYS = (
    "dynamics",
    "jumps",
    "calculus",
    "definitions",
    "parameters",
    "disturbances",
    "safe",
    "initial",
    "starts",
    "horizon",
)


def title(model: Model) -> str:
    """What to call a model in a heading."""
    return one_line(
        f"{model.name} ({model.path})" if model.name and model.path else model.name or model.path or "model"
    )


def constant_text(expr: Expr) -> str:
    """A constant, as a decimal if that is exact."""
    if isinstance(expr, Number):
        decimal = Context(prec=FLOAT_DIGITS).divide(expr.value.numerator, expr.value.denominator)
        if Fraction(decimal) == expr.value:
            return decimal_text(decimal)
    return str(expr)


def moments_text(model: Model) -> str:
    """Which random time the moments are of."""
    if model.sde.horizon is None:
        return "Moments are of tau, with no horizon."
    return f"Moments are of min(tau, T), with the horizon T = {constant_text(model.sde.horizon)}."


def bound_text(bound: Bound) -> str:
    return f"{bound.quantity} in {bound.interval_text()}"


def summary_text(results: Iterable[Iterable[Finding]], unchecked: int) -> str:
    counts = Counter(finding.verdict for findings in results for finding in findings)
    parts = [f"{counted(count, 'claim')} {verdict}" for verdict, count in counts.items()]
    return ", ".join([*parts, f"{counted(unchecked, 'model')} not checked"] if unchecked else parts)


def heading(model: Model, quantities: Iterable[str]) -> str:
    """The model's title, and which time the moments are of if any is among the quantities."""
    moments = any(isinstance(model.quantity(quantity), Moment) for quantity in quantities)
    return f"{title(model)}\n{moments_text(model)}" if moments else title(model)


def model_sections(model: Model) -> dict[str, list[str]]:
    """The model's mathematical content as written, by the keys of its file."""
    data, sections = model.to_data(), {}
    for key in dict.fromkeys([*_FIRST_KEYS, *data]):  # Every key, so that no term can be left out of sight.
        value = None if key in ("name", "description", "claims") else data.get(key)
        if isinstance(value, dict):
            sections[key] = [_entry_text(key, name, entry) for name, entry in value.items()]
        elif value:
            sections[key] = [value] if isinstance(value, str) else value
    return {key: [one_line(line) for line in lines] for key, lines in sections.items() if lines}


def _entry_text(key: str, name: str, value: str | list[str]) -> str:
    if isinstance(value, str):
        return f"{name}: {value}" if key == "safe" else f"{name} = {value}"
    return f"{name} in [{', '.join(value)}]"


def model_lines(model: Model) -> list[str]:
    sections = model_sections(model).items()
    return [f"{'' if index else key:<14}{line}" for key, lines in sections for index, line in enumerate(lines)]
