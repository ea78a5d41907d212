"""The machine, the step and the crossing rule, each against something computed another way."""

import math

import numpy as np
import pytest
import sdeint
from scipy import stats

from safecheck import Model
from safecheck.model.regions import Positive
from safecheck.simulation.blocks import generator
from safecheck.simulation.clock import unwatched
from safecheck.simulation.equations import Equations, Signal
from safecheck.simulation.kernel import COARSE, FINE, Block
from safecheck.simulation.scheme import scheme_of
from safecheck.simulation.system import System


def run(model, starts, length, dt, corrected=True):
    scheme = scheme_of(Equations(model.sde, Signal(), unwatched), corrected)
    block = Block(scheme, np.vstack([starts, np.zeros(len(starts[0]))]), length, dt, generator(5))
    block.finish(unwatched)
    return block


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sin(y)", np.sin),
        ("cos(y)", np.cos),
        ("tan(atan(y)/2)", lambda y: np.tan(np.arctan(y) / 2)),
        ("exp(tanh(y))", lambda y: np.exp(np.tanh(y))),
        ("tanh(y/7)", lambda y: np.tanh(y / 7)),
        ("sinh(sin(y))*cosh(cos(y))", lambda y: np.sinh(np.sin(y)) * np.cosh(np.cos(y))),
        ("asin(sin(y)/2) + acos(cos(y)/3)", lambda y: np.arcsin(np.sin(y) / 2) + np.arccos(np.cos(y) / 3)),
        ("abs(y - 1)*sign(y - 2)", lambda y: np.abs(y - 1) * np.sign(y - 2)),
        ("clip(y, -2, 2)*max(y, 0)", lambda y: np.clip(y, -2, 2) * np.maximum(y, 0)),
        ("log(2 + y^2)", lambda y: np.log(2 + y**2)),
        ("(1 + y^2)^(-3/2) + (2 + y^2)^(1/3)", lambda y: (1 + y**2) ** -1.5 + np.cbrt(2 + y**2)),
        ("pi*y^7/(1 + y^6)", lambda y: np.pi * y**7 / (1 + y**6)),
    ],
)
def test_functions_agree_with_numpy(text, function):
    y = np.r_[np.linspace(-20, 20, 501), np.geomspace(1e-9, 1e12, 200), -np.geomspace(1e3, 1e7, 100)]
    model = Model([f"dx = ({text})*dt", "dy = 0"], ["t < 2"], {"x": 0, "y": 0})
    ends = run(model, [0 * y, y], 1, 1.0).ends
    np.testing.assert_allclose(ends.after[COARSE, 0], function(y), rtol=1e-14, atol=1e-15)


def test_gradients_agree_with_finite_differences():
    height = "9 + tan(x/3)*exp(y)/sqrt(2 + x) + atan(x*y)^3 + (3 + y)^(1/3)*tanh(x)"
    height += " + log(2 + cos(y)) + clip(x, 0, 1/2)*y"
    model = Model([f"dx = ({height})*dt", "dy = 0"], ["t < 1"], {"x": 0, "y": 0})
    system, points = System(model.sde), generator(1).uniform(-0.9, 0.9, (3, 50))
    _, slopes = system.clearance(Positive(model.sde.drift[0]), points)
    for slope, nudge in zip(slopes, 1e-6 * np.eye(3)[:, :, None], strict=True):
        difference = system.drift(points + nudge)[0] - system.drift(points - nudge)[0]
        np.testing.assert_allclose(slope, difference / 2e-6, atol=1e-7)


def test_uncorrected_paths_equal_sdeint():
    model = Model(
        ["dx = v*dt + cos(t)/10*dW2", "dv = (-5*x - 9.81 + v*sin(x))*dt + dW1 + x/4*dW2"],
        ["x < 1e6"],
        {"x": -1.9, "v": 0},
    )
    steps, dt = 200, 0.01
    fine = generator(5).standard_normal((2 * steps, 2)) * math.sqrt(dt / 2)
    for level, increments in ((FINE, fine), (COARSE, fine[::2] + fine[1::2])):
        expected = sdeint.itoEuler(
            lambda y, t: np.array([y[1], -5 * y[0] - 9.81 + y[1] * np.sin(y[0])]),
            lambda y, t: np.array([[0, np.cos(t) / 10], [1, y[0] / 4]]),
            np.array([-1.9, 0.0]),
            np.linspace(0, steps * dt, len(increments) + 1),
            dW=increments,
        )
        for length in (1, 7, steps):
            found = run(model, [[-1.9], [0]], length, dt, corrected=False).ends.after[level, :2, 0]
            np.testing.assert_allclose(found, expected[length * len(increments) // steps], rtol=1e-10)


def test_exit_times_at_a_flat_wall_are_exact_for_any_step():
    model = Model(["dx = dt + 2*dW"], ["x < 1"], {"x": 0})
    for times in run(model, np.zeros((1, 20_000)), 1000, 3.0).ends.time:
        assert stats.kstest(times, stats.invgauss(mu=4, scale=1 / 4).cdf).pvalue > 1e-3


def test_noise_that_grows_with_time_has_the_right_variance_to_second_order():
    ends = run(Model(["dx = t*dW"], ["x < 99"], {"x": 0}), np.zeros((1, 40_000)), 4, 0.25).ends
    assert ends.after[COARSE, 0].var() == pytest.approx(1 / 3, rel=0.04)  # At each step's first time it would be 0.22.


def test_an_oscillator_keeps_its_energy():
    model = Model(["dx = v*dt", "dv = -x*dt"], ["x < 9"], {"x": 1, "v": 0})
    heun, euler = ((run(model, [[1], [0]], 2000, 0.02, c).ends.after[COARSE, :2] ** 2).sum() for c in (True, False))
    assert heun == pytest.approx((1 + 0.02**4 / 4) ** 2000, rel=1e-9)
    assert euler > 2


def test_steps_are_counted_until_each_version_exits():
    block = run(Model(["dx = dt"], ["x < 1.03"], {"x": 0}), np.zeros((1, 300)), 1000, 0.1)
    assert block.steps == 300 * (21 + 11)
    np.testing.assert_allclose(block.ends.time, 1.03)
