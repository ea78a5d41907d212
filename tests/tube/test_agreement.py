"""Bounds found by the search against true values, at noise for which a wrong bound would show."""

import random

import numpy as np
import pytest
from scipy.special import ndtr

import safecheck
from tests.tube.making import exit_chance, scalar, searched

TERMS = ("0*x", "x^3", "-x^3", "x^2", "abs(x)", "sin(3*x)/3", "max(x - 0.3, 0)", "x*tanh(x)", "clip(x, -0.2, 0.4)")
NOISES = ("1 + 0*x", "1 + 0*x", "1 + x/5", "1 + x^2/4", "cos(x/2)")
NUMPY = {"sin": np.sin, "cos": np.cos, "tanh": np.tanh, "clip": np.clip, "max": np.maximum, "abs": np.abs}


def function(text):
    return lambda x: eval(text.replace("^", "**"), NUMPY | {"x": x})


@pytest.mark.parametrize("seed", range(16))
def test_one_state_bounds_hold_the_true_chance(seed):
    draw = random.Random(seed)
    rate, size = draw.choice([1, 4]), draw.choice([0.05, 0.15])
    drift = f"{rate}*(-x + {size}*({TERMS[seed % len(TERMS)]}))"
    noise = f"{draw.choice([0.22, 0.27]) * rate**0.5}*({draw.choice(NOISES)})"
    start, horizon = draw.choice([0, 0, 0.3, [-0.2, 0.1]]), draw.choice([0.5, 3, 20])
    entry, _ = searched(scalar(f"{drift}*dt + {noise}*dW", start=start, horizon=horizon), atol=0.12)
    for point in np.atleast_1d(start):
        assert entry.lower <= exit_chance(function(drift), function(noise), point, horizon) <= entry.upper < 0.5


def test_a_linear_model_is_bounded_within_a_small_factor():
    entry, _ = searched(scalar("-20*x*dt + dW", horizon=3))
    truth = exit_chance(lambda x: -20 * x, lambda x: 1, 0, 3, cells=400)
    assert 0 < entry.lower < truth < entry.upper < 3.5 * truth


def test_the_bounds_hold_for_the_worst_and_the_kindest_disturbance():
    entry, _ = searched(scalar("(push - x)*dt + 0.25*dW", horizon=10, disturbances={"push": [-0.1, 0.1]}))
    kind, hostile = (exit_chance(lambda x, k=k: k * np.sign(x) - x, lambda x: 0.25, 0, 10) for k in (-0.1, 0.1))
    assert 0 < entry.lower < kind < hostile < entry.upper < 10 * hostile


def test_a_goal_is_reached_before_an_obstacle():
    """A drift of 1 meets the goal by time 2 all but surely, and ever falls back by 0.1 with the chance exp(-20)."""
    model = scalar("dt + 0.1*dW", {"goal": "x < 1", "ditch": "x > -0.1"}, horizon=5)
    truth = np.exp(-20)
    assert 1 - 1e-4 < searched(model, "P(exit = goal)", atol=1e-4)[0].lower < 1 - truth
    assert truth < searched(model, "P(exit = ditch)", atol=1e-4)[0].upper < 1e-4
    late = searched(model, "P(tau > 2)", atol=1e-4)[0]
    assert ndtr(-1 / np.sqrt(0.02)) / 10 < late.upper < 1e-4
    mean = searched(model, "E[tau]")[0]
    assert 0.5 < mean.lower < 1 < mean.upper < 1.5


def test_a_mean_with_no_horizon_is_bounded_from_below():
    """Kramers' formula for two walls at 5 standard deviations gives about 7e4."""
    truth = np.sqrt(2 * np.pi) / (2 * 5) * np.exp(12.5)
    entry, _ = searched(scalar("-x*dt + sqrt(2)*dW", "abs(x) < 5", horizon=None), "E[tau]")
    assert truth / 20 < entry.lower < truth
    assert entry.upper is None


def simulated(step, start, unsafe, horizon, paths=20_000, dt=0.01):
    """The number of Euler paths that leave. Looking only at the steps, it errs on the low side."""
    generator = np.random.default_rng(0)
    x, left = np.tile(np.array(start, float)[:, None], paths), np.zeros(paths, bool)
    for t in np.arange(0, horizon, dt):
        x = x + np.array(step(t, *x, dt, np.sqrt(dt) * generator.standard_normal(paths)))
        left |= unsafe(t + dt, *x)
    return left.sum()


@pytest.mark.parametrize(
    ("dynamics", "safe", "start", "step", "unsafe"),
    [
        (
            ["dx = v*dt", "dv = (-4*sin(x) - 3*v)*dt + 0.2*(1 + x/2)*dW"],
            "x - v^2/4 < 0.125",
            [0, 0],
            lambda t, x, v, dt, dw: (v * dt, (-4 * np.sin(x) - 3 * v) * dt + 0.2 * (1 + x / 2) * dw),
            lambda t, x, v: x - v**2 / 4 >= 0.125,
        ),
        (
            ["dx = sin(v)*dt", "dv = (4*(0.2*sin(t) - x) - 3*v)*dt + 0.1*dW"],
            "x < 0.23 or t > 2.5",
            [0.1, 0],
            lambda t, x, v, dt, dw: (np.sin(v) * dt, (4 * (0.2 * np.sin(t) - x) - 3 * v) * dt + 0.1 * dw),
            lambda t, x, v: (x >= 0.23) & (t <= 2.5),
        ),
    ],
    ids=["at rest, with a curved wall and noise that varies", "tracking, past a wall that goes away"],
)
def test_two_state_bounds_hold_what_simulation_finds(dynamics, safe, start, step, unsafe):
    model = safecheck.Model(dynamics=dynamics, safe=[safe], initial=dict(zip("xv", start, strict=True)), horizon=3)
    entry, _ = searched(model, atol=0.9)
    exits = simulated(step, start, unsafe, 3)
    assert exits > 40
    assert entry.lower < (exits - 4 * exits**0.5) / 20_000 < (exits + 4 * exits**0.5) / 20_000 < entry.upper < 0.9
