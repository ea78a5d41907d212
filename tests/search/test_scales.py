"""Long waits, tiny chances and stiff models in the semidefinite search. One state takes the same path as two."""

import math

import pytest
from scipy.integrate import quad

import safecheck
from safecheck import Model
from safecheck.search.spline.plans import plans
from safecheck.search.spline.timings import Timing
from safecheck.search.stopping import StoppingRule


def test_a_long_wait_is_bounded_closely():
    """The mean, about 1e8, comes from the scale and speed densities."""
    model = Model(dynamics=["dx = -x*dt + sqrt(0.05)*dW"], safe=["abs(x) < 1"], initial={"x": 0})
    mean = quad(lambda y: 40 * math.exp(20 * y * y) * math.sqrt(math.pi / 80) * math.erf(math.sqrt(20) * y), 0, 1)[0]
    found = safecheck.bound(model, rtol=1e-3, method="piecewise", time_limit=600)
    assert 0.999 * found.upper <= found.lower <= mean <= found.upper


def test_a_tiny_chance_is_bounded_closely():
    """A gambler's ruin, with a chance of 4e-18."""
    model = Model(dynamics=["dx = 20*dt + dW"], safe={"ruin": "x > -1", "rich": "x < 1"}, initial={"x": 0})
    found = safecheck.bound(model, "P(exit = ruin)", rtol=1e-2, method="piecewise", time_limit=600)
    assert 0.99 * found.upper <= found.lower <= 1 / (1 + math.exp(40)) <= found.upper


@pytest.mark.parametrize("friction", [1e4, 1e7])
def test_the_pilot_follows_the_slow_state_of_a_stiff_model(friction):
    """With so much friction the position is Brownian motion, whose mean exit time is 1."""
    dynamics = ["dx = v*dt", f"dv = {friction}*(-v*dt + dW)"]
    model = Model(dynamics=dynamics, safe=["abs(x) < 1"], initial={"x": 0, "v": 0}, horizon=20)
    (plan,) = plans(model.sde, model.quantity("E[tau]"), Timing.LEFT_OUT, "piecewise", None, StoppingRule(0.01, 0))
    assert plan.pilot.times.mean() == pytest.approx(1, rel=0.35)
    assert 2 < plan.pilot.reach(1, 1, 0.01) / math.sqrt(friction / 2) < 6
