"""Forged proofs that overlook a start, a join, or a place where paths stop. True values are worked out by hand."""

import itertools
import operator
from dataclasses import replace
from fractions import Fraction as F

import pytest

from safecheck import InputError
from safecheck.proof.kinds import proved
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, obligations_of
from tests.certificate.forging import LOWER, STEADY, TIMED, UPPER, bound, brownian, forged, model, refused, x, y

WRAPPED = Frame(timed=False, periodic=("x",))
both_ways = pytest.mark.parametrize("side", [-1, 1])


@pytest.mark.parametrize("knots", [("3/2", 2), (1, "3/2")])
def test_the_mesh_holds_every_value_of_a_parameter(knots):
    subject = model("dx = dt", ["x < p"], {"x": 0}, parameters={"p": [1, 2]})
    with refused("surround the start"):
        bound(subject, "E[tau]", UPPER, [(0, 2), knots], 2 - x)


@pytest.mark.parametrize(
    ("dynamics", "knots"), [("dx = dt + dW", (0, 1)), ("dx = -dt", (0, 1)), ("dx = dt", (-1, 0)), ("dx = dW", (-1, 0))]
)
def test_a_start_on_the_edge_of_the_grid_must_move_inward(dynamics, knots):
    with refused("surround the start"):
        bound(model(dynamics, ["-1 < x < 1"], {"x": 0}), "E[tau]", UPPER, [knots], 0)


@pytest.mark.parametrize("cell", [0, 1])
def test_a_start_on_the_seam_needs_the_cells_at_both_ends(cell):
    subject = model("dx = dW", ["cos(x) > -1/2"], {"x": 0})
    with refused("surround the start"):
        bound(subject, "E[tau]", UPPER, [(0, "1/2", 1)], 0, cells=((cell,),), frame=WRAPPED)


def test_a_start_on_a_corner_needs_the_diagonal_cell():
    subject = model("dx = dt; dy = dt", ["x < 1"], {"x": 0, "y": 0})
    with refused("surround the start"):
        bound(subject, "E[tau]", UPPER, [(-1, 0, 1)] * 2, -x, cells=((0, 0), (0, 1), (1, 0)))


def test_a_start_box_may_not_span_a_missing_cell():
    subject = model("dx = dt; dy = 0", ["x < 1"], {"x": 0, "y": [0, 3]})
    with refused("surround the start"):
        bound(subject, "E[tau]", UPPER, [(0, 1), (0, 1, 2, 3)], 1 - x, cells=((0, 0), (0, 2)))


@pytest.mark.parametrize("start", [[0, 1], [0.5, 2], [-2, 2]])
def test_a_start_box_may_not_touch_the_boundary(start):
    with pytest.raises(InputError, match="crosses or touches"):
        brownian(start)


def test_a_start_box_inside_a_cell_is_read_where_it_lies():
    assert bound(brownian([0, 0.5]), "E[tau]", LOWER, [(-2, 2)], x**2 - 1) == F(3, 4)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"knots": ((F(-1),),)}, "increase"),
        ({"knots": ((F(-1), F(-1), F(1)),), "cells": ((1,),)}, "increase"),
        ({"cells": ((0,), (1,))}, "outside the grid"),
        ({"cells": ((0, 0),)}, "one axis for each"),
        ({"knots": ((F(-1), F(2**1200)),)}, "1200 bits"),
        ({"knots": ((F(-(2**1200)), F(1)),)}, "1200 bits"),
        ({"knots": ((F(-1), F(1, 2**1200)),)}, "1200 bits"),
    ],
)
def test_a_mesh_outside_its_limits_is_refused(change, reason):
    subject = brownian()
    proof = replace(forged(subject, "E[tau]", [(-1, 1)], 1 - x**2), **change)
    with refused(reason):
        proved(subject.sde, subject.quantity("E[tau]"), UPPER, proof)


def test_the_longest_knot_is_accepted():
    assert bound(brownian(), "E[tau]", UPPER, [(-1, F(1, 2**1200 - 1), 1)], 1 - x**2) == 1


def test_a_periodic_mesh_spans_no_more_than_a_period():
    subject = model("dx = dW", ["cos(x) > -1/2"], {"x": 0})
    with refused("one period"):
        bound(subject, "E[tau]", UPPER, [("-3/4", "3/4")], 0, frame=WRAPPED)


