"""The rule for undefined terms. These forged proofs hold for the simplified model, not for the written one."""

import math
from fractions import Fraction as F

import pytest

import safecheck
from safecheck import InputError, Stop
from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import PI, call
from safecheck.model.requirements import Need, Requirement
from safecheck.proof.domain import settled, shown
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from tests.certificate.forging import LOWER, TIMED, UPPER, bound, model, refused, x, y

STRATONOVICH = {"calculus": "stratonovich"}
FED = "dx = y*dt + sqrt(x)*dW1"  # x stays above 0 only if y does.
PLANE, ORIGIN = "dx = dW1; dy = dW2", {"start": {"x": 0, "y": 0}}  # Loading looks for undefined terms along the axes.


def left_open(dynamics, safe="x < 3", start=None, **more):
    subject = model(dynamics, [safe], start or dict.fromkeys("xy"[: dynamics.count("=")], 0.5), **more)
    return sorted(map(str, settled(subject.sde).domain))


TERMS = ["log(x)", "ln(x)", "log10(x)", "x^x", "x^-2", "tan(x + 1.5)", "asin(x/2 - 1)", "clip(1, 0, x)"]


@pytest.mark.parametrize("term", ["sqrt(x)^2 - x", "x/x - 1", "x^0.3*x^0.7 - x", *(f"0*{term}" for term in TERMS)])
def test_a_proof_may_not_follow_paths_to_where_a_cancelled_term_is_undefined(term):
    subject = model(f"dx = ({term})*dt + dW", ["x < 2"], {"x": 1}, horizon=9)
    with refused("may be undefined"):
        bound(subject, "P(tau <= 9)", UPPER, [(-2, 2), (0, 1)], 1, frame=TIMED)
    assert bound(subject, "P(tau <= 9)", UPPER, [("1/8", 2), (0, 1)], 0, frame=TIMED) == 1  # The frontier pays.


def test_a_root_in_the_drift_is_not_continued_by_zero():
    subject = model("dx = -dt - sqrt(x)*dt", ["x < 2"], {"x": 1}, horizon=9)
    with refused("may be undefined"):
        bound(subject, "P(tau <= 9)", LOWER, [(-99, 0, 2), (0, 1)], 0, frame=TIMED)


def test_a_requirement_keeps_time_states_and_periods_in_the_proof():
    def axes(dynamics, frame):
        subject = model(dynamics, ["-1 < x < 1"], {"x": 0, "y": 1})
        return system_in(frame, subject.sde, subject.quantity("E[tau]")).axes

    assert axes("dx = dW + 0*sqrt(9 - t)*dt; dy = 0", Frame(False))[-1].state == "t"
    assert not axes("dx = (sin(y) + 0*sqrt(y))*dt; dy = dW", Frame(False, periodic=("y",)))[1].periodic
    assert "y" in [axis.state for axis in axes("dx = (sin(y) + 0*sqrt(y))*dt; dy = dW", Frame(False, augmented=True))]
    with refused("may become undefined"):
        axes("dx = dW; dy = 0*sqrt(y)*dt + dW2", Frame(False, ignored=("y",)))


