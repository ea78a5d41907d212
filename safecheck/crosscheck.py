"""The independent evidence beside a verdict: simulation, and a reference value where one applies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity

if TYPE_CHECKING:
    from safecheck.references import Reference
    from safecheck.simulation import Estimate


@dataclass(frozen=True)
class CrossCheck:
    estimates: Mapping[Claim, Estimate] = field(default_factory=dict)
    references: Mapping[Quantity, Reference | None] = field(default_factory=dict)


def cross_check(model: Model, claims: Sequence[Claim], seconds: float) -> CrossCheck:
    from safecheck.references import reference
    from safecheck.simulation import simulate_many

    quantities = list(dict.fromkeys(claim.quantity for claim in claims))
    results = dict(zip(quantities, simulate_many(model, quantities, time_limit=seconds).results, strict=True))
    return CrossCheck(
        {claim: results[claim.quantity] for claim in claims}, {q: reference(model, q) for q in quantities}
    )
