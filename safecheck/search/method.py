"""What a search method is given, and what it must do. `defaults.METHODS` registers the methods."""

import time
from collections.abc import Generator
from dataclasses import dataclass
from typing import Protocol

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.best import BestBounds
from safecheck.search.endings import Ending
from safecheck.search.settings import Settings
from safecheck.search.stopping import StoppingRule

Steps = Generator[None, None, Ending]


@dataclass(eq=False)
class Job:
    """One quantity to bound, from a safe start.

    `seconds` is its share of the time limit, the same on every run, and may steer the search. `deadline` is on the
    clock of `time.monotonic` and may only cut it short, so that a search that ends in time always gives the same proof.
    A method that gives no proofs puts its lower and upper value in `unproved`.
    """

    model: Model
    quantity: Quantity
    goal: StoppingRule
    settings: Settings
    best: BestBounds
    seconds: float
    deadline: float
    unproved: tuple[float, float] | None = None

    @property
    def is_done(self) -> bool:
        return self.unproved is None and self.goal.met(*self.best.interval)

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline


class Inapplicable(InputError):
    """The method cannot take this job. The user sees the message unless another method can."""


class Method(Protocol):
    """A generator function that hands proofs to `job.best.offer`, which checks them, and returns why it ended.

    It yields after each offer and between pieces of work: then the bounds are reported, and other quantities get their
    turn. Once the job is late it should offer what it has and return, for it is soon killed.
    """

    def __call__(self, job: Job) -> Steps: ...
