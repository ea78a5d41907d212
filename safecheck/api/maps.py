"""`map`: certified bounds for each box of starts along one or two states."""

import functools
import itertools
import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from safecheck.api.blocks import Block, Outcome, Progress, evaluated, searched
from safecheck.api.executors import pool_size, run_jobs
from safecheck.api.grids import Map, boxes_of, verdict_of
from safecheck.api.limits import slack
from safecheck.defaults import DEFAULT_RTOL, METHODS
from safecheck.errors import InputError
from safecheck.files import FilePath, require_writable, write_atomically
from safecheck.model import Model
from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import ZERO
from safecheck.model.quantities import Claim, ExitBy, Moment, Quantity
from safecheck.model.sde import Feature
from safecheck.proof.bound import Stop
from safecheck.proof.maps import MapBox, unbounded
from safecheck.proof.spline.starts.initials import Boxes, hull_of
from safecheck.proof.spline.tasks import deadline_of
from safecheck.search import endings
from safecheck.search.endings import Ending
from safecheck.search.settings import Settings
from safecheck.search.spline.sparsity import idle_states
from safecheck.search.stopping import StoppingRule

_SPLINE_STATES = 3  # With more that matter, no one barrier function is good over a whole map, and tubes take it.
# The default tolerance along two states is the first over the boxes a side, up to the second. The quantity varies by
# several times that within a box, so a finer proof would hardly show.
_BOX_RTOL, _LOOSEST_RTOL = 0.5, 0.03
_TUBE_ATOL = 1e-6  # A tube's default goal for a chance. It seldom meets a relative one.
_TUBE_SHARE, _LEAST_TUBE_SECONDS = 1 / 8, 6.0  # Of the time limit, for one block. More favours large blocks over many.
_DROWNED = 30  # A chance within this many times the mean width of a proof may be mostly that proof's own error.
_ZOOM_RTOL, _ZOOM_ATOL = 0.05, 0.02  # The goal of a closer look: of its mean, and of the claim's threshold.
_COARSE_TUBES = Ending(
    Stop.STALLED,
    "Only tubes can take so many states, and they bound only what is rare or nearly sure. Smaller boxes help them.",
)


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
    **search: Any,
) -> Map:
    """Bound a quantity over each whole box of a grid of starts, such as `over={"x": (-1, 1, 20)}`.

    The other states start as in the model. By default the quantity is that of the first claim, and the `claims` are the
    model's on it. `search` takes the options of `bound`: the time limit is for the whole map, and the tolerances are
    for the mean gap between the two barrier functions. At the limit or on Ctrl-C, each box has the best bounds proved
    so far. `progress` is called with a line of text.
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
    run = _Run(model, chosen, boxes, judged, settings, progress)
    run.fill(workers, scheduler)
    states, ending = tuple(state for state, _ in boxes[0]), run.ending
    results, seconds = tuple(run.found.values()), time.monotonic() - began
    found = Map(model, str(chosen), states, results, judged, run.proofs, seconds, ending.stop, ending.note)
    if csv is not None:
        write_atomically(csv, found.csv())
    return found


class _Run:
    """Searches blocks of boxes in waves, from the whole map to parts of it. `found` has each box's best bounds."""

    def __init__(
        self,
        model: Model,
        quantity: Quantity,
        boxes: Boxes,
        claims: tuple[Claim, ...],
        settings: Settings,
        progress: Progress | None,
    ) -> None:
        self._model, self._quantity, self._claims, self._progress = model, quantity, claims, progress
        self.found = {box: unbounded(model, quantity, box) for box in boxes}
        self.ending, self.proofs, self._end = endings.DONE, 0, time.time() + settings.seconds
        sde = model.sde
        is_large = Feature.NETWORKS in sde.features or (
            len(sde.states) - len(idle_states(sde)) > _SPLINE_STATES and deadline_of(quantity, sde.horizon) is not None
        )
        if settings.method == "auto" and is_large and not (sde.jumps or settings.degree):
            settings = replace(settings, method="tube")
        self._by_tubes = settings.method == "tube"
        if settings.rtol is None and settings.atol is None and self._by_tubes and not isinstance(quantity, Moment):
            settings = replace(settings, atol=_TUBE_ATOL)
        if settings.rtol is None and settings.atol is None and len(boxes[0]) == 2:
            count = min(len(set(column)) for column in zip(*boxes, strict=True))
            settings = replace(settings, rtol=min(max(_BOX_RTOL / count, DEFAULT_RTOL), _LOOSEST_RTOL))
        rtol = DEFAULT_RTOL if settings.rtol is None and settings.atol is None else settings.rtol or 0
        self._settings, self._goal = settings, StoppingRule(rtol, settings.atol or 0)

    def fill(self, workers: int | None, scheduler: str | None) -> None:
        model, quantity, seconds = self._model, self._quantity, self._settings.seconds
        deadline = time.monotonic() + seconds + slack(seconds)
        wave: list[Block] = []
        following: list[Block] = []

        def finished(index: int, outcome: Outcome | Exception) -> None:
            if isinstance(outcome, Exception):
                raise outcome
            self._enter(outcome)
            following.extend(self._quarters(wave[index]) if self._by_tubes else self._closer(wave[index], outcome))

        try:
            self._enter(evaluated(Outcome([], endings.DONE), model, quantity, (*self.found,), None, deadline, None))
            boxes = tuple(box for box, own in self.found.items() if own.exact[0] != own.exact[1])
            if boxes and not (isinstance(quantity, ExitBy) and quantity.time == ZERO):
                wave = [self._tube_block(boxes) if self._by_tubes else Block(boxes, self._settings, seconds)]
            while wave and time.time() < self._end:
                tell = self._tell if scheduler is None and pool_size(len(wave), workers) == 1 else None
                jobs = [functools.partial(searched, model, quantity, block, self._end, tell) for block in wave]
                run_jobs(jobs, finished, workers=workers, scheduler=scheduler)
                wave, following = following, []
        except KeyboardInterrupt:
            self.ending = endings.INTERRUPTED
            return
        if self._by_tubes and all(self._is_settled(box) for box in self.found.values()):
            self.ending = endings.DONE
        elif wave or (self._by_tubes and time.time() >= self._end):
            self.ending = endings.TIME
        elif self._by_tubes:
            self.ending = _COARSE_TUBES

    def _enter(self, outcome: Outcome) -> None:
        for box in outcome.boxes:
            self.found[box.ranges] = self.found[box.ranges].narrowed(box)
        self.proofs += outcome.proofs
        self.ending = self.ending if outcome.ending == endings.DONE else outcome.ending
        if outcome.ending.stop is Stop.INTERRUPTED:
            raise KeyboardInterrupt
        self._tell("")

    def _tell(self, text: str) -> None:
        if self._progress and self._by_tubes:
            self._progress(
                f"{sum(self._is_settled(own) for own in self.found.values()):,} of {len(self.found):,} boxes"
            )
        elif self._progress and text:
            self._progress(text)

    def _is_settled(self, box: MapBox) -> bool:
        return verdict_of(box, self._claims) != "open" if self._claims else self._goal.met(*box.exact)

    def _tube_block(self, boxes: Boxes) -> Block:
        seconds = max(_TUBE_SHARE * self._settings.seconds, _LEAST_TUBE_SECONDS)
        return Block(boxes, self._settings, seconds, self._claims)

    def _quarters(self, block: Block) -> list[Block]:
        """A tube gives one bound for its whole block, so the boxes that it leaves open are halved along each state."""
        left = [box for box in block.boxes if not self._is_settled(self.found[box])]
        if not left or len(block.boxes) == 1:
            return []
        sides = [sorted(set(column)) for column in zip(*left, strict=True)]
        middles = [own[len(own) // 2] for own in sides]

        def quarter(box: tuple[Any, ...]) -> list[bool]:
            return [side < middle for side, middle in zip(box, middles, strict=True)]

        return [self._tube_block(tuple(own)) for _, own in itertools.groupby(sorted(left, key=quarter), quarter)]

    def _closer(self, block: Block, outcome: Outcome) -> list[Block]:
        """A proof's error hides chances far below the mean. If that leaves a claim open, those boxes get their own."""
        if isinstance(self._quantity, Moment) or not self._claims or not math.isfinite(outcome.width):
            return []
        rare = (own for own in outcome.boxes if min(own.upper, 1 - own.lower) < _DROWNED * outcome.width)
        boxes = tuple(own.ranges for own in rare if not self._is_settled(self.found[own.ranges]))
        least = min(
            min(level, 1 - level) for level in (float(constant_range(claim.threshold)[0]) for claim in self._claims)
        )
        if not boxes or hull_of(boxes) == hull_of(block.boxes) or not 0 < least < _DROWNED * outcome.width:
            return []
        is_survival = isinstance(self._quantity, ExitBy) and self._quantity.survival
        atol = max(_ZOOM_ATOL * least, _ZOOM_RTOL * outcome.width * is_survival)
        return [Block(boxes, replace(self._settings, rtol=_ZOOM_RTOL * (not is_survival), atol=atol), math.inf)]
