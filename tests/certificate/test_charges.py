"""What a proof pays: payoffs, shortfalls, layers, roots and witnesses. True values are worked out by hand."""

import math
from dataclasses import replace
from fractions import Fraction as F

import pytest

from safecheck.model.algebra.expressions import ZERO, call
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import enclose
from safecheck.proof.kinds import evident, proved
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Squares, Witness
from safecheck.proof.spline.layers import layers
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, obligations_of
from safecheck.proof.spline.patches import Patch
from safecheck.proof.spline.positivity import least_value
from safecheck.proof.spline.roots import system_on
from tests.certificate.forging import (
    LOWER,
    STEADY,
    TIMED,
    UPPER,
    bound,
    brownian,
    forged,
    model,
    polynomial,
    refused,
    x,
    y,
)

FIRST, SECOND = 1 - x**2, (5 - 6 * x**2 + x**4) / 3  # The moments of `brownian`.
WHOLE, HALF = [(-1, 1), (0, 1)], [(-1, 1), (0, "1/2")]  # The clock runs to the deadline, or halfway.
UNIT = ((F(-1), F(1)),)


def resting(**more):
    """No path ever exits."""
    return model("dx = -x*dt", {"wall": "-1 < x < 1"}, {"x": 0}, **more)


def steady(subject):
    return system_in(STEADY, subject.sde, subject.quantity("E[tau]"))


def exact(axes):
    return tuple(tuple(map(F, axis)) for axis in axes)


def one_cell(*axes):
    return Mesh(exact(axes), ((0,) * len(axes),), (False,) * len(axes))


def test_a_frame_has_a_deadline_only_if_the_quantity_has_one():
    proof = forged(resting(), "E[tau]", [(-1, 1)], 0)
    for subject, quantity, frame in ((resting(), "E[tau]", TIMED), (resting(horizon=1), "P(exit = wall)", STEADY)):
        with refused("treat time"):
            proved(subject.sde, subject.quantity(quantity), LOWER, replace(proof, frame=frame))


def test_the_horizon_is_rounded_up():
    subject = resting(horizon="sqrt(2)")
    assert 2 <= evident(subject.sde, subject.quantity("E[tau^2]"))[1] < 2.001
    assert 2 <= bound(subject, "E[tau]", UPPER, WHOLE, 0, frame=TIMED) ** 2 < 2.001


@pytest.mark.parametrize("sign", [LOWER, UPPER])
def test_a_moment_with_a_deadline_is_in_the_models_time(sign):
    assert bound(resting(horizon=3), "E[tau^2]", sign, WHOLE, sign * 9 * (1 - y**2), frame=TIMED) == 9


def test_a_probability_ends_at_its_own_time_and_not_at_the_horizon():
    subject = model("dx = dt", ["x < 1"], {"x": 0}, horizon=10)
    assert bound(subject, "P(tau <= 1/2)", LOWER, [(0, 1), (0, 1)], (10 * y - x) / 9 - 1, frame=TIMED) <= 0


def test_survival_is_earned_at_the_deadline_and_an_exit_is_not():
    assert bound(resting(), "P(tau > 1)", UPPER, WHOLE, 0, frame=TIMED) == 1
    assert bound(resting(horizon=1), "P(exit = wall)", LOWER, WHOLE, -1, frame=TIMED) == 0


def test_only_the_named_exit_earns():
    subject = model("dx = dt", {"low": "x > -1", "high": "x < 1"}, {"x": 0})
    assert bound(subject, "P(exit = low)", LOWER, [(-1, 1)], -1 - x / 100) <= 0
    assert bound(subject, "P(exit = high)", UPPER, [(-1, 1)], -x / 100) >= 1


def test_the_frontier_pays_the_worst_probability():
    assert bound(resting(), "P(tau > 1)", UPPER, HALF, 0, frame=TIMED) == 1
    assert bound(resting(), "P(tau <= 1)", LOWER, HALF, -1, frame=TIMED) == 0


