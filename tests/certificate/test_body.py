"""Lemma B1: the heading may be left out, in the frame that turns with it, only if a turn changes nothing."""

import json
import math
from dataclasses import replace
from fractions import Fraction as F
from pathlib import Path
from unittest import mock

import pytest

import safecheck
from safecheck.model.algebra.expressions import ZERO
from safecheck.numeric import evaluate
from safecheck.proof import body as rule
from safecheck.proof.body import Body, in_body_frame
from safecheck.proof.codec import Entry, encode
from safecheck.proof.kinds import proved
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from tests.certificate.forging import LOWER, UPPER, forged, model, polynomial, refused, x, y
from validation.audit import audit

STORED = Path(__file__).parent / "format3" / "body.json"
PLANE = ("x", "y", F(0), F(0))
TURN = Body("a", (PLANE,))
DISC, ORIGIN, SQUARE = ["x^2 + y^2 < 1"], {"x": 0, "y": 0, "a": 0}, [(-2, 2)] * 2
UNICYCLE = "dx = cos(a)*dt; dy = sin(a)*dt; da = 2*dW"
SKATER = "dx = cos(a)*dW1; dy = sin(a)*dW1"  # Whatever the heading does, x^2 + y^2 - t is a martingale.
SIDEWAYS = ORIGIN | {"a": "pi/2"}


@pytest.fixture(autouse=True)
def _no_forgery_stays_cached():
    yield
    in_body_frame.cache_clear()


def paraboloid(subject, sign, body=TURN, function=1 - x**2 - y**2):
    """The proof that E[tau] is the wall's own function. That is 0 on the wall, by a multiplier of 1."""
    proof = forged(subject, "E[tau]", SQUARE, sign * function, frame=Frame(False, body=body))
    one, (own,) = polynomial(sign, ((F(-2), F(2)),) * 2), proof.functions
    witnesses = tuple(replace(each, equalities=(one,) * len(each.equalities)) for each in own.witnesses)
    return replace(proof, functions=(replace(own, witnesses=witnesses),))


def mean(subject, sign, proof):
    return proved(subject.sde, subject.quantity("E[tau]"), sign, proof)


def audited(subject, lower, proof):
    """The audit's verdict on a lower bound."""
    entry = Entry("E[tau]", "piecewise", F(lower), None, proof, None)
    return audit(json.loads(encode(subject.to_data(), (entry,), 3)))[0].verdict


# Each model, its turn, and its equation in the body frame as derived by hand.
BY_HAND = {
    "unicycle": (
        model(UNICYCLE, DISC, ORIGIN),
        TURN,
        model("dx = (1 - 2*x)*dt + 2*y*dW; dy = -2*y*dt - 2*x*dW", DISC, {"x": 0, "y": 0}),
    ),
    "off centre, by compass": (
        model("dx = sin(a)*dt; dy = cos(a)*dt; da = 3*dt", ["sqrt((x - 1)^2 + (y + 2)^2) < 3"], SIDEWAYS),
        Body("a", (("y", "x", F(-2), F(1)),)),
        model("dx = -3*y*dt; dy = (1 + 3*x)*dt", ["x^2 + y^2 < 9"], {"x": -2, "y": -1}),
    ),
    "hovercraft in gusts": (
        model(
            "dx = u*dt; dy = v*dt; du = cos(a)*dt + dW1; dv = sin(a)*dt + dW2; da = w*dt",
            DISC,
            ORIGIN | {"u": [0, 1], "v": 0},
            disturbances={"w": [0, 1]},
        ),
        Body("a", (PLANE, ("u", "v", F(0), F(0))), noises=(("dW1", "dW2"),)),
        model(
            "dx = (u + w*y)*dt; dy = (v - w*x)*dt; du = (1 + w*v)*dt + dW1; dv = -w*u*dt + dW2",
            DISC,
            {"x": 0, "y": 0, "u": [0, 1], "v": 0},
            disturbances={"w": [0, 1]},
        ),
    ),
    "beacon": (
        model("dr = cos(a - b)*dt; db = sin(a - b)/r*dt; da = dW", ["1 < r < 3"], {"r": 2, "b": 3, "a": 1}),
        Body("a", angles=("b",)),
        model("dr = cos(-b)*dt; db = sin(-b)/r*dt - dW", ["1 < r < 3"], {"r": 2, "b": 2}),
    ),
    "tumbling": (
        model("dx = cos(a)*dt; dy = sin(a)*dt; da = pi/2*dN", DISC, ORIGIN, jumps={"N": "1 + x^2 + y^2"}),
        TURN,
        model("dx = dt + (y - x)*dN; dy = -(x + y)*dN", DISC, {"x": 0, "y": 0}, jumps={"N": "1 + x^2 + y^2"}),
    ),
}


