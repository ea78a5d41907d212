"""Estimates against values known by hand."""

import math

import numpy as np
import pytest
from scipy import stats

from safecheck import Model, SafecheckWarning, sample_paths, simulate, simulate_many, survival_curve

BROWNIAN = Model(["dx = dW"], {"left": "x > -1", "right": "x < 1"}, {"x": 0})
PLANE = ["dx = dW1", "dy = dW2"]


def assert_finds(estimate, truth, width):
    """The truth is within 1.6 half-widths of the 99% interval's middle, which is four standard errors."""
    assert abs((estimate.low + estimate.high) / 2 - truth) <= 0.8 * (estimate.high - estimate.low)
    assert estimate.high - estimate.low < width
    assert not estimate.contradicts(truth, truth)


def test_the_boundary_correction_removes_the_bias():
    assert simulate(BROWNIAN, dt=0.01, paths=60_000).estimate == pytest.approx(1, rel=0.015)


def test_the_wide_spring_with_default_settings():
    model = Model(
        ["dx = v*dt", "dv = (-5*x - 9.81 + v*sin(x))*dt + dW"], ["-2.5 < x < 0"], {"x": "-9.81/5", "v": 0}, horizon=40
    )
    estimate = simulate(model)
    assert estimate.low < 9.996 < estimate.high < estimate.low + 0.6


# z^(2/3) maps three quarters of the disc to half of it, where the arc has harmonic measure (4/pi) atan(r) on the axis.
ARC = 4 / math.pi * math.atan(math.hypot(0.25, 0.25) ** (2 / 3))
KNOWN = {
    "second moment": (["dx = dW"], ["abs(x) < 1"], {"x": 0}, "E[tau^2]", 5 / 3),
    "tiny units": (["dx = 1e-20*dW"], ["abs(x) < 1e-30"], {"x": 0}, "E[tau]", 1e-20),
    "far from 0": (["dx = 1000*dW"], ["9000 < x < 11000"], {"x": 10000}, "E[tau]", 1),
    "half-line": (["dx = dW"], ["x < 1"], {"x": 0}, "P(tau <= 4)", 2 * stats.norm.sf(0.5)),
    "moving wall": (["dx = dW"], ["x < 1 - t"], {"x": 0}, "E[tau]", 1),
    "disc": (PLANE, ["x^2 + y^2 < 1"], {"x": 0.5, "y": 0}, "E[tau]", 0.375),
    "ring": (PLANE, {"a": "x^2 + y^2 > 1", "b": "x^2 + y^2 < 16"}, {"x": 2, "y": 0}, "P(exit = a)", 0.5),
    "shared noise": (["dx = dW", "dy = dW"], ["abs(x) < 1", "abs(y) < 1"], {"x": 0, "y": 0}, "E[tau]", 1),
    "overlap": (["dx = dW"], ["-1 < x < 0.01 or 0 < x < 1"], {"x": 0}, "E[tau]", 1),
    "slit": (["dx = dW"], ["abs(x) > 0", "abs(x) < 1"], {"x": 0.5}, "E[tau]", 0.25),
    "wedge": (PLANE, {"a": "x > 0 or y > 0", "b": "x^2 + y^2 < 1"}, {"x": 0.25, "y": 0.25}, "P(exit = b)", ARC),
    "hidden wall": (["dx = dW"], {"a": "x < 1.001", "b": "abs(x) < 1"}, {"x": 0}, "P(exit = b)", 1),
    "tie": (["dx = dW"], {"a": "x < 1", "b": "x^2 < 1"}, {"x": 0}, "P(exit = a)", 0.5),
    "other side of a tie": (["dx = dW"], {"a": "x < 1", "b": "x^2 < 1"}, {"x": 0}, "P(exit = b)", 1),
    "vanishing noise": (["dx = sqrt(x)*dW"], ["0 < x < 1"], {"x": 0.5}, "E[tau]", math.log(2)),
    "wall out of reach": (["dx = dt/2 + sqrt(x)*dW"], ["0 < x < 1"], {"x": 0.5}, "E[tau]", 1),
    "relay": (["dx = -sign(x)*dt + dW"], ["abs(x) < 1"], {"x": 0}, "E[tau]", (math.e**2 - 3) / 2),
    "no noise": (["dx = x*dt"], ["x < 2"], {"x": 1}, "E[tau]", math.log(2)),
    "thin obstacle": (["dx = dt"], ["(x - 5)^2 > 1e-6", "x < 9"], {"x": 0}, "E[tau]", 4.999),
    "exit on the dot": (["dx = dt"], ["x < 1"], {"x": 0}, "P(tau <= 1)", 1),
    "fast forcing": (["dx = 50*cos(100*t)*dt"], ["x < 0.25", "t < 9"], {"x": 0}, "E[tau]", math.pi / 600),
}