def test_the_frontier_pays_the_worst_higher_moment():
    assert bound(resting(horizon=3), "E[tau^2]", UPPER, HALF, F(9, 4) - 9 * y**2, frame=TIMED) == 9
    distant = model("dx = dt", ["x < 100"], {"x": 0}, horizon=10)
    assert bound(distant, "E[tau^2]", UPPER, [(0, 1)], 11 - x, (11 - x) ** 2 - 90) >= 100


def test_room_to_spare_inside_earns_nothing():
    subject = model("dx = dt", ["x < 1"], {"x": 0})
    assert bound(subject, "P(tau <= 10)", UPPER, [(0, 1), (0, 1)], 2 - x, frame=TIMED) >= 1
    assert bound(brownian(), "E[tau^2]", UPPER, [(-1, 1)], FIRST, SECOND + 3 * FIRST) >= F(5, 3)


@pytest.mark.parametrize("speed", [F(1, 100), 100])
def test_a_shortfall_is_charged_in_any_unit_of_time(speed):
    subject = model(f"dx = sqrt({speed})*dW", ["-1 < x < 1"], {"x": 0})
    functions = (FIRST / speed, SECOND / speed**2 * F(9, 10))
    assert bound(subject, "E[tau^2]", UPPER, [(-1, 1)], *functions) >= F(5, 3) / speed**2


def test_shared_noise_gives_a_mixed_derivative():
    subject = model("dx = dW; dy = dW", ["-1 < x < 1", "-1 < y < 1"], {"x": 0, "y": 0})  # x = y, so E[tau] = 1.
    assert bound(subject, "E[tau]", UPPER, [(-1, 1)] * 2, 1 - x * y) == 1


def absorbed(width, start):
    """E[tau] = 2 x log(width / x)."""
    return model("dx = sqrt(x)*dW", [f"0 < x < {width}"], {"x": start})


def test_a_wider_layer_costs_more():
    assert bound(absorbed(10, 4), "E[tau]", UPPER, [(0, 10)], 0) >= 8 * math.log(10 / 4)


def test_room_to_spare_in_a_layer_earns_nothing():
    assert bound(absorbed(1, 0.5), "E[tau]", LOWER, [(0, "1/2", 1)], -10 * x * (1 - x)) <= math.log(2)


def test_each_layer_is_charged():
    # W is 4/3 at the start. Each layer has a shortfall of 1, and a width and a pull of 1/4. E[tau] is 2 log 2.
    subject = model("dx = sqrt(x*(1 - x))*dW", ["0 < x < 1"], {"x": 0.5})
    assert bound(subject, "E[tau]", UPPER, [(0, "1/4", "3/4", 1)], F(16, 3) * x * (1 - x)) == F(4, 3) + 1 + 1


@pytest.mark.parametrize("side", [-1, 1])
def test_a_layer_is_charged_for_its_worst_cell(side):
    subject = model("dx = sqrt(x)*dW; dy = 0", ["0 < x < 1"], {"x": 0.5, "y": side / 2})
    pieces = [0, -80 * side * y * x * (1 - x)][::side]
    assert bound(subject, "E[tau]", UPPER, [(0, 1), (-1, 0, 1)], pieces) >= math.log(2)


def test_a_layer_keeps_paths_as_long_as_its_slowest_cell():
    subject = model("dx = sqrt(p*x)*dW", ["0 < x < 1"], {"x": 0.5}, parameters={"p": [0.01, 1]})
    assert bound(subject, "E[tau]", UPPER, [(0, 1), ("1/100", "1/2", 1)], 0) >= 100 * math.log(2)


