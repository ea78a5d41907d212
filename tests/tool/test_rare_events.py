"""Rare events in `simulate` and `check`. From 1/2, Brownian motion leaves (0, 1) by time 0.006 with chance 2.16e-10."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import safecheck
from safecheck import plots
from safecheck.plots.tubes import outline

TRUTH = 4 * stats.norm.sf(0.5 / 0.006**0.5)


def test_simulate_points_to_rare_and_rare_gives_a_number(cli, brownian):
    model = brownian("P(tau <= 0.006) <= 1e-6")
    assert "--rare" in cli("simulate", model, "--paths", "100").out
    (result,) = cli("simulate", model, "--rare", "--paths", "4000", "--json").json["results"]
    assert result["low"] < TRUTH < result["high"] < 3 * result["low"]


def test_an_undecided_claim_gets_a_number(cli, brownian):
    run = cli(
        "check",
        brownian("P(tau <= 0.006) <= 1e-10"),
        "--method",
        "global",
        "--degree",
        "2",
        "--json",
        "--report",
        "r.html",
    )
    (claim,) = run.json["claims"]
    assert claim["verdict"] == "inconclusive" and "suggests that the claim is false" in claim["explanation"]
    assert TRUTH / 2 < claim["estimate"] < 2 * TRUTH
    assert "The likeliest way to fail" in Path("r.html").read_text()


def test_a_chance_near_one_is_plotted_by_its_complement_with_the_way_to_fail(brownian):
    (finding,) = safecheck.check(brownian("P(tau > 0.006) >= 1 - 1e-6"), method="global", degree=2)
    ax = plots.plot_bounds(finding, Figure().add_subplot())
    (dot,) = (line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o")
    assert ax.get_xscale() == "log" and TRUTH / 2 < dot < 2 * TRUTH
    assert ax.patches[0].get_bbox().xmax == pytest.approx(1e-6)  # The claim holds to the left of its threshold.
    time, x = plots.plot_exit(finding, ax=Figure().add_subplot()).lines[0].get_xydata()[-1]
    assert (time, abs(x - 0.5)) == pytest.approx((0.006, 0.5), rel=0.05)


def test_the_tube_follows_the_noise_free_path_between_its_guards():
    model = safecheck.Model(["dx = (cos(t) + sin(sin(t) - x))*dt + dW/10"], ["abs(x) < 1.7"], {"x": 0})
    (finding,) = safecheck.check(model, "P(tau <= 2) <= 1e-6", method="tube", simulate=False)
    nominal, below, above = plots.plot_tube(finding, ax=Figure().add_subplot()).lines
    t, x = nominal.get_data()
    np.testing.assert_allclose(x, np.sin(t), atol=0.02)
    assert t[-1] >= 2 and np.all(below.get_ydata() < x) and np.all(above.get_ydata() > x)
    assert 0.07 < outline(finding).deviation["x"][-1] < 0.1  # It is 0.07 for the linearised model.
