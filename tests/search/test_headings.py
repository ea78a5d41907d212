"""The search finds the body frame where there is one, and keeps the plain plans."""

import itertools
from fractions import Fraction as F

import numpy as np
import pytest

import safecheck
from safecheck.proof.body import Body
from safecheck.proof.maps import box_bounds, spread_over
from safecheck.search.spline.headings import body_of
from safecheck.search.spline.outline import outline
from safecheck.search.spline.plans import plans
from safecheck.search.spline.timings import Timing
from safecheck.search.stopping import StoppingRule
from tests.certificate.forging import model
from tests.certificate.test_body import BY_HAND, DISC, ORIGIN, SKATER, TURN, UNICYCLE, steered

FOUND = {name: (subject, body) for name, (subject, body, _) in BY_HAND.items() if name != "beacon"} | {
    "a centre with many digits": (
        model(UNICYCLE, ["(x - 12.345678)^2 + (y + 5000)^2 < 1"], {"x": 12, "y": -5000, "a": 1}),
        Body("a", (("x", "y", F("12.345678"), F(-5000)),)),
    ),
    "a centre that is multiplied out": (
        model(UNICYCLE, ["x^2 - 2*x/3 + y^2 < 1"], ORIGIN),
        Body("a", (("x", "y", F(1, 3), F(0)),)),
    ),
    "a bicycle of unknown speed": (
        model(
            "dx = v*cos(a + s)*dt; dy = v*sin(a + s)*dt; da = v*tan(s)*dt; ds = -s*dt + dW/9",
            DISC,
            ORIGIN | {"s": 0},
            parameters={"v": [1, 2]},
        ),
        TURN,
    ),
    "a relay that steers": (steered("sign(x*sin(a) - y*cos(a))*dt"), TURN),
    "any heading at the centre": (model(UNICYCLE, DISC, ORIGIN | {"a": "uniform(-pi, pi)"}), TURN),
    "an ellipse": (model(UNICYCLE, ["x^2 + 2*y^2 < 1"], ORIGIN), None),
    "a wind": (model(UNICYCLE.replace("cos(a)", "(cos(a) + 1e-9)"), DISC, ORIGIN), None),
    "a second centre": (model(UNICYCLE, [*DISC, "(x - 1/2)^2 + y^2 > 0.01"], ORIGIN), None),
    "any heading off the centre": (model(UNICYCLE, DISC, {"x": 0.5, "y": 0, "a": [0, 1]}), None),
    "an exit that ignores the position": (model(f"{UNICYCLE}; dz = dW", ["z < 1"], ORIGIN | {"z": 0}), None),
}


@pytest.mark.parametrize(("subject", "body"), FOUND.values(), ids=FOUND)
def test_the_turn_is_found(subject, body):
    assert body_of(subject.sde) == body


def frames(subject, count):
    found = plans(subject.sde, subject.quantity("E[tau]"), Timing.LEFT_OUT, "auto", None, StoppingRule(0.1, 0))
    return [(bool(plan.frame.body), plan.system.variables) for plan in itertools.islice(found, count)]


def test_the_plain_plan_follows():
    assert frames(BY_HAND["beacon"][0], 3) == [(True, 2), (False, 3)]


def test_a_pole_that_only_the_body_frame_circles_keeps_the_plain_plan():
    dynamics = "dx = cos(a)*dt; dy = sin(a)*dt; da = dt/sqrt(x^2 + y^2) + 2*dW"
    assert frames(model(dynamics, ["99^2 < x^2 + y^2 < 101^2"], ORIGIN | {"x": 100}), 1) == [(False, 3)]


def test_the_outline_names_the_frame():
    subject = BY_HAND["unicycle"][0]
    assert "x, y in the frame that turns with a" in outline(subject, subject.quantity("E[tau]"))


def test_a_unicycle_agrees_with_a_simulation_in_its_own_states():
    subject = model("dx = sin(a)*dt; dy = cos(a)*dt; da = dt + 2*dW", ["(x - 1/2)^2 + y^2 < 1"], ORIGIN | {"a": 1})
    found, rng, dt = safecheck.bound(subject, "E[tau]", rtol=0.15), np.random.default_rng(0), 0.01
    place, heading, times = np.zeros(4000, complex), np.ones(4000), np.zeros(4000)  # A place is y + ix.
    while (safe := abs(place - 0.5j) < 1).any():
        place += safe * dt * np.exp(1j * heading)
        heading += dt + 2 * dt**0.5 * rng.standard_normal(4000)
        times += safe * dt
    assert found.certificate.entries[0].upper_proof.frame.body
    assert 0.85 * found.upper <= found.lower < times.mean() < found.upper


def test_the_pilot_keeps_to_a_thin_ring():
    """Straight steps in the body frame would leave it at once. At unit speed, no path can leave before the time 1."""
    ring = model(UNICYCLE, ["99^2 < x^2 + y^2 < 101^2"], ORIGIN | {"x": 100})
    plan = next(plans(ring.sde, ring.quantity("E[tau]"), Timing.LEFT_OUT, "auto", None, StoppingRule(0.1, 0)))
    assert plan.frame.body
    assert plan.pilot.times.min() >= 1
    assert plan.pilot.extremes[0, 0].min() < -99  # The heading turns right round, and the point with it.


def test_a_map_keeps_the_users_starts():
    """E[tau] is 1 - x^2 - y^2."""
    subject = model(f"{SKATER}; da = dW2", DISC, ORIGIN | {"y": "1/2", "a": 1})
    boxes = tuple((("x", (F(k, 4), F(k + 1, 4))),) for k in range(3))
    (entry,) = safecheck.bound(spread_over(subject, boxes), "E[tau]", method="global", degree=2).certificate.entries
    assert entry.upper_proof.frame.body
    for k, box in enumerate(box_bounds(subject, subject.quantity("E[tau]"), boxes, entry)):
        least, most = 3 / 4 - (k + 1) ** 2 / 16, 3 / 4 - k**2 / 16
        assert least - 0.05 < box.lower <= least < most <= box.upper < most + 0.05
