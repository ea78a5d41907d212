"""HTML: the report page, and tables for notebooks. The templates escape every value."""

from __future__ import annotations

import datetime
import importlib.metadata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jinja2

from safecheck.reporting import text

if TYPE_CHECKING:
    from safecheck.api.findings import Findings
    from safecheck.api.sweeps import Sweep
    from safecheck.proof.bound import Bound
    from safecheck.simulation import Estimate

COLOURS = {"contradiction": "#8250df", "refuted": "#cf222e", "inconclusive": "#9a6700", "proved": "#1a7f37"}
_LABELS = {
    "dynamics": "Equations",
    "calculus": "Calculus",
    "definitions": "Definitions",
    "parameters": "Parameters",
    "safe": "Safe while",
    "initial": "Start",
    "horizon": "Horizon",
}


def _visible(value: object) -> object:
    return value if hasattr(value, "__html__") else text.printable(value)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("safecheck.reporting"),
    autoescape=True,
    finalize=_visible,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals.update(text=text, colours=COLOURS, labels=_LABELS)


def report_html(results: Sequence[Findings], errors: Mapping[str, str], simulate: bool = True) -> str:
    """One self-contained page. `errors` holds the message for each model that could not be checked."""
    from safecheck.reporting.figures import pictures

    verdicts = {finding.verdict for findings in results for finding in findings}
    page = _TEMPLATES.get_template("report.html").render(
        subject=", ".join([*(text.title(findings[0].model) for findings in results), *errors]),
        version=importlib.metadata.version("safecheck-sde"),
        date=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        summary=text.summary_text(results, len(errors)),
        colour=COLOURS["refuted" if errors else next(verdict for verdict in COLOURS if verdict in verdicts)],
        errors=errors,
        sections=[(findings, pictures(findings, simulate and not findings.interrupted)) for findings in results],
    )
    return page.lstrip()


def _table(macro: str, content: Any) -> str:
    return str(getattr(_TEMPLATES.get_template("tables.html").module, macro)(content))


def findings_html(findings: Findings) -> str:
    return _table("findings_table", findings)


def sweep_html(sweep: Sweep) -> str:
    return _table("cells_table", text.sweep_cells(sweep))


def bound_html(bound: Bound) -> str:
    interval, search = text.interval_text(bound.lower, bound.upper), f"{bound.method}, {bound.seconds:.1f} s"
    cells = [bound.quantity, interval, text.certainty_text(bound), f"{search}. {bound.note}" if bound.note else search]
    return _table("cells_table", [["quantity", "interval", "status", "search"], cells])


def estimate_html(estimate: Estimate) -> str:
    cells = [
        estimate.quantity,
        text.estimate_text(estimate),
        ". ".join([text.sampling_text(estimate), *estimate.notes]),
    ]
    return _table("cells_table", [["quantity", "estimate", "simulation"], cells])
