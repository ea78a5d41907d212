"""The forged proofs of tests/certificate, each in a certificate that states the bound that it was made to show."""

import json
from dataclasses import replace
from fractions import Fraction as F

import pytest

from safecheck.proof.codec import Entry, encode
from safecheck.proof.spline.data import Frame
from tests.certificate.forging import TIMED, brownian, forged, model, x, y
from validation.audit import audit

FIRST, SECOND = 1 - x**2, (5 - 6 * x**2 + x**4) / 3  # The moments of `brownian`.
UNIT, CLOCK, SIGNAL, HALF = (-1, 1), (0, 1), (-1, 1), F(1, 2)
WRAPPED = Frame(timed=False, periodic=("x",))
ENDS = {"low": "x > 0", "high": "x < 1"}
PUSHED = {"disturbances": {"w": [-1, 1]}}


def line(dynamics, safe="-1 < x < 1", start=0, **more):
    return model(dynamics, safe if isinstance(safe, dict) else [safe], {"x": start}, **more)


def plane(dynamics, safe, start=(0, 0), **more):
    return model(dynamics, [safe], dict(zip("xy", start, strict=True)), **more)


def finding(subject, claim, knots, *functions, tail=None, forge=None, **options):
    quantity, relation, value = claim.rsplit(" ", 2)
    proof = forged(subject, quantity, knots, *functions, **options)
    proof = replace(proof, tail=tail and forged(subject, quantity, *tail))
    proof = replace(proof, exteriors=(forge,)) if forge else proof  # One for which no witnesses can be listed.
    sides = (F(0), F(value), None, proof) if relation == "<=" else (F(value), None, proof, None)
    certificate = json.loads(encode(subject.to_data(), (Entry(quantity, "piecewise", *sides),), 3))
    return audit(certificate)[relation == "<="]


def case(name, reason, *arguments, **options):
    return pytest.param(reason, arguments, options, id=name)


def timed(name, reason, subject, claim, knots, function):
    return case(name, reason, subject, claim, [*knots, CLOCK], function, frame=TIMED)


TURNING = plane("dx = dt; dy = sin(x)^2*dt", "-1 < y < 1")
RESTING = line("dx = -x*dt", {"wall": "-1 < x < 1"})
BRIEF = brownian(horizon=0.5)
SMALL = (F(1, 16) - x**2, (F(5, 256) - F(3, 8) * x**2 + x**4) / 3)
BEST = "the best is"

