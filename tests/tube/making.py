"""Tubes made by hand for one state, tubes found by the search, and true values that owe nothing to either."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
from scipy.linalg import expm

import safecheck
from safecheck.errors import InvalidCertificate
from safecheck.proof.best import BestBounds
from safecheck.proof.kinds import proved
from safecheck.proof.tube.data import Ellipsoid, Segment, Tube
from safecheck.search.method import Job
from safecheck.search.settings import Settings
from safecheck.search.stopping import StoppingRule
from safecheck.search.tube.method import search

UPPER, LOWER = 1, -1
SMALL = F(1, 10**12)


def scalar(dynamics, safe="abs(x) < 1", start=0, horizon=1, **more):
    safe = [safe] if isinstance(safe, str) else safe
    return safecheck.Model(dynamics=[f"dx = {dynamics}"], safe=safe, initial={"x": start}, horizon=horizon, **more)


def numbers(values):
    return tuple(F(value) for value in values)


def by_hand(z, q=None, p=SMALL, *, end=1, at=0, levels=(), weights=(1,), sectors=(), shares=(), start=(1,), ranks=()):
    """One segment that stays at `at`. Each matrix is a number, or a pair for its two ends."""

    def matrices(value):
        return tuple((F(each),) for each in (value if isinstance(value, tuple) else (value, value)))

    segment = Segment(F(end), (F(at),), (F(0),), ranks, numbers(levels), numbers(weights))
    spread = Ellipsoid(matrices(z if q is None else q), (numbers(sectors),))
    offset = Ellipsoid(
        matrices(p), (tuple(F(p) * F(own) / F(q) for own in sectors),), (numbers(shares),), numbers(start)
    )
    return Tube((F(at),), (segment,), Ellipsoid(matrices(z)), (spread,), (offset,))


def bound(model, tube, sign=UPPER, quantity=None):
    return proved(model.sde, model.quantity(quantity or f"P(tau <= {model.sde.horizon})"), sign, tube)


def refused(model, tube, reason, sign=UPPER, quantity=None):
    with pytest.raises(InvalidCertificate, match=reason):
        bound(model, tube, sign, quantity)


def searched(model, quantity=None, atol=0, method="tube"):
    """The entry that the tube method leaves, and its note. It runs in this process, and the checker refuses nothing."""
    quantity = model.quantity(quantity or f"P(tau <= {model.sde.horizon})")
    best = BestBounds(model, quantity)
    steps = search(Job(model, quantity, StoppingRule(0, atol), Settings(method=method), best, 120, math.inf))
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return best.entry, stop.value.note
        assert not best.rejection


def exit_chance(drift, noise, start, horizon, low=-1.0, high=1.0, cells=200):
    """P(tau <= horizon) for dx = drift(x) dt + noise(x) dW, by a birth-and-death chain, to a few percent."""
    x, step = np.linspace(low, high, cells + 1, retstep=True)
    middles, half = (x[1:] + x[:-1]) / 2, (noise(x) + 0 * x) ** 2 / 2
    tilt = drift(middles) * step / (noise(middles) + 0 * middles) ** 2
    up, down = half[1:-1] * np.exp(tilt[1:]) / step**2, half[1:-1] * np.exp(-tilt[:-1]) / step**2
    rates, inner = np.zeros((cells + 1, cells + 1)), np.arange(1, cells)
    rates[inner, inner + 1], rates[inner, inner - 1], rates[inner, inner] = up, down, -up - down
    return float(np.interp(start, x, expm(rates * horizon)[:, [0, -1]].sum(axis=1)))
