"""Lemma C1: the clock may speed up only where nothing mistakes it for the time."""

import json
import math
from dataclasses import replace
from fractions import Fraction as F
from pathlib import Path
from unittest import mock

import pytest

import safecheck
from safecheck.proof.codec import Entry, encode
from safecheck.proof.kinds import proved
from safecheck.proof.maps import box_bounds, spread_over
from safecheck.proof.spline import checker, coordinates
from safecheck.proof.spline.data import Frame
from tests.certificate.forging import LOWER, UPPER, bound, forged, model, refused, variable, y
from validation.audit import audit

STORED = Path(__file__).parent / "format3" / "clock.json"
TENFOLD, FAST = Frame(True, speedup=10), Frame(True, speedup=256)
KNOTS = [("-1/4", "3/8"), (0, 1)]
CALM = model("dx = -x*dt", ["x < 2"], {"x": 0}, horizon=1)  # No path exits, so tau is cut off at 1.


def killed(start=0, **more):
    """Paths exit at the rate 1, so from the time t they last with the chance exp(t)/10. That is (1 + 9*clock)/10."""
    return model("dx = dN", ["x < 1/2"], {"x": start}, jumps={"N": 1}, horizon="log(10)", **more)


def audited(subject, quantity, sign, value, proof):
    entry = Entry(quantity, "piecewise", *((F(0), value, None, proof) if sign > 0 else (value, None, proof, None)))
    return audit(json.loads(encode(subject.to_data(), (entry,), 3)))[sign > 0].verdict


def unguarded():
    return mock.patch.object(coordinates, "_check_speedup")


@pytest.mark.parametrize("sign", [LOWER, UPPER])
@pytest.mark.parametrize(
    ("quantity", "function", "value"), [("P(tau > log(10))", (1 + 9 * y) / 10, 0.1), ("E[tau]", 9 * (1 - y) / 10, 0.9)]
)
@pytest.mark.parametrize(
    "subject",
    [killed(), killed("uniform(0, 1/4)"), killed([0, "1/4"], starts=["x^2 < 1/50"])],
    ids=["a point", "a draw", "a set"],
)
def test_a_closed_form_is_proved(subject, quantity, function, value, sign):
    assert float(bound(subject, quantity, sign, KNOTS, sign * function, frame=TENFOLD)) == pytest.approx(value)


def test_each_box_of_a_map_gets_the_closed_form():
    boxes = tuple((("x", (F(k, 8), F(k + 1, 8))),) for k in range(2))
    subject = spread_over(killed(), boxes)
    proofs = (forged(subject, "E[tau]", KNOTS, sign * 9 * (1 - y) / 10, frame=TENFOLD) for sign in (LOWER, UPPER))
    found = box_bounds(killed(), subject.quantity("E[tau]"), boxes, Entry("E[tau]", "piecewise", F(0), None, *proofs))
    assert [end for box in found for end in (box.lower, box.upper)] == pytest.approx([0.9] * 4)


def test_the_frontier_pays_by_the_clock_and_the_rate_by_the_time():
    found = bound(CALM, "E[tau]", UPPER, [(-1, 1), (0, "1/2")], 0, frame=FAST)
    assert float(found) == pytest.approx(1 / 2 + 1)  # The shortfall at the frontier, and a rate of 1 for the time 1.


def staircase(subject):
    """A proof that paths spend 0.09 in each of seven cells, across which the clock's speed doubles in the time 1/8.

    They end before the clock shows 1/2, which is long after the time 1/2.
    """
    signals = [(-1, 1)] * len(checker.system_in(Frame(True), subject.sde, subject.quantity("E[tau]")).signals)
    clock, knots = variable(1 + len(signals)), [F(2**k - 1, 255) for k in range(8)]
    pieces = [F(9, 100) * (k - 7 + (clock - knots[k]) * F(255, 2**k)) for k in range(7)]
    return forged(subject, "E[tau]", [(-1, "1/40"), *signals, knots], pieces, frame=FAST)


def mean(subject, sign, proof):
    return float(proved(subject.sde, subject.quantity("E[tau]"), sign, proof))


def test_a_clock_with_many_cells():
    proof = staircase(CALM)
    assert mean(CALM, LOWER, proof) == pytest.approx(0.63)
    assert audited(CALM, "E[tau]", LOWER, F(63, 100), proof) == "accepted"
    assert audited(CALM, "E[tau]", LOWER, F(64, 100), proof) == "rejected"
    assert json.loads(encode(CALM.to_data(), (Entry("E[tau]", "piecewise", F(0), None, proof, None),)))["format"] == 3


