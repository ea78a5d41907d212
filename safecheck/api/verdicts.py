"""Checking claims: certified bounds decide them, and simulation cross-checks the bounds."""

import functools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from safecheck.api.budget import Progress
from safecheck.api.examining import examine, unexamined
from safecheck.api.executors import pool_size, run_jobs
from safecheck.api.findings import Findings
from safecheck.api.limits import load_within
from safecheck.api.store import Store
from safecheck.errors import InputError
from safecheck.files import FilePath
from safecheck.model import Model
from safecheck.model.quantities import Claim
from safecheck.search.settings import Settings


def check(
    model: Model | FilePath,
    claims: str | Claim | Iterable[str | Claim] | None = None,
    *,
    certificates: FilePath | None = None,
    simulate: bool | None = None,
    progress: Progress | None = None,
    **search: Any,
) -> Findings:
    """A finding for each of the claims, which are the model's own unless given.

    `search` takes the options of `bound`, and the time limit is for the whole call. Proofs are kept in the folder
    `certificates`, and verified in place of a search the next time. Unless `simulate` says otherwise, the simulation
    is skipped just when kept proofs prove every claim. Ctrl-C returns what is decided so far.
    """
    settings, began = Settings(**search), time.monotonic()
    model = model if isinstance(model, Model) else load_within(settings.seconds, model, {})
    parsed = claims_of(model, claims)
    store = None if certificates is None else Store(certificates)
    kept, seconds = store.read(model, parsed) if store else {}, began + settings.seconds - time.monotonic()
    findings = examine(model, parsed, settings, seconds, kept=kept, simulate=simulate, progress=progress)
    if store is not None:
        store.keep(findings)
    return findings


def assert_proved(model: Model | FilePath, *claims: str | Claim, **options: Any) -> None:
    """Raise AssertionError, with the evidence, unless `check` proves the claims, by default the model's own."""
    __tracebackhide__ = True
    findings = check(model, claims or None, **options)
    if findings.interrupted:
        raise KeyboardInterrupt
    if not findings:
        raise AssertionError("\n".join(str(finding) for finding in findings if not finding))


def check_each(
    models: Sequence[tuple[Model, float]],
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

    Each model comes with the seconds that are left of its time limit. Only this process touches the store, so workers
    need no shared disk.
    """
    remaining = set(range(len(models)))

    def arrived(index: int, result: Findings | Exception) -> None:
        finished(index, result)
        remaining.remove(index)  # Not sooner: Ctrl-C in between must not leave a model without a verdict.
        if isinstance(result, Findings):
            if store is not None:
                store.keep(result)
            if here and result.interrupted:
                raise KeyboardInterrupt

    here = scheduler is None and pool_size(len(models), workers) == 1
    job = functools.partial(examine, simulate=simulate, progress=progress if here else None)
    try:
        jobs = [
            functools.partial(job, m, m.claims, settings, seconds, kept=store.read(m, m.claims) if store else {})
            for m, seconds in models
        ]
        run_jobs(jobs, arrived, workers=workers, scheduler=scheduler)
    except KeyboardInterrupt:
        for index in sorted(remaining):
            finished(index, unexamined(models[index][0], settings))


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
