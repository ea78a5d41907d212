"""The independent evidence beside a verdict: simulation, and a reference value where one applies."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from safecheck.api.interrupts import postponed
from safecheck.deadlines import Killed, OutOfTime, until
from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity

if TYPE_CHECKING:
    from safecheck.references import Reference
    from safecheck.simulation import Estimate

SIMULATION_SHARE = 0.15  # Of a model's time limit. It trades the search's time against a sharper cross-check.
_LATE_SECONDS = 2.0  # The simulator keeps to its own limit, but for its last block of paths. Later, it is killed.


@dataclass(frozen=True)
class CrossCheck:
    """What was found in time. A reference is None if none applies."""

    estimates: Mapping[Claim, Estimate] = field(default_factory=dict)
    references: Mapping[Quantity, Reference | None] = field(default_factory=dict)


def compile_simulator() -> float:
    """Make the simulator ready for this process and its children. Returns the seconds to leave off the clock.

    Only compiling is left off. Loading from the cache happens in every run, so it counts.
    """
    began = time.monotonic()
    with postponed():  # Ctrl-C in the midst of loading a C extension comes out as an ImportError.
        from numba.core.event import install_recorder

        import safecheck.references  # noqa: F401
        from safecheck.simulation import prepare

    with install_recorder("numba:compile") as compilations:
        prepare()
    return time.monotonic() - began if compilations.buffer else 0.0


def cross_check(model: Model, claims: Sequence[Claim], seconds: float, deadline: float) -> CrossCheck:
    """Simulate for `seconds`, each claim from the start that comes closest to breaking it, and end by the deadline."""
    found = CrossCheck()
    try:
        deadline = min(deadline, time.monotonic() + seconds + _LATE_SECONDS)
        for found in until(deadline, _evidence, model, claims, seconds):  # noqa: B007
            pass
    except (OutOfTime, Killed) as error:  # A proof may still be possible.
        if not found.estimates:
            _warn(model, error)
    return found


def _evidence(model: Model, claims: Sequence[Claim], seconds: float) -> Iterator[CrossCheck]:
    """Ever more of it, with the simulation first, since only that can change a verdict."""
    from safecheck.references import reference
    from safecheck.simulation import simulate_many

    estimates, references = {}, {}
    try:
        with warnings.catch_warnings(action="ignore", category=SafecheckWarning):  # The search gives the same ones.
            run = simulate_many(model, claims, time_limit=seconds, rare="quick")
        estimates = dict(zip(claims, run.results, strict=True))
        yield CrossCheck(estimates)
    except InputError as error:
        _warn(model, error)
    for quantity in dict.fromkeys(claim.quantity for claim in claims):
        references[quantity] = reference(model, quantity)
        yield CrossCheck(estimates, references)


def _warn(model: Model, error: Exception) -> None:
    warnings.warn(f"{model.path or 'the model'} was not simulated: {error}", SafecheckWarning, stacklevel=1)
