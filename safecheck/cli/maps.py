"""`safecheck map`."""

from __future__ import annotations

import collections
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from safecheck.cli import options, outputs
from safecheck.cli.status import Status, worst
from safecheck.cli.terminal import say, say_table, status_line, tell
from safecheck.defaults import DEFAULT_TIME_LIMIT
from safecheck.errors import InputError

if TYPE_CHECKING:
    from safecheck.api.grids import Map

_PLOT_SECONDS = 1.5  # What drawing takes on a busy machine, which the searches leave for it.
_MOST_LINES = 50  # A longer table is printed only if no file holds it.


@click.command("map")
@options.model
@click.option(
    "--over",
    metavar="STATE=LOW:HIGH:COUNT",
    multiple=True,
    required=True,
    callback=options.assignments,
    help="Cut the start of a state into COUNT boxes. Give one state or two.",
)
@click.option("-q", "--quantity", "texts", metavar="QUANTITY", multiple=True, help="By default the first claim's.")
@click.option("--claim", "claims", metavar="CLAIM", multiple=True, help="Judge each box by this, not by the model's.")
@outputs.option("--csv", "Write a row for each box.")
@outputs.option("--plot", "Draw a heat map, as .png, .svg or .pdf.")
@options.scheduler
@options.workers
@options.search(limit_for="the whole map")
@options.values
@options.json
def command(
    path: str,
    over: dict[str, str],
    texts: Sequence[str],
    claims: Sequence[str],
    csv: str | None,
    plot: str | None,
    values: dict[str, str],
    as_json: bool,
    **others: Any,
) -> Status:
    """Compute certified bounds for each box of starts."""
    began, limit = time.monotonic(), others["time_limit"] or DEFAULT_TIME_LIMIT
    from safecheck.api import maps
    from safecheck.api.limits import load_within
    from safecheck.files import write_atomically
    from safecheck.proof.bound import Stop
    from safecheck.reporting.records import document, map_record

    if len(texts) > 1:
        raise InputError("a map shows one quantity. Give -q once.")
    options.require_apart(over, values, "--over")
    model = load_within(limit, path, values)
    outputs.require_usable([csv, plot], [path])
    if plot is not None:
        from safecheck.reporting.figures import picture_format, save_map

        picture_format(plot)
    others["spent"] = time.monotonic() - began + _PLOT_SECONDS * (plot is not None)
    with status_line("mapping") as update:
        result = maps.map(model, over, *texts, claims=claims or None, progress=update, **others)
    status = outputs.deliver(
        lambda: say(document(**map_record(result))) if as_json else _show(result, csv or plot),
        None if csv is None else lambda: write_atomically(csv, result.csv()),
        None if plot is None else lambda: save_map(result, plot),
    )
    if result.note:
        tell(result.note)
    return worst([status, Status.INTERRUPTED if result.stop is Stop.INTERRUPTED else Status.OK])


def _show(result: Map, file: str | None) -> None:
    from safecheck.reporting.text import heading
    from safecheck.text import counted, one_line

    say(heading(result.model, [result.quantity]))
    if len(result) <= _MOST_LINES or file is None:
        say_table(result.cells())
    boxes = f"{len(result):,} box{'es' * (len(result) != 1)}"
    say(f"{boxes}, certified by {counted(result.proofs, 'proof')}, {result.seconds:.1f} s")
    if result.claims:
        counts = collections.Counter(map(result.verdict, result))
        tally = ", ".join(f"{counts[verdict]:,} {verdict}" for verdict in ("proved", "refuted", "open"))
        say(f"{one_line(' and '.join(map(str, result.claims)))}: {tally}")
