"""Lemma U1: a flat wall may be left out only if no path reaches it."""

import json
import math
from dataclasses import replace
from fractions import Fraction as F
from pathlib import Path
from unittest import mock

import pytest
from scipy.integrate import quad

import safecheck
from safecheck.proof import unreached
from safecheck.proof.codec import Entry, encode
from safecheck.proof.kinds import proved
from safecheck.proof.spline import checker
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Exterior, Frame
from safecheck.search.spline.plans import plans
from safecheck.search.spline.timings import Timing
from safecheck.search.stopping import StoppingRule
from tests.certificate.forging import LOWER, UPPER, bound, forged, model, refused, x
from validation.audit import audit

STORED = Path(__file__).parent / "format3" / "unreached.json"
ABOVE = (("x", 1),)
STEADY, TIMED = Frame(False, unreached=ABOVE), Frame(True, unreached=ABOVE)
FLOOR, KNOTS = "P(exit = floor)", [(-2, 0, 2), (0, 1)]
CIR = "dx = dt/2 + sqrt(x)*dW"  # Feller's condition holds with equality.
VOLATILE = model(
    "dx = sqrt(v)*dW1; dv = 2*(1 - v)*dt + 3/2*sqrt(v)*dW2", ["-1 < x < 1", "v > 0"], {"x": 0, "v": 1}, horizon=20
)


def floored(dynamics, start="1/4", floor="x > 0", **more):
    return model(dynamics, {"floor": floor, "far": "x^2 < 4"}, {"x": start}, horizon=1, **more)


def audited(subject, proof):
    """The finding on the claim that no path exits through the floor."""
    return audit(json.loads(encode(subject.to_data(), (Entry(FLOOR, "piecewise", F(0), F(0), None, proof),), 3)))[1]


REACHED = {
    "Feller's condition fails": floored("dx = 0.49*dt + sqrt(x)*dW"),
    "noise crosses": floored("dx = dt + dW"),
    "the drift points outward": floored("dx = -dt"),
    "the drift arrives in a finite time": floored("dx = -sqrt(x)*dt"),
    "a disturbance points outward": floored("dx = w*dt", disturbances={"w": [-1, 1]}),
    "the start lies on it": floored(CIR, start=0),
    "a uniform draw lies beyond": floored("dx = dt", start="uniform(-1/2, 1)"),
    "a normal draw lies beyond": floored("dx = dt", start="normal(1, 1/2)"),
    "a jump crosses": floored("dx = dt - dN", jumps={"N": 1}),
    "a jump lands on it": floored("dx = dt - x*dN", jumps={"N": 1}),
    "a second wall stands before it": floored(CIR, floor="x > 0 and x > 1/8"),
}


@pytest.mark.parametrize("subject", REACHED.values(), ids=REACHED)
def test_a_wall_that_paths_reach_stays(subject):
    """Each model may exit through its floor with a positive chance. Without the test, W = 0 shows that it cannot."""
    quantity = subject.quantity(FLOOR)
    with mock.patch.object(unreached, "invariant_sides", lambda _, needed: needed):
        signals = [(-1, 1)] * len(subject.sde.disturbances)
        proof = forged(subject, FLOOR, [KNOTS[0], *signals, KNOTS[1]], 0, frame=TIMED)
        assert proved(subject.sde, quantity, UPPER, proof) < 1e-30
    unreached.without_walls.cache_clear()
    with refused("paths may reach"):
        proved(subject.sde, quantity, UPPER, proof)
    assert audited(subject, proof).verdict == "rejected"


@pytest.mark.parametrize(
    "subject",
    [
        floored(CIR),
        floored(CIR, start="uniform(1/8, 1)"),
        floored(CIR, floor="abs(x - 2) < 2"),
        floored("dx = -x*dt"),
        floored(f"{CIR} - x/2*dN", jumps={"N": 1}),
    ],
)
def test_no_path_exits_through_an_unreached_wall(subject):
    proof = forged(subject, FLOOR, KNOTS, 0, frame=TIMED)
    assert proved(subject.sde, subject.quantity(FLOOR), UPPER, proof) == 0
    assert audited(subject, proof).verdict == "accepted"


def test_the_rest_of_a_condition_still_counts():
    subject = floored(CIR, floor="0 < x < 1")
    assert bound(subject, FLOOR, UPPER, [(-2, 0, 1), (0, 1)], 0, frame=TIMED) == 1


def test_a_condition_may_not_lose_its_last_draw():
    """The starts with x <= 1 are unsafe, so their chance is 1. The model is only valid since the condition names z."""
    subject = model("dx = (2 - x)*dt; dz = z*dW", ["z > 0 and x > 1"], {"x": [0, 2], "z": "uniform(1, 2)"})
    quantity, frame = subject.quantity("P(tau <= 1)"), Frame(True, ignored=("z",), unreached=(("z", 1),))
    with mock.patch.object(checker, "may_start_unsafe", lambda _: False):
        proof = forged(subject, "P(tau <= 1)", [(-1, 3), (0, 1)], 0, frame=frame)
        assert proved(subject.sde, quantity, UPPER, proof) == 0
    with refused("leaves out every draw"):
        proved(subject.sde, quantity, UPPER, proof)
    assert proved(subject.with_values({"x": 2}).sde, quantity, UPPER, proof) == 0


