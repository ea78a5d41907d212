"""Checking claims: certified bounds decide them, and simulation cross-checks the bounds."""

from __future__ import annotations

import functools
import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from safecheck.api.budget import Progress, bound_each, unsearched
from safecheck.api.crosscheck import CrossCheck, cross_check
from safecheck.api.executors import pool_size, run_jobs
from safecheck.api.findings import Finding, Findings, Verdict, judge
from safecheck.api.store import Store, reverified
from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model, load
from safecheck.model.quantities import Claim, Quantity
from safecheck.model.start import starts_safe
from safecheck.proof.bound import Bound, Stop
from safecheck.proof.certificate import Certificate
from safecheck.search.settings import Settings

_SIMULATION_SHARE = 0.15
_LEAST_SEARCH_SHARE = 0.5


def check(
    model: Model | str | os.PathLike[str],
    claims: str | Claim | Iterable[str | Claim] | None = None,
    *,
    certificates: str | os.PathLike[str] | None = None,
    simulate: bool | None = None,
    progress: Progress | None = None,
    **search: Any,
) -> Findings:
    """A finding for each of the claims, which are the model's own unless given.

    `search` takes the options of `bound`, and the time limit is for the whole call. Proofs are kept in the folder
    `certificates`, and verified in place of a search the next time. Unless `simulate` says otherwise, the simulation
    is skipped just when kept proofs prove every claim. Ctrl-C returns what is decided so far.
    """
    model = model if isinstance(model, Model) else load(model)
    parsed, settings = claims_of(model, claims), Settings(**search)
    store = None if certificates is None else Store(certificates)
    findings = _examine(model, parsed, _kept(store, model, parsed), settings, simulate, progress)
    _keep(store, findings)
    return findings


def assert_proved(model: Model | str | os.PathLike[str], *claims: str | Claim, **options: Any) -> None:
    """Raise AssertionError, with the evidence, unless `check` proves the claims, by default the model's own."""
    __tracebackhide__ = True
    findings = check(model, claims or None, **options)
    if findings.interrupted:
        raise KeyboardInterrupt
    if not findings:
        raise AssertionError("\n".join(str(finding) for finding in findings if not finding))


