"""One suite of closed forms, for every kind of model that the search handles."""

import math

import pytest
from scipy import integrate, special, stats

import safecheck
from safecheck import Model, Stop
from safecheck.search.spline import plans


def model(dynamics, safe, initial, **more):
    return Model(dynamics=dynamics.split(";"), safe=safe, initial=initial, **more)


def survival(t, x=0.0):
    """Of Brownian motion in (-1, 1)."""
    modes = [(k + 0.5) * math.pi for k in range(400)]
    return sum(2 * (-1) ** k / w * math.cos(w * x) * math.exp(-w * w * t / 2) for k, w in enumerate(modes))


def mean_exit_time(drift, variance, low, high, start):
    """From the scale function and the speed measure."""

    def slope(x):
        return math.exp(-2 * integrate.quad(lambda z: drift(z) / variance(z), start, x)[0])

    def scale(a, b):
        return integrate.quad(slope, a, b)[0]

    below = integrate.quad(lambda y: scale(low, y) / (variance(y) * slope(y)), low, start)[0]
    above = integrate.quad(lambda y: scale(y, high) / (variance(y) * slope(y)), start, high)[0]
    return 2 * (below * scale(start, high) + above * scale(low, start)) / scale(low, high)


BOX, PLANE, ORIGIN = ["-1 < x < 1"], "dx = dW1; dy = dW2", {"x": 0, "y": 0}
SINE = model("dx = sin(x)*dt + cos(x)*dW", BOX, {"x": 0.25})
SINE_TIME = mean_exit_time(math.sin, lambda x: math.cos(x) ** 2, -1, 1, 0.25)
RING = {"inner": "x^2 + y^2 > 1/4", "outer": "x^2 + y^2 < 4"}
CASES = {
    "third moment": (model("dx = dW", BOX, {"x": 0}), "E[tau^3]", 61 / 15, 1e-6),
    "long horizon": (model("dx = dW", BOX, {"x": 0}, horizon=60), "E[tau^2]", 5 / 3, 1e-5),
    "short horizon": (model("dx = dW", BOX, {"x": 0}, horizon=1), "E[tau]", integrate.quad(survival, 0, 1)[0], 1e-2),
    "survival": (model("dx = dW", BOX, {"x": 0.5}), "P(tau > pi/4)", survival(math.pi / 4, 0.5), 5e-2),
    "smooth": (SINE, "E[tau]", SINE_TIME, 1e-6),
    "units": (model("dx = 1e-6*dW", ["0.999 < x < 1.001"], {"x": 1}), "E[tau]", 1e6, 1e-6),
    "irrational": (model("dx = sqrt(3)*dW", ["x^2 < 2"], {"x": "1/pi"}), "E[tau]", (2 - math.pi**-2) / 3, 1e-6),
    "stratonovich": (
        model("dx = x*dW", ["1/2 < x < 2"], {"x": 1}, calculus="stratonovich"),
        "E[tau]",
        math.log(2) ** 2,
        1e-6,
    ),
    "two dying walls": (model("dx = sqrt(x*(1 - x))*dW", ["0 < x < 1"], {"x": 0.5}), "E[tau]", 2 * math.log(2), 1e-3),
    "dying wall with drift": (
        model("dx = dt/4 + sqrt(x)*dW", {"low": "x > 0", "high": "x < 1"}, {"x": 0.25}),
        *("P(exit = high)", 0.5, 2e-2),
    ),
    "no noise": (model("dx = (1 + x^2)*dt", BOX, {"x": 0}), "E[tau]", math.pi / 4, 1e-5),
    "half line": (model("dx = dW", ["x < 1"], {"x": 0}), "P(tau <= 1)", 2 * stats.norm.sf(1), 5e-2),
    "small probability": (model("dx = dW", ["x < 5"], {"x": 0}), "P(tau <= 1)", 2 * stats.norm.sf(5), 0.5),
    "pole out of reach": (
        model("dx = dt/x + dW", ["x < 4"], {"x": 3}),
        "P(tau <= 0.25)",
        8 / 3 * stats.norm.sf(2),
        0.1,
    ),
    "moving wall": (
        model("dx = dW", ["x < 1 + t"], {"x": 0}),
        *("P(tau <= 1)", stats.norm.sf(2) + math.exp(-2) / 2, 0.1),
    ),
    "noise in time": (model("dx = 2*t*dW", BOX, {"x": 0}), "P(tau > 1)", survival(4 / 3), 5e-2),
    "ring": (model(PLANE, RING, {"x": 1, "y": 0}), "P(exit = inner)", 0.5, 0.1),
    "diamond": (model(PLANE, ["abs(x) + abs(y) < 1"], ORIGIN), "E[tau]", 0.5893708262521 / 2, 2e-2),
    "turning angle": (model("dx = (2 + sin(y))*dt; dy = dt", BOX, ORIGIN), "E[tau]", 0.450183611294874, 1e-2),
    "wall on a cosine": (model("dx = dW", ["cos(x) > 1/2"], {"x": 0}, horizon=99), "E[tau]", math.pi**2 / 9, 1e-3),
    "five states": (
        model(
            ";".join(f"d{s} = dW{s}" for s in "abcef"), ["a^2 + b^2 + c^2 + e^2 + f^2 < 1"], dict.fromkeys("abcef", 0)
        ),
        *("E[tau]", 0.2, 1e-4),
    ),
    "start beside a round wall": (model(PLANE, ["x^2 + y^2 < 1"], {"x": 0.999, "y": 0}), "E[tau]", 0.0009995, 1e-2),
    "the same with a horizon": (
        model(PLANE, ["x^2 + y^2 < 1"], {"x": 0.999, "y": 0}, horizon=20),
        *("E[tau]", 0.0009995, 1e-2),
    ),
    "three variables": (
        model("dx = dW1; dy = dW2/2", ["abs(x) < 1", "abs(y) < 1"], {"x": 0.25, "y": 0}),
        *("P(tau > 1)", survival(1, 0.25) * survival(1 / 4), 0.1),
    ),
    "states that do not matter": (
        model(
            "dx = dW; da = x*t*dt; db = a*dW2; dc = b*dt; de = c*k*dt",
            BOX,
            dict.fromkeys("xabce", 0),
            parameters={"k": [1, 2]},
        ),
        *("E[tau]", 1, 1e-6),
    ),
    "five states in a cube": (
        model(
            ";".join(f"d{s} = dW{s}" for s in "abcef"), [f"abs({s}) < 1" for s in "abcef"], dict.fromkeys("abcef", 0)
        ),
        *("E[tau]", integrate.quad(lambda t: survival(t) ** 5, 0, 9)[0], 5e-2),
    ),
    "rare exit": (
        model("dx = -x*dt + dW/3", BOX, {"x": 0}),
        *("E[tau]", math.sqrt(math.pi) * integrate.quad(lambda u: math.exp(u * u) * special.erf(u), 0, 3)[0], 1e-3),
    ),
}


