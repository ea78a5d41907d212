"""One job of a map: a search over a block of its boxes, and then the bounds that its proofs give on each box."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from safecheck.api.budget import bound_each
from safecheck.api.limits import slack
from safecheck.deadlines import Killed, OutOfTime, until
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity
from safecheck.proof.bound import Bound
from safecheck.proof.codec import Entry
from safecheck.proof.maps import MapBox, box_bounds, spread_over
from safecheck.proof.spline.starts.initials import Boxes
from safecheck.search import endings
from safecheck.search.endings import Ending
from safecheck.search.settings import Settings

Progress = Callable[[str], None]

# A search leaves time to check its proofs again, and to bound them on each box. More would cut long searches short.
_SEARCH_SHARE, _LEAST_SHARE, _BOX_SECONDS = 0.75, 0.3, 0.01
_GRACE = 0.15  # Of the time limit, by which the boxes may run late. Without their bounds the search would be lost.


@dataclass(frozen=True)
class Block:
    """Boxes to search together, for `seconds` at most. With `claims`, the search ends once it decides them."""

    boxes: Boxes
    settings: Settings
    seconds: float
    claims: tuple[Claim, ...] = ()


@dataclass
class Outcome:
    """The boxes that were reached in time. `width` is that of the searched bounds, which average over the block."""

    boxes: list[MapBox] = field(default_factory=list)
    ending: Ending = endings.TIME
    proofs: int = 0
    width: float = 0.0


def searched(model: Model, quantity: Quantity, block: Block, end: float, progress: Progress | None = None) -> Outcome:
    """`end` is on the clock of `time.time`, which other machines share. After Ctrl-C the proofs so far are used."""
    if (seconds := min(block.seconds, end - time.time())) <= 0:
        return Outcome()
    now, limit = time.monotonic(), block.settings.seconds
    deadline = now + seconds + slack(limit) + _GRACE * limit

    def share(whole: float) -> float:
        return max(_SEARCH_SHARE * whole - _BOX_SECONDS * len(block.boxes), _LEAST_SHARE * whole)

    def tell(bound: Bound) -> None:
        if progress:
            progress(f"searching {len(block.boxes):,} boxes, whose mean is in {bound.interval_text()}")

    settings = replace(block.settings, time_limit=share(block.seconds))  # The clock only stops it, and steers nothing.
    spread = spread_over(model, block.boxes)
    bound = bound_each(spread, {quantity: block.claims}, settings, tell, now + share(seconds))[quantity]
    assert bound.certificate is not None
    (entry,) = bound.certificate.entries
    proofs = (entry.lower_proof is not None) + (entry.upper_proof is not None)
    found = Outcome([], Ending(bound.stop, bound.note), proofs, bound.upper - bound.lower)
    return evaluated(found, model, quantity, block.boxes, entry, deadline, progress) if proofs else found


def evaluated(
    found: Outcome,
    model: Model,
    quantity: Quantity,
    boxes: Boxes,
    entry: Entry | None,
    deadline: float,
    progress: Progress | None,
) -> Outcome:
    """The outcome with the checker's bounds on as many boxes as it reaches by the deadline."""
    try:
        with contextlib.closing(until(deadline, box_bounds, model, quantity, boxes, entry)) as results:
            for box in results:
                found.boxes.append(box)
                if progress:
                    progress(f"bounded {len(found.boxes):,} of {len(boxes):,} boxes")
    except OutOfTime:
        found.ending = found.ending if found.ending == endings.INTERRUPTED else endings.TIME
    except Killed:
        found.ending = endings.KILLED
    except KeyboardInterrupt:
        found.ending = endings.INTERRUPTED
    return found
