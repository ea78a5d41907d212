"""`safecheck check`."""

from __future__ import annotations

import shutil
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from safecheck.cli import options
from safecheck.cli.status import Status, describe, worst
from safecheck.cli.terminal import VERDICT_WIDTH, say, status_line, tell
from safecheck.errors import InputError
from safecheck.files import write_atomically
from safecheck.text import one_line

if TYPE_CHECKING:
    from safecheck.api.findings import Findings
    from safecheck.model import Model
    from safecheck.proof.bound import Bound

_PATTERN = "*.safe.toml"


@click.command("check")
@click.argument("paths", metavar="[MODEL]...", nargs=-1)
@click.option("--junit", metavar="FILE", help="Write the verdicts as JUnit XML.")
@click.option("--report", metavar="FILE.html", help="Write a self-contained page for a reviewer.")
@click.option("--certificates", metavar="DIR", help="Keep proofs here, and verify them instead of solving again.")
@click.option(
    "--simulate/--no-simulate",
    default=None,
    help="Cross-check by simulation. By default, unless kept proofs prove every claim.",
)
@options.scheduler
@options.workers
@options.search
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
    from safecheck.api.store import Store
    from safecheck.api.verdicts import check_each, claims_of
    from safecheck.model import load
    from safecheck.reporting.text import bound_text
    from safecheck.search.settings import Settings

    files, settings = _model_files(paths), Settings(**search)
    store = None if certificates is None else Store(certificates)
    options.check_outputs([junit, report], files)
    models: dict[str, Model] = {}
    results: dict[str, Findings] = {}
    errors: dict[str, str] = {}
    statuses: list[Status] = []

    def failed(path: str, error: Exception) -> None:
        status, message = describe(error)
        errors[path] = message if path in message else f"{path}: {message}"
        statuses.append(status)

    def finished(index: int, result: Findings | Exception) -> None:
        path = list(models)[index]
        if isinstance(result, Exception):
            failed(path, result)
        else:
            results[path] = result
            statuses.extend(Status[finding.verdict.name] for finding in result)
        show_progress()

    def show_progress(bound: Bound | None = None) -> None:
        count = f"{len(results) + len(errors)} of {len(files)} models done" if len(files) > 1 else "checking"
        update(count if bound is None else f"{count}: {bound_text(bound)}")

    for path in files:
        try:
            model = load(path, values)
            claims_of(model)
            models[path] = model
        except Exception as error:
            failed(path, error)
    with status_line("checking") as update:
        check_each(
            list(models.values()),
            settings,
            finished,
            store=store,
            simulate=True if simulate is None and report is not None else simulate,
            workers=workers,
            scheduler=scheduler,
            progress=show_progress,
        )
    results = {path: results[path] for path in files if path in results}
    if results:
        (_show_json if as_json else _show)(results, errors)
    for message in errors.values():
        tell(message)
    _write(results, errors, junit, report, simulate is not False)
    return worst(statuses)


def _model_files(paths: Sequence[str]) -> list[str]:
    files: list[str] = []
    for path in paths or ["."]:
        if not path or not Path(path).is_dir():
            files.append(path)
        elif found := sorted(map(str, Path(path).glob(_PATTERN))):
            files += found
        else:
            folder = path if paths else "this folder"
            raise InputError(f"there is no {_PATTERN} file in {folder}. Name a model, or get one: safecheck example")
    return list(dict.fromkeys(files))


def _show(results: Mapping[str, Findings], errors: Mapping[str, str]) -> None:
    from safecheck.reporting.text import heading, summary_text

    indent, width = " " * VERDICT_WIDTH, max(shutil.get_terminal_size((120, 0)).columns, 100)
    for findings in results.values():
        say(heading(findings[0].model, [finding.bound.quantity for finding in findings]))
        for finding in findings:
            say(one_line(finding.claim), finding.verdict)
            for line in finding.evidence():
                say(textwrap.fill(line, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False))
        say()
    say(summary_text(results.values(), len(errors)))


def _show_json(results: Mapping[str, Findings], errors: Mapping[str, str]) -> None:
    from safecheck.reporting.records import document, finding_record

    claims = [finding_record(finding) for findings in results.values() for finding in findings]
    say(document(claims=claims, errors=[{"model": path, "message": message} for path, message in errors.items()]))


def _write(
    results: Mapping[str, Findings], errors: Mapping[str, str], junit: str | None, report: str | None, simulate: bool
) -> None:
    """Files are written even if every model was bad, so that an older success cannot pass for this run."""
    if junit is not None:
        from safecheck.reporting.junit import junit_xml

        write_atomically(junit, junit_xml(results, errors))
    if report is not None:
        from safecheck.reporting.html import report_html

        with status_line("drawing the report"):
            page = report_html(list(results.values()), errors, simulate)
        write_atomically(report, page)
