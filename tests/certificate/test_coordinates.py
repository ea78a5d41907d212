"""Changing coordinates and cutting boxes into patches lose no start and no safe point."""

import math
from fractions import Fraction as F

import pytest

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import PI
from safecheck.model.regions import AllOf, AnyOf, Positive
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from safecheck.proof.spline.patches import Patch, cover
from tests.certificate.forging import LOWER, UPPER, bound, model, refused, x, y

UNIT = ((F(-1), F(1)),)


def system(dynamics, safe, start):
    subject = model(dynamics, [safe], {"x": start})
    return system_in(Frame(timed=False, periodic=("x",)), subject.sde, subject.quantity("E[tau]"))


def test_an_irrational_start_is_enclosed():
    ((low, high),) = system("dx = dW", "x < 2", "sqrt(2)").start
    assert low**2 < 2 < high**2


@pytest.mark.parametrize(("end", "periods"), [("pi", F(1, 2)), (100, 1)])
def test_a_start_box_wraps_up_to_one_period(end, periods):
    assert system("dx = dW", "cos(x) < 2", [0, end]).start == ((0, periods),)


@pytest.mark.parametrize(("drift", "turns"), [("sin(2*x) + sin(3*x)", 1), ("sin(-x/2)", 2), ("sin(x/3)", 3)])
def test_a_period_is_positive_and_common_to_all_terms(drift, turns):
    (axis,) = system(f"dx = ({drift})*dt + dW", "cos(6*x) > 0", 0).axes
    assert axis.periodic
    assert float(constant_range(axis.scale)[0]) == pytest.approx(2 * math.pi * turns)


def test_noise_is_scaled_with_its_state():
    subject = model("dx = dW", ["0 < x < pi"], {"x": "pi/2"})
    assert float(bound(subject, "E[tau]", UPPER, [(0, 1)], x * (1 - x))) == pytest.approx(math.pi**2 / 4)


def test_a_quadratic_may_be_safe_outside_its_roots():
    subject = model("dx = dW", ["x^2 > 1", "x < 3"], {"x": 2})
    assert bound(subject, "E[tau]", UPPER, [(1, 3)], (x - 1) * (3 - x) / 2) == 1


def test_a_cubic_is_no_quadratic():
    subject = model("dx = dt", ["1 - x^2 + x^3 > 0", "x < 2"], {"x": 0})  # The cubic is positive for x > 0.
    assert bound(subject, "E[tau]", UPPER, [(0, 2)], (2 - x) / 2) >= 2


def test_an_irrational_wall_is_not_cut_at_its_rational_part():
    (patch,) = Patch(((F(-9), F(9)),)).where(x + 1 + PI)
    assert patch.box[0][0] <= -1 - math.pi


def test_a_single_point_is_not_empty():
    assert not Patch(UNIT, inequalities=(-(x**2),)).is_empty()


def test_unions_do_not_multiply_without_limit():
    unions = tuple(AnyOf((Positive(x + k * y), Positive(x - k * y))) for k in range(1, 10))
    with pytest.raises(Unbounded):
        cover(AllOf(unions), Patch(UNIT * 2))


IDLE = Frame(timed=False, ignored=("v",))


def test_a_state_that_nothing_depends_on_may_be_left_out():
    subject = model("dv = exp(x*t)*v*dt + v*sin(v^2)*dW; dx = dW", ["abs(x) < 1"], {"v": 5, "x": "1/2"})
    assert bound(subject, "E[tau]", UPPER, [(-1, 1)], 1 - x**2, frame=IDLE) == pytest.approx(3 / 4)


@pytest.mark.parametrize(
    ("dynamics", "safe", "ignored"),
    [
        ("dx = v*dt + dW; dv = dt", ["abs(x) < 1"], ("v",)),
        ("dx = (1 + v)*dW; dv = dt", ["abs(x) < 1"], ("v",)),
        ("dx = dW; dv = dt", ["abs(x) < 1", "x < 0 or v < 1/2"], ("v",)),
        ("dx = dW; dv = dt", ["abs(x) < 1 + t"], ("v", "t")),
        ("dx = dW; dv = dt", ["t < 1"], ("x", "v")),
    ],
)
def test_a_state_that_the_exit_depends_on_may_not(dynamics, safe, ignored):
    subject = model(dynamics, safe, {"x": 0, "v": 0})
    with refused("leaves out a state"):
        bound(subject, "E[tau]", LOWER, [(-1, 1)], x**2 - 1, frame=Frame(timed=False, ignored=ignored))


@pytest.mark.parametrize(
    "motion",
    ["log(v)*dt", "dt/v", "sqrt(v)*dW", "tan(t)*dt", "v^2*dt", "v*(1 + v)*dW", "exp(v)*dt", "sin(1/v)*dt"],
)
def test_nor_may_one_that_can_break_the_model(motion):
    subject = model(f"dx = dW; dv = {motion}", ["abs(x) < 1"], {"x": "1/2", "v": 1})
    with refused("undefined or infinite"):
        bound(subject, "E[tau]", LOWER, [(-1, 1)], x**2 - 1, frame=IDLE)
