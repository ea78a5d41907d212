"""`safecheck explain`."""

import click

from safecheck.cli import options
from safecheck.cli.terminal import say


@click.command("explain")
@options.model
@click.option("--latex", is_flag=True, help="Write LaTeX in place of plain text.")
@options.degree
@options.values
@options.json
def command(path: str, latex: bool, degree: int | None, values: dict[str, str], as_json: bool) -> None:
    """Show the model as it is understood.

    Prints the SDE, the augmented system, the generator, the exit faces and the size of the program.
    """
    from safecheck.api.explanation import explain
    from safecheck.model import load
    from safecheck.reporting.records import document

    text = explain(load(path, values), latex=latex, degree=degree)
    say(document(explanation=text) if as_json else text.rstrip("\n"))
