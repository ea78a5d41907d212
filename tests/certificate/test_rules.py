"""Forged proofs of false bounds. Each would be accepted if one rule of the checker were missing."""

import math
from dataclasses import replace
from fractions import Fraction as F

import pytest

from safecheck.model.algebra.expressions import as_expr, call
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import enclose
from safecheck.proof.kinds import evident, proved
from safecheck.proof.spline.checker import system_in, tail_factor
from safecheck.proof.spline.data import Frame, Function, Polynomial, Squares, Witness
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import obligations_of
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


def test_exact_solutions_give_exact_moments():
    first, second = 1 - x**2, (5 - 6 * x**2 + x**4) / 3
    for sign in (LOWER, UPPER):
        assert bound(brownian(), "E[tau]", sign, [(-1, 0, 1)], sign * first) == 1
        assert bound(brownian(), "E[tau^2]", sign, [(-1, 1)], sign * first, sign * second) == F(5, 3)


def test_a_kink_across_the_noise_is_refused():
    with refused("join smoothly"):
        bound(brownian(), "E[tau]", UPPER, [(-1, 0, 1)], [1 - x**2 - (1 + x) / 2, 1 - x**2 - (1 - x) / 2])


def test_slopes_are_compared_in_the_states_units_not_the_cells():
    pieces = [1 - x**2 - F(1, 4) * (1 + x), 1 - x**2 - F(3, 4) * (1 - x)]
    with refused("join smoothly"):
        bound(brownian(), "E[tau]", UPPER, [(-1, "1/2", 1)], pieces)


def test_a_jump_is_refused_even_without_noise():
    with refused("join smoothly"):
        bound(model("dx = dt", ["0 < x < 1"], {"x": 0.25}), "E[tau]", UPPER, [(0, "1/2", 1)], [F(1, 2) - x, 1 - x])


def test_a_periodic_axis_joins_its_ends_and_spans_one_period():
    turning = model("dx = dt; dy = sin(x)^2*dt", ["-1 < y < 1"], {"x": 0, "y": 0})
    wrapped = Frame(timed=False, periodic=("x",))
    with refused("join smoothly"):  # A function that falls for ever would show any bound.
        bound(turning, "E[tau]", UPPER, [("-1/2", "1/2"), (-1, 1)], -7 * x, frame=wrapped)
    with refused("one period"):
        bound(turning, "E[tau]", UPPER, [("1/5", "3/10"), (-1, 1)], 2 - 2 * y, frame=wrapped)


@pytest.mark.parametrize("drift", ["x", "sin(x^2)", "sin(x) + sin(sqrt(2)*x)", "sin(x*y)", "x*sin(x)"])
def test_a_state_without_a_period_is_not_wrapped(drift):
    subject = model(f"dx = dW; dy = ({drift})*dt", ["-1 < y < 1"], {"x": 0, "y": 0})
    system = system_in(Frame(timed=False, periodic=("x",)), subject.sde, subject.quantity("E[tau]"))
    assert not system.axes[0].periodic


def test_a_missing_cell_pays_the_worst_case():
    inner = {"cells": ((1,),)}
    knots = [(-1, "-1/2", "1/2", 1)]
    with refused("can leave the mesh"):
        bound(brownian(), "E[tau]", UPPER, knots, F(1, 4) - x**2, **inner)
    assert bound(brownian(horizon=50), "E[tau]", UPPER, knots, F(1, 4) - x**2, **inner) == F(201, 4)
    assert bound(brownian(), "E[tau]", LOWER, knots, x**2 - 5, **inner) == F(1, 4)


