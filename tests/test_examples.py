"""Every claim of every example agrees with simulation, and is proved."""

from pathlib import Path

import pytest

import safecheck

EXAMPLES = {path.name.split(".")[0]: path for path in (Path(__file__).parents[1] / "examples").glob("*.safe.toml")}


@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_simulation_is_on_the_side_of_every_claim(name):
    model = safecheck.load(EXAMPLES[name])
    assert model.claims
    assert model.description
    for claim, found in zip(
        model.claims, safecheck.simulate_many(model, model.claims, paths=2000).results, strict=True
    ):
        threshold = float(claim.threshold.value)
        assert found.low < threshold if claim.relation.startswith("<") else found.high > threshold


@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_every_claim_is_proved(name):
    findings = safecheck.check(safecheck.load(EXAMPLES[name]), time_limit=600)
    assert {finding.verdict for finding in findings} == {"proved"}