def test_pieces_join_along_every_axis():
    subject = model("dx = 0; dy = dt", ["y < 1"], {"x": 0, "y": 0})
    with refused("join smoothly"):
        bound(subject, "E[tau]", UPPER, [(0, 1), (0, "1/2", 1)], [F(1, 2) - y, 1 - y])


@pytest.mark.parametrize("knots", [("-1/2", "1/2"), ("-1/2", "1/4", "1/2")])
def test_slopes_join_across_the_seam(knots):
    # The drift of y is at most 1, so tau >= 1. But for its kink at the seam, this function would show E[tau] <= 1/4.
    subject = model("dx = 2*pi*dW; dy = sin(x)^2*dt", ["y < 1"], {"x": 0, "y": 0})
    with refused("join smoothly"):
        bound(subject, "E[tau]", UPPER, [knots, (-1, 1)], F(1, 4) - x**2, frame=WRAPPED)


@both_ways
def test_every_condition_has_its_exits(side):
    subject = model("dx = dW", ["x > -1", "x < 1"], {"x": 0})
    assert bound(subject, "E[tau]", UPPER, [(-1, 1)], side * x - x**2) >= 1


@both_ways
def test_every_part_of_a_union_is_checked(side):
    joined = model("dx = dW", ["-1 < x < 1", "x < 1/8 or x > -1/8"], {"x": side / 2})  # E[tau] = 3/4.
    assert bound(joined, "E[tau]", UPPER, [(-1, 1)], (1 - x**2) * (1 - side * x / 4)) >= F(3, 4)
    assert bound(joined, "E[tau]", UPPER, [(-1, 1)], -side * x - x**2) >= F(3, 4)


@pytest.mark.parametrize("slit", ["x < 0 or x > 0", "x^2 > 0", "abs(x) > 0"])
def test_a_slit_is_a_wall(slit):
    subject = model("dx = dW", ["-1 < x < 1", slit], {"x": 0.5})
    assert bound(subject, "E[tau]", LOWER, [(-1, 1)], x**2 - 1) <= F(1, 4)


@both_ways
def test_drift_alone_reaches_a_wall(side):
    subject = model(f"dx = {side}*dt", ["-1 < x < 1"], {"x": 0})
    assert bound(subject, "E[tau]", UPPER, [(-1, 1)], -side * x) == 1


def test_a_wall_can_catch_up_with_a_path_that_moves_away():
    subject = model("dx = dt", ["x > 2*t - 1"], {"x": 0})  # tau = 1.
    assert bound(subject, "P(tau <= 2)", UPPER, [(0, 3), (0, 1)], 0, frame=TIMED) == 1


def test_a_wall_with_no_drift_is_an_exit():
    # No path gets there, but only because the drift is Lipschitz, which the checker does not assume.
    subject = model("dx = -x*dt", ["x > 0"], {"x": 1})
    assert bound(subject, "P(tau <= 1)", UPPER, [(0, 2), (0, 1)], 0, frame=TIMED) == 1


@pytest.mark.parametrize("name", ["east", "north"])
def test_a_tie_counts_for_each_condition(name):
    subject = model("dx = dt; dy = dt", {"east": "x < 1", "north": "y < 1"}, {"x": 0, "y": 0}, horizon=2)
    assert bound(subject, f"P(exit = {name})", UPPER, [(0, 1)] * 3, 0, frame=TIMED) == 1


@pytest.mark.parametrize("safe", ["x < 1", "t < 1"])
def test_an_exit_at_the_deadline_counts(safe):
    subject = model("dx = dt", [safe], {"x": 0})
    assert bound(subject, "P(tau <= 1)", UPPER, [(0, 2), (0, 1)], 0, frame=TIMED) == 1
    assert bound(subject, "P(tau > 1)", LOWER, [(0, 2), (0, 1)], -1, frame=TIMED) == 0


@both_ways
def test_drift_alone_reaches_the_frontier(side):
    subject = model(f"dx = {side}*dt", ["-1 < x < 1"], {"x": 0})
    with refused("can leave the mesh"):
        bound(subject, "E[tau]", UPPER, [("-1/2", "1/2")], F(1, 2) - side * x)


def test_a_periodic_axis_has_a_frontier():
    subject = model("dx = 2*pi*dW", ["cos(x) > -1/2"], {"x": 0})  # E[tau] = 1/9.
    with refused("can leave the mesh"):
        bound(subject, "E[tau]", UPPER, [("-1/2", "-1/8", "1/8", "1/2")], F(1, 64) - x**2, cells=((1,),), frame=WRAPPED)


