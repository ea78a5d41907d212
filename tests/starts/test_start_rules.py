"""Forged proofs for the lemmas of docs/starts.md. Without one rule of the checker, each would prove something false."""

import math
from dataclasses import replace
from fractions import Fraction as F

import mpmath
import pytest
from scipy.special import ndtr

from safecheck.model.algebra.expressions import PI, ZERO, Symbol, as_expr, call
from safecheck.model.spans import Normal, Uniform
from safecheck.proof.codec import Entry
from safecheck.proof.domain import settled
from safecheck.proof.kinds import proved
from safecheck.proof.laws import moments
from safecheck.proof.maps import box_bounds, spread_over
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Exterior, Frame
from safecheck.proof.spline.positivity import expanded
from safecheck.proof.spline.residuals import mesh_of
from safecheck.proof.spline.starts.at_once import without_proof
from safecheck.proof.spline.starts.initials import averages
from safecheck.proof.spline.tasks import Task
from tests.certificate.forging import LOWER, UPPER, bound, brownian, forged, model, refused, x, y
from tests.tube import making as tubes

WALLS, WIDE = [(-1, 1)], [(-3, 3)]
PLANAR, DISC, BOWL = "dx = dW1; dy = dW2", ["x^2 + y^2 < 1"], (1 - x**2 - y**2) / 2


def initial(subject, sign, knots, function, bits=30):
    """The function's value at the start alone. With no witnesses, a curved wall would add a large shortfall."""
    proof, quantity = forged(subject, "E[tau]", knots, function), subject.quantity("E[tau]")
    task = Task(system_in(proof.frame, subject.sde, quantity), quantity, sign, None)
    spline = dict(zip(proof.cells, map(expanded, proof.functions[0].pieces), strict=True))
    return next(averages(task, mesh_of(task.system, proof), spline, bits, None))


def close(value):
    return pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(("start", "truth"), [("uniform(0, 1)", F(2, 3)), ("normal(1/4, 1/20)", F(15, 16) - F(1, 400))])
def test_a_function_is_averaged_over_the_draw(start, truth):
    for sign in (UPPER, LOWER):
        found = bound(brownian(start), "E[tau]", sign, [(-1, 0, "1/2", 1)], sign * (1 - x**2))
        assert -1e-45 <= sign * (found - truth) < 1e-14  # The normal draw passes the wall with a chance of 4e-51.


def test_an_unsafe_draw_counts_its_payoff_and_not_the_function():
    """The parabola's own mean over (0, 3) is -2."""
    assert bound(brownian("uniform(0, 3)"), "E[tau]", UPPER, WIDE, 1 - x**2) == close(2 / 9)


@pytest.mark.parametrize("sign", [UPPER, LOWER])
def test_an_unsafe_draw_has_left_by_the_conditions_that_it_fails(sign):
    """From (-3, 5), a quarter leaves through the left at once, half through the right, and the rest evenly."""
    named = model("dx = dW", {"left": "x > -1", "right": "x < 1"}, {"x": "uniform(-3, 5)"})
    function = sign * (1 + x) / 2 + (1 - x**2) / 2**40
    assert bound(named, "P(exit = right)", sign, WALLS, function) == pytest.approx(1 / 2 + 1 / 8, rel=1e-9)


def test_a_piece_that_a_curved_wall_cuts_counts_the_larger_value():
    """The bowl is negative in the corners of the square, where its mean would fall to 1/6."""
    subject = model(PLANAR, DISC, {"x": "uniform(-1, 1)", "y": "uniform(-1, 1)"})
    assert 0 < initial(subject, UPPER, WALLS * 2, BOWL, bits=12) - math.pi / 16 < 0.01


def test_the_worst_interval_is_taken_after_the_mean():
    subject = model(PLANAR, DISC, {"x": "uniform(-1/2, 1/2)", "y": ["-1/4", "1/2"]})
    knots = [(-1, 0, 1), (-1, "1/4", 1)]
    assert 0 <= initial(subject, UPPER, knots, BOWL) - F(11, 24) < 1e-6
    assert 0 <= F(1, 3) + initial(subject, LOWER, knots, -BOWL) < 1e-6