@pytest.mark.parametrize(
    ("dynamics", "more"),
    [
        pytest.param("dx = (1 - x)*dt + 3*sqrt(x)*dW", {}, id="CIR"),
        pytest.param("dx = x*dt + sqrt(x/2)*dW", {}, id="absorbed at 0"),
        pytest.param("dx = -sqrt(x)*dt", {}, id="a draining tank"),
        pytest.param("dx = -sqrt(g*x)*dt", {"parameters": {"g": [1, 2]}}, id="a tank with an unknown outlet"),
        pytest.param("dx = -sqrt(x*(4 - x))*dt", {}, id="a root of a product in the drift"),
        pytest.param("dx = dW", {"safe": "1/9 < sqrt(x) < 2"}, id="a wall before the root ends"),
        pytest.param("dx = dW1; dy = dW2", {"safe": "0 < y < sqrt(2 - x^2)"}, id="a half disc"),
        pytest.param("dx = (1/2 - x)*dt + sqrt(x - x^2)*dW", {"safe": "x < 0.9"}, id="Wright-Fisher"),
        pytest.param("dx = -x*dt + sqrt(2 - x^2)*dW", {"safe": "x < 1"}, id="Jacobi, with irrational ends"),
        pytest.param("dx = (y - x)*dt + sqrt(x)*dW1; dy = (x - y)*dt + sqrt(y)*dW2", {}, id="each feeds the other"),
        pytest.param("dx = (y - x)*dt + sqrt(x)*dW1; dy = y*dW2", {}, id="fed by a positive state"),
        pytest.param("dx = -x*y*dt - sqrt(x*y)*dW1; dy = (x*y - y)*dt + sqrt(x*y)*dW1 - sqrt(y)*dW2", {}, id="SIR"),
        pytest.param("dx = x/x*x*dt + x*dW", {}, id="never reaches 0"),
        pytest.param("dx = (0.51/x - x)*dt + dW", {}, id="a pole that repels"),
        pytest.param("dx = dt/4 + sqrt(x)*dW", STRATONOVICH, id="Feller's condition"),
        pytest.param("dx = sqrt(x)*dW", {"safe": "0 < x < 1", **STRATONOVICH}, id="a wall at the edge"),
        pytest.param("dx = sqrt(1 - x^2/4 - y^2/4)*dW; dy = 0*dt + dW2", {"safe": "x^2 + y^2 < 4"}, id="a curved wall"),
        pytest.param("dx = sqrt(9 - t)*dW", {"horizon": 9}, id="within the horizon"),
        pytest.param("dx = dW/sqrt(1 + x + x^2)", {"safe": "-2 < x < 2"}, id="by bisection"),
        pytest.param("dx = sqrt(x - sin(x))*dW", {"safe": "0 < x < 2"}, id="by monotonicity"),
    ],
)
def test_paths_stay_where_the_model_is_defined(dynamics, more):
    assert left_open(dynamics, **more) == []


