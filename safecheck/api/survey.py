"""The searches of a map: which blocks of its boxes get one, and when to stop."""

import functools
import time
from dataclasses import replace

from safecheck.api.blocks import Block, Outcome, Progress, evaluated, searched
from safecheck.api.executors import pool_size, run_jobs
from safecheck.api.grids import verdict_of
from safecheck.api.limits import slack
from safecheck.defaults import DEFAULT_RTOL
from safecheck.model import Model
from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import ZERO
from safecheck.model.quantities import Claim, ExitBy, Moment, Quantity
from safecheck.model.sde import Feature, Sde
from safecheck.proof.bound import Stop
from safecheck.proof.maps import unbounded
from safecheck.proof.spline.starts.initials import Boxes, StartBox, hull_of
from safecheck.proof.spline.tasks import deadline_of
from safecheck.proof.tube.loop import Plant
from safecheck.search import endings
from safecheck.search.endings import Ending
from safecheck.search.settings import Settings
from safecheck.search.spline.sparsity import idle_states
from safecheck.search.stopping import StoppingRule
from safecheck.search.tube.blocks import TubeBlocks

_CLUSTER_BLOCKS = 32  # Sent to a cluster at a time. More fill a larger one, and are chosen with less knowledge.
_SPLINE_STATES = 3  # With more that matter, no one barrier function is good over a whole map, and tubes take it.
# The default tolerance along two states is _BOX_RTOL over the smaller count of boxes, up to _LOOSEST_RTOL. The quantity
# varies by several times that within a box, so a finer proof would hardly show.
_BOX_RTOL, _LOOSEST_RTOL = 0.5, 0.03
_TUBE_ATOL = 1e-6  # A tube's default goal for a chance. It seldom meets a relative one.
_TUBE_SHARE, _LEAST_TUBE_SECONDS = 1 / 8, 6.0  # Of the time limit, for one block. More favours large blocks over many.
_DROWNED = 30  # A chance within this many times the mean width of a proof may be mostly that proof's own error.
_ZOOM_RTOL, _ZOOM_ATOL = 0.05, 0.02  # The goal of a closer look: of its mean, and of the claim's threshold.
_LATE_TUBES = Ending(
    Stop.TIME_LIMIT,
    "Each block of boxes needs a tube of its own, and the time ran out. Raise --time-limit, or use more --workers.",
)
_COARSE_TUBES = Ending(
    Stop.STALLED,
    "Only tubes can take so many states, and they bound only what is rare or nearly sure. Smaller boxes help them.",
)


