"""Rare events in `simulate` and `check`. From 1/2, Brownian motion leaves (0, 1) by time 0.006 with chance 2.16e-10."""

from scipy import stats

TRUTH = 4 * stats.norm.sf(0.5 / 0.006**0.5)


def test_simulate_points_to_rare_and_rare_gives_a_number(cli, brownian):
    model = brownian("P(tau <= 0.006) <= 1e-6")
    assert "--rare" in cli("simulate", model, "--paths", "100").out
    (result,) = cli("simulate", model, "--rare", "--paths", "4000", "--json").json["results"]
    assert result["low"] < TRUTH < result["high"] < 3 * result["low"]


def test_an_undecided_claim_gets_a_number(cli, brownian):
    run = cli("check", brownian("P(tau <= 0.006) <= 1e-10"), "--method", "global", "--degree", "2", "--json")
    (claim,) = run.json["claims"]
    assert claim["verdict"] == "inconclusive" and "suggests that the claim is false" in claim["explanation"]
    assert TRUTH / 2 < claim["estimate"] < 2 * TRUTH
