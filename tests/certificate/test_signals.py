"""Disturbances, kinks and relays in spline proofs. Each forged proof would pass if a rule were missing."""

import itertools
from fractions import Fraction as F

import pytest

from safecheck.model.algebra.expressions import call
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, obligations_of
from safecheck.proof.spline.roots import is_smooth
from tests.certificate.forging import LOWER, STEADY, TIMED, UPPER, bound, model, refused, x, y

SIGNAL = (-1, 1)


def disturbed(dynamics, safe, start, **more):
    return model(dynamics, safe, start, disturbances={"w": [-1, 1]}, **more)


def test_the_bound_is_that_of_the_worst_signal():
    subject = disturbed("dx = (2 + w)*dt", ["-1 < x < 1"], {"x": 0})
    assert bound(subject, "E[tau]", UPPER, [(-1, 1), SIGNAL], 1 - x) == 1
    assert bound(subject, "E[tau]", LOWER, [(-1, 1), SIGNAL], x - 1) == F(1, 3)


def test_a_function_may_not_follow_the_disturbance():
    # Each constant w moves x to a wall, which this function shows. One that switches keeps x inside for ever.
    subject = model("dx = (w + w^3)*dt + (1 - w^2)*dW", ["-1 < x < 1"], {"x": 0}, disturbances={"w": [-1, 1]})
    with refused("depends on a disturbance"):
        bound(subject, "E[tau]", UPPER, [(-1, 1), SIGNAL], 9 * (3 - x * y - x**2 / 9))
    with refused("split along a disturbance"):
        bound(subject, "E[tau]", UPPER, [(-1, 1), (-1, 0, 1)], 0)


@pytest.mark.parametrize("speed", ["1/2 + w^2", "1/2 + abs(w)", "3/2 - max(1 - 2*abs(w), 0)"])
def test_corners_do_only_for_an_affine_disturbance(speed):
    subject = disturbed(f"dx = ({speed})*dt", ["-1 < x < 1"], {"x": 0})  # The slowest speed is 1/2, inside the range.
    signals = [SIGNAL] * len(system_in(STEADY, subject.sde, subject.quantity("E[tau]")).signals)
    assert bound(subject, "E[tau]", UPPER, [(-1, 1), *signals], 2 * (1 - x) / 3) >= 2


def test_corners_are_those_of_the_disturbances_own_range():
    # At w = 0 the path rests for ever. The variance counts as 0 at w = -1, so that it is not affine from there to 1.
    subject = model("dx = -w*dt/8 + sqrt(w)*dW", ["1 < x < 2"], {"x": 1.5}, disturbances={"w": [0, 1]})
    with refused("differs from its range"):
        bound(subject, "E[tau]", UPPER, [(1, 2), (-1, 1)], 16 - 4 * x**2)


def test_each_piece_of_a_kink_counts_where_it_holds():
    subject = model("dx = (2 + clip(4*x, -1, 1))*dt", ["-1 < x < 1"], {"x": -0.9})  # Speeds run from 1 to 3.
    assert bound(subject, "E[tau]", UPPER, [(-1, 1), SIGNAL], 1 - x) == F(19, 10)
    assert bound(subject, "E[tau]", LOWER, [(-1, 1), SIGNAL], x - 1) == F(19, 30)


@pytest.mark.parametrize("other", ["dy = 0", "dy = dW"])
def test_a_relay_may_rest_on_its_switching_surface(other):
    subject = model(f"dx = sign(x)*dt; {other}", ["-1 < x < 1"], {"x": 0, "y": 0}, horizon=9)
    knots = [(-1, 0, 1), (-1, 1), SIGNAL, (0, 1)]
    places = obligations_of(system_in(TIMED, subject.sde, subject.quantity("E[tau]")), mesh(knots))
    assert {own.patch.box[2] for own in places if own.kind is Kind.INSIDE and own.cell[0] == 1} == {(-1, -1), (1, 1)}


def test_a_kink_in_the_function_does_not_hide_a_resting_relay():
    with refused("too far"):
        bound(model("dx = sign(x)*dt", ["-1 < x < 1"], {"x": 0}), "E[tau]", UPPER, [(-1, 0, 1), SIGNAL], [1 + x, 1 - x])


@pytest.mark.parametrize("speed", ["sign(x)^2", "abs(sign(x))"])
def test_a_relay_takes_the_values_between_its_ends(speed):
    subject = model(f"dx = {speed}*dt", ["-1 < x < 1"], {"x": 0})
    with refused("too far"):
        bound(subject, "E[tau]", UPPER, [(-1, 1), *[SIGNAL] * (1 + speed.count("abs"))], 1 - x)