@pytest.mark.parametrize(("subject", "body", "expected"), BY_HAND.values(), ids=BY_HAND)
def test_the_equation_in_the_body_frame(subject, body, expected):
    found, point = (
        in_body_frame(subject.sde, body),
        dict(zip("xyuvwrb", (0.3, -0.7, 1.1, 1.9, 0.2, 2.3, 5), strict=True)),
    )
    assert (found.states, found.start) == (expected.sde.states, expected.sde.start)
    values = [[evaluate(term, point) for term in own.expressions] for own in (found, expected.sde)]
    assert values[0] == pytest.approx(values[1])


def test_axes_are_formulas_in_the_users_states():
    subject, body, _ = BY_HAND["off centre, by compass"]
    axes = system_in(Frame(False, body=body), subject.sde, subject.quantity("E[tau]")).axes
    ahead = {"x": 1 + 2 * math.sin(1), "y": -2 + 2 * math.cos(1), "a": 1}  # Two units from the centre, heading away.
    assert [evaluate(axis.definition, ahead) for axis in axes] == pytest.approx([0, 2])


@pytest.mark.parametrize("steering", ["dt + dW2", "tanh(x*sin(a) - y*cos(a))*dt + (1 + x^2 + y^2)*dW2"])
@pytest.mark.parametrize("sign", [LOWER, UPPER])
def test_a_closed_form_is_proved(steering, sign):
    subject = model(f"{SKATER}; da = {steering}", DISC, {"x": "1/2", "y": "1/4", "a": 1})
    assert float(mean(subject, sign, paraboloid(subject, sign))) == pytest.approx(11 / 16, abs=1e-5)


# The heading stays at pi/2, so y is a Brownian motion, and E[tau] is 1/4. At the heading 0 it would be 1.
CHANGED = {
    "an ellipse": (model(f"{SKATER}; da = 0*dt", ["x^2 + 4*y^2 < 1"], SIDEWAYS), 1 - x**2 - 4 * y**2),
    "uneven noise": (model("dx = cos(a)*dW; dy = 2*sin(a)*dW; da = 0*dt", DISC, SIDEWAYS), 1 - x**2 - y**2),
}


@pytest.mark.parametrize(("subject", "function"), CHANGED.values(), ids=CHANGED)
def test_a_model_that_a_turn_changes_would_get_a_false_bound(subject, function):
    with mock.patch.object(rule, "_rate", lambda *_: ZERO):
        proof = paraboloid(subject, LOWER, function=function)
        assert mean(subject, LOWER, proof) > 0.99
    in_body_frame.cache_clear()
    with refused("unchanged by a turn"):
        mean(subject, LOWER, proof)
    assert audited(subject, "99/100", proof) == "rejected"


def test_a_box_of_starts_may_not_turn():
    """With the heading pi/2 the start y = 1/2 is ahead of the centre, and with 0 beside it. So y has no one range."""
    subject = model(f"{SKATER}; da = 0*dt", DISC, {"x": 0, "y": "1/2", "a": [0, "pi/2"]})
    with refused("do not keep their form"):
        in_body_frame(subject.sde, TURN)


def test_a_condition_that_names_a_drawn_heading_may_fail_at_the_start():
    """Every draw is unsafe, so the chance is 1. Intervals miss that, and the mesh holds no safe point."""
    subject = model(UNICYCLE, ["x^2 + y^2 + cos(a)^2 + sin(a)^2 > 1.1"], ORIGIN | {"a": "uniform(0, 6)"})
    quantity, knots = subject.quantity("P(tau <= 1)"), [("-1/8", "1/8")] * 2 + [(0, 1)]
    with mock.patch.object(rule, "is_chancy", lambda *_: False):
        proof = forged(subject, "P(tau <= 1)", knots, 0, frame=Frame(True, body=TURN))
        assert proved(subject.sde, quantity, UPPER, proof) == 0
    in_body_frame.cache_clear()
    with refused("hides a draw"):
        proved(subject.sde, quantity, UPPER, proof)


def steered(term, start=ORIGIN, **more):
    return model(f"{UNICYCLE} + {term}", DISC, start, **more)


def long_sum(count):
    return " + ".join(f"cos({k}*t)" for k in range(1, count))