def test_a_draw_beyond_the_mesh_pays_the_worst_case():
    """The function 0 is sound on the left part of the safe set, from which the right wall cannot be reached."""
    safe = {"middle": "abs(x) > 1", "left": "x > -2", "right": "x < 2"}
    subject = model("dx = dW", safe, {"x": "uniform(-2, 2)"})
    assert bound(subject, "P(exit = right)", UPPER, [(-2, -1)], -(x + 1) * (x + 2) / 2**50) == close(1 / 4)
    with refused("beyond the mesh"):
        bound(subject, "E[tau]", UPPER, [(-2, -1)], -(x + 1) * (x + 2))


def test_cells_must_surround_the_other_states_of_a_random_start():
    """The drift points into the mesh at y = 1, so that face is no frontier, and yet a start there is not surrounded."""
    for start, least, most in ((2, 0.66, 0.67), (1, 1.99, 2.01), ([0, 2], 1.99, 2.01)):
        subject = model("dx = dW; dy = y*dt", ["abs(x) < 1", "y < 9"], {"x": "uniform(-1, 1)", "y": start}, horizon=2)
        assert least < bound(subject, "E[tau]", UPPER, [(-1, 1), (1, 9)], 1 - x**2) < most


def test_the_far_tail_of_a_normal_draw_is_not_dropped():
    """Beyond 100 standard deviations lies a safe half-line, from which the mean time is infinite."""
    subject = model("dx = dW", ["abs(x) < 1 or x > 10"], {"x": "normal(0, 1/10)"})
    with refused("beyond the mesh"):
        bound(subject, "E[tau]", UPPER, WALLS, 1 - x**2)
    assert bound(brownian("normal(0, 1/100)"), "P(tau < inf)", LOWER, WALLS, -1 + (1 - x**2) / 2**60) < 1


def test_an_exterior_takes_the_draws_beyond_the_mesh_only_if_it_grows_like_a_power():
    """E[tau] is 1 - x. The second exterior is sound as well, but the lemma does not cover its growth."""
    subject, u = model("dx = dt + dW", ["x < 1"], {"x": "normal(0, 1)"}), Symbol("x")

    def upper(function, steeper=1):
        exterior = Exterior(((F(-1), None),), (F(0),), (function,), (F(0),))
        return bound(subject, "E[tau]", UPPER, [(-2, 1)], steeper * (1 - x), exteriors=(exterior,))

    assert 0 < upper(1 - u) - (ndtr(1) + math.exp(-1 / 2) / math.sqrt(2 * math.pi)) < 1
    with refused("beyond the mesh"):
        upper(2 - u + call("exp", -u) / 100, F(3, 2))


def test_a_drawn_angle_wraps_around():
    """The function is exact but for a constant. Half of the draws lie in the turn before the mesh."""
    subject = model("dx = 0*dt + cos(y)*dt/10^30 + dW1; dy = dW2", ["abs(x) < 1"], {"x": 0, "y": "normal(0, 1)"})
    frame = Frame(timed=False, periodic=("y",))
    assert bound(subject, "E[tau]", UPPER, [(-1, 1), (0, 1)], 1 - x**2, frame=frame) == pytest.approx(1)


@pytest.mark.parametrize(
    "draw", [Normal(PI, PI, as_expr(F(1, 10**4))), Normal(ZERO, ZERO, as_expr(1000)), Uniform(as_expr(-1), PI)]
)
def test_moments_against_quadrature(draw):
    part, whole = (F(3), F(13, 4)), (F(2), F(4))
    with mpmath.workdps(40):

        def density(value):
            if isinstance(draw, Uniform):
                return 1 / (1 + mpmath.pi) if value < mpmath.pi else 0
            return mpmath.npdf(value, mpmath.pi * (draw.low == PI), mpmath.mpf(1) * draw.sd.value)

        points = [3, *(mpmath.pi + k / mpmath.mpf(500) for k in (-1, 0, 1)), 3.25]
        truths = [float(mpmath.quad(lambda v, k=k: (v - 3) ** k * density(v), points)) for k in (0, 1, 30)]
    assert [float(moments(draw, part, whole, 30)[k]) for k in (0, 1, 30)] == close(truths)


def test_a_normal_start_is_on_both_sides_of_every_wall():
    """From its mean alone, no path would reach the root's negative side, and k would stay at 1."""
    for dynamics, name in (("dx = dt + sqrt(x)*dW; dk = 0", "x"), ("dx = sqrt(k)*dW; dk = 0", "k")):
        starts = ({"x": 1, "k": 1, name: law} for law in ("uniform(1, 2)", "normal(1, 1/100)"))
        assert [len(settled(model(dynamics, ["x < 3"], own).sde).domain) for own in starts] == [0, 1]


