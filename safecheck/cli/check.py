"""`safecheck check`."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from safecheck.cli import options, outputs
from safecheck.cli.status import Status, describe, worst
from safecheck.cli.terminal import say, say_verdict, status_line, tell
from safecheck.errors import InputError
from safecheck.files import write_atomically

if TYPE_CHECKING:
    from safecheck.api.findings import Findings
    from safecheck.model import Model
    from safecheck.proof.bound import Bound

_PATTERN = "*.safe.toml"
# The report's pictures may take this share of the time limit beyond it. Much more would be an overrun.
_OVERTIME = 0.15
_DRAWING_SECONDS = 2.5  # What a small model's pictures take. Under a short limit, the search leaves them this much.


@click.command("check")
@click.argument("paths", metavar="[MODEL]...", nargs=-1)
@outputs.option("--junit", "Write the verdicts as JUnit XML.")
@outputs.option("--report", "Write a self-contained page for a reviewer.", "FILE.html")
@click.option("--certificates", metavar="DIR", help="Keep proofs here, and verify them instead of solving again.")
@click.option(
    "--simulate/--no-simulate",
    default=None,
    help="Cross-check by simulation. By default, unless kept proofs prove every claim.",
)
@options.scheduler
@options.workers
@options.search()
@options.values
@options.json
def command(
    paths: Sequence[str],
    junit: str | None,
    report: str | None,
    certificates: str | None,
    simulate: bool | None,
    scheduler: str | None,
    workers: int | None,
    values: dict[str, str],
    as_json: bool,
    **search: Any,
) -> Status:
    """Prove or refute the claims in model files.

    A folder stands for the *.safe.toml files in it, and the default is this folder. Exits with 0 if all claims are
    proved, 1 if one is refuted, 2 on bad input, 3 if one is inconclusive, and 4 if simulation contradicts a proof.
    """
    began = time.monotonic()
    from safecheck.api.crosscheck import compile_simulator
    from safecheck.api.limits import LEAST_SECONDS
    from safecheck.api.store import Store
    from safecheck.api.verdicts import check_each
    from safecheck.reporting.text import bound_text
    from safecheck.search.settings import Settings

    settings, tally = Settings(**search), _Tally(_model_files(paths or ["."]))
    store = None if certificates is None else Store(certificates)
    outputs.require_usable([junit, report], tally.files)
    allowed, searching = (1 + _OVERTIME) * max(settings.seconds, LEAST_SECONDS), settings.seconds
    if report is not None:
        simulate = simulate is not False
        searching = min(searching, allowed - _DRAWING_SECONDS)

    def show_progress(bound: Bound | None = None) -> None:
        update(tally.progress_text() + ("" if bound is None else f": {bound_text(bound)}"))

    def finished(index: int, result: Findings | Exception) -> None:
        tally.enter(list(models)[index], result)
        show_progress()

    models: dict[str, tuple[Model, float]] = {}
    with status_line("checking") as update, contextlib.suppress(KeyboardInterrupt):
        since = began
        for path in tally.files:
            try:
                model = _read(path, values, settings.seconds)
                if report is not None and simulate and not models:  # The pictures need the simulator here.
                    off_clock = compile_simulator()
                    began, since = began + off_clock, since + off_clock
                models[path] = model, since + searching - time.monotonic()
            except Exception as error:
                tally.enter(path, error)
            since = time.monotonic()
        places: dict[str, Any] = {"store": store, "workers": workers, "scheduler": scheduler}
        check_each(list(models.values()), settings, finished, simulate=simulate, progress=show_progress, **places)
    tally.close()
    written = outputs.deliver(
        tally.show_json if as_json else tally.show,
        tally.tell_errors,
        None if junit is None else lambda: tally.write_junit(junit),
        None
        if report is None
        else lambda: tally.write_report(report, bool(simulate), began + allowed * len(tally.files)),
    )
    return worst([*tally.statuses, written])


def _model_files(paths: Sequence[str]) -> list[str]:
    """A folder without models stands for itself, so that it is reported like a bad model."""
    found = (sorted(map(str, Path(path).glob(_PATTERN))) if os.path.isdir(path) else [] for path in paths)
    return list(dict.fromkeys(file for path, files in zip(paths, found, strict=True) for file in files or [path]))


def _read(path: str, values: dict[str, str], seconds: float) -> Model:
    from safecheck.api.limits import load_within
    from safecheck.api.verdicts import claims_of

    if os.path.isdir(path):
        raise InputError(
            f"{path}: there is no {_PATTERN} file in this folder. Name a model, or get one: safecheck example"
        )
    model = load_within(seconds, path, values)
    claims_of(model)
    return model


class _Tally:
    """What became of each model file: findings in `results`, or a message in `errors`."""

    def __init__(self, files: list[str]) -> None:
        self.files = files
        self.results: dict[str, Findings] = {}
        self.errors: dict[str, str] = {}
        self.statuses: list[Status] = []

    def enter(self, path: str, result: Findings | Exception) -> None:
        if isinstance(result, Exception):
            status, message = describe(result)
            self.statuses.append(status)
            self.errors[path] = message if path in message else f"{path}: {message}"
        else:
            self.statuses.extend(Status[finding.verdict.name] for finding in result)
            self.results[path] = result

    def close(self) -> None:
        """Put the results in order, and account for the files that Ctrl-C left out."""
        self.results = {path: self.results[path] for path in self.files if path in self.results}
        for path in self.files:
            if path not in self.results and path not in self.errors:
                self.statuses.append(Status.INTERRUPTED)
                self.errors[path] = f"{path}: interrupted before it was checked."

    def progress_text(self) -> str:
        done = len(self.results) + len(self.errors)
        return f"{done} of {len(self.files)} models done" if len(self.files) > 1 else "checking"

    def show(self) -> None:
        from safecheck.reporting.text import heading, summary_text

        for findings in self.results.values():
            say(heading(findings[0].model, [finding.bound.quantity for finding in findings]))
            for finding in findings:
                say_verdict(finding.verdict, str(finding.claim), finding.evidence())
            say()
        if self.results:
            say(summary_text(self.results.values(), len(self.errors)))

    def show_json(self) -> None:
        from safecheck.reporting.records import document, finding_record

        claims = [finding_record(finding) for findings in self.results.values() for finding in findings]
        say(document(claims=claims, errors=[{"model": path, "message": text} for path, text in self.errors.items()]))

    def tell_errors(self) -> None:
        for message in self.errors.values():
            tell(message)

    def write_junit(self, path: str) -> None:
        from safecheck.reporting.junit import junit_xml

        write_atomically(path, junit_xml(self.results, self.errors))

    def write_report(self, path: str, simulate: bool, deadline: float) -> None:
        from safecheck.reporting.html import report_html

        with status_line("drawing the report"):
            page = report_html(list(self.results.values()), self.errors, simulate, deadline)
        write_atomically(path, page)
