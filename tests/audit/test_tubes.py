"""The audit of tubes that the search finds, and of the forged ones of tests/tube with the bounds that they aim at."""

import json
from fractions import Fraction as F

import pytest

import safecheck
from safecheck.proof.codec import Entry, encode
from tests.tube.making import SMALL, by_hand, scalar, searched
from validation.audit import audit

QUIET, VARIANCE = "-x*dt + dW/5", F(201, 10000)
RARE, SOME = "P(tau <= 10) <= 1e-6", "P(tau <= 10) <= 0.01"
SETTLED = by_hand(VARIANCE, end=10)
TRACKING = safecheck.Model(
    ["dx = sin(v)*dt", "dv = (clip(4*(0.2*sin(t) - x) - 3*v, -1, 1) + w)*dt + 0.03*(1 + x)*dW"],
    {"goal": "t < 0.8 or x < -0.5", "wall": "x + v^2 < 0.3"},
    {"x": [0, 0.02], "v": 0},
    disturbances={"w": [-0.01, 0.01]},
    horizon=1,
)


def findings(model, entry):
    return audit(json.loads(encode(model.to_data(), (entry,), 3)))


def lasting(dynamics, safe="abs(x) < 1", **more):
    return scalar(dynamics, safe, horizon=10, **more)


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (lasting(QUIET), "P(tau <= 10)"),
        (lasting("(0.3 - x)*dt + dW/8", start=0.3), "P(tau > 10)"),
        (lasting("(sign(x)/20 - k*x + x^3/9)*dt + dW/8", parameters={"k": [1, 1.1]}), "E[tau^2]"),
        (TRACKING, "P(exit = goal)"),
    ],
)
def test_a_tube_from_the_search_is_accepted(model, quantity):
    entry, _ = searched(model, quantity, atol=0.1)
    found = findings(model, entry)
    assert [own.verdict for own in found] == ["accepted"] * 2, found
    assert any("by sampling" in own.reason for own in found)


# fmt: off
@pytest.mark.parametrize(
    ("reason", "model", "claim", "tube"),
    [
        ("outgrows", lasting(QUIET), SOME, by_hand(VARIANCE, "0.0199", end=10)),
        ("outgrows", scalar("-x*dt + dW"), "P(tau <= 1) <= 0.4", by_hand((SMALL, F("0.34")), p=(SMALL, 10 * SMALL))),
        ("outgrows", scalar("x*dt + dW", "x < 9"), "P(tau <= 1) <= 0.01", by_hand((SMALL, F("1.1")), p=(SMALL, 1))),
        ("outgrows", lasting("(-x + abs(x)/2)*dt + dW/10"), RARE, by_hand("0.009", end=10)),
        ("outgrows", lasting("(-x + x^3)*dt + dW/5", "abs(x) < 1.2"), RARE, by_hand("0.021", end=10)),
        ("outgrows", lasting("-x*dt + (1 + x)/10*dW"), RARE, by_hand("0.006", end=10)),
        ("definite", scalar("x*dt + dW"), "P(tau <= 1) <= 0", by_hand(F(-1, 2) - SMALL, p=-SMALL)),
        ("start", lasting(QUIET, start=[0, 0.9]), SOME, by_hand(VARIANCE, p="0.8", end=10)),
        *(("leaves an offset", lasting(f"({push} - x)*dt + dW/5", **more), SOME, by_hand(VARIANCE, p="0.24", end=10))
          for push, more in [("w", {"disturbances": {"w": [0, 0.5]}}), ("w", {"parameters": {"w": [0, 0.5]}}),
                             ("sign(x)/2", {}), ("1/2", {})]),
        ("best is", lasting(QUIET), "P(tau <= 10) <= 3e-10", SETTLED),
        ("best is", lasting(QUIET), "P(tau > 10) >= 0.9999999997", SETTLED),
        ("best is", lasting(QUIET), "E[tau] >= 9.999999997", SETTLED),
        ("best is", lasting(QUIET), "P(tau <= 10) >= 1e-11", SETTLED),
        ("best is", scalar("dW", "x < 3"), "P(tau <= 1) <= 0.002", by_hand((SMALL, F("1.001")), p=(SMALL, 2 * SMALL))),
        ("nearer", lasting(QUIET, "x + x^2 < 1"), RARE, SETTLED),
        ("nearer", scalar(QUIET, "x < 1.3*cos(2*pi*t)^2"), "P(tau <= 1) <= 0.01", by_hand(VARIANCE)),
        ("nearer", lasting(QUIET, {"near": "x < 0.1", "far": "x < 0.2"}), "P(exit = far) >= 0.05", SETTLED),
        ("before the deadline", lasting(QUIET), SOME, by_hand(VARIANCE, end=9)),
        ("after the deadline", lasting(QUIET), "P(tau <= 10) >= 1e-13", by_hand(VARIANCE, end=11)),
        ("best is", scalar(QUIET, {"wall": "x < 1"}, horizon=None), "P(exit = wall) <= 0.5", SETTLED),
        *(("undefined", scalar(f"({term} - x)*dt + dW/5", "x < 1", horizon=None), RARE, SETTLED)
          for term in ("0*log(x + 1/2)", "sqrt(x + 1/2)^2 - x - 1/2", "0/(t - 5)")),
    ],
)
def test_a_forged_tube_is_rejected(reason, model, claim, tube):
    quantity, relation, value = claim.rsplit(" ", 2)
    sides = (F(0), F(value), None, tube) if relation == "<=" else (F(value), None, tube, None)
    found = findings(model, Entry(quantity, "tube", *sides))[relation == "<="]
    assert found.verdict == "rejected", found
    assert reason in found.reason
# fmt: on
