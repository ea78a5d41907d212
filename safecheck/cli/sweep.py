"""`safecheck sweep`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Context
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import click

from safecheck.cli import options
from safecheck.cli.status import Status
from safecheck.cli.terminal import say, status_line, tell
from safecheck.errors import InputError

if TYPE_CHECKING:
    from safecheck.api.sweeps import Sweep

_NUMBER = r"\s*([-+]?(?:\d{1,50}\.?\d{0,50}|\.\d{1,50})(?:[eE][-+]?\d{1,3})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:{_NUMBER}:\s*(\d{{1,9}})")


@click.command("sweep")
@options.model
@click.option(
    "--vary",
    metavar="NAME=LOW:HIGH:COUNT",
    multiple=True,
    required=True,
    callback=options.assignments,
    help="COUNT evenly spaced values of a parameter, a state's start or the horizon. Repeat for a grid.",
)
@options.quantities
@click.option("--csv", metavar="FILE", help="Write rows here as they finish, and resume from those already there.")
@click.option("--plot", metavar="FILE", help="Draw the bounds, as .png, .svg or .pdf.")
@options.scheduler
@options.workers
@options.search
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
    from safecheck.api.sweeps import sweep
    from safecheck.model import load
    from safecheck.reporting.records import document, row_record

    if both := vary.keys() & values.keys():
        raise InputError(f"{min(both)!r} is given to both --set and --vary. Keep one.")
    grid = {name: _spaced(name, text) for name, text in vary.items()}
    model = load(path, values)
    options.check_outputs([csv, plot], [path])
    if plot is not None:
        from safecheck.reporting.figures import picture_format, save_sweep

        picture_format(plot)
    with status_line("sweeping") as update:
        result = sweep(model, grid, texts, csv=csv, progress=lambda n, of: update(f"{n} of {of} rows"), **others)
    if as_json:
        say(document(results=[row_record(model, row) for row in result.rows], interrupted=result.interrupted))
    else:
        _show(result)
    if plot is not None and any(row.bound for row in result.rows):
        save_sweep(result, plot)
    if reused := sum(row.reused for row in result.rows):
        tell(f"{reused} of the rows were already in {csv}.")
    if result.interrupted:
        tell(f"Interrupted. The same command resumes from {csv}." if csv else "Interrupted. --csv lets a sweep resume.")
    if failed := [row for row in result.rows if row.error]:
        raise InputError(f"{len(failed)} of {len(result.rows)} rows have no bounds. The first: {failed[0].error}")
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
    lines = result.cells()
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())
