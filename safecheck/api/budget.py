"""Bounding several quantities of one model within one time limit."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace

from safecheck.model import Model
from safecheck.model.quantities import Claim, Moment, Quantity
from safecheck.proof.bound import Bound, Stop
from safecheck.search.settings import Settings

Progress = Callable[[Bound], None]


def bound_each(
    model: Model, wanted: Mapping[Quantity, Sequence[Claim]], settings: Settings, progress: Progress | None = None
) -> dict[Quantity, Bound]:
    """Bound each quantity, only until its claims are decided if it has any. After Ctrl-C no new search starts.

    Each search may take an equal share of the time that is left. One that ran out of time is tried again if the others
    leave it enough to get further.
    """
    deadline = time.monotonic() + settings.seconds
    found: dict[Quantity, Bound] = {}
    allowed: dict[Quantity, float] = {}
    with contextlib.suppress(KeyboardInterrupt):
        from safecheck.api.bounds import bound

        queue = list(wanted)
        for _ in range(2):
            for position, quantity in enumerate(queue):
                share = (deadline - time.monotonic()) / (len(queue) - position)
                if quantity not in found:
                    share = max(share, 0.01)  # Some bounds need no search at all.
                elif share < 1.5 * allowed[quantity]:
                    continue
                allowed[quantity] = share
                options = asdict(replace(settings, time_limit=share))
                new = bound(model, quantity, claims=tuple(wanted[quantity]), progress=progress, **options)
                found[quantity] = _better(new, found.get(quantity, new))
                if new.stop is Stop.INTERRUPTED:
                    found[quantity] = replace(found[quantity], stop=new.stop, note=new.note)
                    raise KeyboardInterrupt
            queue = [quantity for quantity in queue if found[quantity].stop is Stop.TIME_LIMIT]
    return {quantity: found.get(quantity) or unsearched(quantity, settings) for quantity in wanted}


def unsearched(quantity: Quantity, settings: Settings) -> Bound:
    """What is known of a quantity when Ctrl-C came before its search gave anything."""
    upper = math.inf if isinstance(quantity, Moment) else 1.0
    note = "Interrupted before any bound was proved. Run it again."
    return Bound(str(quantity), 0.0, upper, False, settings.method, 0.0, Stop.INTERRUPTED, note)


def _better(new: Bound, old: Bound) -> Bound:
    return min(new, old, key=lambda b: (not b.certified, b.stop is not Stop.DONE, b.upper - b.lower, -b.lower))