@both_ways
def test_every_safe_part_of_a_face_is_a_frontier(side):
    subject = model("dx = dt; dy = 0", ["x < 1", "abs(y) > 1"], {"x": 0, "y": 2 * side})  # tau = 1.
    assert bound(subject, "E[tau]", LOWER, [(0, "1/2"), (-3, 3)], x - F(3, 2) - 2 * side * y) <= 1


@pytest.mark.parametrize("east", [-1, 1])
@pytest.mark.parametrize("north", [-1, 1])
def test_a_path_cannot_slip_through_a_corner(east, north):
    # The path passes through the origin at t = 1/2, and tau = 3/2.
    start = {"x": -east / 2, "y": -north / 2}
    subject = model(f"dx = {east}*dt; dy = {north}*dt", ["-1 < x < 1", "-1 < y < 1"], start)
    knots, i, j = [(-1, 0, 1)] * 2, int(east > 0), int(north > 0)
    with refused("can leave the mesh"):
        bound(subject, "E[tau]", UPPER, knots, 1 - east * x, cells=((1 - i, 1 - j), (1 - i, j), (i, 1 - j)))
    # Cells that share only a corner need not join there.
    assert bound(subject, "E[tau]", LOWER, knots, [east * x - 9, east * x - 1], cells=((1 - i, 1 - j), (i, j))) <= 1.5


@pytest.mark.parametrize(
    ("dynamics", "before"),
    [
        ("dx = dt; dy = -dt; dz = dt", [(0, 1, 0)]),
        ("dx = -dt; dy = dt; dz = z*dt", [(1, 0, 0), (1, 0, 1)]),
        ("dx = dt; dy = -y*dt; dz = z*dt", [(0, 0, 0), (0, 0, 1), (0, 1, 0), (0, 1, 1)]),
    ],
)
def test_whichever_cells_are_missing_at_a_vertex_a_joined_cell_pays(dynamics, before):
    # A path comes to the origin through a cell, along a face or along an edge. It touches the cells `before`.
    subject = model(dynamics, ["x < 9"], dict.fromkeys("xyz", 0))
    system = system_in(STEADY, subject.sde, subject.quantity("E[tau]"))
    others = [cell for cell in itertools.product((0, 1), repeat=3) if cell not in before]
    for kept in (kept for count in range(len(others)) for kept in itertools.combinations(others, count)):
        joined = set(before)
        for _ in kept:
            joined |= {a for a in kept for b in joined if sum(map(operator.ne, a, b)) == 1}
        obligations = obligations_of(system, Mesh(((F(-1), F(0), F(1)),) * 3, (*before, *kept), (False,) * 3))
        paying = [
            obligation.patch
            for obligation in obligations
            if obligation.kind is Kind.FRONTIER and obligation.cell in joined
        ]
        assert any(not patch.inequalities and all(low <= 0 <= high for low, high in patch.box) for patch in paying), (
            kept
        )


def test_the_tail_needs_the_proofs_coordinates_and_every_cell():
    subject = brownian(horizon=0.5)
    arguments = (subject, "E[tau]", LOWER, [(-1, 1)], x**2 - 1)
    small = (F(1, 16) - x**2, (F(5, 256) - F(3, 8) * x**2 + x**4) / 3)
    with refused("does not cover"):
        bound(*arguments, tail=forged(subject, "E[tau]", [(-1, "-1/4", "1/4", 1)], *small, cells=((1,),)))
    with refused("same coordinates"):  # With a deadline, one function bounds only the moment of min(tau, T).
        bound(*arguments, tail=forged(subject, "E[tau]", [(-1, 1), (0, 1)], 0, frame=TIMED))
    with refused("same coordinates"):
        moments = (1 - x**2, (5 - 6 * x**2 + x**4) / 3)
        bound(*arguments, tail=forged(subject, "E[tau]", [(-1, 1)], *moments, frame=WRAPPED))


@both_ways
def test_the_tail_may_not_end_early_on_either_side(side):
    subject = brownian(horizon=0.5)
    tail = forged(subject, "E[tau]", [sorted((side, F(-side, 4)))], 1 - x**2, (5 - 6 * x**2 + x**4) / 3)
    with refused("does not cover"):
        bound(subject, "E[tau]", LOWER, [(-1, 1)], x**2 - 1, tail=tail)