SIDE, ONE = "(x*sin(a) - y*cos(a))", "(cos(a)^2 + sin(a)^2)"
ROUND, SHIFTED = model(UNICYCLE, DISC, ORIGIN), Body("a", (("x", "y", F(1), F(0)),))
BESIDE = ["(x - 1)^2 + y^2 < 4"]
GUSTY = model("dx = cos(a)*dt + dW1; dy = sin(a)*dt + dW2; da = dW3", DISC, ORIGIN)
REFUSED = {
    "a wind": (model(UNICYCLE.replace("cos(a)", "(cos(a) + 1e-30)"), DISC, ORIGIN), TURN, "unchanged"),
    "a compass": (steered("sin(a)*dt"), TURN, "unchanged"),
    "a relay on x": (steered("sign(x)*dt"), TURN, "unchanged"),
    "a rate that depends on x": (steered("dN", jumps={"N": "x^2"}), TURN, "unchanged"),
    "a jump to the east": (model(UNICYCLE.replace(";", " + dN;", 1), DISC, ORIGIN, jumps={"N": 1}), TURN, "unchanged"),
    "a term that cancels but may be undefined": (steered("0*sqrt(1 - a)*dt"), TURN, "unchanged"),
    "a heading that blows up": (
        model("da = a^2*dt; db = a^2*dt + dW", ["cos(a - b) > 0"], {"a": 1, "b": 1}),
        Body("a", angles=("b",)),
        "unchanged",
    ),
    "the wrong sense": (ROUND, Body("a", (("y", "x", F(0), F(0)),)), "unchanged"),
    "the wrong centre": (ROUND, SHIFTED, "unchanged"),
    "noises that do not turn": (GUSTY, TURN, "unchanged"),
    "a noise paired with itself": (GUSTY, replace(TURN, noises=(("dW1", "dW1"),)), "distinct"),
    "a pair named twice": (ROUND, Body("a", (PLANE, PLANE)), "distinct"),
    "the heading as an angle": (ROUND, replace(TURN, angles=("a",)), "distinct"),
    "the time as the heading": (ROUND, replace(TURN, heading="t"), "distinct"),
    "nothing that turns": (ROUND, Body("a"), "distinct"),
    "two relays": (steered(f"(sign{SIDE} - sign({SIDE}*{ONE}))*dt"), TURN, "become one"),
    "two relays in two terms": (
        model(f"{UNICYCLE} + sign{SIDE}*dt; dz = sign({SIDE}*{ONE})*dt", DISC, ORIGIN | {"z": 0}),
        TURN,
        "become one",
    ),
    "a draw that would shift": (model(UNICYCLE, BESIDE, ORIGIN | {"x": "uniform(0, 1)"}), SHIFTED, "their form"),
    "a set that would shift": (
        model(UNICYCLE, BESIDE, ORIGIN | {"x": [0, 1], "y": [0, 1]}, starts=["x + y < 1"]),
        SHIFTED,
        "their form",
    ),
    "a set that names the heading": (
        model(f"{UNICYCLE}; dz = dW", DISC, ORIGIN | {"a": [0, 1], "z": [0, 1]}, starts=["z + a < 1"]),
        TURN,
        "depends on the heading",
    ),
    "a power too large to multiply out": (steered(f"({SIDE}*x + y + cos(a) + 1)^20*dt"), TURN, "unchanged"),
    "a rate that is too long": (steered(f"({long_sum(400)})*x*y*cos(a)*dt"), TURN, "a term is not shown"),
    "a model that is too long": (steered(f"({long_sum(500)})*(dt + dW + dW2 + dW3)"), TURN, "too large"),
    "too many states": (
        model(UNICYCLE + "".join(f"; dz{k} = dt" for k in range(14)), DISC, ORIGIN | {f"z{k}": 0 for k in range(14)}),
        TURN,
        "too large",
    ),
}


@pytest.mark.parametrize(("subject", "body", "reason"), REFUSED.values(), ids=REFUSED)
def test_what_is_refused(subject, body, reason):
    with pytest.raises(safecheck.SafecheckError, match=reason):
        system_in(Frame(False, body=body), subject.sde, subject.quantity("E[tau]"))


def test_the_stored_proof_holds_the_closed_form():
    """A skater in gusts: the squared distance from the centre grows at the mean rate 1 + 2/4, from 1/4 to 1."""
    (result,) = safecheck.verify(STORED).results
    assert result.lower <= 1 / 2 <= result.upper < 1.01 * result.lower


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"y","1","-2"', '"y","1","2"'),
        ('"y","1","-2"', '"y","1"'),
        ('"heading":"a"', '"heading":["a"]'),
        ("dW3/2", "dW3"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, old, new):
    text = STORED.read_text()
    assert old in text
    (tmp_path / "proof.json").write_text(text.replace(old, new))
    with refused("unchanged by a turn|malformed"):
        safecheck.verify(tmp_path / "proof.json")
    assert "accepted" not in {finding.verdict for finding in audit(json.loads(text.replace(old, new)))}
