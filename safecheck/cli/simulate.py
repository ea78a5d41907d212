"""`safecheck simulate`."""

import contextlib
import math
import time
from collections.abc import Sequence
from typing import Any

import click

from safecheck.cli import options
from safecheck.cli.terminal import say, status_line

_LEAST_SHARE = 0.1  # Of the time limit, for the paths, however long starting took. Much more would be an overrun.


@click.command("simulate")
@options.model
@options.quantities
@click.option("--paths", metavar="N", type=options.count, help="Number of paths.")
@click.option("--dt", metavar="H", type=options.number, help="Time step. By default it is chosen for the model.")
@click.option("--seed", metavar="S", type=click.IntRange(0, 2**63 - 1), default=0, help="Seed. [default: 0]")
@click.option("--time-limit", metavar="SECONDS", type=options.number, help="Stop early, with the paths that are done.")
@options.scheduler
@options.workers
@options.values
@options.json
def command(
    path: str, texts: Sequence[str], scheduler: str | None, values: dict[str, str], as_json: bool, **others: Any
) -> None:
    """Estimate quantities by Monte Carlo. This proves nothing."""
    began = time.monotonic()
    from safecheck.api.crosscheck import compile_simulator
    from safecheck.api.executors import cluster
    from safecheck.api.limits import load_within
    from safecheck.reporting.records import document, estimate_record
    from safecheck.reporting.text import heading

    limit = others["time_limit"]
    model = load_within(limit or math.inf, path, values)
    quantities = options.chosen(model, texts)
    place = contextlib.nullcontext() if scheduler is None else cluster(scheduler)
    with status_line("simulating") as update, place as executor:
        began += compile_simulator()
        from safecheck.simulation import simulate_many

        if limit is not None:
            others["time_limit"] = max(began + limit - time.monotonic(), _LEAST_SHARE * limit)
        run = simulate_many(
            model, quantities, executor=executor, progress=lambda n, of: update(f"{n:,} of {of:,} paths"), **others
        )
    if as_json:
        records = [estimate_record(model, estimate) for estimate in run.results]
        say(document(results=records, steps=run.steps, seconds=run.seconds))
        return
    say(heading(model, map(str, quantities)))
    for estimate in run.results:
        say(f"{estimate.quantity} is about {estimate.value_text()}")
        say(f"  {estimate.sampling_text()}; step bias about {abs(estimate.bias):.1g}")
        for note in estimate.notes:
            say(f"  {note}")
    say(f"{run.steps:,} steps in {run.seconds:.2f} s")
