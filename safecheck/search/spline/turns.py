"""Sharing the work among several kinds of relaxation. The one that has done best so far gets most of it."""

from collections.abc import Generator, Iterator

from safecheck.search.endings import DONE, TIME, Ending
from safecheck.search.spline.refinement.diagnosis import SPREAD
from safecheck.search.spline.refinement.loop import Refinement

_OTHERS = 0.3  # The work that all others get together, as a share of the leader's. More finds a slow starter sooner.
_HANDICAP = 1.07  # Cheaper refinements come first, so a later one must be plainly better to lead.
_FIRST_SECONDS = 0.5  # Setting up a refinement costs about this, so none joins while rounds are cheaper.


def interleaved(waiting: Iterator[Refinement]) -> Generator[None, None, Ending | None]:
    """Run rounds until the goal is met or every refinement has ended. None if there was none."""
    started: list[Refinement] = []
    more = True
    while True:
        # One that has no time for its next round keeps its place, so that worse ones do not use up the rest.
        live = [each for each in started if each.ending in (None, TIME)]
        leader = min(live, key=lambda each: each.width * _HANDICAP ** started.index(each), default=None)
        others = _OTHERS / max(sum(each.ending is None for each in live) - 1, 1)
        turns = {
            each: (each.spent + each.next_seconds) / (1 if each is leader else others)
            for each in live
            if each is leader or each.ending is None
        }
        if more and all(turn > _FIRST_SECONDS / _OTHERS for turn in turns.values()):
            newcomer = next(waiting, None)
            more = newcomer is not None
            started += [newcomer] if newcomer else []
        elif not live:
            return min(reversed(started), key=lambda each: each.width).ending if started else None
        else:
            chosen = min(turns, key=turns.__getitem__)
            if chosen.ending is TIME:
                return TIME
            yield from chosen.step()
            if chosen.ending in (DONE, SPREAD):
                return chosen.ending
        yield
