"""One state with a deadline, at any scale. The true values are closed forms and series."""

import math

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.integrate import quad
from scipy.special import gammaincc, ndtr

import safecheck
from safecheck import Model
from safecheck.proof.best import BestBounds
from safecheck.search.marching.margins import envelope
from safecheck.search.marching.method import search
from safecheck.search.marching.witnesses import two_squares
from safecheck.search.method import Inapplicable, Job
from safecheck.search.settings import Settings
from safecheck.search.stopping import StoppingRule


def marched(dynamics, safe, start, quantity, rtol, claims=(), **more):
    """The method alone, with no clock."""
    model = Model(dynamics=dynamics.split(";"), safe=safe, initial=start, **more)
    quantity = model.quantity(quantity)
    goal = StoppingRule(rtol, 0, tuple(map(model.claim, claims)))
    job = Job(model, quantity, goal, Settings(), BestBounds(model, quantity), 60, math.inf)
    list(search(job))
    return job


def passage(distance, drift, noise, time):
    """The chance that Brownian motion with a drift toward a wall gets there, by reflection."""
    spread = noise * math.sqrt(time)
    mirrored = math.exp(2 * drift * distance / noise**2) * ndtr(-(distance + drift * time) / spread)
    return ndtr((drift * time - distance) / spread) + mirrored


