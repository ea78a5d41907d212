"""The intervals keep their stated risk on distributions with a known mean."""

import math

import numpy as np
import pytest
from scipy import stats

from safecheck.simulation.intervals import binomial, distribution_free, student
from safecheck.simulation.tallies import Tally


def tally(values):
    sums = np.array([np.sum(values**k) for k in (1, 2, 3)])
    return Tally(len(values), sums, sums, sums, np.zeros(3), 0, 0, values.max())


def misses(interval, draw, mean, ceiling, risk, runs=3000):
    rng = np.random.default_rng(0)
    found = [interval(tally(draw(rng)), ceiling, risk) for _ in range(runs)]
    return np.mean([not low <= mean <= high for low, high in found])


@pytest.mark.parametrize("hits", [0, 1, 40, 99, 100])
def test_binomial_agrees_with_scipy(hits):
    assert binomial(hits, hits, 100, 0.01) == pytest.approx(tuple(stats.binomtest(hits, 100).proportion_ci(0.99)))


def test_student_covers_a_skewed_mean_about_99_times_in_100():
    assert 0.003 < misses(student, lambda rng: rng.exponential(size=200), 1, math.inf, 0.01) < 0.014


def test_student_allows_for_exits_too_rare_to_see():
    assert misses(student, lambda rng: 1.0 * (rng.random(200) > 0.005), 0.995, 1.0, 0.01) < 0.01


@pytest.mark.parametrize(
    ("draw", "mean", "ceiling"),
    [
        (lambda rng: rng.random(50), 0.5, 1.0),
        (lambda rng: 7.0 * (rng.random(50) < 0.01), 0.07, 7.0),
        (lambda rng: 1.0 * (rng.random(50) > 0.01), 0.99, 1.0),
        (lambda rng: rng.pareto(1.5, 50), 2.0, math.inf),
    ],
)
def test_the_distribution_free_interval_keeps_its_risk(draw, mean, ceiling):
    assert misses(distribution_free, draw, mean, ceiling, 0.1, runs=1000) < 0.1


def test_the_distribution_free_interval_is_about_seven_standard_errors():
    sample = tally(np.random.default_rng(0).random(100_000))
    low, high = distribution_free(sample, 1.0, 1e-9)
    assert 6.1 < (high - low) / 2 / sample.stderr(sample.values) < 8
