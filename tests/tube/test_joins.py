"""Forged tubes that have several of something: segments, noises or remainders. None may be lost where they meet."""

import math
from dataclasses import replace
from fractions import Fraction as F

import pytest
from scipy.special import ndtr

import safecheck
from safecheck.model.algebra.balls import constant_range
from safecheck.proof.tube.data import Ellipsoid, Segment, Tube
from tests.tube.making import LOWER, SMALL, UPPER, bound, by_hand, numbers, refused, scalar

QUIET, VARIANCE = scalar("-x*dt + dW/5", horizon=10), F(201, 10000)


def joined(first, second):
    """One tube of the segments of two. The second begins with the matrices with which the first ends."""

    def both(a, b):
        return Ellipsoid(a.matrices + b.matrices[1:], a.multipliers + b.multipliers, a.shares + b.shares, a.weights)

    spreads, offsets = (tuple(map(both, getattr(first, key), getattr(second, key))) for key in ("spreads", "offsets"))
    covariance = both(first.covariance, second.covariance)
    return Tube(first.origin, first.segments + second.segments, covariance, spreads, offsets)


def brownian(end, variance, at=0):
    """A segment on which the variance goes from nothing, or from that of the segment before it, to `variance`."""
    return replace(by_hand((SMALL, variance), p=(SMALL, SMALL * (1 + F(end))), end=end, at=at), origin=(F(0),))


def test_each_segment_adds_the_noise_of_its_own_length():
    refused(scalar("dW", horizon=4), brownian(4, "1.01"), "inequality")
    refused(scalar("dW", horizon=2), joined(brownian(1, "1.01"), brownian(2, "1.02")), "fails on segment 2")


def test_a_segment_begins_when_and_where_the_last_one_ended():
    """Brownian motion with a drift of 1 passes 9 by time 2 with a chance that the reflection principle gives."""
    model, tube = scalar("dt + dW", "x < 9", horizon=2), joined(brownian(1, "1.01", 1), brownian(2, "2.02", 2))
    truth = ndtr(-7 / math.sqrt(2)) + math.exp(18) * ndtr(-11 / math.sqrt(2))
    assert truth < bound(model, tube) < 1000 * truth
    # A lower bound takes the wall where it is furthest on the last segment, which is 8 away.
    assert float(bound(model, tube, LOWER)) == pytest.approx(ndtr(-8 / math.sqrt(2)), rel=1e-3)


def test_every_noise_is_covered():
    refused(scalar("-x*dt + dW1/5 + dW2/5"), by_hand(VARIANCE, weights=(1, 1)), "inequality")


def test_noise_that_is_random_anywhere_has_its_price_everywhere():
    additive = bound(QUIET, by_hand(VARIANCE, end=10))
    one_of_two = scalar("-x*dt + dW1/5 + 1e-9*x*dW2", horizon=10)
    assert bound(one_of_two, by_hand(VARIANCE, end=10, levels=[9], weights=(1, 1, 1))) > 2.6 * additive
    late = scalar("-x*dt + (1/5 + 1e-9*x*max(t - 9, 0))*dW", horizon=10)
    tube = joined(by_hand(VARIANCE, end=8), by_hand(VARIANCE, end=10, levels=[9], weights=(1, "1e-6", "1e-6")))
    assert bound(late, tube) > 2.6 * additive


def test_an_offset_must_hold_every_history_of_the_gains():
    """At the gain -1 this offset would do. At -1/2 it must be above 0.0114."""
    model = scalar("(-x + abs(x)/2)*dt + dW/10")
    tube = {"z": "0.00501", "q": "0.0101", "sectors": ["0.0202"], "shares": ["0.04"], "levels": [10]}
    assert bound(model, by_hand(**tube, p="0.012")) < 1
    refused(model, by_hand(**tube, p="0.008"), "inequality")


def test_two_remainders_on_one_row_both_feed_back():
    """At the gain -1/2, the variance of x is 0.01. A tiny multiplier moves that remainder's cost onto its row."""
    dynamics = ["dx = (-x + abs(x)/2)*dt + dW/10", "dy = (-y + sin(x)/1000)*dt"]
    model = safecheck.Model(dynamics=dynamics, safe=["x + y < 1"], initial={"x": 0, "y": 0}, horizon=1)

    def tube(variance, multiplier):
        z, q, p = ((numbers([own, 0, own]),) * 2 for own in ("0.0051", variance, "0.1"))
        segment = Segment(F(1), numbers([0, 0]), numbers([0, 0]), (), numbers([10]), numbers([1]))
        offset = Ellipsoid(p, (numbers(["0.2", 1]),), (numbers(["0.04", "0.04"]),), numbers([1]))
        return Tube(segment.point, (segment,), Ellipsoid(z), (Ellipsoid(q, (numbers([multiplier, 1]),)),), (offset,))

    assert bound(model, tube("0.0103", "0.0206")) < 1
    refused(model, tube("0.0052", "1e-9"), "inequality")


def test_a_wall_in_time_alone_counts_when_it_is_touched():
    assert bound(scalar("-x*dt + dW/5", "t < 1"), by_hand(VARIANCE)) == 1
    unsure = scalar("-x*dt + dW/5", "t < k", parameters={"k": [0.5, 2]})
    assert (bound(unsure, by_hand(VARIANCE), LOWER), bound(unsure, by_hand(VARIANCE))) == (0, 1)


def test_a_sure_exit_bounds_the_moments_by_the_tubes_end():
    model = scalar("-x*dt + dW/5", "t < 2", horizon=10)
    tube = joined(by_hand(VARIANCE, end=2), by_hand(VARIANCE, end=3))
    assert (bound(model, tube, UPPER, "E[tau]"), bound(model, tube, UPPER, "E[tau^2]")) == (3, 9)


@pytest.mark.parametrize("sign", [UPPER, LOWER])
def test_staying_is_the_complement_of_leaving(sign):
    tube = by_hand(VARIANCE, end=10)
    assert bound(QUIET, tube, sign, "P(tau > 10)") == 1 - bound(QUIET, tube, -sign)


def test_a_time_that_is_not_rational_is_rounded_against_the_proof():
    before, after = constant_range(QUIET.quantity("P(tau <= pi)").time)
    refused(QUIET, by_hand(VARIANCE, end=before), "too early", UPPER, "P(tau <= pi)")
    refused(QUIET, by_hand(VARIANCE, end=after), "too late", LOWER, "P(tau <= pi)")
