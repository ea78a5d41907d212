"""The verdicts on one model: from kept proofs where they decide, else from a search, with simulation beside them."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from safecheck.api.budget import Progress, bound_each, unsearched
from safecheck.api.crosscheck import SIMULATION_SHARE, CrossCheck, compile_simulator, cross_check
from safecheck.api.findings import Finding, Findings, judge
from safecheck.api.limits import slack
from safecheck.api.store import reverified
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity
from safecheck.proof.bound import Bound, Stop
from safecheck.search.settings import Settings

_UNVERIFIED = "The time limit came before the kept proof was verified. Raise --time-limit."


def examine(
    model: Model,
    claims: Sequence[Claim],
    settings: Settings,
    seconds: float,
    *,
    kept: Mapping[Quantity, bytes] | None = None,
    simulate: bool | None = None,
    progress: Progress | None = None,
) -> Findings:
    """A finding for each claim, within `seconds`, which is what is left of the time limit, and even after Ctrl-C.

    `kept` holds the contents of certificate files. If `simulate` is None, it is done unless those prove every claim.
    """
    deadline, kept = time.monotonic() + seconds, kept or {}
    late = slack(settings.seconds)
    groups = {claim.quantity: [other for other in claims if other.quantity == claim.quantity] for claim in claims}
    old: dict[Quantity, Bound | None] = {}
    new: dict[Quantity, Bound] = {}
    evidence = CrossCheck()

    def known(claim: Claim) -> bool | None:
        return bound.decides(claim) if (bound := old.get(claim.quantity)) else None

    try:
        old.update(reverified(model, kept, deadline + late))
        for quantity in kept.keys() - old.keys():  # A search would only put a worse proof in the kept one's place.
            new[quantity] = replace(unsearched(quantity, settings), stop=Stop.TIME_LIMIT, note=_UNVERIFIED)
        # Simulation comes first, so that a search cut short still has an estimate beside it.
        if not new and (simulate or (simulate is None and not all(map(known, claims)))):
            deadline += compile_simulator()
            evidence = cross_check(model, claims, SIMULATION_SHARE * settings.seconds, deadline + late)
            deadline = max(
                deadline, time.monotonic() + min(settings.seconds / 2, late)
            )  # Loading may eat a short limit.
        if wanted := {q: group for q, group in groups.items() if q not in new and None in map(known, group)}:
            new |= bound_each(model, wanted, settings, progress, deadline)
    except KeyboardInterrupt:
        new = {quantity: unsearched(quantity, settings) for quantity in groups}
    return Findings(_finding(model, c, old.get(c.quantity), new.get(c.quantity), evidence) for c in claims)


def unexamined(model: Model, settings: Settings) -> Findings:
    """The findings on a model whose turn had not come at Ctrl-C."""
    return Findings(_finding(model, c, None, unsearched(c.quantity, settings), CrossCheck()) for c in model.claims)


def _finding(model: Model, claim: Claim, old: Bound | None, new: Bound | None, evidence: CrossCheck) -> Finding:
    """From the kept bound `old` or the searched bound `new`, whichever says more."""
    bound, reused = new, False
    if old is not None and (new is None or _outdoes(old, new, claim)):
        bound, reused = old if new is None else replace(old, stop=new.stop, note=new.note), True
    assert bound is not None
    estimate, reference = evidence.estimates.get(claim), evidence.references.get(claim.quantity)
    verdict, explanation = judge(claim, bound, estimate)
    return Finding(model, claim, verdict, bound, estimate, reference, explanation, reused)


def _outdoes(old: Bound, new: Bound, claim: Claim) -> bool:
    if new.decides(claim) is not None:
        return False
    narrower = (old.upper - old.lower, -old.lower) < (new.upper - new.lower, -new.lower)
    return old.decides(claim) is not None or narrower or (new.stop is Stop.INTERRUPTED and not new.certified)