CASES = {
    "rare": ("dx = dW", ["x < 7"], 0, "P(tau <= 1)", 0.05, passage(7, 0, 1, 1)),
    "a covered wall": ("dx = dW", ["x < 1 or 1/2 < x < 2"], 0, "P(tau <= 1)", 1e-3, passage(2, 0, 1, 1)),
    "short and wide": ("dx = 2*dt + dW", ["-1e4 < x < 3e-4"], 0, "P(tau <= 1e-8)", 1e-3, passage(3e-4, 2, 1, 1e-8)),
    "long on a half-line": ("dx = dW", ["x > 0"], 1, "P(tau > 1e8)", 1e-2, math.erf(1 / math.sqrt(2e8))),
    "long survival": ("dx = dW", ["abs(x) < 1"], 0, "P(tau > 10)", 1e-2, 4 / math.pi * math.exp(-1.25 * math.pi**2)),
    "all but sure": ("dx = dW", ["abs(x) < 1"], 0, "P(tau <= 1e9)", 1e-4, 1),
    "a price": (
        "dx = 0.05*x*dt + 0.3*x*dW",
        ["0 < x < 300"],
        100,
        "P(tau <= 2)",
        1e-2,
        passage(math.log(3), 0.005, 0.3, 2),
    ),
    "changing noise": ("dx = exp(t)*dW", ["x < 2"], 0, "P(tau <= 1)", 1e-2, passage(2, 0, 1, math.expm1(2) / 2)),
    "extinction": ("dx = sqrt(x)*dW", ["x > 0"], 2, "P(tau <= 1)", 1e-2, math.exp(-4)),
    "a rate that reaches 0": ("dx = 0.1*dt + sqrt(x)*dW", ["x > 0"], 1, "P(tau <= 1)", 1e-2, gammaincc(0.8, 2)),
    # Far from 0 the relay is a constant drift, and next to no path gets back there.
    "a relay": ("dx = sign(x)*dt + 0.2*dW", ["abs(x) < 2"], 1, "P(tau <= 1)", 1e-2, passage(1, 1, 0.2, 1)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_chance_is_bounded_closely_at_any_scale(case):
    dynamics, safe, start, quantity, rtol, truth = CASES[case]
    lower, upper = marched(dynamics, safe, {"x": start}, quantity, rtol).best.interval
    assert lower <= truth <= upper
    assert upper - lower <= rtol * upper


def test_a_long_wait_behind_a_barrier_is_exponential():
    """The mean, about 1e8 relaxations, comes from the scale and speed densities."""
    mean = quad(lambda y: 40 * math.exp(20 * y * y) * math.sqrt(math.pi / 80) * math.erf(math.sqrt(20) * y), 0, 1)[0]
    lower, upper = marched("dx = -x*dt + sqrt(0.05)*dW", ["abs(x) < 1"], {"x": 0}, "P(tau <= 1e7)", 1e-3).best.interval
    assert lower <= -math.expm1(-1e7 / mean) <= upper <= 1.001 * lower


def test_a_moment_is_cut_off_at_the_horizon():
    truth = quad(lambda t: 2 * t * (1 - passage(1, 0.1, 1, t)), 0, 100, points=[1, 10])[0]
    lower, upper = marched("dx = 0.1*dt + dW", ["x < 1"], {"x": 0}, "E[tau^2]", 1e-3, horizon=100).best.interval
    assert lower <= truth <= upper <= 1.001 * lower


def test_a_range_of_starts_gets_the_range_of_values():
    lower, upper = marched("dx = dW", ["x < 3"], {"x": [0, 1]}, "P(tau <= 1)", 1e-2).best.interval
    least, most = passage(3, 0, 1, 1), passage(2, 0, 1, 1)
    assert least - most / 100 <= lower <= least
    assert most <= upper <= 1.01 * most


def test_a_claim_far_from_the_truth_needs_only_a_coarse_upper_bound():
    job = marched("dx = dW", ["x < 30"], {"x": 0}, "P(tau <= 1)", 0, claims=["P(tau <= 1) <= 1e-6"])
    assert job.is_done
    assert job.best.entry.lower_proof is None
    assert len(job.best.entry.upper_proof.cells) < 200


@pytest.mark.parametrize(
    ("dynamics", "safe", "start", "more"),
    [
        ("dx = dW", ["x < 1 + t"], {"x": 0}, {}),
        ("dx = y*dt; dy = dW", ["x < 1"], {"x": 0, "y": 0}, {}),
        ("dx = u*dt + dW", ["x < 1"], {"x": 0}, {"disturbances": {"u": [-1, 1]}}),
        ("dx = x^3*dt + dW", ["x < 1"], {"x": 0}, {}),  # Paths blow up.
    ],
)
def test_other_problems_are_left_to_other_methods(dynamics, safe, start, more):
    with pytest.raises(Inapplicable):
        marched(dynamics, safe, start, "P(tau <= 1)", 1e-2, **more)


def test_the_default_method_gives_a_certificate_that_verifies():
    found = safecheck.bound(Model(dynamics=["dx = dW"], safe=["x < 4"], initial={"x": 0}), "P(tau <= 1)", rtol=1e-2)
    (again,) = safecheck.verify(found.certificate).results
    assert (again.lower, again.upper) == (found.lower, found.upper)
    assert found.lower <= passage(4, 0, 1, 1) <= found.upper <= 1.0102 * found.lower


@pytest.mark.parametrize("degree", [1, 2, 7, 16])
def test_two_squares_make_up_a_polynomial_less_its_least_value(degree):
    series, u = np.random.default_rng(degree).standard_normal(degree + 1), np.linspace(-1, 1, 20001)
    plain, weighted = (chebyshev.chebval(u, root) ** 2 for root in two_squares(series))
    values = chebyshev.chebval(u, series)
    assert np.ptp(values - plain - (1 - u * u) * weighted) < 1e-8
    assert (plain + (1 - u * u) * weighted).min() < 1e-4


def test_an_envelope_is_the_greatest_of_the_cones_below_each_entry():
    logs = 30 * np.random.default_rng(0).standard_normal((6, 5))
    cone = envelope(np.pad([[0.0]], 5, constant_values=-np.inf))
    cones = [logs[i, j] + cone[5 - i : 11 - i, 5 - j : 10 - j] for i, j in np.ndindex(logs.shape)]
    assert envelope(logs) == pytest.approx(np.max(cones, axis=0))
    assert cone[5, 5] == 0 > cone[4, 5] == cone[6, 5] > -np.inf
