"""Whatever the solver returns, the bounds are sound and a false claim is not proved."""

from dataclasses import replace
from fractions import Fraction as F

import numpy as np
import pytest

import safecheck
from safecheck import Model
from safecheck.proof.deciding import decide
from safecheck.solvers import interior_point

honest = interior_point.solve
rng = np.random.default_rng(0)


def changed(change, fields=("x", "grams", "duals")):
    def solve(program, settings):
        found = honest(program, settings)
        if found is None:
            return None
        wrong = {
            "x": change(found.x),
            "grams": tuple(tuple(map(change, group)) for group in found.grams),
            "duals": tuple(map(change, found.duals)),
        }
        return replace(found, **{field: wrong[field] for field in fields})

    return solve


FAULTS = {
    "none": honest,
    "two iterations": lambda program, settings: honest(program, replace(settings, iterations=3)),
    "nothing": lambda program, settings: None,
    "nan": changed(lambda a: a * np.nan),
    "infinite": changed(lambda a: a + np.inf, ["x"]),
    "garbage": changed(lambda a: rng.standard_normal(a.shape) * 1e3),
    "zeros": changed(lambda a: a * 0),
    "too small": changed(lambda a: a * 0.999, ["x"]),
    "too large": changed(lambda a: a * 1.001, ["x"]),
    "negative grams": changed(lambda a: -a, ["grams"]),
}


@pytest.mark.parametrize("horizon", [None, 40])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_false_claim_is_never_proved(fault, horizon, monkeypatch):
    monkeypatch.setattr(interior_point, "solve", FAULTS[fault])
    if fault == "two iterations":
        monkeypatch.setattr(interior_point, "_FEASIBLE", np.inf)  # Hand over the iterate, however poor.
    # E[tau] is 3/4, and the horizon takes less than 1e-20 from it.
    model = Model(dynamics=["dx = dW"], safe=["-1 < x < 1"], initial={"x": 0.5}, horizon=horizon)
    claims = [model.claim("E[tau] <= 0.75 - 1e-12"), model.claim("E[tau] >= 0.75 + 1e-12")]
    found = safecheck.bound(model, claims=claims, degree=4, time_limit=3)
    lower, upper = found.exact
    assert lower <= F(3, 4)
    assert upper is None or upper >= F(3, 4) - F(1, 10**20)
    assert all(decide(claim, lower, upper) is not True for claim in claims)
    assert safecheck.verify(found.certificate).results[0].exact == (lower, upper)
