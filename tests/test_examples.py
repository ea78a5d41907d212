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
    # No number of plain paths sees an exit that is one in a million. A few show that it is not common.
    paths = 2000 if any(claim.threshold.value > 1e-5 for claim in model.claims) else 100
    for claim, found in zip(
        model.claims, safecheck.simulate_many(model, model.claims, paths=paths).results, strict=True
    ):
        threshold = float(claim.threshold.value)
        assert found.low < threshold if claim.relation.startswith("<") else found.high > threshold


@pytest.mark.parametrize("name", sorted(EXAMPLES))
def test_every_claim_is_proved(name):
    findings = safecheck.check(safecheck.load(EXAMPLES[name]), time_limit=600)
    assert {finding.verdict for finding in findings} == {"proved"}
