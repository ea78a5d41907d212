"""Rare events against closed forms, and what is said when an estimator fails."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from safecheck import Model, simulate, simulate_many
from safecheck.simulation.rare import estimating, runs, splitting, tilting
from safecheck.simulation.rare.mixture import Mixture

BROWNIAN = Model(["dx = dW"], {"left": "x > -1", "right": "x < 1"}, {"x": 0})
BRIEF = "P(tau <= 0.02)"
BRIEF_TRUTH = 4 * stats.norm.sf(0.02**-0.5)  # By reflection; the other images add a share of 1e-87.
SOFTENING = Model(["dx = (-x + x^3)*dt + 0.2*dW"], ["abs(x) < 1.2"], {"x": 0}, horizon=10)
SOFTENING_TRUTH = 1.1336e-5  # By finite differences. The linearised model gives 1e-14.
tail = stats.norm.sf


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    effort = runs.QUICK._replace(work=runs.QUICK.work / 4)
    monkeypatch.setattr(estimating, "QUICK", effort)
    monkeypatch.setitem(estimating._TOO_FEW, effort, 10)
    monkeypatch.setattr("safecheck.simulation.plain.WORK", 1e7)
    monkeypatch.setattr("safecheck.simulation.planning._TRIAL", 1e-3)


def rare(model, quantity, **options):
    return simulate(model, quantity, rare="quick", **options)


def assert_finds(estimate, truth):
    assert estimate.low < truth < estimate.high < 3 * estimate.low
    assert not estimate.contradicts(truth, truth)


KNOWN = {
    "deadline": (BROWNIAN, BRIEF, BRIEF_TRUTH),
    "named exit": (BROWNIAN.with_values({"horizon": 0.02}), "P(exit = left)", BRIEF_TRUTH / 2),
    "no horizon": (
        Model(["dx = 2*dt + dW/2"], {"low": "x > -1", "high": "x < 1"}, {"x": 0}),
        "P(exit = low)",
        1 / (1 + math.exp(16)),
    ),
    "noise that grows": (
        Model(["dx = x*dW/2"], ["x < 20"], {"x": 1}),
        "P(tau <= 1)",
        tail(2 * math.log(20) + 1 / 4) + tail(2 * math.log(20) - 1 / 4) / 20,
    ),
    "moving path and wall": (
        Model(["dx = cos(t)*dt + dW/8"], ["x < 1 + sin(t)"], {"x": 0}),
        "P(tau <= 2)",
        2 * tail(32**0.5),
    ),
    "round wall": (Model(["dx = dW1", "dy = dW2"], ["x^2 + y^2 < 1"], {"x": 0, "y": 0}), "P(tau <= 0.025)", 4.0731e-9),
    "softening": (SOFTENING, "P(tau <= 10)", SOFTENING_TRUTH),
    "staying": (BROWNIAN, "P(tau > 10)", 4 / math.pi * math.exp(-10 * math.pi**2 / 8)),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_values(case):
    model, quantity, truth = KNOWN[case]
    assert_finds(rare(model, quantity), truth)


def test_a_wrong_bound_is_contradicted_and_the_complement_shares_the_run(monkeypatch):
    monkeypatch.setattr(estimating, "QUICK", runs.QUICK)
    leaving, staying = simulate_many(BROWNIAN, [BRIEF, "P(tau > 0.02)"], rare="quick").results
    assert leaving.contradicts(0, BRIEF_TRUTH / 10) and leaving.contradicts(1e4 * BRIEF_TRUTH, 1)
    assert staying.estimate == 1 - leaving.estimate and staying.low < 1 - BRIEF_TRUTH < staying.high
    assert staying.contradicts(1 - BRIEF_TRUTH / 10, 1) and "agrees" in leaving.notes[0]


def test_the_likeliest_exit_of_brownian_motion_is_a_straight_line():
    path = rare(BROWNIAN.with_values({"x": 0.1}), BRIEF).likeliest
    assert path.exits == ("right",)
    np.testing.assert_allclose(path.states["x"], 0.1 + 0.9 * path.times / 0.02, atol=0.03)


def test_the_worst_start_and_signal_are_found_without_any_plain_exit():
    data = {"dynamics": ["dx = push*dt + s*dW"], "safe": ["x < 1"], "initial": {"x": [-0.1, 0.2]}}
    model = Model.from_data(data | {"parameters": {"s": [0.5, 1]}, "disturbances": {"push": [-1, 2]}})
    estimate = rare(model, BRIEF)
    assert estimate.start == {"x": 0.2, "s": 1}
    assert_finds(estimate, tail(0.76 / 0.02**0.5) + math.exp(3.2) * tail(0.84 / 0.02**0.5))


def test_splitting_overrules_a_tilt_that_misses_the_likely_wall(monkeypatch):
    best_routes = tilting.best_routes

    def blind(navigator, runner):
        return best_routes(replace(navigator, event=replace(navigator.event, faces=navigator.event.faces[:1])), runner)

    monkeypatch.setattr(tilting, "best_routes", blind)
    estimate = rare(BROWNIAN.with_values({"x": 0.1}), BRIEF)
    truth = 2 * tail(0.9 / 0.02**0.5)
    assert estimate.method == splitting.METHOD and "disagree" in estimate.notes[0]
    assert truth / 2 < estimate.estimate < 2 * truth and not estimate.contradicts(truth, truth)


def test_weights_equal_a_ratio_of_normal_densities():
    rng = np.random.default_rng(0)
    control, increments = rng.normal(size=(1, 3, 2)), rng.normal(size=(4, 5, 2))
    energies = np.pad((control**2).sum(axis=2).cumsum(axis=1), ((0, 0), (1, 0)))
    shares, whole = np.array([0.6, 0.38]), lambda *values: np.array(values, np.int64)
    offset, scores = rng.normal(size=(1, 3)), rng.normal(size=(4, 3))
    mixture = Mixture(control, energies, whole(0), whole(3), whole(0, 0), whole(-1, 2), np.log(shares), offset)
    means = np.zeros((3, 1, 5, 2))
    means[0, 0, :2], means[1, 0, 2:] = control[0, 1:], control[0]
    densities = stats.norm.pdf(increments - means).prod(axis=(2, 3))
    densities *= stats.norm.pdf(scores - np.array([offset, offset, 0 * offset])).prod(axis=2)
    expected = densities[2] / ([*shares, 0.02] @ densities)
    np.testing.assert_allclose(np.exp(mixture.log_weights(increments, np.full(4, 5.0), scores)), expected)


def test_the_result_depends_on_the_seed_alone(remote):
    assert rare(BROWNIAN, BRIEF, workers=1) == rare(BROWNIAN, BRIEF, executor=remote, workers=1)


def test_common_events_and_moments_keep_their_plain_estimates():
    asked = ["E[tau]", "P(tau <= 1)"]
    assert simulate_many(BROWNIAN, asked, rare=True).results == simulate_many(BROWNIAN, asked).results


def test_an_exit_that_no_noise_can_cause_keeps_the_plain_interval():
    estimate = rare(Model(["dx = dW", "dy = 0"], ["y < 1"], {"x": 0, "y": 0}), "P(tau <= 1)")
    assert estimate.estimate == 0 < estimate.high and "No noise was found" in estimate.notes[0]
