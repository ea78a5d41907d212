"""`safecheck margin`."""

from __future__ import annotations

import re
import time
from typing import TYPE_CHECKING, Any

import click

from safecheck.cli import options, outputs
from safecheck.cli.status import Status, worst
from safecheck.cli.terminal import say, say_verdict, status_line, tell
from safecheck.defaults import DEFAULT_TIME_LIMIT, MARGIN_RTOL
from safecheck.errors import InputError

if TYPE_CHECKING:
    from safecheck.api.trials import Margin, Trial


@click.command("margin")
@options.model
@options.vary(
    "NAME=FROM:TO", "A parameter, a state's start or the horizon, from the safe end of its range to the other."
)
@outputs.option("--certificate", "Save the proofs for the furthest proved value.")
@click.option("--simulate/--no-simulate", default=True, help="Cross-check that value by simulation, as by default.")
@options.search(MARGIN_RTOL, "all values")
@options.values
@options.json
def command(
    path: str,
    vary: dict[str, str],
    certificate: str | None,
    simulate: bool,
    values: dict[str, str],
    as_json: bool,
    **search: Any,
) -> Status:
    """Find how far a parameter can move with every claim proved.

    Reports the furthest value at which all claims were proved, and the nearest at which one was refuted. Nothing is
    claimed between the values tried. The tolerances are for the parameter, and the time limit is for all values.
    Exits with 0 if some value is proved, 1 if a claim is refuted at FROM, and 3 if neither.
    """
    began = time.monotonic()
    from safecheck.api.limits import load_within
    from safecheck.api.margins import margin
    from safecheck.reporting.records import document, margin_record

    options.require_apart(vary, values)
    (name, text), *others = vary.items()
    ends = re.fullmatch(f"{options.DECIMAL}:{options.DECIMAL}", text.replace("−", "-"))
    if others or ends is None:
        raise InputError(f"expected one --vary NAME=FROM:TO in plain numbers, such as --vary {name}=0.1:2.")
    span = {name: (float(ends[1]), float(ends[2]))}
    model = load_within(search["time_limit"] or DEFAULT_TIME_LIMIT, path, values)
    outputs.require_usable([certificate], [path])

    def show_progress(trial: Trial) -> None:
        update(f"{name} = {trial.value_text()}: {trial.verdict}")

    with status_line("searching") as update:
        result = margin(
            model, span, simulate=simulate, progress=show_progress, spent=time.monotonic() - began, **search
        )
    written = outputs.deliver(
        lambda: say(document(**margin_record(result))) if as_json else _show(result),
        None if certificate is None else lambda: _save(result, certificate),
    )
    return worst([Status[result.verdict.name], written])


def _show(result: Margin) -> None:
    from safecheck.reporting.text import heading

    say(heading(result.model, map(str, result.model.quantities())))
    for trial in result.trials:
        say_verdict(trial.verdict, f"{result.name} = {trial.value_text()}: {'; '.join(trial.evidence())}", ())
    say(f"\n{result}")


def _save(result: Margin, path: str) -> None:
    if (certificate := result.certificate) is None:
        tell(f"warning: no value is proved, so {path} was not written.")
    else:
        certificate.save(path)
