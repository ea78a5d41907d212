"""Simulating jumps, against closed forms."""

import math

import pytest
from scipy.stats import poisson

import safecheck
from safecheck import Model
from safecheck.simulation import sample_paths

KNOCKED_OUT = Model("dx = dW + 5*dN", ["abs(x) < 1"], {"x": 0}, jumps={"N": 1})
COUNT = Model("dx = 0.1*dN", ["x < 1"], {"x": 0}, jumps={"N": 4})  # Ten floats 0.1 add up to less than 1.
YULE = Model("dx = dN", ["x < 4.5"], {"x": 1}, jumps={"N": "x"})
AGEING = Model("dx = dt + 9*dN", ["x < 8"], {"x": 0}, jumps={"N": "x"})
SWAP = Model(["dx = (y - x)*dN", "dy = (x - y)*dN"], ["x < 1/2 or y < 1/2", "x < 2"], {"x": 0, "y": 3}, jumps={"N": 2})
OVERSHOOT = Model("dx = -dA - 3*dB", {"low": "x > 0", "deep": "x > -1"}, {"x": 0.5}, jumps={"A": 3, "B": 1})


@pytest.mark.parametrize(
    ("model", "quantity", "truth"),
    [
        (KNOCKED_OUT, "E[tau]", 1 - 1 / math.cosh(math.sqrt(2))),
        (COUNT, "E[tau]", 10 / 4),
        (COUNT, "P(tau <= 2)", poisson.sf(9, 8)),
        (YULE, "E[tau]", 1 + 1 / 2 + 1 / 3 + 1 / 4),
        (AGEING, "P(tau > 1)", math.exp(-1 / 2)),
        (SWAP, "E[tau]", 1 / 2),
        (OVERSHOOT, "P(exit = deep)", 1 / 4),
        (OVERSHOOT, "P(exit = low)", 1),
    ],
)
def test_estimates_meet_closed_forms(model, quantity, truth):
    found = safecheck.simulate(model, quantity, paths=30_000, seed=1)
    assert found.low <= truth <= found.high and found.high - found.low < 0.06 * truth


def test_long_steps_keep_the_second_order():
    """Jumps at the ends of steps only would be off by about dt/4 of the mean, which is 25 standard errors."""
    found = safecheck.simulate(AGEING, paths=40_000, dt=0.25, seed=1)
    assert found.estimate == pytest.approx(math.sqrt(math.pi / 2), abs=4 * found.stderr)


def test_splitting_finds_a_rare_run_of_jumps():
    found = safecheck.simulate(COUNT, "P(tau <= 1/4)", rare="quick", seed=1)
    assert found.method == "splitting" and found.low <= poisson.sf(9, 1) <= found.high < 10 * found.low
    assert any("Importance sampling cannot handle jumps" in note for note in found.notes)


def test_a_sample_path_ends_where_it_lands():
    ends = {(path.states["x"][-1], path.exits) for path in sample_paths(OVERSHOOT, 40)}
    assert ends == {(-0.5, ("low",)), (-2.5, ("low", "deep"))}


def test_a_jump_to_a_negative_rate_is_no_exit():
    model = Model("dx = -2*dN", ["x < 5"], {"x": 1}, jumps={"N": "x"}, horizon=50)
    assert all(path.failed for path in sample_paths(model, 5))
