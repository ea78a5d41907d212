"""Collects each claim of a `*.safe.toml` file as one test. It loads nothing heavy until it meets such a file.

Every pytest in the environment loads this module, so it keeps to what pytest 6 has too.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from safecheck.errors import SafecheckError

if TYPE_CHECKING:
    from safecheck.model import Model
    from safecheck.model.quantities import Claim, Quantity

_SUFFIX = ".safe.toml"
_SHARED = "safecheck_shared_folder"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("safecheck")
    group.addoption("--safecheck-certificates", metavar="DIR", help="keep proofs here, and verify instead of solving")
    group.addoption("--safecheck-time-limit", metavar="SECONDS", type=float, help="time for each quantity of a model")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "safecheck: a claim from a *.safe.toml file")
    # A claim may be selected as it is written, too.
    for ids in (getattr(config, "args", []), config.getoption("deselect", None) or []):
        ids[:] = [re.sub(rf"(?<={re.escape(_SUFFIX)}::).+", lambda claim: _name(claim[0]), str(id)) for id in ids]


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node: Any) -> None:
    """Give all of xdist's workers one scratch folder."""
    if not hasattr(node.config, _SHARED):
        folder = tempfile.TemporaryDirectory(prefix="safecheck-")
        node.config.add_cleanup(folder.cleanup)
        setattr(node.config, _SHARED, folder.name)
    node.workerinput[_SHARED] = getattr(node.config, _SHARED)


if hasattr(pytest, "version_tuple"):  # From pytest 7 on.

    def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> ModelFile | None:
        return ModelFile.from_parent(parent, path=file_path) if file_path.name.endswith(_SUFFIX) else None

else:

    def pytest_collect_file(path: Any, parent: pytest.Collector) -> ModelFile | None:  # type: ignore[misc]
        return ModelFile.from_parent(parent, fspath=path) if path.basename.endswith(_SUFFIX) else None


def _name(claim: object) -> str:
    """A test's name. pytest takes a square bracket for the start of parameters, and closes it at the end of the id."""
    return " ".join(str(claim).replace("[", "(").replace("]", ")").split())


class ModelFile(pytest.File):
    """A model file. The selected claims on one quantity share one search, which the first of them starts."""

    file: Path
    model: Model
    _failures: dict[Quantity, dict[str, str]]

    def collect(self) -> Iterator[ClaimItem]:
        from safecheck.api.verdicts import claims_of
        from safecheck.model import load

        self.file, self._failures = Path(getattr(self, "path", None) or self.fspath), {}
        try:
            self.model = load(self.file)
            claims = claims_of(self.model)
        except SafecheckError as error:
            raise self.CollectError(str(error)) from None
        for name, claim in {_name(claim): claim for claim in claims}.items():
            yield ClaimItem.from_parent(self, name=name, claim=claim)

    def failures(self, quantity: Quantity) -> dict[str, str]:
        """For each selected claim on the quantity, by its test's name: why it is not proved, or "" if it is."""
        from safecheck.api.sharing import once

        if quantity not in self._failures:
            items = [item for item in self.session.items if isinstance(item, ClaimItem)]
            own = [item for item in items if item.parent.file == self.file and item.claim.quantity == quantity]
            worker = getattr(self.config, "workerinput", {})
            if _SHARED in worker and Path(worker[_SHARED]).is_dir():  # Not so on another machine.
                most = min(worker["workercount"], len({(item.parent, item.claim.quantity) for item in items}))
                found = once(Path(worker[_SHARED]), (self.file, str(quantity)), lambda: self._check(own), most)
            else:
                found = self._check(own)
            self._failures[quantity] = found
        return self._failures[quantity]

    def _check(self, items: list[ClaimItem]) -> dict[str, str]:
        from safecheck.api.verdicts import check

        folder = self.config.getoption("safecheck_certificates")
        try:
            findings = check(
                self.model,
                [item.claim for item in items],
                certificates=None if folder is None else self.config.invocation_params.dir / folder,
                time_limit=self.config.getoption("safecheck_time_limit"),
            )
        except SafecheckError as error:
            return {item.name: f"not checked: {error}" for item in items}
        if findings.interrupted:
            raise KeyboardInterrupt
        return {item.name: "" if finding else str(finding) for item, finding in zip(items, findings, strict=True)}


class ClaimItem(pytest.Item):
    """One claim. It passes only if it is proved."""

    parent: ModelFile

    def __init__(self, *, claim: Claim, **others: Any) -> None:
        super().__init__(**others)
        self.claim = claim
        self.add_marker("safecheck")

    def runtest(self) -> None:
        if failure := self.parent.failures(self.claim.quantity)[self.name]:
            raise SafecheckError(failure)

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        if isinstance(excinfo.value, SafecheckError):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.parent.file, 0, f"{self.parent.file.name}: {self.name}"