def test_a_relay_that_noise_crosses_has_no_value_that_matters_there():
    subject = model("dx = sign(x)^2*dt + dW", ["-1 < x < 1"], {"x": 0})
    places = obligations_of(system_in(STEADY, subject.sde, subject.quantity("E[tau]")), mesh([(-1, 0, 1), SIGNAL]))
    assert [own.patch.box for own in places if own.kind is Kind.INSIDE] == [((-1, 0), (-1, -1)), ((0, 1), (1, 1))]


@pytest.mark.parametrize(
    ("dynamics", "more"),
    [
        pytest.param("dx = sign(sqrt(x))^2*dt + sqrt(x)*dW", {}, id="the variance of sqrt(x) is 1/4, except at 0"),
        pytest.param("dx = sign(x)^2*dt + x*dW", {}, id="the noise ends there"),
        pytest.param("dx = sign(x + w)^2*dt + dW", {"disturbances": {"w": [-1, 1]}}, id="w may follow -x"),
    ],
)
def test_a_relay_may_rest_in_spite_of_noise(dynamics, more):
    subject = model(dynamics, ["x < 1"], {"x": 0}, **more)
    knots = [(0, 1), *[SIGNAL] * (1 + len(more))]
    places = obligations_of(system_in(STEADY, subject.sde, subject.quantity("E[tau]")), mesh(knots))
    assert any(own.kind is Kind.INSIDE and own.patch.box[-1] == SIGNAL for own in places)


def test_corners_do_not_do_where_a_kink_cuts_across_them():
    subject = disturbed("dx = (1/2 + abs(x + w))*dt", ["-1/2 < x < 1/2"], {"x": 0})  # With w = -x, tau is 1.
    places = obligations_of(
        system_in(STEADY, subject.sde, subject.quantity("E[tau]")), mesh([(0, "1/2"), *[SIGNAL] * 2])
    )
    assert {own.patch.box[1] for own in places if own.kind is Kind.INSIDE} == {SIGNAL}


def test_a_root_of_a_kink_in_the_noise_does_not_hinder_the_clock():
    subject = model("dx = sqrt(abs(x))*dW", ["-1 < x < 1"], {"x": 0.5})
    assert bound(subject, "P(tau <= 2)", UPPER, [(-1, 1), SIGNAL, (0, 1)], 1, frame=TIMED) == 1


def test_a_switch_does_not_take_the_name_of_a_state():
    subject = model("dswitch1 = (1 + abs(switch1))*dt", ["-1 < switch1 < 1"], {"switch1": 0})
    assert bound(subject, "E[tau]", UPPER, [(-1, 1), SIGNAL], 1 - x) == 1


@pytest.mark.parametrize("function", ["asin", "acos"])
def test_an_arc_is_not_smooth_at_its_ends(function):
    assert is_smooth(call(function, x), ((F(-1, 2), F(1, 2)),))
    assert not any(is_smooth(call(function, x), (box,)) for box in ((F(-1), F(0)), (F(0), F(1))))


@pytest.mark.parametrize("speed", ["1/2 + w", "2*w^2 - 1", "max(w, -1/2)"])
def test_a_wall_is_an_exit_if_any_signal_heads_for_it(speed):
    subject = disturbed(f"dx = ({speed})*dt", {"low": "x > 0", "high": "x < 1"}, {"x": 0.5}, horizon=9)
    signals = [SIGNAL] * (1 + speed.count("max"))
    assert bound(subject, "P(exit = low)", UPPER, [(0, 1), *signals, (0, 1)], 0, frame=TIMED) == 1


def test_a_corner_may_be_reached_by_switching():
    # Neither end of the disturbance lowers both states, but w = 0 does.
    subject = disturbed("dx = (w - 1/9)*dt; dy = (-w - 1/9)*dt", ["x > 0 or y > 0"], {"x": 0.5, "y": 0.5})
    places = obligations_of(system_in(STEADY, subject.sde, subject.quantity("E[tau]")), mesh([(0, 1), (0, 1), SIGNAL]))
    assert any(own.kind is Kind.EXIT for own in places)


def test_coordinates_see_the_arguments_of_switches_and_never_wrap_a_signal():
    def axes(dynamics, *periodic):
        subject = disturbed(dynamics, ["-1 < x < 1"], {"x": 0, "y": 0})
        return system_in(Frame(False, periodic=periodic), subject.sde, subject.quantity("E[tau]")).axes

    assert axes("dx = sign(t - 1)*dt; dy = w*dt")[-1].state == "t"
    assert not any(axis.periodic for axis in axes("dx = (sin(y) + sign(y) + sin(w))*dt; dy = dW", "y", "w"))


def mesh(knots):
    whole = Mesh(tuple(tuple(map(F, axis)) for axis in knots), (), (False,) * len(knots))
    return Mesh(whole.knots, tuple(itertools.product(*map(range, whole.shape))), whole.periodic)