@pytest.mark.parametrize("case", KNOWN)
def test_known_values(case):
    *parts, quantity, truth = KNOWN[case]
    model = Model(*parts)
    assert_finds(simulate(model, quantity, paths=6000 if model.sde.noises else 200), truth, 0.25 * truth)


def test_the_interval_includes_the_bias_of_a_long_step():
    model = Model(["dx = x*dW"], ["1/2 < x < 2"], {"x": 1})
    estimate, truth = simulate(model, dt=0.04, paths=200_000), 2 * math.log(2) / 3
    assert estimate.bias < -4 * estimate.stderr
    assert abs(estimate.estimate - truth) > 4 * estimate.stderr
    assert_finds(estimate, truth, 0.06)


def test_a_narrow_pulse_is_not_stepped_over():
    model = Model(["dx = 1000*exp(-((t - 1)/0.002)^2)*dt"], ["x < sqrt(pi)"], {"x": 0}, horizon=10)
    assert simulate(model, paths=10).estimate == pytest.approx(1, rel=1e-3)


def test_no_hits_give_the_exact_binomial_interval():
    estimate = simulate(BROWNIAN, "P(tau <= 0.01)", paths=1000)
    assert (estimate.estimate, estimate.low) == (0, 0)
    assert estimate.high == pytest.approx(1 - 0.005 ** (1 / 1000))


def test_quantities_share_their_paths():
    asked = ["P(exit = left)", "P(exit = right)", "P(tau <= 1)", "P(tau > 1)"]
    left, right, by, after = (result.estimate for result in simulate_many(BROWNIAN, asked, paths=999).results)
    assert left + right == pytest.approx(1) == by + after


def test_a_horizon_that_is_no_multiple_of_the_step():
    model = Model(["dx = dW"], ["x < 1"], {"x": 0}, horizon=1)
    assert_finds(simulate(model, "P(tau <= 1)", dt=0.7, paths=20_000), 2 * stats.norm.sf(1), 0.03)


def test_paths_that_never_end_are_reported():
    model = Model(["dx = -x*dt + dW/20"], {"band": "abs(x) < 1"}, {"x": 0})
    simulation = simulate_many(model, ["E[tau]", "P(exit = band)", "P(tau <= 1)"])
    moment, exit, early = simulation.results
    assert moment.unfinished == exit.unfinished == moment.paths
    assert moment.high == math.inf and "still running" in moment.notes[0]
    assert not moment.contradicts(1e100, None) and moment.contradicts(0, 10)
    assert (exit.low, exit.high) == (0, 1)
    assert math.isnan(moment.estimate) and math.isnan(exit.estimate) and moment.value_text().startswith("at least")
    assert early.unfinished == 0 and early.high < 0.05
    assert simulation.steps < 1e8


def test_a_stiff_model_takes_bounded_work_and_claims_nothing_false():
    model = Model(["dx = -1e7*x*dt + dW1", "dy = dW2"], ["abs(x) < 1", "abs(y) < 1"], {"x": 0, "y": 0}, horizon=50)
    simulation = simulate_many(model)
    assert simulation.steps < 1e8
    assert simulation.results[0].low < 1 < simulation.results[0].high


@pytest.mark.parametrize(
    ("dynamics", "safe", "initial", "horizon", "truth"),
    [
        (["dV = (-49 - V + 2*exp((V + 50)/2))/10*dt + 3/sqrt(10)*dW"], "-100 < V < 0", {"V": -65}, None, 31.917),
        (["dx = v*dt", "dv = -1e4*v*dt + 1e4*dW"], "abs(x) < 1", {"x": 0, "v": 0}, 20, 1.021),
    ],
    ids=["a neuron that fires steeply", "time scales 10,000 apart"],
)
def test_steep_and_stiff_models_finish(dynamics, safe, initial, horizon, truth):
    assert_finds(simulate(Model(dynamics, [safe], initial, horizon=horizon)), truth, 0.15 * truth)


def test_paths_that_leave_the_domain_of_a_cancelled_root_fail():
    model = Model(["dx = (sqrt(x)^2 - x - 1)*dt + dW/10"], ["x < 9"], {"x": 1}, horizon=3)
    assert simulate(model, "P(tau > 3)", paths=50).failed == 50