# fmt: off
FORGERIES = [
    case("a kink", "join", brownian(), "E[tau] <= 1/2", [(-1, 0, 1)], [FIRST - (1 + x) / 2, FIRST - (1 - x) / 2]),
    case("a jump", "join", line("dx = dt", ENDS, 0.25), "E[tau] <= 1/4", [(0, HALF, 1)], [HALF - x, 1 - x]),
    case("the seam", "join", TURNING, "E[tau] <= 1", [(-HALF, HALF), UNIT], -7 * x, frame=WRAPPED),
    case("a short period", "period", TURNING, "E[tau] <= 1", [(0, "1/10"), UNIT], 2 - 2 * y, frame=WRAPPED),
    case("a missing cell", "leave the mesh", brownian(), "E[tau] <= 1/4", [(-1, -HALF, HALF, 1)], F(1, 4) - x**2,
         cells=((1,),)),
    case("a drift to the frontier", "leave the mesh", line("dx = dt"), "E[tau] <= 1/2", [(-HALF, HALF)], HALF - x),
    case("a corner", "leave the mesh", plane("dx = dt; dy = dt", "x < 1 and y < 1", (-0.5, -0.5)), "E[tau] <= 1",
         [(-1, 0, 1)] * 2, HALF - x, cells=((0, 0), (0, 1), (1, 0))),
    case("a start on the edge", "surround", line("dx = -dt"), "E[tau] <= 0", [(0, 1)], x),
    case("a start on the seam", "surround", line("dx = dW", "cos(x) > -1/2"), "E[tau] <= 0", [(0, HALF, 1)], 0,
         cells=((0,),), frame=WRAPPED),
    case("half a parameter", "surround", line("dx = dt", "x < p", parameters={"p": [1, 2]}), "E[tau] <= 3/2",
         [(0, 2), (1, "3/2")], y - x),
    case("the worst start", BEST, brownian([-0.25, 0.5]), "E[tau] <= 15/16", [UNIT], FIRST),
    case("one wall of two", BEST, brownian(), "E[tau] <= 1/2", [UNIT], x - x**2),
    *(case(slit, BEST, line("dx = dW", f"-1 < x < 1 and ({slit})", 0.5), "E[tau] >= 3/4", [(-1, "9/8")], -FIRST)
      for slit in ("x < 0 or x > 0", "x^2 > 0", "abs(x) > 0")),
    *(timed(safe, BEST, plane("dx = dW1; dy = dW2", safe), "P(tau <= 100) <= 1/2", [(-2, 0, 2)] * 2, 0)
      for safe in ("x^2 + y^2 < 1", "abs(x) + abs(y) < 1", "x^2 + y^2 < 1 or x^2 + 4*y^2 < 2")),
    *(timed(step, BEST, line(step, ENDS, 0.5, horizon=9), "P(exit = low) <= 0", [(0, 1)], 0)
      for step in ("dx = 0.1*dt + sqrt(x)*dW", "dx = -sqrt(x)*dt")),
    *(timed(step, BEST, line(step, ENDS, 0.5, horizon=9, **PUSHED), "P(exit = low) <= 0", [(0, 1), SIGNAL], 0)
      for step in ("dx = (1/2 + w)*dt", "dx = (2*w^2 - 1)*dt")),
    timed("a moving wall", BEST, line("dx = dt", "x > 2*t - 1"), "P(tau <= 2) <= 0", [(0, 3)], 0),
    timed("an exit at the deadline", BEST, line("dx = dt", "x < 1"), "P(tau <= 1) <= 0", [(0, 2)], 0),
    timed("the deadline", BEST, brownian(), "P(tau <= 1/100) >= 1", [UNIT], -1),
    timed("survival", BEST, RESTING, "P(tau > 1) <= 0", [UNIT], 0),
    timed("a rate before a deadline", BEST, brownian(horizon=3), "E[tau] <= 1/2", [UNIT], 0),
    case("a clock that stops", BEST, RESTING, "P(tau > 1) <= 0", [UNIT, (0, HALF)], 0, frame=TIMED),
    case("paths that never stop", "never stop", RESTING, "P(exit = wall) >= 1", [UNIT], -1),
    case("another exit", BEST, line("dx = dt", ENDS, 0.5), "P(exit = low) >= 1", [(0, 1)], -1 - x / 100),
    case("a rate", BEST, brownian(), "E[tau] <= 0.999", [UNIT], FIRST / 2),
    case("a rate from below", BEST, brownian(), "E[tau] >= 1.001", [UNIT], -3 * FIRST),
    case("a lower moment", BEST, brownian(), "E[tau^2] <= 1.6", [UNIT], FIRST - F(1, 10), SECOND - FIRST / 5),
    case("room to spare", BEST, brownian(), "E[tau^2] <= 1.6", [UNIT], FIRST, SECOND + 3 * FIRST),
    case("a fast wave", BEST, line("dx = (1 + sin(40*x)/2)*dt", "-1 < x < pi"), "E[tau] <= 3.2", [(0, 1)],
         F(41416, 10000) * (1 - x)),
    case("shared noise", BEST, plane("dx = dW; dy = -dW", "x^2 < 1 and y^2 < 1"), "E[tau] <= 0.9", [UNIT] * 2,
         1 + x * y),
    case("time in a layer", BEST, line("dx = sqrt(x)*dW", ENDS, 0.5), "E[tau] <= 0.69", [(0, 1)], 0),
    case("no layer", BEST, line("dx = x*dW", ENDS, 0.5), "E[tau] <= 99", [(0, 1)], 0),
    case("no tail", "needs a tail", BRIEF, "E[tau] >= 1", [UNIT], -FIRST),
    case("an unpaid tail", BEST, BRIEF, "E[tau] >= 1/2", [UNIT], -FIRST, tail=([UNIT], FIRST, SECOND)),
    case("a small tail", "cover", BRIEF, "E[tau] >= 0.9", [UNIT], -FIRST, tail=([("-1/4", "1/4")], *SMALL)),
    case("the worst disturbance", BEST, line("dx = (2 + w)*dt", **PUSHED), "E[tau] <= 0.99", [UNIT, SIGNAL], 1 - x),
    case("a disturbance inside its range", BEST, line("dx = (1/2 + w^2)*dt", **PUSHED), "E[tau] <= 1.99",
         [UNIT, SIGNAL], 2 * (1 - x) / 3),
    case("following a disturbance", "depends on", line("dx = w*dt", **PUSHED), "E[tau] <= 9", [UNIT, SIGNAL], -x * y),
    case("a resting relay", "too large", line("dx = sign(x)*dt"), "E[tau] <= 1", [(-1, 0, 1), SIGNAL], [1 + x, 1 - x]),
    case("a relay between its ends", "too large", line("dx = sign(x)^2*dt"), "E[tau] <= 9", [UNIT, SIGNAL], 1 - x),
    case("a negative variance", "undefined", plane("dx = sqrt(y)*dW; dy = -dt", "x^2 < 1", (0, 1), horizon=2),
         "E[tau] <= 3/2", [UNIT, (-3, 0, 2)], 9 * x**2 + 9 * y**2 / 2 + y),
    *(timed(term, "undefined", line(f"dx = ({term})*dt + dW", "x < 2", 1), "P(tau <= 9) <= 1", [(-2, 2)], 1)
      for term in ("sqrt(x)^2 - x", "0*log(x)", "x/x - 1", "x^0.3*x^0.7 - x", "0*tan(x + 1.5)")),
    timed("short of Feller's condition", "Stratonovich", line("dx = dt/5 + sqrt(x)*dW", "x < 1", 0.5,
          calculus="stratonovich"), "P(tau <= 9) <= 1", [(0, 1)], 1),
]
# fmt: on


@pytest.mark.parametrize(("reason", "arguments", "options"), FORGERIES)
def test_a_forged_proof_is_rejected(reason, arguments, options):
    found = finding(*arguments, **options)
    assert found.verdict == "rejected", found
    assert reason in found.reason


@pytest.mark.parametrize(
    ("subject", "claim", "knots", "functions"),
    [
        (brownian(), "E[tau^2] >= 5/3", [UNIT], (-FIRST, -SECOND)),
        (line("dx = dt", ENDS, 0.25), "E[tau] >= 3/4", [(0, 1)], (x - 1,)),
        (line("dx = (2 + w)*dt", **PUSHED), "E[tau] >= 1/3", [UNIT, SIGNAL], (x - 1,)),
        (line("dx = sqrt(x)*dW", ENDS, 0.5), "E[tau] <= 2", [(0, 1)], (0,)),
        (line("dx = dt/4 + sqrt(x)*dW", "x < 1", 0.5, calculus="stratonovich"), "E[tau] <= 1", [UNIT], (2 - 2 * x,)),
    ],
)
def test_a_proof_that_is_exactly_tight_is_accepted(subject, claim, knots, functions):
    found = finding(subject, claim, knots, *functions)
    assert found.verdict == "accepted", found
