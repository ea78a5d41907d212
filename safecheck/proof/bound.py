"""The result of bounding a quantity, and the claims that it decides."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from safecheck.model.quantities import Claim
from safecheck.proof.certificate import Certificate
from safecheck.proof.deciding import decide
from safecheck.proof.rounding import float_above, interval_text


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

    def decides(self, claim: Claim) -> bool | None:
        """True if this proves the claim, False if it refutes it, else None. Only a checked proof decides anything."""
        if not self.certified or self.certificate is None or self.quantity != str(claim.quantity):
            return None
        return decide(claim, *self.exact)

    def interval_text(self, claim: Claim | None = None) -> str:
        """The interval rounded outward, with digits enough for a reader to see that it decides `claim`, if it does."""

        def enough(low: Decimal, high: Decimal) -> bool:
            if claim is None or self.decides(claim) is None:
                return True
            return decide(claim, Fraction(low), Fraction(high) if high.is_finite() else None) is not None

        return interval_text(self.lower, self.upper, enough)

    def certainty_text(self) -> str:
        return "certified" if self.certified else "NOT certified"

    def search_text(self) -> str:
        return f"{self.method}, {self.seconds:.1f} s"

    def _repr_html_(self) -> str:
        from safecheck.notebook import table

        cells = self.quantity, self.interval_text(), self.certainty_text(), self.search_text(), self.note
        return table(("quantity", "interval", "status", "search", "note"), cells)


def certified_bound(certificate: Certificate, seconds: float) -> Bound:
    """The result for a certificate with one entry, whose bounds the checker has just derived."""
    (entry,) = certificate.entries
    upper = math.inf if entry.upper is None else float_above(entry.upper)
    lower = 0.0 - float_above(-entry.lower)
    return Bound(entry.quantity, lower, upper, True, entry.method, seconds, certificate=certificate)