def test_the_barrier_owes_nothing_on_the_wall():
    """x - t/2 is a martingale, so the mean time from 1/4 to 1 is 3/2."""
    subject, pieces = model(CIR, ["0 < x < 1"], {"x": "1/4"}), [2 * x - 2 + 4 * x**2, 2 * x - 2]
    assert bound(subject, "E[tau]", LOWER, [(-1, 0, 1)], pieces, frame=STEADY) == F(3, 2)
    proof = forged(subject, "E[tau]", [(-1, 0, 1)], pieces, frame=STEADY)
    exterior = Exterior(((None, None),), (F(0),), (0 * x,), (F(0),))
    with refused("cannot have an exterior"):
        proved(subject.sde, subject.quantity("E[tau]"), LOWER, replace(proof, exteriors=(exterior,)))


@pytest.mark.parametrize(("floor", "side"), [("x > 0", ("x", -1)), ("x > 0", ("y", 1)), ("x > 0 or x < -1", ("x", 1))])
def test_only_a_joint_wall_can_be_named(floor, side):
    subject = floored(CIR, floor=floor)
    with refused("does not have"):
        system_in(Frame(True, unreached=(side,)), subject.sde, subject.quantity(FLOOR))


@pytest.mark.parametrize("sides", ["v", [["v"]], [["v", 0]], [["v", True]], [[1, 1]], [["v", 1, 1]]])
def test_malformed_sides(tmp_path, sides):
    data = json.loads(STORED.read_text())
    data["results"][0]["upper_proof"]["frame"]["unreached"] = sides
    (tmp_path / "proof.json").write_text(json.dumps(data))
    with refused("malformed"):
        safecheck.verify(tmp_path / "proof.json")


@pytest.mark.parametrize(
    ("dynamics", "horizon", "sides"),
    [
        (CIR, 1, ABOVE),
        ("dx = -x*dt", 1, ABOVE),
        (CIR, None, ()),
        (f"{CIR} + sqrt(x + 1)*dt", 1, ()),
        ("dx = dt/4 + sqrt(x)*dW", 1, ()),
        ("dx = dt", 1, ()),
    ],
)
def test_the_search_leaves_out_the_walls_that_cost(dynamics, horizon, sides):
    subject = model(f"{dynamics}; dy = x*dt + dW2", ["x > 0", "y < 1"], {"x": 1, "y": 0}, horizon=horizon)
    plan = next(
        plans(
            subject.sde,
            subject.quantity("E[tau]"),
            Timing.FULL if horizon else Timing.LEFT_OUT,
            "piecewise",
            None,
            StoppingRule(0.01, 0),
        )
    )
    assert plan.frame.unreached == sides


@pytest.mark.parametrize(("wall", "method"), [("0", "global"), ("pi", "piecewise")])
def test_a_wall_stays_where_no_knot_could_take_its_place(wall, method):
    dynamics = f"dx = dt + sqrt(x - {wall})*dW; dy = x*dt + dW2"
    subject = model(dynamics, [f"x > {wall}", "y < 1"], {"x": 4, "y": 0}, horizon=1)
    assert (
        next(
            plans(subject.sde, subject.quantity("E[tau]"), Timing.FULL, method, None, StoppingRule(0.01, 0))
        ).frame.unreached
        == ()
    )


def survival(t):
    """In `VOLATILE`, x is a Brownian motion on the clock of the integral of v, whose Laplace transform is the price
    of a bond in the model of Cox, Ingersoll and Ross. It enters each term of the sine series for the interval.
    """

    def price(rate):
        root = math.sqrt(4 + 4.5 * rate)
        grown = -math.expm1(-root * t)
        divisor = 2 * root + (2 - root) * grown
        return (2 * root * math.exp((2 - root) * t / 2) / divisor) ** (16 / 9) * math.exp(-2 * rate * grown / divisor)

    return sum(4 / math.pi * (-1) ** (n // 2) / n * price((n * math.pi) ** 2 / 8) for n in range(1, 400, 2))


def test_a_mean_time_under_stochastic_variance(tmp_path):
    found, true = safecheck.bound(VOLATILE, "E[tau]", rtol=0.02), quad(survival, 0, 20)[0]
    assert found.lower <= true <= found.upper <= 1.021 * found.lower
    found.certificate.save(tmp_path / "proof.json")
    data = json.loads((tmp_path / "proof.json").read_text())
    assert (data["format"], data["results"][0]["lower_proof"]["frame"]["unreached"]) == (3, [["v", 1]])
    assert safecheck.verify(tmp_path / "proof.json", VOLATILE).results[0].lower == found.lower