@pytest.mark.parametrize(
    ("noise_and_drift", "knots"),
    [
        pytest.param("sqrt(1 - x)*dW - 0.6*dt", (0, 1), id="inward drift at the upper wall"),
        pytest.param("sqrt(1 + x)*dW", (0, 1), id="noise at the wall"),
        pytest.param("sqrt(x)*dW", (-1, 1), id="a root of both signs"),
        pytest.param("sqrt(x)*sqrt(y)*sqrt(2*y + 1)*dW", (0, 1), id="two unreal roots"),
    ],
)
def test_these_cells_are_no_layers(noise_and_drift, knots):
    subject = model(f"dx = {noise_and_drift}; dy = dt", ["0 < x < 1"], {"x": 0.5, "y": 1})
    assert layers(steady(subject), one_cell(knots, (-3, -2))) == []


def test_a_seam_is_no_wall_for_a_layer():
    assert layers(steady(absorbed(1, 0.5)), replace(one_cell((0, 1)), periodic=(True,))) == []


def test_a_corner_is_in_one_layer_and_outward_drift_earns_nothing():
    subject = model("dx = -dt + sqrt(x)*dW1; dy = sqrt(y)*dW2", ["0 < x < 1", "0 < y < 1"], {"x": 0.5, "y": 0.5})
    found = layers(steady(subject), one_cell((0, 1), (0, 1)))
    assert [(layer.cells, layer.stay) for layer in found] == [({(0, 0)}, 2), (set(), 2)]


@pytest.mark.parametrize(
    ("noise", "span", "above"),
    [
        pytest.param("y^(1/4)", (-1, 1), (), id="a higher root"),
        pytest.param("1/sqrt(y)", (-2, -1), (), id="a negative power"),
        pytest.param("sqrt(y)", (-1, 1), (1 - x**2,), id="another inequality"),
        pytest.param("sqrt(y^2 - 1/4)", (-1, 1), (), id="negative between the ends"),
        # Here the argument is -y - 3/2, which falls from 1/2 to -1/2. Its derivative as written is positive.
        pytest.param("sqrt(y^(3/2)*(1 + y^(3/2)) - y - 3/2)", (-2, -1), (), id="a root in a root"),
    ],
)
def test_a_root_that_may_not_be_real_is_refused(noise, span, above):
    subject = model(f"dx = {noise}*dW; dy = dt", ["-1 < x < 1"], {"x": 0, "y": 2})
    with pytest.raises(Unbounded):
        system_on(steady(subject), Patch(exact([(-1, 1), span]), above))


def test_an_unreal_root_does_not_push_paths_from_a_wall():
    # The wall's function has no noise, and the drift -1/4 - z/2 for z >= 0. For z < 0 it is -1/4, which is outward.
    dynamics = "dx = -dt/4 + y*sqrt(z)*dW; dy = sqrt(z)*dW; dz = -dt"
    subject = model(dynamics, ["x > y^2/2"], {"x": 1, "y": 0, "z": 1})
    obligations = obligations_of(steady(subject), one_cell((-1, 1), (-1, 1), (-3, -2)))
    assert any(obligation.kind is Kind.EXIT for obligation in obligations)


def test_a_witness_has_one_multiplier_for_each_constraint():
    for patch in (Patch(UNIT, inequalities=(x,)), Patch(UNIT, equalities=(x,))):
        with refused("does not match"):
            least_value(enclose(x, UNIT, 30), patch, Witness(), 30)


def test_a_multiplier_pays_for_the_remainder_of_its_inequality():
    patch = Patch(
        UNIT, inequalities=(1 - call("exp", x / 8) * F(101, 100),)
    )  # The crude enclosure is a negative constant.
    witness = Witness(inequalities=((polynomial(10**6, UNIT), ()),))
    assert least_value(enclose(ZERO, UNIT, 1), patch, witness, 1) <= 0


def test_squares_have_their_weight_and_their_denominator():
    witness = Witness((Squares(((0,),), 0, [[2]], 2),))  # (2/2)^2 * (1 - x^2).
    assert least_value(enclose(1 - x**2, UNIT, 30), Patch(UNIT), witness, 30) == 0
    assert least_value(enclose(x**2 - 1, UNIT, 30), Patch(UNIT), witness, 30) <= -1
