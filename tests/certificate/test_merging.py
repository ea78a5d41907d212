"""Bounds that a copy has proved in another process."""

import copy
import pickle

import pytest

import safecheck
from safecheck import Model
from safecheck.proof.best import BestBounds


def brownian(wall):
    return Model(dynamics=["dx = dW"], safe=[f"abs(x) < {wall}"], initial={"x": 0})


def test_each_side_is_kept_from_the_copy_that_proved_it():
    model = brownian(1)
    (entry,) = safecheck.bound(model, "E[tau]").certificate.entries
    best = BestBounds(model, model.quantity("E[tau]"))
    other = copy.copy(best)
    best.offer(-1, entry.lower_proof, "piecewise")
    other.offer(1, entry.upper_proof, "piecewise")
    best.merge(pickle.loads(pickle.dumps(other)))
    assert 0.99 < best.interval[0] <= 1 <= best.interval[1] < 1.01
    safecheck.verify(best.bound(0).certificate)

    wider = brownian(2)  # Its mean is 4.
    for stranger in (BestBounds(wider, wider.quantity("E[tau]")), BestBounds(model, model.quantity("E[tau^2]"))):
        with pytest.raises(RuntimeError, match="another model or quantity"):
            stranger.merge(other)
