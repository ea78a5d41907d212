"""`safecheck bound`."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from safecheck.cli import options, outputs
from safecheck.cli.status import Status
from safecheck.cli.terminal import say, status_line, tell

if TYPE_CHECKING:
    from safecheck.model import Model
    from safecheck.proof.bound import Bound


@click.command("bound")
@options.model
@options.quantities
@outputs.option("--certificate", "Save the proof, for 'safecheck verify'.")
@options.search()
@options.values
@options.json
def command(
    path: str, texts: Sequence[str], certificate: str | None, values: dict[str, str], as_json: bool, **search: Any
) -> Status:
    """Compute certified lower and upper bounds.

    Refines until upper - lower <= atol + rtol * max(|lower|, |upper|). At the time limit or on Ctrl-C it prints the
    best bounds so far.
    """
    began = time.monotonic()
    from safecheck.api.budget import bound_each
    from safecheck.api.limits import load_within
    from safecheck.reporting.records import bound_record, document
    from safecheck.reporting.text import bound_text
    from safecheck.search.settings import Settings

    settings = Settings(**search)
    model = load_within(settings.seconds, path, values)
    quantities = options.chosen(model, texts)
    outputs.require_usable([certificate], [path])
    with status_line("searching") as update:
        found = bound_each(
            model, dict.fromkeys(quantities, ()), settings, lambda b: update(bound_text(b)), began + settings.seconds
        )
    bounds = [found[quantity] for quantity in quantities]

    def show() -> None:
        if as_json:
            say(document(results=[bound_record(model, bound) for bound in bounds]))
        else:
            show_bounds(model, bounds)

    return outputs.deliver(show, None if certificate is None else lambda: _save(list(found.values()), certificate))


def show_bounds(model: Model, bounds: Sequence[Bound]) -> None:
    from safecheck.reporting.text import bound_text, heading

    say(heading(model, [bound.quantity for bound in bounds]))
    for bound in bounds:
        say(f"{bound_text(bound)}, {bound.certainty_text()} ({bound.search_text()})")
        if bound.note:
            say(f"  {bound.note}")


def _save(bounds: Sequence[Bound], path: str) -> None:
    from safecheck.proof.certificate import Certificate

    proofs = [bound.certificate for bound in bounds if bound.certified and bound.certificate]
    if proofs:
        Certificate.merged(proofs).save(path)
    if missing := ", ".join(bound.quantity for bound in bounds if not bound.certified):
        outcome = "leaves it out" if proofs else "was not written"
        tell(f"warning: nothing is certified for {missing}, so {path} {outcome}.")