def assert_tight(found, truth, rtol):
    assert found.certified
    assert found.lower <= truth * (1 + 1e-9)
    assert found.upper >= truth * (1 - 1e-9)
    assert found.stop is Stop.DONE
    assert found.upper - found.lower <= rtol * found.upper


@pytest.mark.parametrize("name", CASES)
def test_bounds_hold_the_closed_form_and_verify(name, tmp_path):
    subject, quantity, truth, rtol = CASES[name]
    found = safecheck.bound(subject, quantity, rtol=rtol, time_limit=600)
    assert_tight(found, truth, rtol)
    found.certificate.save(tmp_path / "proof")
    assert safecheck.verify(tmp_path / "proof", subject).results[0].exact == found.exact


@pytest.mark.parametrize("options", [{"method": "global"}, {"solver": "clarabel"}, {"solver": "scs", "degree": 4}])
def test_other_methods_and_solvers(options):
    found = safecheck.bound(SINE, rtol=1e-2, time_limit=600, **options)
    assert_tight(found, SINE_TIME, 1e-2)
    assert found.method == options.get("method", "piecewise")


def test_the_augmented_system_alone_is_certified(monkeypatch, tmp_path):
    def augmented_only(*arguments):
        return (plan for plan in plans.plans(*arguments) if plan.frame.augmented)

    monkeypatch.setattr("safecheck.search.spline.method.plans", augmented_only)
    found = safecheck.bound(SINE, rtol=1e-2, method="global", time_limit=600)
    assert_tight(found, SINE_TIME, 1e-2)
    found.certificate.save(tmp_path / "proof")
    assert safecheck.verify(tmp_path / "proof", SINE).results[0].exact == found.exact


def test_bounds_hold_for_every_start_and_parameter():
    subject = model("dx = s*dW", BOX, {"x": [0, 0.5]}, parameters={"s": [1, 2]})
    found = safecheck.bound(subject, rtol=1e-2, time_limit=600)
    assert 0.75 / 4 - 0.02 < found.lower <= 0.75 / 4
    assert 1 <= found.upper < 1.02
    assert "Narrow their intervals" in found.note


def test_a_claim_far_below_what_simulation_sees():
    subject = model("dx = -x*dt + 0.25*dW", BOX, {"x": 0})
    found = safecheck.bound(subject, "P(tau <= 1)", claims=["P(tau <= 1) <= 1e-6"], time_limit=600)
    assert 2 * stats.norm.sf(1 / (0.25 * math.sqrt((1 - math.exp(-2)) / 2))) <= found.upper <= 1e-6
