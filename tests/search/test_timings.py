"""How the search treats a deadline: which timings it may use, which it picks, and a bound by a steady function."""

import math

import pytest

import safecheck
from safecheck.search.spline.plans import plans
from safecheck.search.spline.timings import Timing, timings
from safecheck.search.stopping import StoppingRule
from tests.certificate.forging import brownian, model

LEFT_OUT, STEADY, FULL = Timing.LEFT_OUT, Timing.STEADY, Timing.FULL
GOAL = StoppingRule(0.03, 0)


def square(horizon, more="", start=None):
    """Brownian motion in a square. The chance that it lasts until t is about 1.6 exp(-2.5 t)."""
    sides = {"across": "-1 < x < 1", "along": "-1 < y < 1"}
    return model(f"dx = dW1; dy = dW2{more}", sides, {"x": 0, "y": 0} | (start or {}), horizon=horizon)


@pytest.mark.parametrize(
    ("subject", "quantity", "allowed"),
    [
        (square(None), "E[tau]", [LEFT_OUT]),
        (square(2), "E[tau]", [LEFT_OUT, STEADY, FULL]),
        (square(2), "E[tau^2]", [LEFT_OUT, FULL]),
        (square(None), "P(tau <= 2)", [STEADY, FULL]),
        (square(2, " + t*dt"), "E[tau]", [FULL]),
        (square(2, "; dz = dW3 + 0*sqrt(9 + z - t)*dt", {"z": 0}), "E[tau]", [FULL]),
        (square(2, "; dz = t*dt", {"z": 0}), "P(exit = along)", [STEADY, FULL]),
    ],
)
def test_the_timings_that_the_checker_allows(subject, quantity, allowed):
    assert timings(subject.sde, subject.quantity(quantity)) == allowed


@pytest.mark.parametrize(
    ("subject", "quantity", "first"),
    [
        pytest.param(square(9), "E[tau]", LEFT_OUT, id="no path lasts"),
        pytest.param(square(1.8), "E[tau]", STEADY, id="a few paths last"),
        pytest.param(square(0.5), "E[tau]", FULL, id="many paths last"),
        pytest.param(square(9), "P(exit = along)", STEADY, id="a chance needs a clock"),
        pytest.param(square(None), "P(tau > 9)", FULL, id="a parabola cannot make a chance tiny"),
        pytest.param(brownian(horizon=9), "P(tau <= 9)", FULL, id="in one state time is cheap"),
    ],
)
def test_the_first_timing_that_has_a_plan(subject, quantity, first):
    sde, wanted = subject.sde, subject.quantity(quantity)
    found = ((own, plan) for own in timings(sde, wanted) for plan in plans(sde, wanted, own, "auto", None, GOAL))
    timing, plan = next(found)
    assert (timing, plan.frame.timed, plan.frame.speedup > 1) == (first, first is not LEFT_OUT, first is STEADY)


def mean_time(horizon):
    """The integral of the chance to last, which is the square of that in one state: a series of eigenfunctions."""
    modes = [(4 / math.pi * (-1) ** k / (2 * k + 1), ((2 * k + 1) * math.pi) ** 2 / 8) for k in range(60)]
    return sum(a * b * -math.expm1(-(r + s) * horizon) / (r + s) for a, r in modes for b, s in modes)


def test_a_steady_function_bounds_a_mean_time(tmp_path):
    found = safecheck.bound(square(1.8), "E[tau]", method="piecewise", rtol=GOAL.rtol)
    (entry,) = found.certificate.entries
    assert min(entry.lower_proof.frame.speedup, entry.upper_proof.frame.speedup) > 1
    assert found.lower <= mean_time(1.8) <= found.upper < 1.04 * found.lower
    found.certificate.save(tmp_path / "proof.json")
    (again,) = safecheck.verify(tmp_path / "proof.json").results
    assert (again.lower, again.upper) == (found.lower, found.upper)
