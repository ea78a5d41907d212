"""Paths beyond the mesh. Each forged proof would show a false bound if one rule for exteriors were missing."""

import math
import random
from dataclasses import replace
from fractions import Fraction as F

import pytest

from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import ExpressionError, Symbol, as_expr, call, substitute
from safecheck.model.requirements import Need, Requirement
from safecheck.model.sde import Span
from safecheck.proof.domain.growth import leading_factor
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Exterior, Frame
from safecheck.proof.spline.exterior import Outside, invariants
from tests.certificate.forging import LOWER, TIMED, UPPER, bound, model, refused, x

X, Y = Symbol("x"), Symbol("y")
MESH = [(-3, 1)]


def below(*functions, face=-2, floor=0, fall=0, signals=0):
    """The exterior of a one-state model to the left of `face`."""
    inner, centre = ((F(face), None), *[(None, None)] * signals), (F(0),) * (1 + signals)
    exterior = Exterior(inner, centre, tuple(map(as_expr, functions)), (F(floor),) * len(functions), F(fall))
    return {"exteriors": (exterior,)}


def everywhere(function):
    """An exterior with no way back, for one state and the time."""
    return (Exterior(((None, None),) * 2, (F(0),) * 2, (as_expr(function),), (F(0),)),)


def drifting(drift="1", **more):
    return model(f"dx = ({drift})*dt + dW", {"top": "x < 1"}, {"x": 0}, **more)


def test_exact_solutions_give_exact_moments_on_a_half_line():
    first, second = (lambda u: 1 - u), (lambda u: (1 - u) ** 2 + 1 - u)
    assert bound(drifting(), "E[tau]", UPPER, MESH, first(x), **below(first(X))) == 1
    assert bound(drifting(), "E[tau^2]", UPPER, MESH, first(x), second(x), **below(first(X), second(X))) == 2
    with refused("its inequalities"):  # The second function has the first for its source.
        bound(drifting(), "E[tau^2]", UPPER, MESH, first(x), second(x), **below(first(X), 8 * first(X) - 12))


@pytest.mark.parametrize(
    "drift", ["1 + min(x + 1e9, 0)", "2 - exp(-x - 99)", "2 + 3*sin(x)*tanh(min(x + 5, 0))", "9/(2 - x)"]
)
def test_the_inequality_must_hold_all_the_way_out(drift):
    knots = MESH + [(-1, 1)] * drift.count("min")
    with refused("its inequalities"):
        bound(drifting(drift), "E[tau]", UPPER, knots, 1 - x, **below(1 - X, signals=drift.count("min")))


def test_a_function_may_not_step_up_at_a_hand_over():
    with refused("steps up"):  # At the frontier. As a shortfall it would be paid only once.
        bound(drifting(), "E[tau]", UPPER, MESH, 1 - x, **below(2 - X))
    with refused("steps up"):  # At the return.
        bound(drifting(), "E[tau]", UPPER, MESH, 1 - x, **below(-X))


def test_a_function_must_be_bounded_below():
    with refused("its inequalities"):  # Paths drift off to the left, and this function falls for ever.
        bound(drifting("-1"), "E[tau]", UPPER, MESH, x + 3, **below(X + 3, floor=-(10**9)))


@pytest.mark.parametrize("function", [call("abs", X + 9), 1 / (X + 9) ** 2, ((X + 9) ** 2) ** F(1, 2), Y])
def test_a_function_must_be_smooth(function):
    with refused("smooth"):
        bound(drifting(), "E[tau]", UPPER, MESH, 1 - x, **below(function))


def test_an_exit_in_the_exterior_pays():
    subject = model("dx = dW", {"low": "x > -4", "top": "x < 1"}, {"x": 0})
    with refused("below the payoff"):
        bound(subject, "P(exit = low)", UPPER, MESH, (1 - x) * (x + 4) / 99, **below(0))
    with refused("below the payoff"):  # Reflecting paths at -3 would make the mean 7, and it is 4.
        bound(subject, "E[tau]", LOWER, MESH, (x - 1) * (x + 6), **below(-12, floor=-12))
    with refused("below the payoff"):  # Each floor counts.
        chain = Exterior(((F(-2), None),), (F(0),), (as_expr(0), as_expr(-12)), (F(0), F(-12)))
        bound(subject, "E[tau^2]", LOWER, MESH, 0, 0, exteriors=(chain,))


def test_each_face_counts_for_the_domain_and_for_exits():
    subject = model("dx = dW", ["x < 9"], {"x": 0})
    exterior = Exterior(((F(-1), F(1)),), (F(0),), (as_expr(0),), (F(0),))
    outside = Outside(subject.sde, system_in(Frame(False), subject.sde, subject.quantity("E[tau]")), exterior)
    assert not outside.shows(Requirement(X, Need.NONNEGATIVE))
    assert not outside.keeps(subject.sde.conditions[0])


def test_a_pole_does_not_repel_a_start_that_lies_on_it():
    sde, positive = model("dx = dt/x + dW", ["x < 2"], {"x": 1}).sde, Requirement(X, Need.POSITIVE)
    assert positive in invariants(sde)
    assert positive not in invariants(replace(sde, start=(Span(as_expr(0), as_expr(1)),)))


