"""The independent evidence beside a verdict: simulation, and a reference value where one applies."""

from __future__ import annotations

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from safecheck.errors import InputError, SafecheckWarning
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
    """Each claim is simulated from the start that comes closest to breaking it."""
    from safecheck.references import reference
    from safecheck.simulation import simulate_many

    deadline = time.monotonic() + seconds
    quantities = dict.fromkeys(claim.quantity for claim in claims)
    references = {quantity: reference(model, quantity) for quantity in quantities if time.monotonic() < deadline}
    try:
        with warnings.catch_warnings(action="ignore", category=SafecheckWarning):  # The search gives the same ones.
            estimates = simulate_many(model, claims, time_limit=max(deadline - time.monotonic(), seconds / 2)).results
    except InputError as error:  # A proof may still be possible.
        warnings.warn(f"{model.path or 'the model'} was not simulated: {error}", SafecheckWarning, stacklevel=1)
        return CrossCheck({}, references)
    return CrossCheck(dict(zip(claims, estimates, strict=True)), references)