@pytest.mark.parametrize(
    ("dynamics", "more", "requirement"),
    [
        pytest.param("dx = -dt/10 + sqrt(x)*dW", {}, "x >= 0", id="outward drift"),
        pytest.param("dx = dt + (1 + sqrt(x))*dW", {}, "x >= 0", id="noise across the edge"),
        pytest.param("dx = y*dt + sqrt(x)*dW1; dy = dW2", {}, "x >= 0", id="a drift of either sign"),
        pytest.param("dx = y*dt + sqrt(x)*dW1; dy = -dt + sqrt(y)*dW2", {}, "x >= 0", id="support that fails"),
        pytest.param("dx = y*dt + sqrt(x)*dW1; dy = y*dW2", {"start": {"x": 1, "y": [-1, 1]}}, "x >= 0", id="start"),
        pytest.param("dx = y*dt + sqrt(x)*dW1; dy = -(y^2)^(1/4)*dt", {}, "x >= 0", id="a way through y = 0"),
        pytest.param("dx = y*dt + sqrt(x)*dW1; dy = (sign(y + x^2) - 1)*y*dt", {}, "x >= 0", id="a relay"),
        pytest.param("dx = u*dt + sqrt(x)*dW", {"disturbances": {"u": [-1, 9]}}, "x >= 0", id="a disturbance"),
        pytest.param("dx = (1 - t)*dt + sqrt(x)*dW", {"horizon": 2}, "x >= 0", id="outward later"),
        pytest.param("dx = -dt + sqrt(x^3)*dW", {}, "x^3 >= 0", id="a flat argument"),
        pytest.param("dx = dW", {"safe": "sqrt(x) > -1/9"}, "x >= 0", id="a wall that is never met"),
        pytest.param(PLANE, {"safe": "(1 + x*y)^(-1/2) > 1/2", **ORIGIN}, "x*y + 1 >= 0", id="a pole is no wall"),
        pytest.param(PLANE, {"safe": "sqrt(1 + x*y)/sin(1 + x*y) > 1", **ORIGIN}, "x*y + 1 >= 0", id="a hidden pole"),
        pytest.param("dx = dW + 0*sqrt(x)*dt", {"safe": "x^2 > 0"}, "x >= 0", id="a square is no root"),
        pytest.param("dx = -sqrt(x*y)*dt; dy = -dt", {}, "x*y >= 0", id="a product of either sign"),
        pytest.param("dx = dt + sqrt(1 - x)*dW", {"safe": "x > -3"}, "-x + 1 >= 0", id="outward at an upper edge"),
        pytest.param("dx = -dt/x + sqrt(x)*dW", {}, "x >= 0", id="a pole at the edge"),
        pytest.param(f"{FED}; dy = (y^2)^(1/8)*dW2", {}, "x >= 0", id="noise that carries y through 0"),
        pytest.param(f"{FED}; dy = (0*sqrt(y*max(y, 0)) - (y^2)^(1/4))*dt", {}, "x >= 0", id="a root of 0 beyond"),
        pytest.param(
            f"{FED}; dy = -sqrt(max(-z, 0))*dt; dz = -sqrt(max(-y, 0))*dt",
            {"start": {"x": 1, "y": 0, "z": 0}},
            "x >= 0",
            id="two states that pull each other out",
        ),
        pytest.param("dx = (0*log(x) - x/y)*dt; dy = -sqrt(y)*dt", {}, "x > 0", id="a rate that blows up"),
        pytest.param(
            "dx = -dt/5 + sqrt(1 - x)*dW", {"safe": "x > -3", **STRATONOVICH}, "-x + 1 != 0", id="Feller, from below"
        ),
        pytest.param("dx = dt/5 + sqrt(x)*dW", STRATONOVICH, "x != 0", id="short of Feller's condition"),
        pytest.param("dx = dt + sqrt(x)*dW", {"start": {"x": 0}, **STRATONOVICH}, "x != 0", id="a start on the edge"),
        pytest.param("dx = -sqrt(x)*dt + 0*log(x)*dt", {}, "x > 0", id="reached in finite time"),
        pytest.param("dx = 0.49/x*dt + dW", {}, "x != 0", id="a pole that repels too little"),
        pytest.param("dx = -x/y*dt; dy = -y/x*dt", {}, "x != 0", id="two states that reach 0 together"),
    ],
)
def test_paths_that_may_get_out_leave_the_requirement_open(dynamics, more, requirement):
    assert requirement in left_open(dynamics, **more)


@pytest.mark.parametrize(
    ("expr", "need", "facts"),
    [
        (x, Need.POSITIVE, [Requirement(x, Need.NONNEGATIVE)]),
        (x * y, Need.NONNEGATIVE, [Requirement(x, Need.POSITIVE)]),
        (x**3, Need.NONNEGATIVE, []),
        (x**2, Need.NONZERO, []),
        (x**2 - F(1, 4), Need.NONNEGATIVE, [Requirement(F(1, 2) - x, Need.POSITIVE)]),
        (F(1, 4) - x**2, Need.NONNEGATIVE, [Requirement(x - F(1, 2), Need.POSITIVE)]),
        (F(1, 2) - x**2 - y**2, Need.NONNEGATIVE, [Requirement(1 - x**2 - y**2, Need.POSITIVE)]),
        (1 - x**2 - y**2, Need.POSITIVE, [Requirement(1 - x**2 - y**2, Need.NONNEGATIVE)]),
        (x + y, Need.NONNEGATIVE, [Requirement(-x - y, Need.NONNEGATIVE)]),
        (x - constant_range(PI / 4)[1], Need.NONNEGATIVE, [Requirement(x - PI / 4, Need.POSITIVE)]),
        (x * y + 1 - x**2, Need.NONNEGATIVE, [Requirement(x, Need.POSITIVE)]),
        (x * y + x**2 * y, Need.POSITIVE, [Requirement(x, Need.NONNEGATIVE), Requirement(y, Need.POSITIVE)]),
        (x, Need.NONNEGATIVE, [Requirement(call("atan", call("tan", x + 2)), Need.POSITIVE)]),
        (x**2 - F(1, 4), Need.NONNEGATIVE, [Requirement(F(1, 2) - side * x, Need.POSITIVE) for side in (-1, 1)]),
        (call("atan", call("tan", x + 2)), Need.NONNEGATIVE, []),
        (2 - 1 / x, Need.NONNEGATIVE, []),
        (call("sin", x) - x / 2, Need.NONNEGATIVE, []),
    ],
)
def test_a_false_sign_is_not_shown(expr, need, facts):
    assert not shown(Requirement(expr, need), dict.fromkeys(("z0", "z1"), (F(-1), F(1))), facts)


