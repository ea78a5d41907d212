"""`map`: certified bounds for each box of starts along one or two states."""

import time
from collections.abc import Iterable, Mapping
from typing import Any

from safecheck.api.blocks import Progress
from safecheck.api.executors import pool_size
from safecheck.api.grids import Map, boxes_of
from safecheck.api.survey import Survey
from safecheck.defaults import METHODS
from safecheck.errors import InputError
from safecheck.files import FilePath, require_writable, write_atomically
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity
from safecheck.search.settings import Settings


def map(
    model: Model,
    over: Mapping[str, Any],
    quantity: str | Quantity | None = None,
    *,
    claims: Iterable[str | Claim] | None = None,
    csv: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    spent: float = 0.0,
    **search: Any,
) -> Map:
    """Bound a quantity over each whole box of a grid of starts, such as `over={"x": (-1, 1, 20)}`.

    The other states start as in the model. By default the quantity is that of the first claim, and the `claims` are the
    model's on it. `search` takes the options of `bound`: the time limit is for the whole map, and the tolerances are
    for the mean gap between the two barrier functions. At the limit or on Ctrl-C, each box has the best bounds proved
    so far. `progress` is called with a line of text. `spent` seconds, which the caller needs for itself, come off the
    limit.
    """
    began = time.monotonic()
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {model!r:.40}. Read a file with safecheck.load(path).")
    settings, boxes = Settings(**search), boxes_of(model, over)
    if not METHODS[settings.method].certified:
        raise InputError(f"the method {settings.method!r} gives no proofs, which a map needs. Leave out --method.")
    given = None if claims is None else [model.claim(own) for own in ([claims] if isinstance(claims, str) else claims)]
    chosen = model.quantity(quantity or (given[0].quantity if given else model.quantities()[0]))
    if any(claim.quantity != chosen for claim in given or ()):
        raise InputError(f"a map shows one quantity, so every claim must be about {chosen}.")
    judged = tuple(claim for claim in (model.claims if given is None else given) if claim.quantity == chosen)
    pool_size(1, workers)
    if csv is not None:
        require_writable(csv)
    run = Survey(model, chosen, boxes, judged, settings, progress, workers, scheduler, spent)
    run.fill()
    states, ending = tuple(state for state, _ in boxes[0]), run.ending
    results, seconds = tuple(run.found.values()), time.monotonic() - began
    found = Map(model, str(chosen), states, results, judged, run.proofs, seconds, ending.stop, ending.note)
    if csv is not None:
        write_atomically(csv, found.csv())
    return found