@pytest.mark.parametrize("fall", [0, -1])
def test_paths_that_stay_out_earn_nothing(fall):
    with refused("leave an exterior"):  # P(tau < inf) is exp(-2), and not 1.
        bound(drifting("-1"), "P(tau < inf)", LOWER, MESH, -1, **below(-1, floor=-1, fall=fall))


def test_a_function_for_a_probability_may_not_rise():
    rising, barrier = below(3 * (X + 3) ** 2 / 10, fall=-1), (x + 3) / 4 + (x + 3) * (1 - x) / 100
    with refused("leave an exterior"):  # The chance is 1, and not 0.78.
        bound(drifting("0"), "P(tau < inf)", UPPER, MESH, barrier, **rising)


def test_reaching_infinity_is_no_exit():
    subject = model("dx = -(1 + x^2)*dt", ["x < 1"], {"x": 0})
    with refused("leave an exterior"):
        bound(subject, "E[tau]", UPPER, MESH, 4 + x, **below(-9 / X))
    with refused("leave an exterior"):  # The chance is 0, and not 11/12.
        bound(subject, "P(tau < inf)", LOWER, MESH, (x - 55) / 60, **below(-1 - 1 / (10 * X), floor=-1, fall="1/10"))


def test_strong_noise_does_not_hide_an_explosion():
    def mean(push):  # Paths reach infinity if the push is above 1/2. Then E[tau] is infinite.
        subject = model(f"dx = {push}*x^3*dt + x^2*dW", ["x > 1"], {"x": 1.5})
        exterior = Exterior(((None, F(2)),), (F(3, 2),), (F(9, 5) - X**-2,), (F(0),))
        return bound(subject, "E[tau]", UPPER, [(1, 3)], 2 - 2 / x**2, exteriors=(exterior,))

    assert 25 / 117 <= mean("0.2") < 2  # Only the fourth root shows this.
    with refused("leave an exterior"):
        mean("0.51")


def test_time_and_disturbances_count_in_the_exterior():
    fading = model("dx = dt + exp(-t)*dW", ["x < 1"], {"x": 0})
    assert bound(fading, "E[tau]", UPPER, [*MESH, (0, 1)], 1 - x, exteriors=everywhere(1 - X)) == 1
    with refused("its inequalities"):
        bound(fading, "E[tau]", UPPER, [*MESH, (0, 1)], 1 - x, exteriors=everywhere(1 - X + Symbol("t")))
    with refused("its inequalities"):
        pushed = drifting("1 + w", disturbances={"w": [-0.5, 0]})
        bound(pushed, "E[tau]", UPPER, [*MESH, ("-1/2", 0)], 1 - x, **below(1 - X, signals=1))


@pytest.mark.parametrize(
    ("high", "expr", "holds"),
    [
        (F(1), X**2 + Y**2 - F(1, 2), True),
        (F(1), X**2 - F(1, 2), False),  # Beyond the faces in y.
        (F(1), 2 * X**2 + 2 * Y**2 - 5 * X * Y, False),  # Toward two corners.
        (None, 3 * X**2 + 3 * call("ramp", -Y) ** 2 - Y**2, False),  # Along a face that has no end.
    ],
)
def test_the_cones_cover_all_that_is_beyond_the_inner_box(high, expr, holds):
    subject = model("dx = dW; dy = dW2", ["x + y < 99"], {"x": 0, "y": 0})
    exterior = Exterior(((F(-1), F(1)), (F(-1), high)), (F(0), F(0)), (as_expr(0),), (F(0),))
    system = system_in(Frame(False), subject.sde, subject.quantity("E[tau]"))
    assert Outside(subject.sde, system, exterior).not_negative(expr) == holds


def test_every_exterior_is_checked_and_takes_only_its_own_frontiers():
    (left,) = below(1 - X)["exteriors"]
    right = Exterior(((None, F(1, 4)),), (F(0),), (1 - X,), (F(0),))
    assert bound(drifting(), "E[tau]", UPPER, [(-3, "1/2")], 1 - x, exteriors=(left, right)) == 1
    with refused("nothing limits"):
        bound(drifting(), "E[tau]", UPPER, [(-3, "1/2")], 1 - x, exteriors=(left,))
    with refused("its inequalities"):
        false = replace(right, functions=(as_expr(F(1, 2)),))
        bound(drifting(), "E[tau]", UPPER, [(-3, "1/2")], 1 - x, exteriors=(left, false))


def test_an_exterior_has_a_function_and_a_floor_for_each_moment():
    with refused("does not fit"):
        bound(drifting(), "E[tau^2]", UPPER, MESH, 1 - x, (1 - x) * (2 - x), **below(1 - X))


def test_the_model_must_be_defined_in_the_exterior():
    with refused("may be undefined"):
        bound(drifting("1 + 0*sqrt(x + 99)"), "E[tau]", UPPER, MESH, 1 - x, **below(1 - X))


