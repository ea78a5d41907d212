"""Collects each claim of a `*.safe.toml` file as one test. It loads nothing heavy until it meets such a file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from safecheck.errors import SafecheckError

if TYPE_CHECKING:
    from safecheck.api.findings import Finding
    from safecheck.model import Model
    from safecheck.model.quantities import Claim


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("safecheck")
    group.addoption("--safecheck-certificates", metavar="DIR", help="keep proofs here, and verify instead of solving")
    group.addoption("--safecheck-time-limit", metavar="SECONDS", type=float, help="time for each quantity of a model")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "safecheck: a claim from a *.safe.toml file")


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> ModelFile | None:
    return ModelFile.from_parent(parent, path=file_path) if file_path.name.endswith(".safe.toml") else None


class ModelFile(pytest.File):
    model: Model
    findings: dict[Claim, Finding]

    def collect(self) -> Iterator[ClaimItem]:
        from safecheck.api.verdicts import claims_of
        from safecheck.model import load

        try:
            self.model, self.findings = load(self.path), {}
            claims = claims_of(self.model)
        except SafecheckError as error:
            raise self.CollectError(str(error)) from None
        for claim in dict.fromkeys(claims):
            yield ClaimItem.from_parent(self, name=str(claim), claim=claim)

    def finding(self, claim: Claim) -> Finding:
        """The selected claims on one quantity share one search, which the first of them starts."""
        from safecheck.api.verdicts import check

        if claim not in self.findings:
            selected = (
                item.claim for item in self.session.items if isinstance(item, ClaimItem) and item.parent is self
            )
            findings = check(
                self.model,
                dict.fromkeys([claim, *(other for other in selected if other.quantity == claim.quantity)]),
                certificates=self._folder(),
                time_limit=self.config.getoption("safecheck_time_limit"),
            )
            if findings.interrupted:
                raise KeyboardInterrupt
            self.findings |= {finding.claim: finding for finding in findings}
        return self.findings[claim]

    def _folder(self) -> Path | None:
        folder = self.config.getoption("safecheck_certificates")
        return None if folder is None else self.config.invocation_params.dir / folder


class ClaimItem(pytest.Item):
    parent: ModelFile

    def __init__(self, *, claim: Claim, **others: Any) -> None:
        super().__init__(**others)
        self.claim = claim
        self.add_marker("safecheck")

    def runtest(self) -> None:
        finding = self.parent.finding(self.claim)
        if not finding:
            raise SafecheckError(str(finding))

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        if isinstance(excinfo.value, SafecheckError):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, f"{self.path.name}: {self.name}"
