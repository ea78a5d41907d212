"""The audit of exteriors, and of proofs whose terms cancel to many digits."""

import json
from dataclasses import replace
from fractions import Fraction as F

import pytest

import safecheck
from safecheck.proof.spline.data import Exterior
from tests.audit.test_audit import verdicts
from tests.audit.test_forgeries import case, finding, line, plane
from tests.certificate.forging import x
from tests.certificate.test_exteriors import MESH, X, below, drifting
from validation.audit.model import Model

SLIT = line("dx = dW", {"low": "x > -4", "top": "x < 1"})
EXPLODING = line("dx = -(1 + x^2)*dt", "x < 1")
MEAN, RISING, HAND_OVER = "E[tau] <= 1", "L U + f", "steps up"
(PLAIN,) = below(1 - X)["exteriors"]

# fmt: off
FORGERIES = [
    case("the second source", RISING, drifting(), "E[tau^2] <= 2", MESH, 1 - x, (1 - x) * (2 - x),
         **below(1 - X, 8 * (1 - X) - 12)),
    *(case(drift, RISING, drifting(drift), MEAN, MESH, 1 - x, **below(1 - X))
      for drift in ("2 - exp(-x - 99)", "9/(2 - x)")),
    case("a far kink", RISING, drifting("1 + min(x + 1e9, 0)"), MEAN, [*MESH, (-1, 1)], 1 - x,
         **below(1 - X, signals=1)),
    case("a step at the frontier", HAND_OVER, drifting(), MEAN, MESH, 1 - x, **below(2 - X)),
    case("a step at the return", HAND_OVER, drifting(), MEAN, MESH, 1 - x, **below(-X)),
    case("a tiny step", HAND_OVER, drifting(), MEAN, MESH, 1 - x, **below(1 - X - F(1, 10**40))),
    case("no floor", "floor", drifting("-1"), "E[tau] <= 3", MESH, x + 3, **below(X + 3, floor=-(10**9))),
    case("a pole", "smooth", drifting(), MEAN, MESH, 1 - x, **below(1 / (X + 9) ** 2)),
    case("a root", "smooth", drifting(), MEAN, MESH, 1 - x, **below(((X + 9) ** 2) ** F(1, 2))),
    case("a chance outside", "payoff", SLIT, "P(exit = low) <= 1/9", MESH, (1 - x) * (x + 4) / 99, **below(0)),
    case("an exit outside", "payoff", SLIT, "E[tau] >= 6", MESH, (x - 1) * (x + 6), **below(-12, floor=-12)),
    case("staying out", "stay", drifting("-1"), "P(tau < inf) >= 1", MESH, -1, **below(-1, floor=-1)),
    case("infinity", "infinity", EXPLODING, "E[tau] <= 4", MESH, 4 + x, **below(-9 / X)),
    case("a lost root", "undefined", drifting("1 + 0*sqrt(x + 99)"), MEAN, MESH, 1 - x, **below(1 - X)),
    case("a horizon", "no horizon", drifting(horizon=9), MEAN, MESH, 1 - x, **below(1 - X)),
    case("a face off the mesh", "surround", drifting(), MEAN, MESH, 1 - x,
         forge=replace(PLAIN, inner=((F(-4), None),)), **below(1 - X)),
    case("an endless face", "surround", plane("dx = dt + dW; dy = dW2", "x < 1"), MEAN, [*MESH, (-1, 1)], 1 - x,
         forge=Exterior(((F(-2), None), (None, None)), (F(0), F(0)), (1 - X,), (F(0),))),
    case("the other frontier", "leave the mesh", drifting(), MEAN, [(-3, "1/2")], 1 - x, **below(1 - X)),
]
# fmt: on


@pytest.mark.parametrize(("reason", "arguments", "options"), FORGERIES)
def test_a_forged_exterior_is_rejected(reason, arguments, options):
    found = finding(*arguments, **options)
    assert found.verdict == "rejected", found
    assert reason in found.reason


def test_an_exact_exterior_is_accepted():
    assert finding(drifting(), MEAN, MESH, 1 - x, **below(1 - X)).verdict == "accepted"


@pytest.mark.parametrize(("dynamics", "safe"), [("dx = -x*dt + dW", "x < 8"), ("dx = dt/x + dW", "x < 2")])
def test_a_drift_that_is_wrong_by_a_millionth_is_seen(tmp_path, dynamics, safe):
    safecheck.bound(line(dynamics, safe, 1), rtol=1e-4, time_limit=600).certificate.save(tmp_path / "proof.json")
    text = (tmp_path / "proof.json").read_text()  # The first mean is 1e27.
    assert verdicts(json.loads(text)) == ["accepted"] * 2
    assert "rejected" in verdicts(json.loads(text.replace(" + dW", " + dt/1e6 + dW")))


def test_spellings():
    def read(drift, safe):
        found = Model({"dynamics": [f"dx = ({drift})*dt + dW"], "safe": [safe], "initial": {"x": "0"}})
        return found.drift, found.safe, list(map(found.quantity, ("Pr(τ < inf)", "E[τ]")))

    plain = read("sin(x)/20 - atan(x)*x^2", "x > -1 and x < 1 and x < 2 or x > 0")
    assert read("5%*Sin(x) − arctan(x)×x²", "x ≥ -1 && x < 1 AND x < 2 || x > 0") == plain