@pytest.mark.parametrize("knots", [(0, 1), ("1/2", 1)])
def test_the_mesh_must_surround_the_start(knots):
    with refused("surround the start"):
        bound(model("dx = -x^2*dt - dt", ["-1 < x < 1"], {"x": 0}), "E[tau]", UPPER, [knots], x)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"knots": ((F(1), F(-1)),)}, "increase"),
        ({"cells": ((-1,),)}, "outside the grid"),
        ({"cells": ((0,), (0,))}, "repeated"),
        ({"knots": ((F(-1), F(1)),) * 2}, "one axis for each"),
        ({"functions": ()}, "every cell and face"),
    ],
)
def test_a_malformed_mesh_is_refused(change, reason):
    subject = brownian()
    proof = replace(forged(subject, "E[tau]", [(-1, 1)], 1 - x**2), **change)
    with refused(reason):
        proved(subject.sde, subject.quantity("E[tau]"), UPPER, proof)


@pytest.mark.parametrize("wall", [-1, 1])
def test_every_wall_is_an_exit(wall):
    # The function is 0 at one wall and -2 at the other.
    assert bound(brownian(), "E[tau]", UPPER, [(-1, 1)], wall * x - x**2) >= 1


@pytest.mark.parametrize("dynamics", ["dx = 0.1*dt + sqrt(x)*dW", "dx = -sqrt(x)*dt"])
def test_paths_reach_a_wall_where_noise_or_drift_vanish(dynamics):
    subject = model(dynamics, {"low": "x > 0", "high": "x < 1"}, {"x": 0.5}, horizon=5)
    assert bound(subject, "P(exit = low)", UPPER, [(0, 1), (0, 1)], 0, frame=TIMED) == 1


def test_a_wall_with_inward_drift_and_no_noise_is_no_exit():
    subject = model("dx = dt", ["0 < x < 1"], {"x": 0.25})
    assert bound(subject, "E[tau]", LOWER, [(0, 1)], x - 1) == F(3, 4)


@pytest.mark.parametrize("safe", ["x^2 + y^2 < 1", "abs(x) + abs(y) < 1", "x^2 + y^2 < 1 or x^2 + 4*y^2 < 2"])
def test_curved_walls_are_exits(safe):
    subject = model("dx = dW1; dy = dW2", [safe], {"x": 0, "y": 0}, horizon=100)
    knots = [(-2, 0, 2), (-2, 0, 2), (0, 1)]
    assert bound(subject, "P(tau <= 100)", UPPER, knots, 0, frame=TIMED) == 1


def test_the_deadline_is_a_stop():
    assert bound(brownian(), "P(tau <= 0.01)", LOWER, [(-1, 1), (0, 1)], -1, frame=TIMED) == 0


def test_time_cannot_be_left_out_of_a_probability_with_a_deadline():
    subject = brownian()
    proof = forged(subject, "E[tau]", [(-1, 1)], -(x**2))
    with refused("treat time"):
        proved(subject.sde, subject.quantity("P(tau <= 0.01)"), LOWER, proof)


def test_a_shortfall_inside_is_charged():
    assert bound(brownian(), "E[tau]", UPPER, [(-1, 1)], (1 - x**2) / 2) == 1
    assert bound(brownian(), "E[tau]", LOWER, [(-1, 1)], 3 * (x**2 - 1)) == 1
    assert bound(brownian(horizon=3), "E[tau]", UPPER, [(-1, 1), (0, 1)], 0, frame=TIMED) == 3
    with refused("too far"):
        bound(brownian(), "E[tau]", UPPER, [(-1, 1)], x**2 - 1)


def test_a_shortfall_in_a_lower_moment_is_charged_to_the_higher():
    first, second = 1 - x**2, (5 - 6 * x**2 + x**4) / 3
    assert bound(brownian(), "E[tau^2]", UPPER, [(-1, 1)], first * F(9, 10), second * F(9, 10)) >= F(5, 3)
    assert bound(brownian(), "E[tau^2]", UPPER, [(-1, 1)], first - F(1, 10), second - first / 5) >= F(5, 3)
    assert bound(brownian(), "E[tau^2]", LOWER, [(-1, 1)], -first - 1, -second - 2 * first) <= F(5, 3)


def test_an_exit_probability_needs_paths_to_stop():
    resting = model("dx = -x*dt", {"wall": "x < 1 and x > -1"}, {"x": 0.5})
    with refused("paths stop"):
        bound(resting, "P(exit = wall)", LOWER, [(-1, 1)], -1)


