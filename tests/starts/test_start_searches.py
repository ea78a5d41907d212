"""Each search and the simulator from random starts and sets of starts, against closed forms and references."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import quad
from scipy.special import ndtr

import safecheck
from safecheck import Stop, strategies
from safecheck.references import reference
from tests.certificate.forging import brownian, model
from tests.properties.test_agreement import examples, with_quantity
from validation.start_references import true_range

PLANAR, DISC = "dx = dW1; dy = dW2", ["x^2 + y^2 < 1"]
RING = model(PLANAR, DISC, {"x": [-1, 1], "y": [-1, 1]}, starts=["1/16 <= x^2 + y^2 <= 1/4"])


def reaching(sd, noise):
    """The chance that Brownian motion from a normal start reaches 1 by time 1, by the reflection principle."""

    def reflected(z):
        return 2 * ndtr((sd * z - 1) / noise) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    return quad(reflected, -10, 1 / sd, epsabs=0)[0] + ndtr(-1 / sd)


@pytest.mark.parametrize(
    ("subject", "quantity", "truth", "method"),
    [
        (brownian("normal(0, 0.1)"), "E[tau]", 0.99, "auto"),
        (brownian("uniform(0, 2)"), "E[tau^2]", 8 / 15, "piecewise"),
        (brownian("uniform(0, 2)", horizon=40), "E[tau]", 1 / 3, "piecewise"),
        (model("dx = dW", ["1 < abs(x) < 2"], {"x": "uniform(-2, 2)"}), "E[tau]", 1 / 12, "auto"),
        (model("dx = dW", ["x < 1"], {"x": "normal(0, 1/2)"}), "P(tau <= 1)", reaching(0.5, 1), "auto"),
        (model(PLANAR, DISC, {"x": "normal(0, 0.1)", "y": "uniform(0, 0.3)"}), "E[tau]", 0.48, "auto"),
    ],
)
def test_bounds_from_a_random_start(subject, quantity, truth, method):
    found = safecheck.bound(subject, quantity, method=method, time_limit=1e6)
    assert found.stop is Stop.DONE and found.lower * (1 - 1e-9) <= truth <= found.upper * (1 + 1e-9)


def test_bounds_over_a_ring_of_starts():
    lower, upper = safecheck.bound(RING, atol=0.1, time_limit=1e6).exact
    assert lower <= F(3, 8) and F(15, 32) <= upper <= lower + F(1, 10)


def test_a_tube_proves_a_rare_exit_from_a_state_estimate():
    """Six masses in a row, of which the first may not pass 1. Its variance is then at most that at the start."""
    chain = "; ".join(f"dx{k} = (x{(k + 1) % 6}/4 - x{k})*dt + dW{k}/10" for k in range(6))
    subject = model(chain, ["x0 < 1"], {f"x{k}": "normal(0, 0.16)" for k in range(6)})
    found = safecheck.bound(subject, "P(tau <= 5)", claims=["P(tau <= 5) <= 1e-6"], method="tube", time_limit=1e6)
    assert ndtr(-1 / 0.16) < found.upper <= 1e-6


@pytest.mark.parametrize(
    ("quantity", "truth"),
    [("E[tau]", 1 / 3), ("P(exit = right)", 7 / 8), ("P(tau <= 0)", 1 / 2), ("P(tau > 0)", 1 / 2)],
)
def test_simulated_draws_that_are_not_safe_exit_at_once(quantity, truth):
    subject = model("dx = dW", {"left": "x > -1", "right": "x < 1"}, {"x": "uniform(0, 2)"})
    found = safecheck.simulate(subject, quantity, paths=8000)
    assert found.low < truth < found.high < found.low + 0.06 and found.start is None


def test_the_worst_simulated_start_lies_in_the_set():
    for worst, radius in (("low", 1 / 2), ("high", 1 / 4)):
        start = safecheck.simulate(RING, paths=1000, worst=worst).start
        assert math.hypot(*start.values()) == pytest.approx(radius, abs=0.08)
    radii = [math.hypot(path.states["x"][0], path.states["y"][0]) for path in safecheck.sample_paths(RING, 20)]
    assert 1 / 4 <= min(radii) < max(radii) <= 1 / 2


def test_a_sample_path_from_an_unsafe_draw_is_one_point():
    for path in safecheck.sample_paths(brownian("uniform(0, 2)"), 12):
        assert path.exited and (len(path.times) == 1) == (path.states["x"][0] >= 1)


@pytest.mark.parametrize(
    ("dynamics", "sd", "truth"),
    [("dx = dW/10", 0.12, reaching(0.12, 0.1)), ("dx = x*dt", 0.06, ndtr(-1 / 0.06 / np.e))],
)
def test_rare_events_tilt_the_start_too(dynamics, sd, truth):
    found = safecheck.simulate(model(dynamics, ["x < 1"], {"x": f"normal(0, {sd})"}), "P(tau <= 1)", rare="quick")
    assert found.low < truth < found.high < 2 * found.low


@examples(3)
@given(
    with_quantity(
        strategies.random_start_models(max_states=1, horizon=False) | strategies.start_set_models(max_states=1)
    )
)
def test_bounds_bracket_the_references_of_the_starts(case):
    found, (least, most) = safecheck.bound(*case, rtol=0.3, atol=0.03, time_limit=1e6), true_range(*case)
    assert found.lower <= least + 1e-4 and most - 1e-4 <= found.upper
    assert not safecheck.simulate(*case, paths=2000).contradicts(*found.exact)


@examples(3)
@given(with_quantity(strategies.one_state_models(horizon=False)), strategies.map_ranges())
def test_each_box_of_a_map_holds_the_references_of_its_starts(case, over):
    subject, quantity = case
    for box in safecheck.map(subject, over, quantity, rtol=0.1, time_limit=1e6):
        ((_, (low, high)),) = box.ranges
        truth = reference(subject.with_values({"x": (2 * low + high) / 3}), quantity)
        assert truth is None or truth.within(*box.exact)
