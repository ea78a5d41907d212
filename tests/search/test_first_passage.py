"""Thresholds, escapes and long waits with no horizon, against closed forms."""

import math

import pytest
from scipy import integrate, special

import safecheck
from safecheck import InputError, Model, Stop


def line(equation, safe, start):
    return Model([f"dx = {equation}"], safe if isinstance(safe, dict) else [safe], {"x": start})


def siegert(start, threshold):
    """The mean time for dx = -x dt + dW to rise to a threshold."""
    return math.sqrt(math.pi) * integrate.quad(lambda u: special.erfcx(-u), start, threshold, epsrel=1e-12)[0]


CASES = {
    "a threshold": (line("dt/2 + 0.6*dW", "x < 2", 0), "E[tau^2]", 16 + 2 * 0.36 * 8),
    "a neuron": (line("-x*dt + dW", "x < 1", -1), "E[tau]", siegert(-1, 1)),
    "a wait of 1e15": (line("-x*dt + dW", "x < 6", 0), "E[tau]", siegert(0, 6)),
    "a far wall": (line("-x*dt + dW", "-1e6 < x < 1", 0), "E[tau]", siegert(0, 1)),
    "a far start": (line("-x*dt + dW", "x < 0", -3000), "E[tau]", siegert(-3000, 0)),
    "ruin": (line("dt/10 + dW", "x > 0", 5), "P(tau < inf)", math.exp(-1)),
    "a chance of 1e-16": (line("5*dt + dW", {"a": "x > 0", "b": "x < 99"}, 3.7), "P(exit = a)", math.exp(-37)),
    "paths that tend to 0": (line("-x*dt/3 + x*dW", "x < 2", 1), "P(tau < inf)", 0.5 ** (5 / 3)),
    "a growing price": (line("x*dt + x*dW", "x < 1e6", 1), "E[tau]", 2 * math.log(1e6)),
    "extinction": (line("x*dt/10 + sqrt(x/2)*dW", "x > 0", 5), "P(tau < inf)", math.exp(-2)),
    "absorbed short of the wall": (line("sqrt(x)*dW", "x < 1", 0.3), "P(tau < inf)", 0.3),
    "reflected at 0": (line("dt/8 + sqrt(x)*dW", "x < 1", 0.5), "E[tau]", 4),
    "a Bessel process": (line("dt/x + dW", "x < 2", 1), "E[tau]", 1),
    "fixation": (
        line("x*(1 - x)*dt + sqrt(x*(1 - x))*dW", {"a": "x > 0", "b": "x < 1"}, 0.01),
        "P(exit = b)",
        math.expm1(-0.02) / math.expm1(-2),
    ),
    "noise that outgrows the state": (line("x^2*dW", "x > 1", 2), "E[tau]", 0.25),
    "a relay": (line("-sign(x)*dt + dW", "x < 1", 0), "E[tau]", math.e**2 - 2),
}


@pytest.mark.parametrize("name", CASES)
def test_one_state(name, tmp_path):
    model, quantity, truth = CASES[name]
    found = safecheck.bound(model, quantity, rtol=1e-4, time_limit=600)
    assert found.stop is Stop.DONE
    assert found.lower * (1 - 1e-10) <= truth <= found.upper * (1 + 1e-10)
    found.certificate.save(tmp_path / "proof")
    assert safecheck.verify(tmp_path / "proof", model).results[0].exact == found.exact


@pytest.mark.parametrize(("equation", "safe"), [("dW", "x < 2"), ("-dt + dW", "x < 2"), ("-x*dt + x*dW", "x < 2")])
def test_an_infinite_mean_refutes_any_cap(equation, safe):
    model = line(equation, safe, 1)
    assert safecheck.check(model, "E[tau] <= 1e12", simulate=False)[0].verdict == "refuted"
    found = safecheck.bound(model, time_limit=600)
    assert found.upper == math.inf
    assert "infinite" in found.note


def test_a_moment_past_a_heavy_tail_is_infinite():
    model = line("-dt/x + dW", "x > 1", 2)  # Its moments are finite below the order 3/2, and the mean is x^2 - 1.
    found = safecheck.bound(model, rtol=1e-3, time_limit=600)
    assert 2.99 < found.lower <= 3 <= found.upper < 3.01
    assert safecheck.bound(model, "E[tau^2]", time_limit=600).upper == math.inf


@pytest.mark.parametrize(
    ("dynamics", "safe", "truth"),
    [
        (["dx = dW1", "dy = 0.6*dW1 + 0.8*dW2"], "abs(x - y) < 1", 1.25),
        (["dx = -x*dt + dW1/sqrt(2)", "dy = -y*dt + dW2/sqrt(2)"], "x + y < 0.5", siegert(0, 0.5)),
    ],
)
def test_two_unbounded_states(dynamics, safe, truth):
    found = safecheck.bound(Model(dynamics, [safe], {"x": 0, "y": 0}), rtol=0.3, time_limit=600)
    assert 0.7 * truth < found.lower <= truth <= found.upper < truth / 0.7


def test_a_start_interval_on_a_half_line():
    found = safecheck.bound(line("dt + dW", "x < 2", [0, 1]), atol=1.02, time_limit=600)
    assert 0.98 < found.lower <= 1
    assert 2 <= found.upper < 2.02


def test_ever_is_past_any_horizon():
    with pytest.raises(InputError, match="past the horizon"):
        line("dW", "x < 1", 0).with_values({"horizon": 3}).quantity("P(tau < inf)")
