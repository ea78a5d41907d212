"""The report: one HTML page for a reviewer. The template escapes every value."""

import datetime
import importlib.metadata
from collections.abc import Mapping, Sequence

import jinja2

from safecheck.api.findings import Findings
from safecheck.reporting import text
from safecheck.text import printable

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
    return value if hasattr(value, "__html__") else printable(value)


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