def test_a_set_of_starts_holds_its_edge_and_each_of_its_parts():
    for starts, least in ((["abs(x) >= 1/2"], F(3, 4)), (["x <= -1/2 or x >= 1/4"], F(15, 16)), (["0 <= x <= 0"], 1)):
        assert bound(brownian(["-3/4", "3/4"], starts=starts), "E[tau]", UPPER, WALLS, 1 - x**2) >= least
    assert bound(brownian([-3, 3], starts=["-1/2 <= x <= 1/2"]), "E[tau]", LOWER, WALLS, x**2 - 1) == F(3, 4)


def test_the_mesh_must_surround_all_of_a_set_of_starts():
    subject = model("dx = dW", ["1 < abs(x) < 2 or x > 1"], {"x": [-3, 3]}, starts=["x >= 2 or -1.6 <= x <= -1.4"])
    with refused("surround the start"):
        bound(subject, "E[tau]", UPPER, [(-2, -1)], -(x + 1) * (x + 2))


def test_a_state_that_shapes_the_set_is_neither_left_out_nor_wrapped():
    dynamics, box = "dx = dW1; dy = sin(y)*dt", {"x": [0, "1/2"], "y": [0, 20]}
    subject = model(dynamics, ["abs(x) < 1"], box, starts=["x >= 1/2 or y >= 19"])
    with refused("set of starts depends"):
        bound(subject, "E[tau]", UPPER, WALLS, 1 - x**2, frame=Frame(False, ignored=("y",)))
    with refused("surround the start"):
        bound(subject, "E[tau]", UPPER, [(-1, 1), (0, 1)], 1 - x**2, frame=Frame(False, periodic=("y",)))


def test_the_mesh_of_a_set_spans_the_turn_in_which_an_angle_starts():
    subject = model("dx = dW1; dy = sin(y)*dt", ["abs(x) < 1"], {"x": [0, 1], "y": [0, 1]}, starts=["x <= 1/2"])
    with refused("surround the start"):
        bound(subject, "E[tau]", UPPER, [(-1, 1), ("1/10", "11/10")], 1 - x**2, frame=Frame(False, periodic=("y",)))


def test_each_box_of_a_map_gets_its_own_range_and_its_unsafe_starts():
    """The parabola is negative beyond the wall, where tau is 0."""
    boxes = tuple((("x", (F(low), F(high))),) for low, high in (("-1/2", "1/4"), ("1/2", 1), ("1/2", 2), (2, 3)))
    spread, quantity = spread_over(brownian(), boxes), brownian().quantity("E[tau]")
    lower, upper = (forged(spread, "E[tau]", WIDE, sign * (1 - x**2)) for sign in (LOWER, UPPER))
    found = list(box_bounds(brownian(), quantity, boxes, Entry("E[tau]", "global", F(0), None, lower, upper)))
    for box, (least, most) in zip(found, [(F(3, 4), 1), (0, F(3, 4)), (0, F(3, 4)), (0, 0)], strict=True):
        assert 0 <= least - box.exact[0] < 0.01 and 0 <= box.exact[1] - most < 0.01


def test_the_tail_of_a_map_is_bounded_at_its_worst_start():
    """E[tau^2] is 5/3 at 0, of which the horizon takes a quarter. Its mean over the map is only 16/15."""
    subject, boxes = (
        brownian(horizon=1),
        tuple((("x", ends),) for ends in ((F(-1), F(0)), (F(0), F(1, 64)), (F(0), F(1)))),
    )
    spread = spread_over(subject, boxes)
    tail = forged(spread, "E[tau^2]", WALLS, 1 - x**2, (5 - 6 * x**2 + x**4) / 3)
    entry = Entry("E[tau]", "global", F(0), None, replace(forged(spread, "E[tau]", WALLS, x**2 - 1), tail=tail), None)
    assert 0.55 < list(box_bounds(subject, subject.quantity("E[tau]"), boxes, entry))[1].lower < 1 - 5 / 12


