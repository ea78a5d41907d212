"""The result of a search for a margin."""

from dataclasses import dataclass, field

from safecheck.api.findings import Findings, Verdict
from safecheck.model import Model
from safecheck.proof.bound import Stop
from safecheck.proof.certificate import Certificate
from safecheck.text import one_line


@dataclass(frozen=True)
class Trial:
    """The claims, checked at one value of the parameter. There are no `findings` if `error` says why."""

    value: float
    findings: Findings = field(repr=False)
    seconds: float
    error: str = ""

    @property
    def verdict(self) -> Verdict:
        """That of all claims together."""
        found = {finding.verdict for finding in self.findings} or {Verdict.INCONCLUSIVE}
        order = Verdict.CONTRADICTION, Verdict.REFUTED, Verdict.INCONCLUSIVE, Verdict.PROVED
        return min(found, key=order.index)

    @property
    def lacked_time(self) -> bool:
        return any(not finding and finding.bound.stop is Stop.TIME_LIMIT for finding in self.findings)

    def value_text(self) -> str:
        """The decimal that the model was given, exactly."""
        return repr(self.value).removesuffix(".0")

    def evidence(self) -> list[str]:
        """The intervals of the claims that gave the verdict."""
        telling = (finding for finding in self.findings if finding.verdict is self.verdict)
        lines = dict.fromkeys(f"{finding.bound.quantity} in {finding.interval_text()}" for finding in telling)
        return list(lines) or [self.error.partition("\n")[0]]


@dataclass(frozen=True)
class Margin:
    """The values of the parameter `name` that were tried, from the start on. Nothing is claimed between them.

    `stop` is `Stop.DONE` if the proved and the refuted value are within the tolerance, or one is the end of the range.
    """

    model: Model = field(repr=False)
    name: str
    trials: tuple[Trial, ...]
    stop: Stop

    @property
    def proved(self) -> float | None:
        """The furthest value at which all claims were proved. None too if simulation contradicts a proof."""
        return self._furthest.value if self._furthest else None

    @property
    def refuted(self) -> float | None:
        """The nearest value at which a claim was refuted."""
        return next((trial.value for trial in self._with(Verdict.REFUTED)), None)

    @property
    def verdict(self) -> Verdict:
        """`proved` if there is a proved value, and `refuted` if a claim fails at the very start."""
        if self._with(Verdict.CONTRADICTION):
            return Verdict.CONTRADICTION
        if self._furthest:
            return Verdict.PROVED
        return self.trials[0].verdict if self.trials else Verdict.INCONCLUSIVE

    @property
    def certificate(self) -> Certificate | None:
        """The proofs of all claims at the value `proved`."""
        if self._furthest is None:
            return None
        proofs = {finding.claim.quantity: finding.bound.certificate for finding in self._furthest.findings}
        return Certificate.merged(filter(None, proofs.values()))

    @property
    def note(self) -> str:
        """What a reader should know beside the two values, and what to try."""
        if self.verdict is Verdict.CONTRADICTION:
            return _explanation(self._with(Verdict.CONTRADICTION)[0])
        if self.stop is Stop.INTERRUPTED:
            return "Interrupted: this is what was decided so far."
        if self.verdict is Verdict.REFUTED:
            return "A claim is false at the very start. Start from the safe end of the range."
        if self.stop is Stop.DONE:
            return "" if self.refuted is not None else "The whole range was passed. The margin may lie beyond it."
        if self.stop is Stop.TIME_LIMIT:
            return "Values beyond the proved ones were still undecided when their time ran out. Raise --time-limit."
        beyond = self.trials[self.trials.index(self._furthest) + 1 :] if self._furthest else self.trials
        return f"At {one_line(self.name)} = {beyond[0].value_text()}: {_explanation(beyond[0])}"

    @property
    def _furthest(self) -> Trial | None:
        proved = self._with(Verdict.PROVED)
        return proved[-1] if proved and not self._with(Verdict.CONTRADICTION) else None

    def _with(self, verdict: Verdict) -> list[Trial]:
        return [trial for trial in self.trials if trial.verdict is verdict]

    def __str__(self) -> str:
        name, refuted = one_line(self.name), self._with(Verdict.REFUTED)
        lines = [
            f"All claims are proved at {name} = {self._furthest.value_text()}."
            if self._furthest
            else "No value is proved.",
            f"A claim is refuted at {name} = {refuted[0].value_text()}." if refuted else "No value is refuted.",
        ]
        return "\n".join(filter(None, [" ".join(lines), self.note]))

    def _repr_html_(self) -> str:
        from safecheck.notebook import table

        rows = ((trial.value_text(), trial.verdict, "; ".join(trial.evidence())) for trial in self.trials)
        return table((one_line(self.name), "verdict", "evidence"), *rows)


def _explanation(trial: Trial) -> str:
    """Only the proved value is simulated, so of an inconclusive one the search's own note is all there is to say."""
    for finding in trial.findings:
        if finding.verdict is trial.verdict:
            return finding.bound.note if finding.verdict is Verdict.INCONCLUSIVE else finding.explanation
    return trial.error