def test_an_exterior_needs_a_model_with_no_horizon():
    with refused("no horizon"):
        bound(drifting(horizon=1), "E[tau]", UPPER, MESH, 1 - x, **below(1 - X))
    with refused("no horizon"):
        bound(drifting(), "P(tau <= 1)", UPPER, [*MESH, (0, 1)], 1, frame=TIMED, exteriors=everywhere(1))
    with refused("its own states"):
        bound(drifting(), "E[tau]", UPPER, MESH, 1 - x, frame=Frame(False, augmented=True), **below(1 - X))


@pytest.mark.parametrize("face", [-3, -4])
def test_a_frontier_that_is_not_beyond_the_inner_box_is_not_taken(face):
    with refused("surround the place"):
        bound(drifting(), "E[tau]", UPPER, MESH, 1 - x, **below(1 - X, face=face))


def test_paths_must_return_to_the_mesh():
    with refused("surround the place"):
        on_the_edge = Exterior(((F(-2), F(1, 2)),), (F(0),), (1 - X,), (F(0),))
        bound(drifting(), "E[tau]", UPPER, [(-3, "1/2")], 1 - x, exteriors=(on_the_edge,))
    subject = model("dx = dt + dW; dy = dW2", ["x < 1"], {"x": 0, "y": 0})
    open_in_y = Exterior(((F(-2), None), (None, None)), (F(0), F(0)), (1 - X,), (F(0),))
    with refused("surround the place"):
        bound(subject, "E[tau]", UPPER, [*MESH, (-1, 1)], 1 - x, exteriors=(open_in_y,))
    with refused("surround the place"):
        bound(drifting(), "E[tau]", UPPER, [(-3, "-5/2", -1, 1)], 1 - x, cells=((0,), (2,)), **below(1 - X))


def test_the_inner_box_surrounds_its_centre_and_has_no_face_across_a_wrapped_state():
    with refused("its centre"):
        bound(drifting(), "E[tau]", UPPER, MESH, 1 - x, **below(1 - X, face="1/2"))
    subject = model("dx = (2 + sin(y))*dt; dy = dW", ["-3 < x < 1"], {"x": 0, "y": 0})
    wrapped = Exterior(((None, None), (F(-1, 4), F(1, 4))), (F(0), F(0)), (1 - X,), (F(0),))
    with refused("its centre"):
        frame, knots = Frame(False, periodic=("y",)), [*MESH, ("-1/2", "1/2")]
        bound(subject, "E[tau]", UPPER, knots, 1 - x, frame=frame, exteriors=(wrapped,))


def test_a_state_that_rests_on_a_wall_does_not_empty_the_exterior():
    subject = model("dx = -dt; dy = y*dW", ["-1 < y < 2", "x < 1"], {"x": 0, "y": 0})  # y stays beyond the face.
    only_y = Exterior(((None, None), (F(1, 2), None)), (F(0), F(1)), (as_expr(0),), (F(0),))
    system = system_in(Frame(False), subject.sde, subject.quantity("E[tau]"))
    assert not Outside(subject.sde, system, only_y).not_negative(Y - 1)


def test_layers_are_not_charged_beside_an_exterior():
    subject = model("dx = sqrt(x)*dW", ["0 < x < 1"], {"x": 0.5})
    unused = Exterior(((None, F(3, 4)),), (F(1, 2),), (9 - 9 * X**2,), (F(0),))
    with refused("too far"):
        bound(subject, "E[tau]", UPPER, [(0, 1)], 0, exteriors=(unused,))


@pytest.mark.parametrize("expr", [call("exp", X) - X**3, X**-3 - call("exp", -X)])  # Both are negative at 3.
def test_an_exponential_outgrows_a_power_only_far_out(expr):
    assert leading_factor(expr, {"x": (F(1), math.inf)}, "x")[0] < 0
    assert leading_factor(expr, {"x": (F(9), math.inf)}, "x")[0] > 0


def random_term(rng, depth):
    if not depth:
        return rng.choice([X, 1 / X, X, as_expr(F(rng.randint(-9, 9), 4))])
    a, b = random_term(rng, depth - 1), random_term(rng, depth - 1)
    function = rng.choice(["exp", "sin", "tanh", "abs", "ramp", "sat", "atan", "cos"])
    return rng.choice([a + b, a - b, a * b, a + b, a**2, call(function, a), call("sqrt", 1 + a**2)])


def test_the_leading_factor_has_every_sign_that_the_expression_takes():
    rng, decided = random.Random(0), 0
    for _ in range(400):
        expr, low = random_term(rng, 3), F(rng.choice([1, 4, 16]), 2)
        if (factor := leading_factor(expr, {"x": (low, math.inf)}, "x")) is None or factor[0] < 0 < factor[1]:
            continue
        decided += 1
        for point in (low, low * 9 / 8, 2 * low, 11 * low, 500 * low):
            try:
                sign = constant_sign(substitute(expr, {X: point}))
            except ExpressionError:
                continue
            assert sign is None or (factor[0] <= 0 <= factor[1] if sign == 0 else any(sign * end > 0 for end in factor))
    assert decided > 200
