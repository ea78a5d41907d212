"""`safecheck check`."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from safecheck.api.interrupts import like_ctrl_c
from safecheck.cli import options, outputs
from safecheck.cli.status import Status, worst
from safecheck.cli.terminal import status_line
from safecheck.errors import InputError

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
    began, stopped = time.monotonic(), threading.Event()
    with like_ctrl_c(first=stopped.set):  # Even a run that is stopped this early writes its outputs.
        from safecheck.api.crosscheck import compile_simulator
        from safecheck.api.limits import LEAST_SECONDS
        from safecheck.api.store import Store
        from safecheck.api.verdicts import check_each
        from safecheck.cli.tally import Tally
        from safecheck.reporting.text import bound_text
        from safecheck.search.settings import Settings

    settings, tally = Settings(**search), Tally(_model_files(paths or ["."]))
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
        for path in () if stopped.is_set() else tally.files:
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
    deadline = began + allowed * len(tally.files)
    written = outputs.deliver(
        tally.show_json if as_json else tally.show,
        tally.tell_errors,
        None if junit is None else lambda: tally.write_junit(junit),
        None if report is None else lambda: tally.write_report(report, bool(simulate), deadline),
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
