"""Verdicts, and the rule that gives one to a claim."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from safecheck.defaults import METHODS
from safecheck.model import Model
from safecheck.model.quantities import Claim
from safecheck.proof.bound import Bound, Stop
from safecheck.proof.deciding import decide
from safecheck.text import digits, one_line, printable

if TYPE_CHECKING:
    from safecheck.references import Reference
    from safecheck.simulation import Estimate

_REFERENCE_DIGITS = 10  # More would only be noise to a reader.


class Verdict(enum.StrEnum):
    """What became of a claim. Only the first two come from a proof."""

    PROVED = "proved"
    REFUTED = "refuted"
    INCONCLUSIVE = "inconclusive"
    CONTRADICTION = "contradiction"


@dataclass(frozen=True)
class Finding:
    """The verdict on one claim, with its evidence. It is true only if the claim is proved.

    `reused` says that `bound` comes from verifying a kept certificate, not from a search.
    """

    model: Model = field(repr=False)
    claim: Claim
    verdict: Verdict
    bound: Bound
    simulation: Estimate | None = None
    reference: Reference | None = None
    explanation: str = ""
    reused: bool = False

    @property
    def lower(self) -> float:
        return self.bound.lower

    @property
    def upper(self) -> float:
        return self.bound.upper

    @property
    def estimate(self) -> float | None:
        return None if self.simulation is None else self.simulation.estimate

    def interval_text(self) -> str:
        return self.bound.interval_text(self.claim)

    def origin_text(self) -> str:
        origin = "from a kept certificate" if self.reused else self.bound.search_text()
        return f"{self.bound.certainty_text()} ({origin})"

    def remarks(self) -> list[str]:
        """The simulation's notes, the reference value and the explanation, as far as there are any."""
        remarks = list(self.simulation.notes) if self.simulation else []
        if (reference := self.reference) is not None:
            shown = min(digits(reference.value, 100 * reference.error), _REFERENCE_DIGITS)
            remarks.append(f"reference {reference.value:.{shown}g} ({reference.source})")
            if self.bound.certified and not reference.within(self.lower, self.upper):
                remarks.append("The reference lies outside the certified interval. Please report this model.")
        return [*remarks, self.explanation] if self.explanation else remarks

    def evidence(self) -> list[str]:
        """The lines that stand under the verdict."""
        lines = [f"{self.bound.quantity} in {self.interval_text()}, {self.origin_text()}"]
        if self.simulation is not None:
            lines.append(f"simulation {self.simulation.value_text()} ({self.simulation.sampling_text()})")
        return [printable(line) for line in (*lines, *self.remarks())]

    def __bool__(self) -> bool:
        return self.verdict is Verdict.PROVED

    def __str__(self) -> str:
        return "\n  ".join([f"{self.verdict}: {one_line(self.claim)}", *self.evidence()])

    def _repr_html_(self) -> str:
        return Findings([self])._repr_html_()


class Findings(tuple[Finding, ...]):
    """A finding for each claim. It is true only if all are proved, so `assert check(model)` means what it says."""

    __slots__ = ()

    @property
    def interrupted(self) -> bool:
        return any(finding.bound.stop is Stop.INTERRUPTED for finding in self)

    def __bool__(self) -> bool:
        return len(self) > 0 and all(self)

    def __str__(self) -> str:
        return "\n".join(map(str, self))

    def _repr_html_(self) -> str:
        from safecheck.notebook import table

        rows = ((finding.verdict, one_line(finding.claim), "; ".join(finding.evidence())) for finding in self)
        return table(("verdict", "claim", "evidence"), *rows)


def judge(claim: Claim, bound: Bound, estimate: Estimate | None) -> tuple[Verdict, str]:
    """The verdict, and an explanation unless it is proved or refuted. Simulation can only take a verdict away."""
    if bound.certified and estimate is not None and estimate.contradicts(bound.lower, bound.upper):
        return Verdict.CONTRADICTION, (
            "Simulation lies outside the certified interval by more than its error allows, so one of them has a bug. "
            "Rely on neither, and please report this model."
        )
    holds = bound.decides(claim)
    if holds is None:
        return Verdict.INCONCLUSIVE, " ".join(filter(None, (_cause(bound), bound.note, _suggestion(claim, estimate))))
    return Verdict.PROVED if holds else Verdict.REFUTED, ""


def _cause(bound: Bound) -> str:
    if bound.method in METHODS and not METHODS[bound.method].certified:
        return "The interval is not certified, so it decides nothing. The method 'auto' gives certified bounds."
    if not bound.certified:
        return ""  # No search has run, and the note says why.
    remedy = "" if bound.note else " Allow more time, or leave the claim more margin."
    return "The threshold lies within the certified interval." + remedy


def _suggestion(claim: Claim, estimate: Estimate | None) -> str:
    if estimate is None or not math.isfinite(estimate.low):
        return "No simulation result is at hand."
    holds = decide(claim, Fraction(estimate.low), Fraction(estimate.high) if math.isfinite(estimate.high) else None)
    if holds is None:
        return "Simulation cannot tell either: its 99% interval holds the threshold."
    return f"Simulation suggests that the claim is {'true' if holds else 'false'}."
