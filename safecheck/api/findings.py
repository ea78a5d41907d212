"""Verdicts, and the rule that gives one to a claim."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from safecheck.model import Model
from safecheck.model.quantities import Claim
from safecheck.proof.bound import Bound, Stop
from safecheck.proof.deciding import decide
from safecheck.reporting.text import finding_text

if TYPE_CHECKING:
    from safecheck.references import Reference
    from safecheck.simulation import Estimate


class Verdict(enum.StrEnum):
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

    def __bool__(self) -> bool:
        return self.verdict is Verdict.PROVED

    def __str__(self) -> str:
        return finding_text(self)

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
        from safecheck.reporting.html import findings_html

        return findings_html(self)


def decided(claim: Claim, bound: Bound) -> bool | None:
    """Whether the bound proves the claim, refutes it or neither. Uncertified numbers decide nothing."""
    return decide(claim, *bound.exact) if bound.certified and bound.certificate is not None else None


def judge(claim: Claim, bound: Bound, estimate: Estimate | None) -> tuple[Verdict, str]:
    """The verdict, and an explanation unless it is proved or refuted."""
    if bound.certified and estimate is not None and estimate.contradicts(bound.lower, bound.upper):
        return Verdict.CONTRADICTION, (
            "Simulation lies outside the certified interval by more than its error allows, so one of them has a bug. "
            "Rely on neither, and please report this model."
        )
    holds = decided(claim, bound)
    if holds is None:
        return Verdict.INCONCLUSIVE, " ".join(filter(None, (_cause(bound), bound.note, _suggestion(claim, estimate))))
    return Verdict.PROVED if holds else Verdict.REFUTED, ""


def _cause(bound: Bound) -> str:
    if not bound.certified:
        cause = "The interval is not certified, so it decides nothing. The method 'auto' gives certified bounds."
        return "" if bound.stop is Stop.INTERRUPTED and bound.note else cause
    remedy = "" if bound.note else " Allow more time, or leave the claim more margin."
    return "The threshold lies within the certified interval." + remedy


def _suggestion(claim: Claim, estimate: Estimate | None) -> str:
    if estimate is None or not math.isfinite(estimate.low):
        return "No simulation result is at hand."
    holds = decide(claim, Fraction(estimate.low), Fraction(estimate.high) if math.isfinite(estimate.high) else None)
    if holds is None:
        return "Simulation cannot tell either: its 99% interval holds the threshold."
    return f"Simulation suggests that the claim is {'true' if holds else 'false'}."
