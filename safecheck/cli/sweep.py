"""`safecheck sweep`."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from decimal import Context
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import click

from safecheck.cli import options, outputs
from safecheck.cli.status import Status, worst
from safecheck.cli.terminal import say, say_table, status_line, tell
from safecheck.defaults import DEFAULT_TIME_LIMIT
from safecheck.errors import InputError

if TYPE_CHECKING:
    from safecheck.api.rows import Sweep

_PLOT_SECONDS = 1.5  # What drawing takes on a busy machine, which the searches leave for it.
_RANGE = re.compile(rf"{options.DECIMAL}:{options.DECIMAL}:\s*(\d{{1,9}})")


@click.command("sweep")
@options.model
@options.vary(
    "NAME=LOW:HIGH:COUNT",
    "COUNT evenly spaced values of a parameter, a state's start or the horizon. Repeat for a grid.",
)
@options.quantities
@click.option("--csv", metavar="FILE", help="Write rows here as they finish, and resume from those already there.")
@outputs.option("--plot", "Draw the bounds, as .png, .svg or .pdf.")
@options.scheduler
@options.workers
@options.search(limit_for="each point")
@options.values
@options.json
def command(
    path: str,
    vary: dict[str, str],
    texts: Sequence[str],
    csv: str | None,
    plot: str | None,
    values: dict[str, str],
    as_json: bool,
    **others: Any,
) -> Status:
    """Compute certified bounds over a range of parameters."""
    began = time.monotonic()
    from safecheck.api.limits import load_within
    from safecheck.api.sweeps import sweep
    from safecheck.reporting.records import document, row_record

    options.require_apart(vary, values)
    grid = {name: _spaced(name, text) for name, text in vary.items()}
    model = load_within(others["time_limit"] or DEFAULT_TIME_LIMIT, path, values)
    outputs.require_usable([csv, plot], [path])
    if plot is not None:
        from safecheck.reporting.figures import picture_format, save_sweep

        picture_format(plot)
    others["spent"] = time.monotonic() - began + _PLOT_SECONDS * (plot is not None)
    with status_line("sweeping") as update:
        result = sweep(model, grid, texts, csv=csv, progress=lambda n, of: update(f"{n} of {of} rows"), **others)

    def show() -> None:
        if as_json:
            say(document(results=[row_record(model, row) for row in result.rows], interrupted=result.interrupted))
        else:
            _show(result)

    def draw() -> None:
        if plot is not None and any(row.bound for row in result.rows):
            save_sweep(result, plot)

    return worst([outputs.deliver(show, draw), _remarks(result, csv)])


def _remarks(result: Sweep, csv: str | None) -> Status:
    """Say what a reader of the rows should know, and give the status that goes with it."""
    if reused := [row.bound for row in result.rows if row.reused and row.bound]:
        tell(f"{len(reused)} of the rows were already in {csv}.")
    if unproved := sum(not bound.certified for bound in reused):
        tell(f"{unproved} of them have no verified proof, so they are not certified. Delete a row to redo it.")
    if result.interrupted:
        tell(f"Interrupted. The same command resumes from {csv}." if csv else "Interrupted. --csv lets a sweep resume.")
    if failed := [row for row in result.rows if row.error]:
        tell(f"{len(failed)} of {len(result.rows)} rows have no bounds. The first: {failed[0].error}")
    if failed or not result.saved:
        return Status.BAD_INPUT
    return Status.INTERRUPTED if result.interrupted else Status.OK


def _spaced(name: str, text: str) -> list[str]:
    """Values as short decimals, so that the number in the output is exactly the one that was certified."""
    from safecheck.api.sweeps import MAX_POINTS

    match = _RANGE.fullmatch(text.replace("−", "-"))
    if match is None:
        raise InputError(f"--vary {name}={text}: expected LOW:HIGH:COUNT in plain numbers, such as {name}=0.5:2:4.")
    low, high, count = Fraction(match[1]), Fraction(match[2]), int(match[3])
    if not 0 < count <= MAX_POINTS or (low == high) != (count == 1):
        raise InputError(f"--vary {name}={text}: COUNT must be from 2 to {MAX_POINTS:,}, or 1 if LOW equals HIGH.")
    exact = [low + (high - low) * index / max(count - 1, 1) for index in range(count)]
    context = Context(prec=12 + max(len(match[1]), len(match[2])))
    decimals = [context.divide(value.numerator, value.denominator).normalize(context) for value in exact]
    return [format(value, "f" if abs(value.adjusted()) < 20 else "e") for value in decimals]


def _show(result: Sweep) -> None:
    from safecheck.reporting.text import heading

    say(heading(result.model, {row.quantity for row in result.rows}))
    say_table(result.cells())
