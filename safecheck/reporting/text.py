"""Numbers and results as plain text. Every interval is rounded outward."""

from __future__ import annotations

import math
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import TYPE_CHECKING

from safecheck.model.algebra.expressions import Expr, Number
from safecheck.model.quantities import Moment
from safecheck.proof.bound import Bound, Stop
from safecheck.proof.deciding import decide

if TYPE_CHECKING:
    from safecheck.api.findings import Finding
    from safecheck.api.sweeps import Sweep
    from safecheck.model import Model
    from safecheck.simulation import Estimate

_MOST_DIGITS = 17


def printable(text: object) -> str:
    """The text with control characters, other than line breaks, written out as escapes."""
    return "".join(ascii(char)[1:-1] if _hidden(char) else char for char in str(text))


def _hidden(char: str) -> bool:
    reorders = unicodedata.bidirectional(char) in ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
    return char != "\n" and (reorders or char in "\ufffe\uffff" or unicodedata.category(char) in ("Cc", "Cs"))


def one_line(text: object) -> str:
    return printable(text).replace("\n", "\\n")


def title(model: Model) -> str:
    """What to call a model in a heading."""
    return one_line(
        f"{model.name} ({model.path})" if model.name and model.path else model.name or model.path or "model"
    )


def constant_text(expr: Expr) -> str:
    """A constant, as a decimal if that is exact."""
    if isinstance(expr, Number):
        decimal = Context(prec=_MOST_DIGITS).divide(expr.value.numerator, expr.value.denominator)
        if Fraction(decimal) == expr.value:
            return _written(decimal)
    return str(expr)


def moments_text(model: Model) -> str:
    """Which random time the moments are of."""
    if model.sde.horizon is None:
        return "Moments are of tau, with no horizon."
    return f"Moments are of min(tau, T), with the horizon T = {constant_text(model.sde.horizon)}."


def interval_text(lower: float, upper: float, enough: Callable[[Decimal, Decimal], bool] = lambda *_: True) -> str:
    """`[lower, upper]` with digits for two figures of the width, and more until the rounded ends are `enough`."""
    for digits in range(_digits(max(abs(lower), abs(upper)), abs(upper - lower)), _MOST_DIGITS + 1):
        low, high = _rounded(lower, digits, ROUND_FLOOR), _rounded(upper, digits, ROUND_CEILING)
        if enough(low, high):
            break
    return f"[{_written(low)}, {_written(high)}]"


def _digits(value: float, width: float) -> int:
    """How many digits of the value show two figures of the width."""
    if width == 0:
        return _MOST_DIGITS
    ratio = abs(value) / width
    return min(math.ceil(math.log10(min(ratio, 1e20))) + 2, _MOST_DIGITS) if ratio > 100 else 4


def _rounded(value: float, digits: int, rounding: str) -> Decimal:
    return Context(prec=digits, rounding=rounding).plus(Decimal(value))


def _written(value: Decimal) -> str:
    if not value.is_finite():
        return str(float(value))
    return format(value, "f") if -5 < value.adjusted() < 12 else format(value.normalize(), "e")


def certainty_text(bound: Bound) -> str:
    return "certified" if bound.certified else "NOT certified"


def bound_text(bound: Bound) -> str:
    return f"{bound.quantity} in {interval_text(bound.lower, bound.upper)}"


def finding_interval_text(finding: Finding) -> str:
    """The interval, with digits enough for a reader to see that it decides the claim."""

    def decides(low: Decimal, high: Decimal) -> bool:
        if finding.verdict not in ("proved", "refuted"):
            return True
        return decide(finding.claim, Fraction(low), Fraction(high) if high.is_finite() else None) is not None

    return interval_text(finding.lower, finding.upper, decides)


def estimate_text(estimate: Estimate) -> str:
    """The estimate and its 99% interval."""
    if not math.isfinite(estimate.estimate):
        return "no estimate"
    digits = _digits(estimate.estimate, estimate.high - estimate.low)
    return f"{estimate.estimate:.{digits}g}, 99% in {interval_text(estimate.low, estimate.high)}"


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())


def sampling_text(estimate: Estimate) -> str:
    """How the estimate was made, with the start that was chosen if the model has a box of them."""
    start = point_text(estimate.start or {})
    return f"{_counted(estimate.paths, 'path')}, dt = {estimate.dt:.3g}" + (f", from {start}" if start else "")


def origin_text(finding: Finding) -> str:
    return "from a kept certificate" if finding.reused else f"{finding.bound.method}, {finding.bound.seconds:.1f} s"


def finding_remarks(finding: Finding) -> list[str]:
    """The simulation's notes, the reference value and the explanation, as far as there are any."""
    remarks = list(finding.simulation.notes) if finding.simulation else []
    if (reference := finding.reference) is not None:
        digits = min(_digits(reference.value, 100 * reference.error), 10)
        remarks.append(f"reference {reference.value:.{digits}g} ({reference.source})")
        if finding.bound.certified and not reference.within(finding.lower, finding.upper):
            remarks.append("The reference lies outside the certified interval. Please report this model.")
    return [*remarks, finding.explanation] if finding.explanation else remarks


def finding_lines(finding: Finding) -> list[str]:
    """The evidence for a verdict."""
    bound, estimate = finding.bound, finding.simulation
    lines = [f"{bound.quantity} in {finding_interval_text(finding)}, {certainty_text(bound)} ({origin_text(finding)})"]
    if estimate is not None:
        lines.append(f"simulation {estimate_text(estimate)} ({sampling_text(estimate)})")
    return [printable(line) for line in (*lines, *finding_remarks(finding))]


def summary_text(results: Iterable[Iterable[Finding]], unchecked: int) -> str:
    counts = Counter(finding.verdict for findings in results for finding in findings)
    parts = [f"{_counted(count, 'claim')} {verdict}" for verdict, count in counts.items()]
    return ", ".join([*parts, f"{_counted(unchecked, 'model')} not checked"] if unchecked else parts)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def finding_text(finding: Finding) -> str:
    return "\n  ".join([f"{finding.verdict}: {one_line(finding.claim)}", *finding_lines(finding)])


def heading(model: Model, quantities: Iterable[str]) -> str:
    """The model's title, and which time the moments are of if any is among the quantities."""
    moments = any(isinstance(model.quantity(quantity), Moment) for quantity in quantities)
    return f"{title(model)}\n{moments_text(model)}" if moments else title(model)


def model_sections(model: Model) -> dict[str, list[str]]:
    """The model's mathematical content as written, by the keys of its file."""
    data = model.to_data()
    sections = {}
    for key in ("dynamics", "calculus", "definitions", "parameters", "safe", "initial", "horizon"):
        value = data.get(key)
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
    return [f"{'' if index else key:<13}{line}" for key, lines in sections for index, line in enumerate(lines)]


def sweep_cells(sweep: Sweep) -> list[list[str]]:
    """A header, and a line of cells for each row."""
    lines = [[*sweep.names, "quantity", "interval", "status"]]
    for row in sweep.rows:
        if row.bound is None:
            result = ["", row.error.partition("\n")[0]]
        else:
            shortfall = "" if row.bound.stop is Stop.DONE else f", stopped: {row.bound.stop.value}"
            result = [interval_text(row.bound.lower, row.bound.upper), certainty_text(row.bound) + shortfall]
        lines.append([*row.point.values(), row.quantity, *result])
    return [[one_line(cell) for cell in line] for line in lines]
