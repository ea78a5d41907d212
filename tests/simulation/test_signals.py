"""Hostile disturbances, against the worst case worked out by hand."""

import math

import pytest

from safecheck import Model, sample_paths, simulate, survival_curve


def disturbed(dynamics, safe, initial, push, **others):
    data = {"dynamics": dynamics, "safe": safe, "initial": initial, "disturbances": {"push": push}}
    return Model.from_data(data | others)


PUSHED = disturbed(["dx = push*dt + dW"], {"left": "x > -1", "right": "x < 1"}, {"x": 0}, [-0.5, 0.5])


@pytest.mark.parametrize(
    ("quantity", "worst", "truth", "words"),
    [
        ("E[tau]", "low", 2 / math.e, "toward the nearest wall"),
        ("E[tau]", "high", 2 * math.e - 4, "away from the nearest wall"),
        ("P(exit = left)", "high", math.e / (1 + math.e), "push"),
    ],
)
def test_the_worst_feedback_is_found_and_named(quantity, worst, truth, words):
    estimate = simulate(PUSHED, quantity, worst=worst, paths=3000)
    assert estimate.low < truth < estimate.high < estimate.low + 0.15 * truth
    assert words in estimate.signal and estimate.signal in estimate.sampling_text()


def test_a_push_two_integrations_from_the_wall_excites_resonance():
    """A constant push reaches x = 2. One that follows the velocity gains 2 each half period, so 5 in the third."""
    model = disturbed(["dx = v*dt", "dv = (push - x)*dt"], ["abs(x) < 5"], {"x": 0, "v": 0}, [-1, 1], horizon=30)
    assert simulate(model, paths=8).estimate == pytest.approx(2 * math.pi + math.acos(-0.8), rel=0.03)


def test_a_disturbed_volatility_takes_a_corner():
    estimate = simulate(disturbed(["dx = push*dW"], ["abs(x) < 1"], {"x": 0}, [1, 2]), paths=2000)
    assert estimate.signal == "push = 2 throughout" and estimate.low < 1 / 4 < estimate.high


def test_plots_use_a_hostile_signal():
    assert "toward" in survival_curve(PUSHED, paths=2000, points=3).signal
    assert all(path.exited for path in sample_paths(PUSHED, 2))