# Each path has exited by the time 0.56, or has lost its meaning.
READERS = {
    "a wall": ("dx = -x*dt", "x < 2 and t < 1/2"),
    "a drift": ("dx = 1000*(t - 1/2 - x)*dt", "x < 1/20"),
    "a relay": ("dx = 100*(sign(t - 1/2) - 2*x)*dt", "x < 1/20"),
    "a term that cancels but may be undefined": ("dx = -20*(x + 0.99)*dt + 0*sqrt(3/2 + x - t)*dt", "x < 2"),
}


@pytest.mark.parametrize(("dynamics", "safe"), READERS.values(), ids=READERS)
def test_a_model_that_reads_the_time_would_get_a_false_bound(dynamics, safe):
    subject = model(dynamics, [safe], {"x": 0}, horizon=1)
    with unguarded():
        proof = staircase(subject)
        assert mean(subject, LOWER, proof) == pytest.approx(0.63)
    with refused("does not read it"):
        mean(subject, LOWER, proof)
    assert audited(subject, "E[tau]", LOWER, F(62, 100), proof) == "rejected"


def test_a_state_that_is_left_out_may_read_the_time():
    subject = model("dx = -x*dt; dv = t*dW", ["x < 2"], {"x": 0, "v": 0}, horizon=1)
    assert mean(subject, LOWER, replace(staircase(CALM), frame=replace(FAST, ignored=("v",)))) == pytest.approx(0.63)


def test_a_clock_that_slows_down_would_pay_too_little_at_the_frontier():
    with unguarded():
        proof = forged(CALM, "E[tau]", [(-1, 1), (0, "1/2")], F(3, 4) - y / 2, frame=Frame(True, speedup=F(1, 100)))
        assert mean(CALM, UPPER, proof) == pytest.approx(3 / 4)
    with refused("whole number"):
        mean(CALM, UPPER, proof)


@pytest.mark.parametrize("speedup", [0, -2, 1e17, True, "10", None])
def test_only_a_whole_number_will_do(speedup):
    with refused("whole number"):
        mean(CALM, LOWER, replace(staircase(CALM), frame=Frame(True, speedup=speedup)))


def test_a_higher_moment_would_get_a_false_bound():
    """Its source is twice the time, which is more than twice the clock."""
    quantity, system = CALM.quantity("E[tau^2]"), checker.system_in(FAST, CALM.sde, CALM.quantity("E[tau]"))
    proof = forged(CALM, "E[tau]", [(-1, 1), (0, 1)], 2 * (1 - y) / 5, frame=FAST)
    with mock.patch.object(checker, "system_in", lambda *_: system):
        assert float(proved(CALM.sde, quantity, UPPER, proof)) == pytest.approx(2 / 5)
    with refused("higher moment"):
        proved(CALM.sde, quantity, UPPER, proof)
    assert audited(CALM, "E[tau^2]", UPPER, F(1, 2), proof) == "rejected"


def test_a_proof_with_no_clock_has_no_speedup():
    with refused("toward a deadline"):
        forged(CALM, "E[tau]", [(-1, 1)], 0, frame=Frame(False, speedup=10))


def test_augmented_states_keep_the_clock():
    """The clock's top speed is 256/255 * log(256), so W = clock - 1 has that rate, less the source of 1."""
    subject = model("dx = -sin(x)*dt", ["sin(x) < 2"], {"x": 0}, horizon=1)
    proof = forged(subject, "E[tau]", [(-2, 2), (-2, 2), (0, 1)], variable(2) - 1, frame=replace(FAST, augmented=True))
    assert mean(subject, LOWER, proof) == pytest.approx(2 - 256 / 255 * math.log(256))
    assert "exp" in proof.axes[-1]
    assert audited(subject, "E[tau]", LOWER, F(1, 2), proof) == "rejected"


def test_the_stored_proof_holds_the_closed_form():
    (result,) = safecheck.verify(STORED).results
    assert result.lower <= 0.9 <= result.upper < 1.01 * result.lower


@pytest.mark.parametrize("speedup", ["1", "9", "0", "0.5", '"10"', "true", str(10**9 + 1)])
def test_an_altered_file_is_refused(tmp_path, speedup):
    text = STORED.read_text().replace('"speedup":10', f'"speedup":{speedup}')
    (tmp_path / "proof.json").write_text(text)
    with refused("do not reach|speed-up|expected int"):
        safecheck.verify(tmp_path / "proof.json")
    assert "accepted" not in {finding.verdict for finding in audit(json.loads(text))}
