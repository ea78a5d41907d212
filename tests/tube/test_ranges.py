"""Intervals are rounded outward, by far less than a test in floating point could see."""

import math

import pytest
from flint import fmpq

from safecheck.model.algebra.expressions import Symbol, call
from safecheck.proof.tube.ranges import Range, enclosed


@pytest.mark.parametrize("value", [sign * fmpq(2, 3) ** power for sign in (1, -1) for power in (300, -300, 9000)])
def test_a_long_end_is_rounded_outward(value):
    rounded = Range.at(value).rounded()
    assert rounded.low < value < rounded.high


@pytest.mark.parametrize("low", range(1, 6))
def test_a_monotone_function_is_rounded_outward(low):
    """A hundred and fifty terms of the series give each value to 600 bits."""
    first, last = (sum(fmpq(end**k, math.factorial(k)) for k in range(150)) for end in (low, low + 1))
    values = enclosed(call("exp", Symbol("u")), Range(fmpq(low), fmpq(low + 1)))
    assert first * (1 - fmpq(1, 2**60)) < values.low < first < last < values.high < last * (1 + fmpq(1, 2**60))


def test_a_crest_between_the_ends_counts():
    assert enclosed(call("sin", Symbol("u")), Range(fmpq(1), fmpq(2))).high == 1