def test_the_bound_holds_for_the_worst_start():
    subject = brownian(start=[-0.25, 0.5])
    assert bound(subject, "E[tau]", UPPER, [(-1, "-1/8", "1/4", 1)], 1 - x**2) >= 1
    assert bound(subject, "E[tau]", LOWER, [(-1, "-1/8", "1/4", 1)], x**2 - 1) <= F(3, 4)


def test_the_remainder_of_an_enclosure_is_charged():
    slowed = model("dx = (1 + sin(40*x)/2)*dt", ["-1 < x < pi"], {"x": 0})
    truth = math.pi / math.sqrt(0.75)  # Twenty whole periods. The mesh is in units of the distance between the walls.
    with refused("too far"):
        assert bound(slowed, "E[tau]", UPPER, [(0, 1)], F(41416, 10000) * (1 - x), bits=1) >= truth


def test_a_pole_is_refused():
    subject = model("dx = dt/x + dW", ["x < 2"], {"x": 1}, horizon=1)
    with refused("cannot be enclosed"):
        bound(subject, "P(tau <= 1)", UPPER, [(-1, 2), (0, 1)], 0, frame=TIMED)


def test_time_in_a_layer_is_charged_and_only_where_paths_leave_it():
    absorbed = model("dx = sqrt(x)*dW", ["0 < x < 1"], {"x": 0.5})
    assert math.log(2) <= bound(absorbed, "E[tau]", UPPER, [(0, 1)], 0) <= 2
    for dynamics in ("dx = x*dW", "dx = (0.6 - 9*x)*dt + sqrt(x)*dW"):
        with refused("too far"):
            bound(model(dynamics, ["0 < x < 1"], {"x": 0.5}), "E[tau]", UPPER, [(0, 1)], 0)


def test_a_lower_bound_without_time_pays_for_the_horizon():
    subject, moments = brownian(horizon=0.5), (1 - x**2, (5 - 6 * x**2 + x**4) / 3)
    arguments = (subject, "E[tau]", LOWER, [(-1, 1)], x**2 - 1)
    with refused("outlast the horizon"):
        bound(*arguments)
    assert bound(*arguments, tail=forged(subject, "E[tau]", [(-1, 1)], *moments)) == pytest.approx(1 / 6)
    with refused("higher moment"):
        bound(*arguments, tail=forged(subject, "E[tau]", [(-1, 1)], moments[0]))
    small = (F(1, 16) - x**2, (F(5, 256) - F(3, 8) * x**2 + x**4) / 3)
    with refused("does not cover"):
        bound(*arguments, tail=forged(subject, "E[tau]", [("-1/4", "1/4")], *small))


@pytest.mark.parametrize(("n", "m"), [(1, 2), (1, 5), (2, 3), (6, 14)])
def test_the_tail_factor_is_the_largest_ratio(n, m):
    largest = max((s**n - 3**n) / s**m for s in (3 + i / 1000 for i in range(6000)))
    assert largest <= tail_factor(n, m, as_expr(3)) * (1 + 1e-12) <= largest * 1.0001


def test_a_variance_is_never_negative():
    fading = model("dx = sqrt(y)*dW; dy = -dt", ["-1 < x < 1"], {"x": 0, "y": 1}, horizon=1)
    with refused("cannot be enclosed"):
        bound(fading, "E[tau]", UPPER, [(-1, 1), (-3, 2)], 0)
    system = system_in(STEADY, fading.sde, fading.quantity("E[tau]"))
    assert system_on(system, Patch(((F(-1), F(1)), (F(0), F(2))))).terms[0, 0] == y / 2
    assert (0, 0) not in system_on(system, Patch(((F(-1), F(1)), (F(-3), F(0))))).terms
    with refused("too far"):  # With a variance of y, this function would have the generator -1 everywhere.
        bound(fading, "E[tau]", UPPER, [(-1, 1), (-3, 0, 2)], 9 * x**2 + 9 * y**2 / 2 + y)


