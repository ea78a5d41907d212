"""`margin`: how far one parameter can move while every claim stays proved."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from safecheck.api.bisection import Bisection
from safecheck.api.crosscheck import compile_simulator, cross_check
from safecheck.api.examining import examine
from safecheck.api.findings import Findings, Verdict, judge
from safecheck.api.limits import LEAST_SECONDS, load_within, read_by, slack
from safecheck.api.trials import Margin, Trial
from safecheck.api.verdicts import claims_of
from safecheck.defaults import MARGIN_RTOL, METHODS
from safecheck.errors import InputError
from safecheck.files import FilePath
from safecheck.model import Model
from safecheck.model.quantities import Claim
from safecheck.proof.bound import Stop
from safecheck.search.settings import Settings

# Shares of the time limit. A trial that decides ends early, so these are mostly what an inconclusive one wastes.
_FIRST_TRY, _SECOND_TRY, _SIMULATION = 0.25, 0.5, 0.08
_PATIENCE = 5  # A first try gets this many times the slowest decision so far: proofs grow dearer toward the edge.
_SECOND_PATIENCE = 3  # A second try gets this many times the first: about one more round of refinement.
_LEAST_TRY_SECONDS = 0.5  # In less, a search cannot even start.


def margin(
    model: Model | FilePath,
    vary: Mapping[str, Sequence[float]],
    claims: str | Claim | Iterable[str | Claim] | None = None,
    *,
    simulate: bool = True,
    progress: Callable[[Trial], None] | None = None,
    spent: float = 0.0,
    **search: Any,
) -> Margin:
    """Move one parameter, given as `{name: (start, end)}`, to the furthest value at which all claims are proved.

    `search` takes the options of `bound`. The tolerances are for the parameter, 2% by default, and the time limit is
    for the whole call, less the seconds that the caller has `spent`. Simulation cross-checks the proved value.
    `progress` is called with each trial, and Ctrl-C returns what is known so far.
    """
    settings, began = Settings(**search), time.monotonic()
    model = model if isinstance(model, Model) else load_within(settings.seconds, model, {})
    claims, deadline, late = claims_of(model, claims), began + settings.seconds - spent, slack(settings.seconds)
    name, start, end = _range(vary)
    if not METHODS[settings.method].certified:
        raise InputError(f"the method {settings.method!r} certifies nothing, so it gives no margin. Use 'auto'.")
    rtol = MARGIN_RTOL if settings.rtol is None and settings.atol is None else settings.rtol or 0
    run = _Run(model, name, claims, replace(settings, rtol=None, atol=None), progress)
    bisection, stop = Bisection(start, end, rtol, settings.atol or 0), Stop.INTERRUPTED
    with contextlib.suppress(KeyboardInterrupt):
        for value in (start, end):
            run.model_at(value, deadline + late)
        deadline += compile_simulator() if simulate else 0
        ending = run.bisect(bisection, deadline - simulate * _SIMULATION * settings.seconds)
        if simulate and bisection.proved is not None:
            run.cross_check(bisection.proved, deadline + max(late, _LEAST_TRY_SECONDS))
        stop = ending
    trials = tuple(run.trials[value] for value in sorted(run.trials, reverse=end < start))
    return Margin(model, name, trials, stop)


def _range(vary: Mapping[str, Sequence[float]]) -> tuple[str, float, float]:
    with contextlib.suppress(AttributeError, TypeError, ValueError, OverflowError):
        ((name, ends),) = vary.items()
        start, end = map(float, () if isinstance(ends, str) else ends)
        if 1e-300 < abs(end - start) < math.inf:
            return name, start, end
    raise InputError("a margin needs one name and two different finite numbers, from the safe end to the other.")


class _Run:
    """The trials so far, by their value."""

    def __init__(
        self,
        model: Model,
        name: str,
        claims: Sequence[Claim],
        settings: Settings,
        progress: Callable[[Trial], None] | None,
    ) -> None:
        self.trials: dict[float, Trial] = {}
        self._model, self._name, self._claims, self._settings, self._progress = model, name, claims, settings, progress
        self._models: dict[float, Model] = {}

    def model_at(self, value: float, deadline: float) -> Model:
        if value not in self._models:
            try:
                varied = read_by(deadline, self._model.path, self._model.with_values, {self._name: value})
                claims_of(varied, self._claims)
            except InputError as error:
                raise InputError(f"{error}\nThis is at {self._name} = {value!r}.") from None
            self._models[value] = varied
        return self._models[value]

    def bisect(self, bisection: Bisection, deadline: float) -> Stop:
        """Try values until the deadline. Then the nearest one that only lacked time gets more, while that helps."""
        limit, retried = self._settings.seconds, set[float]()
        while not bisection.is_complete:
            left = deadline - time.monotonic()
            if (value := bisection.next_value()) is not None:
                share = _FIRST_TRY
                # About half of the trials decide, and leave most of their time to the others.
                seconds = left / (bisection.trials_left() / 2 + 1.5)
                if decided := [t.seconds for t in self.trials.values() if t.verdict is not Verdict.INCONCLUSIVE]:
                    seconds = min(seconds, max(_PATIENCE * max(decided), LEAST_SECONDS))
            elif not bisection.undecided or not self.trials[bisection.undecided[0]].lacked_time:
                return Stop.STALLED
            elif (value := bisection.undecided[0]) in retried or left < 2 * self.trials[value].seconds:
                return Stop.TIME_LIMIT
            else:
                retried.add(value)
                share, seconds = _SECOND_TRY, min(left, _SECOND_PATIENCE * self.trials[value].seconds)
            if left < _LEAST_TRY_SECONDS and self.trials:
                return Stop.TIME_LIMIT
            trial = self._try(value, share * limit, max(min(seconds, share * limit), _LEAST_TRY_SECONDS))
            bisection.verdicts[value] = trial.verdict
        return Stop.DONE

    def _try(self, value: float, time_limit: float, seconds: float) -> Trial:
        """The search plans for `time_limit`, which no clock has a say in, and is ended after `seconds`."""
        began, findings, refusal = time.monotonic(), Findings(), ""
        try:
            model, settings = self.model_at(value, began + seconds), replace(self._settings, time_limit=time_limit)
            left = began + seconds - time.monotonic()
            findings = examine(model, claims_of(model, self._claims), settings, left, simulate=False)
        except InputError as error:
            if not self.trials:
                raise
            refusal = str(error)
        trial = Trial(value, findings, time.monotonic() - began, refusal)
        if not findings.interrupted or trial.verdict is not Verdict.INCONCLUSIVE:
            self._enter(trial)
        if findings.interrupted:
            raise KeyboardInterrupt
        return trial

    def cross_check(self, value: float, deadline: float) -> None:
        trial, findings = self.trials[value], []
        claims = [finding.claim for finding in trial.findings]
        evidence = cross_check(trial.findings[0].model, claims, _SIMULATION * self._settings.seconds, deadline)
        for finding in trial.findings:
            estimate, reference = evidence.estimates.get(finding.claim), evidence.references.get(finding.claim.quantity)
            verdict, text = judge(finding.claim, finding.bound, estimate)
            findings.append(
                replace(finding, verdict=verdict, simulation=estimate, reference=reference, explanation=text)
            )
        self.trials[value] = replace(trial, findings=Findings(findings))

    def _enter(self, trial: Trial) -> None:
        self.trials[trial.value] = trial
        if self._progress is not None:
            self._progress(trial)
