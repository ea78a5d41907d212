"""`safecheck simulate`."""

import contextlib
import math
import time
from collections.abc import Sequence
from typing import Any

import click

from safecheck.api.interrupts import like_ctrl_c
from safecheck.cli import options
from safecheck.cli.status import Status
from safecheck.cli.terminal import say, status_line, tell

_LEAST_SHARE = 0.1  # Of the time limit, for the paths, however long starting took. Much more would be an overrun.


@click.command("simulate")
@options.model
@options.quantities
@click.option("--paths", metavar="N", type=options.count, help="Number of paths.")
@click.option("--dt", metavar="H", type=options.number, help="Time step. By default it is chosen for the model.")
@click.option("--seed", metavar="S", type=click.IntRange(0, 2**63 - 1), default=0, help="Seed. [default: 0]")
@click.option("--rare", is_flag=True, help="Also estimate probabilities that are too small for plain paths.")
@click.option(
    "--worst",
    type=click.Choice(["low", "high"]),
    help="Look for the start and disturbance that give this value. By default, the less safe.",
)
@click.option("--time-limit", metavar="SECONDS", type=options.number, help="Stop early, with the paths that are done.")
@options.scheduler
@options.workers
@options.values
@options.json
def command(
    path: str, texts: Sequence[str], scheduler: str | None, values: dict[str, str], as_json: bool, **others: Any
) -> Status:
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
        from safecheck.simulation.clock import HURRY

        if limit is not None:
            others["time_limit"] = max(began + limit - time.monotonic(), _LEAST_SHARE * limit)
        try:
            with like_ctrl_c(first=HURRY.set):
                run = simulate_many(
                    model,
                    quantities,
                    executor=executor,
                    progress=lambda n, of: update(f"{n:,} of {of:,} paths"),
                    **others,
                )
            status = Status.INTERRUPTED if HURRY.is_set() else Status.OK
        finally:
            HURRY.clear()
    if status is Status.INTERRUPTED:
        tell("Interrupted, which ends the run as the time limit would.")
    if as_json:
        records = [estimate_record(model, estimate) for estimate in run.results]
        say(document(results=records, steps=run.steps, seconds=run.seconds))
        return status
    say(heading(model, map(str, quantities)))
    for estimate in run.results:
        say(f"{estimate.quantity} is {'about ' * math.isfinite(estimate.estimate)}{estimate.value_text()}")
        if estimate.paths:
            say(f"  {estimate.sampling_text()}; step bias about {abs(estimate.bias):.1g}")
        for note in estimate.notes:
            say(f"  {note}")
        if estimate.estimate == 0 < estimate.high and estimate.quantity.startswith("P") and not others["rare"]:
            say("  No path met this event. --rare estimates how unlikely it is.")
    say(f"{run.steps:,} steps in {run.seconds:.2f} s")
    return status