class Survey:
    """Searches blocks of boxes in waves, from the whole map to parts of it. `found` has each box's best bounds."""

    def __init__(
        self,
        model: Model,
        quantity: Quantity,
        boxes: Boxes,
        claims: tuple[Claim, ...],
        settings: Settings,
        progress: Progress | None,
        workers: int | None,
        scheduler: str | None,
        spent: float,
    ) -> None:
        self._model, self._quantity, self._claims, self._progress = model, quantity, claims, progress
        self._workers, self._scheduler = workers, scheduler
        self.found = {box: unbounded(model, quantity, box) for box in boxes}
        self.ending, self.proofs, self._end = (
            endings.DONE,
            0,
            time.time() + max(settings.seconds - spent, settings.seconds / 2),
        )
        self._settings = settings = _completed(settings, model.sde, quantity, boxes)
        self._goal = StoppingRule(settings.rtol or 0, settings.atol or 0)

    def fill(self) -> None:
        model, quantity, seconds = self._model, self._quantity, self._settings.seconds
        deadline = time.monotonic() + seconds + slack(seconds)
        try:
            self._enter(evaluated(Outcome([], endings.DONE), model, quantity, (*self.found,), None, deadline, None))
            boxes = tuple(box for box, own in self.found.items() if own.exact[0] != own.exact[1])
            if boxes and not (isinstance(quantity, ExitBy) and quantity.time == ZERO):
                (self._by_tubes if self._settings.method == "tube" else self._by_barriers)(boxes)
        except KeyboardInterrupt:
            self.ending = endings.INTERRUPTED

    def _by_barriers(self, boxes: Boxes) -> None:
        block: Block | None = Block(boxes, self._settings, self._settings.seconds)
        while block:
            (outcome,) = self._wave([block], self._progress if self._scheduler is None else None)
            block = self._closer(block, outcome)

    def _by_tubes(self, boxes: Boxes) -> None:
        """A tube gives one bound for its whole block, so a block that it leaves open is quartered."""
        Plant(self._model.sde)  # It refuses what a tube cannot take.
        seconds = max(_TUBE_SHARE * self._settings.seconds, _LEAST_TUBE_SECONDS)
        local = 2 * pool_size(len(boxes), self._workers) - 1
        queue = TubeBlocks(self._model.sde, self._quantity, self._least or self._goal.atol or self._goal.rtol)
        queue.add(boxes)
        while wave := queue.taken(_CLUSTER_BLOCKS if self._scheduler else local, lambda: time.time() >= self._end):
            self._wave([Block(own, self._settings, seconds, self._claims) for own in wave], None)
            for own in wave:
                queue.tried(own, tuple(box for box in own if not self._is_settled(box)))
            if self._progress:
                self._progress(f"{sum(map(self._is_settled, self.found)):,} of {len(self.found):,} boxes settled")
        is_late = time.time() >= self._end
        self.ending = endings.DONE if all(map(self._is_settled, boxes)) else _LATE_TUBES if is_late else _COARSE_TUBES

    def _wave(self, blocks: list[Block], progress: Progress | None) -> list[Outcome]:
        outcomes = []

        def finished(_: int, outcome: Outcome | Exception) -> None:
            if isinstance(outcome, Exception):
                raise outcome
            outcomes.append(outcome)
            self._enter(outcome)

        jobs = [functools.partial(searched, self._model, self._quantity, own, self._end, progress) for own in blocks]
        run_jobs(jobs, finished, workers=self._workers, scheduler=self._scheduler)
        return outcomes

    def _enter(self, outcome: Outcome) -> None:
        for box in outcome.boxes:
            self.found[box.ranges] = self.found[box.ranges].narrowed(box)
        self.proofs += outcome.proofs
        self.ending = self.ending if outcome.ending == endings.DONE else outcome.ending
        if outcome.ending.stop is Stop.INTERRUPTED:
            raise KeyboardInterrupt

    def _is_settled(self, ranges: StartBox) -> bool:
        box = self.found[ranges]
        return verdict_of(box, self._claims) != "open" if self._claims else self._goal.met(*box.exact)

    @property
    def _least(self) -> float:
        """The least chance, or complement of one, that a claim turns on. It is 0 if there is none."""
        levels = (float(constant_range(claim.threshold)[0]) for claim in self._claims)
        least = min((min(level, 1 - level) for level in levels), default=0)
        return 0 if isinstance(self._quantity, Moment) else max(least, 0)

    def _closer(self, block: Block, outcome: Outcome) -> Block | None:
        """A proof's error hides chances far below the mean. If that leaves a claim open, those boxes get their own."""
        rare = (own for own in outcome.boxes if min(own.upper, 1 - own.lower) < _DROWNED * outcome.width)
        boxes = tuple(own.ranges for own in rare if not self._is_settled(own.ranges))
        if not 0 < self._least < _DROWNED * outcome.width or not boxes or hull_of(boxes) == hull_of(block.boxes):
            return None
        if all(self.found[box].lower > 1 / 2 for box in boxes):  # A tolerance relative to 1 would be none at all.
            rtol, atol = 0.0, max(_ZOOM_ATOL * self._least, _ZOOM_RTOL * outcome.width)
        else:
            rtol, atol = _ZOOM_RTOL, _ZOOM_ATOL * self._least
        return Block(boxes, replace(self._settings, rtol=rtol, atol=atol), block.seconds)


def _completed(settings: Settings, sde: Sde, quantity: Quantity, boxes: Boxes) -> Settings:
    """The settings with a map's own defaults: tubes for a large model, and a tolerance that suits the boxes."""
    is_timed = deadline_of(quantity, sde.horizon) is not None
    is_large = Feature.NETWORKS in sde.features or (
        is_timed and len(sde.states) - len(idle_states(sde)) > _SPLINE_STATES
    )
    if settings.method == "auto" and is_large and not (sde.jumps or settings.degree):
        settings = replace(settings, method="tube")
    if settings.rtol is not None or settings.atol is not None:
        return settings
    if settings.method == "tube" and not isinstance(quantity, Moment):
        return replace(settings, atol=_TUBE_ATOL)
    counts = [len(set(column)) for column in zip(*boxes, strict=True)]
    rtol = min(max(_BOX_RTOL / min(counts), DEFAULT_RTOL), _LOOSEST_RTOL) if len(counts) == 2 else DEFAULT_RTOL
    return replace(settings, rtol=rtol)
