"""Saturations, relays and disturbances, against quadrature of the scale and speed densities in one state."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import safecheck
from safecheck import Model


def mean_exit_time(drift, noise, low, high, start):
    x = np.linspace(low, high, 400_001)
    scale = np.exp(-cumulative_trapezoid(2 * drift(x) / noise(x) ** 2, x, initial=0))
    speed = cumulative_trapezoid(2 / (noise(x) ** 2 * scale), x, initial=0)
    free, forced = (cumulative_trapezoid(scale * weight, x, initial=0) for weight in (1, speed))
    return np.interp(start, x, forced[-1] / free[-1] * free - forced)


@pytest.mark.parametrize(
    ("equation", "drift", "noise"),
    [
        ("(x + clip(-3*x, -1, 0.5))*dt + 0.7*dW", lambda x: x + np.clip(-3 * x, -1, 0.5), lambda x: 0.7),
        ("max(min(-4*x, 1), -2)*dt + dW", lambda x: np.clip(-4 * x, -2, 1), lambda x: 1),
        ("-sign(x - 0.2)*dt + dW", lambda x: -np.sign(x - 0.2), lambda x: 1),
        ("-x/(1 + abs(x))*dt + (1 + abs(x))*dW", lambda x: -x / (1 + abs(x)), lambda x: 1 + abs(x)),
        ("-sign(sin(4*x))*dt + dW", lambda x: -np.sign(np.sin(4 * x)), lambda x: 1),
    ],
)
def test_kinked_coefficients(equation, drift, noise, tmp_path):
    found = safecheck.bound(Model([f"dx = {equation}"], ["-1 < x < 1.3"], {"x": 0.1}), rtol=1e-3, time_limit=600)
    truth = mean_exit_time(drift, noise, -1, 1.3, 0.1)
    assert found.lower * (1 - 2e-5) <= truth <= found.upper * (1 + 2e-5)
    assert found.upper - found.lower <= 1e-3 * found.upper
    found.certificate.save(tmp_path / "proof")
    assert safecheck.verify(tmp_path / "proof").results[0].exact == found.exact


@pytest.mark.parametrize(
    ("drift", "size", "worst"),
    [("w", 0.5, lambda x, w: w), ("clip(-3*(x - w), -1, 1)", 0.1, lambda x, w: np.clip(-3 * (x - w), -1, 1))],
)
def test_the_bounds_are_those_of_the_best_and_the_worst_feedback(drift, size, worst):
    model = Model([f"dx = {drift}*dt + dW"], ["abs(x) < 1"], {"x": 0}, disturbances={"w": [-size, size]})
    least, most = (
        mean_exit_time(lambda x, s=s: worst(x, s * size * np.sign(x)), lambda x: 1, -1, 1, 0) for s in (1, -1)
    )
    found = safecheck.bound(model, rtol=1e-2, time_limit=600)
    assert 0.99 * least < found.lower <= least
    assert most <= found.upper < 1.01 * most
    assert "disturbance" in found.note


def test_a_relay_that_slides():
    # y reaches 0 at t = 1 and stays, so x, which rises at the rate 1 + y, is at 1.5 then and at 2 half a unit later.
    model = Model(["dx = (1 + y)*dt", "dy = -sign(y)*dt"], ["-1 < x < 2", "abs(y) < 2"], {"x": 0, "y": 1})
    found = safecheck.bound(model, rtol=0.05, time_limit=600)
    assert 1.4 < found.lower <= 1.5 <= found.upper < 1.6