@pytest.mark.parametrize(
    ("dynamics", "safe", "start", "more", "claim", "message"),
    [
        ("dx = dW", ["sqrt(x) < 2", "x > -1"], 1, {}, "E[tau] >= 5", "'x > 0'"),
        ("dx = dW", ["sqrt(x)^2 < 4"], 1, {}, "P(tau <= 1) <= 0.05", r"sqrt\(x\).*\n.*'x > 0'"),
        ("dx = -0.1*dt + 0.4*sqrt(x)*dW", ["x < 0.15"], 0.05, {"horizon": 5}, "P(tau <= 5) <= 0.5", "x >= 0.* 9.%"),
        ("dx = (sqrt(x) - 1)*dt + dW", ["x < 3"], 0.5, {"horizon": 5}, "E[tau] >= 1", "sqrt"),
        ("dx = sqrt(x)*dW", ["x < 1"], 0.25, STRATONOVICH, "P(tau <= 8) >= 0.55", "Stratonovich"),
        ("dx = u*dt + dW", ["x > -3"], -1, {"definitions": {"u": "x/x"}}, "P(tau <= 1) <= 0.05", "'x < 0'"),
        ("dx = dW", ["sqrt(x)^2 > 0"], -1, {}, "E[tau] <= 0", "undefined at the start"),
    ],
)
def test_a_model_whose_paths_get_out_is_refused(dynamics, safe, start, more, claim, message):
    with pytest.raises(InputError, match=message):
        safecheck.check(model(dynamics, safe, {"x": start}, **more), claim, simulate=False)


def test_a_few_paths_that_get_out_pay_the_worst_case():
    # By the reflection principle, 0.27% of the paths reach 3 and 1.24% reach -2.5, where the root ends.
    subject = model("dx = 0*sqrt(x + 2.5)*dt + dW", ["x < 3"], {"x": 0})
    exits, lost = math.erfc(3 / math.sqrt(2)), math.erfc(2.5 / math.sqrt(2))
    found = safecheck.bound(subject, "P(tau <= 1)", atol=1e-3, time_limit=600)
    assert found.lower <= exits
    assert exits + lost - 1e-6 <= found.upper < 0.02
    assert found.stop is Stop.STALLED
    assert "sqrt(x + 2.5)" in found.note


def test_a_mesh_keeps_inside_a_curved_domain():
    subject = model("dx = dt + 0*sqrt(4 - x^2 - y^2)*dt + dW1/3; dy = dW2/2", {"goal": "x < 1"}, {"x": 0, "y": 0})
    assert safecheck.check(subject, "P(exit = goal) >= 0.9", simulate=False)


def test_a_cir_process_with_inward_drift_is_proved():
    # For dx = a dt + sqrt(x) dW, x - a t is a martingale, so E[tau] = (1 - x) / a.
    found = safecheck.bound(model("dx = dt/4 + sqrt(x)*dW", ["x < 1"], {"x": 0.5}, horizon=200), time_limit=600)
    assert 1.97 < found.lower <= 2 <= found.upper < 2.03