def test_augmented_states_need_real_roots():
    fading = model("dx = sin(x)*dt + sqrt(y)*dW; dy = -dt", ["-1 < x < 1"], {"x": 0, "y": 1}, horizon=1)
    system = system_in(Frame(timed=False, augmented=True), fading.sde, fading.quantity("E[tau]"))
    with pytest.raises(Unbounded):
        system_on(system, Patch(((F(-1), F(0)),) * len(system.axes)))


def test_the_outward_rule_needs_a_smooth_wall():
    # sqrt(x) is reflected Brownian motion. By Ito's lemma alone the wall would recede for ever.
    subject = model("dx = dt + 2*sqrt(x)*dW; dy = dt/100 + dW", ["sqrt(x) < y"], {"x": 0, "y": 0.1})
    found = forged(subject, "P(tau <= 1)", [(-1, 0, 9), (-1, 9), (0, 1)], 0, frame=TIMED)
    system = system_in(TIMED, subject.sde, subject.quantity("P(tau <= 1)"))
    obligations = obligations_of(system, Mesh(found.knots, found.cells, (False,) * 3))
    assert any(obligation.condition == 0 and obligation.cell == (1, 0, 0) for obligation in obligations)


def test_augmented_ranges_outlive_the_horizon_when_time_is_left_out():
    subject = model("dx = exp(t)*dW", ["-1 < x < 1"], {"x": 0}, horizon=1)
    system = system_in(Frame(timed=False, augmented=True), subject.sde, subject.quantity("E[tau]"))
    late = ((F(0), F(0)), (F(148), F(149)), (F(5), F(5)))  # x, exp(t) and t.
    assert all(enclose(expr, late, 30).interval[0] >= 0 for expr in system.ranges)


def test_a_vanishing_value_does_not_turn_charges_into_credits():
    subject = brownian()
    proof = forged(subject, "E[tau^2]", [(-1, 1)], 1 - x**2, 0)
    tiny = Function((Polynomial(((0,),), [1], 2**20000),), proof.functions[1].witnesses)
    with refused("too far"):
        proved(subject.sde, subject.quantity("E[tau^2]"), UPPER, replace(proof, functions=(proof.functions[0], tiny)))


UNIT = ((F(-1), F(1)),)


def test_a_negative_multiplier_gains_nothing():
    patch = Patch(UNIT, inequalities=(1 - x**2,))
    witness = Witness(inequalities=((polynomial(-1, UNIT), ()),))
    assert least_value(enclose(x**2, UNIT, 30), patch, witness, 30) == 0


def test_squares_prove_what_absolute_coefficients_cannot():
    square = enclose((2 * x - 1) ** 2, UNIT, 30)
    assert least_value(square, Patch(UNIT), Witness(), 30) == -3
    assert least_value(square, Patch(UNIT), Witness((Squares(((1,), (0,)), None, [[2, -1]], 1),)), 30) == 0


def test_a_multiplier_pays_for_the_remainder_of_its_constraint():
    patch = Patch(UNIT, equalities=(call("exp", x / 8) - 1,))  # Only x = 0, although the crude enclosure is a constant.
    for size in (-(10**6), 10**6):
        assert least_value(enclose(x, UNIT, 1), patch, Witness(equalities=(polynomial(size, UNIT),)), 1) <= 0


@pytest.mark.parametrize(
    ("start", "quantity", "value"),
    [
        (1, "E[tau^2]", 0),
        (2, "P(tau <= 0)", 1),
        (1, "P(tau > 1)", 0),
        (1, "P(exit = high)", 1),
        (1, "P(exit = low)", 0),
        (0, "P(tau <= 0)", 0),
        (0, "P(tau > 0)", 1),
    ],
)
def test_evident_values(start, quantity, value):
    subject = model("dx = dW", {"low": "x > -1", "high": "x < 1"}, {"x": start})
    assert evident(subject.sde, subject.quantity(quantity)) == (value, value)
