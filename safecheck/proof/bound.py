"""The result of bounding a quantity, and the settings of the search for it."""

from __future__ import annotations

import enum
import math
import sys
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from safecheck.proof.certificate import Certificate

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
        (entry,) = self.certificate.entries
        return entry.lower, entry.upper

    def _repr_html_(self) -> str:
        from safecheck.reporting.html import bound_html

        return bound_html(self)


def certified_bound(certificate: Certificate, seconds: float) -> Bound:
    """The result for a certificate with one entry, whose bounds the checker has just derived."""
    (entry,) = certificate.entries
    upper = math.inf if entry.upper is None else _float_above(entry.upper)
    lower = 0.0 - _float_above(-entry.lower)
    return Bound(entry.quantity, lower, upper, True, entry.method, seconds, certificate=certificate)


def _float_above(value: Fraction) -> float:
    """A float that is at least `value`, both as stored and as printed by `repr`."""
    if abs(value) > sys.float_info.max:
        return math.inf if value > 0 else -sys.float_info.max
    result = float(value)
    while math.isfinite(result) and min(Fraction(result), Fraction(repr(result))) < value:
        result = math.nextafter(result, math.inf)
    return result
