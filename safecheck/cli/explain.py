"""`safecheck explain`."""

import time

import click

from safecheck.cli import options
from safecheck.cli.terminal import say
from safecheck.defaults import EXPLAIN_SECONDS

_LEAST_SECONDS = 1.0  # For the parts, however long starting took: enough to write out the model.


@click.command("explain")
@options.model
@click.option("--latex", is_flag=True, help="Write LaTeX in place of plain text.")
@options.degree
@click.option(
    "--time-limit",
    metavar="SECONDS",
    type=options.number,
    default=EXPLAIN_SECONDS,
    help=f"Leave out what takes longer. [default: {EXPLAIN_SECONDS:g}]",
)
@options.values
@options.json
def command(
    path: str, latex: bool, degree: int | None, time_limit: float, values: dict[str, str], as_json: bool
) -> None:
    """Show the model as it is understood.

    Prints the SDE, the augmented system, the generator, the exit faces and the size of the program.
    """
    deadline = time.monotonic() + time_limit
    from safecheck.api.explanation import explain
    from safecheck.api.limits import load_within
    from safecheck.reporting.records import document

    model = load_within(time_limit, path, values)
    text = explain(model, latex=latex, degree=degree, time_limit=max(deadline - time.monotonic(), _LEAST_SECONDS))
    say(document(explanation=text) if as_json else text.rstrip("\n"))