def check_each(
    models: Sequence[Model],
    settings: Settings,
    finished: Callable[[int, Findings | Exception], None],
    *,
    store: Store | None,
    simulate: bool | None,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> None:
    """Check models side by side, and call `finished` once for each with its index, even after Ctrl-C.

    Only this process touches the store, so workers need no shared disk.
    """
    remaining = set(range(len(models)))

    def arrived(index: int, result: Findings | Exception) -> None:
        finished(index, result)
        remaining.remove(index)  # Not sooner: Ctrl-C in between must not leave a model without a verdict.
        if isinstance(result, Findings):
            _keep(store, result)
            if here and result.interrupted:
                raise KeyboardInterrupt

    here = scheduler is None and pool_size(len(models), workers) == 1
    job = functools.partial(_examine, settings=settings, simulate=simulate, progress=progress if here else None)
    try:
        jobs = [functools.partial(job, model, model.claims, _kept(store, model, model.claims)) for model in models]
        run_jobs(jobs, arrived, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        for index in sorted(remaining):
            model = models[index]
            nothing = (_finding(model, claim, unsearched(claim.quantity, settings)) for claim in model.claims)
            finished(index, Findings(nothing))


def claims_of(model: Model, claims: str | Claim | Iterable[str | Claim] | None = None) -> tuple[Claim, ...]:
    """The claims to check, of which there must be at least one."""
    if isinstance(claims, str | Claim):
        claims = [claims]
    parsed = model.claims if claims is None else tuple(map(model.claim, claims))
    if not parsed:
        raise InputError(
            f"{model.path or 'the model'}: there are no claims to check\n"
            "Add some, such as claims = [\"E[tau] >= 1\"], or ask for numbers with 'bound'."
        )
    return parsed


def _examine(
    model: Model,
    claims: Sequence[Claim],
    kept: Mapping[Quantity, Certificate],
    settings: Settings,
    simulate: bool | None,
    progress: Progress | None,
) -> Findings:
    deadline = time.monotonic() + settings.seconds
    groups = {claim.quantity: [other for other in claims if other.quantity == claim.quantity] for claim in claims}
    old: dict[Quantity, Bound] = {}
    new: dict[Quantity, Bound] = {}
    evidence = CrossCheck()

    def known(claim: Claim) -> bool | None:
        return old[claim.quantity].decides(claim) if claim.quantity in old else None

    def undecided() -> dict[Quantity, list[Claim]]:
        return {quantity: group for quantity, group in groups.items() if None in map(known, group)}

    try:
        for quantity, certificate in kept.items():
            if bound := reverified(certificate, model, quantity):
                old[quantity] = bound
        # Simulation comes first, so that a search cut short still has an estimate beside it.
        if simulate or (simulate is None and not all(map(known, claims))):
            evidence = cross_check(model, claims, _SIMULATION_SHARE * settings.seconds)
        if wanted := undecided():
            deadline = max(deadline, time.monotonic() + _LEAST_SEARCH_SHARE * settings.seconds)
            new = bound_each(model, wanted, settings, progress, deadline)
    except KeyboardInterrupt:
        new = {quantity: unsearched(quantity, settings) for quantity in undecided()}
    findings = []
    for claim in claims:
        bound, earlier = new.get(claim.quantity), old.get(claim.quantity)
        if earlier is None or (bound is not None and not _outdoes(earlier, bound, claim)):
            findings.append(_finding(model, claim, new[claim.quantity], evidence))
        else:
            earlier = earlier if bound is None else replace(earlier, stop=bound.stop, note=bound.note)
            findings.append(_finding(model, claim, earlier, evidence, reused=True))
    return Findings(findings)


def _outdoes(earlier: Bound, bound: Bound, claim: Claim) -> bool:
    """Whether a kept bound says more about the claim than a new search that fell short."""
    if bound.decides(claim) is not None:
        return False
    narrower = earlier.upper - earlier.lower < bound.upper - bound.lower
    return earlier.decides(claim) is not None or narrower or (bound.stop is Stop.INTERRUPTED and not bound.certified)


def _finding(
    model: Model, claim: Claim, bound: Bound, evidence: CrossCheck | None = None, reused: bool = False
) -> Finding:
    estimate = evidence.estimates.get(claim) if evidence else None
    reference = evidence.references.get(claim.quantity) if evidence else None
    verdict, explanation = judge(claim, bound, estimate)
    return Finding(model, claim, verdict, bound, estimate, reference, explanation, reused)


def _kept(store: Store | None, model: Model, claims: Iterable[Claim]) -> dict[Quantity, Certificate]:
    if store is None or not starts_safe(model.sde):  # From an unsafe start the search is instant, and it warns.
        return {}
    return store.read(model, {claim.quantity for claim in claims})


def _keep(store: Store | None, findings: Findings) -> None:
    """Save each new proof, unless the kept one was still of use. Forget one that simulation contradicts."""
    if store is None:
        return
    for quantity in {finding.claim.quantity for finding in findings}:
        group = [finding for finding in findings if finding.claim.quantity == quantity]
        path, bound = store.path(group[0].model, quantity), group[0].bound
        try:
            if any(finding.verdict is Verdict.CONTRADICTION for finding in group):
                path.unlink(missing_ok=True)
            elif bound.certified and bound.certificate is not None and not any(finding.reused for finding in group):
                bound.certificate.save(path)
        except (InputError, OSError) as error:  # The verdicts stand, and must still be reported.
            warnings.warn(f"a kept proof was not updated: {error}", SafecheckWarning, stacklevel=1)
