"""The result of bounding a quantity, and the settings of the search for it."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from safecheck.certificate import Certificate

METHODS = ("auto", "piecewise", "global", "reduced", "original")
DEFAULT_RTOL = 1e-2
DEFAULT_TIME_LIMIT = 120.0


class Stop(enum.Enum):
    """Why a search ended. It says nothing about whether the bounds hold."""

    DONE = "done"
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    MEMORY = "memory"
    STALLED = "stalled"


@dataclass(frozen=True)
class Bound:
    """Bounds on one quantity, rounded outward. A missing bound is infinite.

    `certified` is true only if the exact checker derived `lower` and `upper` from `certificate`. Unless `stop` is
    `Stop.DONE`, `note` says why the search fell short and what to try.
    """

    quantity: str
    lower: float
    upper: float
    certified: bool
    method: str
    seconds: float
    stop: Stop = Stop.DONE
    note: str = ""
    certificate: Certificate | None = field(default=None, repr=False, compare=False)

    @property
    def exact(self) -> tuple[Fraction, Fraction | None]:
        """The certified interval in rational numbers, on which claims are decided. None stands for infinity."""
        if not self.certified or self.certificate is None:
            return Fraction(0), None
        return self.certificate.interval(self.quantity)
