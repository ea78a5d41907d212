"""Sharing the time among several kinds of relaxation. The one that has done best so far gets most of it."""

from collections.abc import Iterator

from safecheck.search.endings import Ending
from safecheck.search.spline.refinement.loop import Descent

_OTHERS = 0.3  # The time that all other descents get together, as a share of the leader's.
_HANDICAP = 1.07  # Cheaper descents come first, so a later one must be plainly better to lead.
_FIRST_SECONDS = 0.5


def interleaved(waiting: Iterator[Descent]) -> Ending | None:
    """Run rounds until the goal is met or every descent has ended. None if there was no descent."""
    started: list[Descent] = []
    more = True
    while True:
        # One that has no time for its next round keeps its place, so that worse ones do not use up the rest.
        live = [descent for descent in started if descent.ending in (None, Ending.TIME)]
        leader = min(live, key=lambda descent: descent.width * _HANDICAP ** started.index(descent), default=None)
        others = _OTHERS / max(sum(descent.ending is None for descent in live) - 1, 1)
        turns = {
            descent: (descent.spent + descent.next_seconds) / (1 if descent is leader else others)
            for descent in live
            if descent is leader or descent.ending is None
        }
        more = more and not any(descent.workers.must_stop() for descent in started)
        if more and all(turn > _FIRST_SECONDS / _OTHERS for turn in turns.values()):
            newcomer = next(waiting, None)
            more = newcomer is not None
            started += [newcomer] if newcomer else []
        elif not live:
            return min(reversed(started), key=lambda descent: descent.width).ending if started else None
        else:
            chosen = min(turns, key=turns.__getitem__)
            if chosen.ending is Ending.TIME:
                return Ending.TIME
            chosen.step()
            if chosen.ending in (Ending.DONE, Ending.SPREAD):
                return chosen.ending