def test_paths_that_blow_up_are_never_safe():
    model = Model(["dx = x^2*dt"], ["x > 0"], {"x": 1}, horizon=3)
    survival, moment = simulate_many(model, ["P(tau > 3)", "E[tau]"], paths=50, dt=0.001).results
    assert survival.failed == 50 and survival.estimate == 0 and "undefined" in survival.notes[0]
    assert moment.estimate == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("model", "options", "truth"),
    [
        (Model(["dx = dW"], ["0 < x < 1"], {"x": 1e-7}), {}, 1e-7),
        (Model(["dx = dW"], ["0 < x < 1"], {"x": 1e-5}, horizon=50), {}, 1e-5),
        (Model(["dx = -20*x*(x - 0.7)*(x - 2.2)*dt + dW/2"], ["-0.2 < x < 2.8"], {"x": 0}), {}, 1e50),
        (Model(["dx = dt/2 + sqrt(x)*dW"], ["x*(1 - x) > 0"], {"x": 0.5}), {}, 1),
        (Model(["dx = -100*x*dt + dW"], ["abs(x) < 1"], {"x": 0}, horizon=5), {"dt": 0.1}, 5),
    ],
    ids=["rare long paths", "the same with a horizon", "unseen trap", "singular wall", "unstable step"],
)
def test_a_misleading_sample_raises_no_alarm(model, options, truth):
    estimate = simulate(model, paths=300, **options)
    assert abs(estimate.estimate / truth - 1) > 0.15
    assert not estimate.contradicts(truth, truth)


def test_a_wrong_interval_is_contradicted():
    moment, chance = simulate_many(BROWNIAN, ["E[tau]", "P(exit = left)"], paths=40_000).results
    assert moment.contradicts(1.1, None) and moment.contradicts(None, 0.9) and not moment.contradicts(0.5, 2)
    assert chance.contradicts(0.55, 1) and chance.contradicts(0, 0.45)


def test_the_worst_start_follows_the_question():
    model = Model(["dx = s*dW"], ["abs(x) < 1"], {"x": [-0.3, 0.6]}, parameters={"s": [1, 2]})
    least = simulate(model, paths=4000)
    assert least.start == {"x": 0.6, "s": 2}
    assert_finds(least, 0.16, 0.03)
    most = simulate(model, model.claim("E[tau] <= 2"), paths=4000)
    assert most.start["s"] == 1 and abs(most.start["x"]) < 0.25
    assert most == simulate(model, paths=4000, worst="high")


def test_the_search_does_not_bias_the_estimate():
    model = Model(["dx = dW", "dy = 0"], ["x < 1"], {"x": 0, "y": [0, 1]}, horizon=1)
    scores = [simulate(model, "P(tau <= 1)", paths=100, dt=0.5, seed=seed).estimate for seed in range(25)]
    assert np.mean(scores) == pytest.approx(2 * stats.norm.sf(1), abs=0.03)  # The best of 11 would be 0.07 high.


def test_a_start_on_the_boundary_exits_at_once():
    with pytest.warns(SafecheckWarning, match="boundary"):
        found = simulate_many(
            BROWNIAN.with_values({"x": 1}), ["E[tau]", "P(tau <= 0)", "P(tau > 1)", "P(exit = right)", "P(exit = left)"]
        )
    assert [result.estimate for result in found.results] == [0, 1, 0, 1, 0]


def test_the_survival_curve_follows_the_reflection_principle():
    curve = survival_curve(Model(["dx = dW"], ["x < 1"], {"x": 0}, horizon=4), points=9, paths=20_000)
    np.testing.assert_allclose(curve.times, np.arange(9) / 2)
    np.testing.assert_allclose(curve.survival, [1, *(1 - 2 * stats.norm.sf(curve.times[1:] ** -0.5))], atol=0.015)
    assert np.all((curve.low <= curve.survival) & (curve.survival <= curve.high))


def test_sample_paths_end_on_the_wall_they_name_or_at_the_horizon():
    model = Model(PLANE, {"rim": "x^2 + y^2 < 1 + t", "cut": "x < 1/2"}, {"x": 0, "y": 0}, horizon=0.5)
    paths = sample_paths(model, 60, dt=0.007)
    assert {path.exits for path in paths} == {(), ("rim",), ("cut",)}
    for path in paths:
        x, y, t = path.states["x"], path.states["y"], path.times
        heights = {(): 0.5 - t, ("rim",): 1 + t - x**2 - y**2, ("cut",): 0.5 - x}
        assert heights[path.exits][-1] == pytest.approx(0, abs=1e-9)
        assert all(np.all(height[:-1] > 0) for height in heights.values())
        assert (x[0], t[0]) == (0, 0) and np.all(np.diff(t) > 0) and path.exited == bool(path.exits)


def test_a_deadline_keeps_its_short_step_beside_endless_paths():
    drifting = Model(["dx = 0.5*dt + dW"], ["x > 0"], {"x": 1})
    soon, _ = simulate_many(drifting, ["P(tau <= 1)", "P(tau < inf)"]).results
    assert soon.dt < 0.1
    assert_finds(soon, stats.norm.cdf(-1.5) + stats.norm.cdf(-0.5) / math.e, 0.01)