@pytest.mark.parametrize("side", [-1, 1])
def test_a_tail_is_not_read_from_a_cell_that_only_touches_the_start(side):
    """E[tau] is the horizon. The tail's first cell meets the other along an edge, and its paths stop at x = 1/10."""
    subject = model("dx = dt; dy = 0; dz = 0", ["x < 2"], {"x": "uniform(0, 1/10)", "y": 0, "z": 0}, horizon=1)
    own = forged(subject, "E[tau]", [(0, 2), *[sorted((0, side))] * 2], x - 2)
    knots, i = [(0, "1/10", 2), (-1, 0, 1), (-1, 0, 1)], int(side > 0)
    times = [F(1, 10) - x, 2 - x, 2 - x]
    cells = ((0, 1 - i, 1 - i), (0, i, i), (1, i, i))
    tail = forged(subject, "E[tau^2]", knots, times, [time**2 for time in times], cells=cells)
    with refused("ends at a start"):
        proved(subject.sde, subject.quantity("E[tau]"), LOWER, replace(own, tail=tail))


def test_an_exterior_takes_the_starts_on_the_edge_of_the_mesh():
    """E[tau] is 1 - x, and the mesh ends in the middle of the box."""
    subject, boxes = model("dx = dt + dW", ["x < 1"], {"x": 0}), ((("x", (F(-3), F(-1))),),)
    exterior = Exterior(((F(-1), None),), (F(0),), (1 - Symbol("x"),), (F(0),))
    proof = forged(spread_over(subject, boxes), "E[tau]", [(-2, 1)], 1 - x, exteriors=(exterior,))
    (box,) = box_bounds(subject, subject.quantity("E[tau]"), boxes, Entry("E[tau]", "global", F(0), None, None, proof))
    assert box.exact == (0, 4)


def test_a_closed_box_holds_the_wall_that_it_touches():
    subject, boxes = model("dx = dt", ["x > 0"], {"x": 1}), ((("x", (F(0), F(1))),),)
    (box,) = box_bounds(subject, subject.quantity("P(tau <= 0)"), boxes, None)
    assert box.exact == (0, 1)


def test_a_piece_counts_each_condition_that_may_fail_on_it():
    """No draw is safe, and the named condition fails from the cube root of 20 on."""
    subject = model("dx = dW", {"near": "x < 1", "far": "x^3 < 20"}, {"x": "uniform(2, 4)"})
    for sign in (UPPER, LOWER):
        chance = next(without_proof(subject.sde, subject.quantity("P(exit = far)"), sign, None))
        assert 0 < sign * (20 - (4 - 2 * chance) ** 3) < 1e-6


def test_far_draws_keep_their_chance():
    subject = brownian("normal(0, 1/100)")
    assert 0 < next(without_proof(subject.sde, subject.quantity("P(tau <= 0)"), UPPER, None)) < F(1, 10**300)


def test_a_slab_on_the_edge_of_a_set_is_kept():
    """The worst start is y = 2^(-1/3), which no halving meets."""
    subject = model(PLANAR, ["abs(x) < 2", "abs(y) < 2"], {"x": "uniform(0, 1)", "y": [0, 1]}, starts=["y^3 <= 1/2"])
    assert 0 < (initial(subject, UPPER, [(-2, 2)] * 2, x + y) - F(1, 2)) ** 3 - F(1, 2) < 1e-3


def test_a_tube_holds_a_normal_start_in_each_spread():
    """dx = -x dt + dW/5 settles at the variance 1/50, but starts with 1/4."""
    subject = tubes.scalar("-x*dt + dW/5", start="normal(0, 1/2)")
    for z, q in (("0.0201", "0.251"), ("0.251", "0.0201")):
        tubes.refused(subject, tubes.by_hand(z, q), "hold the start")
    assert 2 * ndtr(-2) < tubes.bound(subject, tubes.by_hand("0.251"))


def test_an_arrival_counts_the_normal_start():
    """With next to no noise, paths are beyond 1 at the end just if they start there."""
    subject = tubes.scalar("dW/1000", "x < 1", start="normal(0, 1/2)")
    found = tubes.bound(subject, tubes.by_hand(("0.2501", "0.2502"), p=(tubes.SMALL, 2 * tubes.SMALL)), LOWER)
    assert 0.99 * ndtr(-2) < found < ndtr(-2) * 1.01


def test_a_normal_constant_is_no_bounded_signal_in_a_tube():
    subject = model("dx = (k - x)*dt + dW/5; dk = 0", ["abs(x) < 1"], {"x": 0, "k": "normal(0, 1)"}, horizon=10)
    tubes.refused(subject, tubes.by_hand("0.0201", end=10), "incomplete")
