"""The time limit of a run. It decides how much of the planned work gets done, and never what is planned."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

# Raises OutOfTime if the work under way must be abandoned. Every long loop calls one.
Watch = Callable[[], object]

_GRACE = 0.05  # The share of the limit by which work may overrun it, if there would otherwise be no result at all.
_SHORTEST = 1.5  # Seconds. Even a shorter limit leaves this long for a first result.

HURRY = threading.Event()  # While set, every run's time is up. The command sets it on Ctrl-C.


class OutOfTime(Exception):
    """Work was abandoned at the time limit. It never reaches the caller of a simulation."""


def unwatched() -> None:
    """The `Watch` of work that has no time limit."""


@dataclass(frozen=True)
class Clock:
    """Moments of `time.monotonic`: no work begins after `deadline`, and none goes on after `cutoff`."""

    deadline: float = math.inf
    cutoff: float = math.inf

    @classmethod
    def started(cls, seconds: float | None) -> Clock:
        now, seconds = time.monotonic(), seconds or math.inf
        return cls(now + seconds, now + max(seconds * (1 + _GRACE), _SHORTEST))

    @property
    def late(self) -> bool:
        return HURRY.is_set() or time.monotonic() > self.deadline

    def part(self, share: float) -> Clock:
        """For a stage that should take a share of the time that is left, and may take it all to get a first result."""
        now = time.monotonic()
        return Clock(now + share * (self.deadline - now), self.cutoff)

    def watch(self) -> None:
        if HURRY.is_set() or time.monotonic() > self.cutoff:
            raise OutOfTime
