"""The report: one HTML page for a reviewer. The template escapes every value."""

import datetime
import importlib.metadata
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jinja2

from safecheck.api.findings import Findings
from safecheck.api.interrupts import like_ctrl_c
from safecheck.deadlines import Killed, OutOfTime, until
from safecheck.reporting import text
from safecheck.text import printable

COLOURS = {"contradiction": "#8250df", "refuted": "#cf222e", "inconclusive": "#9a6700", "proved": "#1a7f37"}
_HURRIED_SECONDS = 2.0  # For the pictures after Ctrl-C, when a CI runner is about to kill the job.
_LABELS = {
    "dynamics": "Equations",
    "jumps": "Rates of jumps",
    "safe": "Safe while",
    "initial": "Start",
    "starts": "Only starts with",
}  # Other keys are their own labels.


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


def report_html(results: Sequence[Findings], errors: Mapping[str, str], simulate: bool, deadline: float) -> str:
    """One self-contained page, with the pictures that are drawn by the deadline.

    `errors` holds the message for each model that could not be checked.
    """
    pictures, missing = _drawn(results, simulate, deadline)
    verdicts = {finding.verdict for findings in results for finding in findings}
    page = _TEMPLATES.get_template("report.html").render(
        subject=", ".join([*(text.title(findings[0].model) for findings in results), *errors]),
        version=importlib.metadata.version("safecheck-sde"),
        date=f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC",
        summary=text.summary_text(results, len(errors)),
        colour=COLOURS["refuted" if errors else next(verdict for verdict in COLOURS if verdict in verdicts)],
        errors=errors,
        sections=list(zip(results, pictures, strict=True)),
        missing=missing,
    )
    return page.lstrip()


def _drawn(results: Sequence[Findings], simulate: bool, deadline: float) -> tuple[list[list[dict[str, str]]], str]:
    """Each model's pictures, and why some are missing if they are."""
    drawn: list[list[dict[str, str]]] = [[] for _ in results]
    if any(findings.interrupted for findings in results):
        simulate, deadline = False, min(deadline, time.monotonic() + _HURRIED_SECONDS)
    try:
        with like_ctrl_c():
            for index, picture in until(deadline, _pictures, results, simulate, deadline) if results else ():
                drawn[index].append(picture)
    except OutOfTime:
        return drawn, "the time limit was reached. Raise --time-limit."
    except (Killed, KeyboardInterrupt) as error:
        return drawn, str(error) or "the run was interrupted."
    return drawn, ""


def _pictures(*arguments: Any) -> Iterator[tuple[int, dict[str, str]]]:
    """Matplotlib is slow to load, so only the child process does."""
    from safecheck.reporting.figures import pictures

    return pictures(*arguments)
