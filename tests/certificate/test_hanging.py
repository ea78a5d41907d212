"""Cells that are any boxes between knots (lemma H1), and layers (lemma 19). The audit sees each proof too."""

import itertools
import json
import random
from dataclasses import replace
from fractions import Fraction as F
from pathlib import Path

import numpy as np
import pytest

from safecheck import verify
from safecheck.proof.codec import Entry, encode
from safecheck.proof.kinds import proved
from safecheck.proof.spline import mesh as meshes
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.layers import _stay
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, obligations_of
from safecheck.proof.spline.starts.tiles import Tile, partition
from tests.certificate.forging import LOWER, STEADY, UPPER, forged, model, refused, x, y
from validation.audit import audit
from validation.audit import layers as audited_layers
from validation.audit import mesh as audited_mesh
from validation.audit.variables import Variable

HALF = F(1, 2)
SQUARE = model("dx = dW1; dy = dW2", ["-1 < x < 1", "-1 < y < 1"], {"x": 0, "y": 0})  # E[tau] = 0.5894.
LONG = ((0, 1), (-1, 1))  # It has two cells beyond its upper face:
BELOW, ABOVE = ((1, 2), (-1, 0)), ((1, 2), (0, 1))


def drifting(start=(0, 0.5), **more):
    """Paths exit at the time 2 - x."""
    return model("dx = dt; dy = 0", ["x < 2"], dict(zip("xy", start, strict=True)), **more)


def on_boxes(subject, boxes, *functions, quantity="E[tau]"):
    boxes = [[tuple(map(F, side)) for side in box] for box in boxes]
    knots = [sorted({end for side in sides for end in side}) for sides in zip(*boxes, strict=True)]
    cells, ends = (
        tuple(tuple(axis.index(side[i]) for axis, side in zip(knots, box, strict=True)) for box in boxes)
        for i in (0, 1)
    )
    return forged(subject, quantity, knots, *functions, cells=cells, ends=ends)


def checked(subject, sign, proof):
    return proved(subject.sde, subject.quantity("E[tau]"), sign, proof)


def audited(subject, sign, proof, stated):
    sides = (F(0), F(stated), None, proof) if sign > 0 else (F(stated), None, proof, None)
    return audit(json.loads(encode(subject.to_data(), (Entry("E[tau]", "piecewise", *sides),))))[sign > 0]


def assert_refused(subject, sign, proof, false_bound, by_checker, by_audit):
    with refused(by_checker):
        checked(subject, sign, proof)
    verdict, _, reason = audited(subject, sign, proof, false_bound)
    assert verdict == "rejected" and by_audit in reason, reason


def upper_proof():
    """A parabola in x, less (xy)^2 / 8 where x and y are positive."""
    plain = F(5, 4) - F(9, 8) * x**2
    return on_boxes(
        SQUARE, [((-1, 0), (-1, 1)), ((0, 1), (-1, 0)), ((0, 1), (0, 1))], [plain, plain, plain - x**2 * y**2 / 8]
    )


def lower_proof():
    """The exit time from the unit disc, on a cross that lacks the square's corners."""
    arm = ("-3/4", "3/4")
    return on_boxes(SQUARE, [((-1, 1), arm), (arm, (-1, "-3/4")), (arm, ("3/4", 1))], (x**2 + y**2 - 1) / 2)


def test_hanging_faces_and_mixed_degrees_make_a_proof():
    assert len({piece.basis for piece in upper_proof().functions[0].pieces}) == 2
    assert (checked(SQUARE, LOWER, lower_proof()), checked(SQUARE, UPPER, upper_proof())) == (HALF, F(5, 4))
    stored = verify(Path(__file__).parent / "format3" / "hanging.json", SQUARE).results[0]
    assert (stored.lower, stored.upper) == (0.5, 1.25)


def test_a_gap_in_part_of_a_face_is_a_frontier():
    proof = on_boxes(drifting(), [LONG, BELOW], 2 - x - 2 * y)
    assert_refused(drifting(), UPPER, proof, 1, "can leave the mesh", "can leave the mesh")
    assert checked(drifting(horizon=5), UPPER, proof) == 1 + 6  # W is -1 at (1, 1), where it owes the horizon.


def test_the_audit_sees_a_narrow_gap():
    proof = on_boxes(drifting(), [LONG, ((1, 2), (-1, "0.3")), ((1, 2), ("0.3000001", 1))], 2 - x)
    assert_refused(drifting(), UPPER, proof, 2, "can leave the mesh", "can leave the mesh")


def test_cells_may_not_overlap():
    # The first piece ends with the value with which the second begins, and the time between counts twice.
    proof = on_boxes(drifting(), [((0, "3/2"), (-1, 1)), (("1/2", 2), (-1, 1))], [x - 3, x - 2])
    assert_refused(drifting(), LOWER, proof, 3, "overlap", "overlap")


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("long_first", [True, False])
def test_values_join_on_each_part_of_a_hanging_face(side, long_first):
    subject, true, tilted = drifting((0, side / 2)), 2 - x, 2 - x - 2 * side * y
    if long_first:
        proof = on_boxes(subject, [LONG, BELOW, ABOVE], [tilted, *[tilted, true][::side]])
    else:
        boxes = [((1, 2), (-1, 1)), ((0, 1), (-1, 0)), ((0, 1), (0, 1))]
        proof = on_boxes(subject, boxes, [true, *[true, tilted][::side]])
    assert_refused(subject, UPPER, proof, 1, "do not join", "do not join")


@pytest.mark.parametrize("side", [-1, 1])
def test_slopes_join_on_each_part_of_a_hanging_face(side):
    subject, true = model("dx = dW; dy = 0", ["0 < x < 2"], {"x": 1, "y": side / 2}), x * (2 - x)  # E[tau] = 1.
    left, bent = true - side * y * x, true - side * y * (2 - x)
    proof = on_boxes(subject, [LONG, BELOW, ABOVE], [left, *[left, bent][::side]])
    assert_refused(subject, UPPER, proof, HALF, "do not join", "do not join")


def test_no_start_lies_beside_a_hole():
    subject = drifting(([0, 1.5], 0.5))  # The mesh holds only the starts with x >= 1, which exit by the time 1.
    boxes = [((0, 1), (-1, 0)), ((1, 2), (-1, 1))]
    assert_refused(subject, UPPER, on_boxes(subject, boxes, 2 - x), 1, "surround the start", "surround the start")


def test_a_tail_covers_all_of_a_long_cell():
    subject, stop = drifting((0, 1), horizon=1), 2 - x - F(19, 10) * y  # E[tau] is the horizon.
    boxes = [((0, "1/10"), (-1, 1)), (("1/10", 2), (-1, 0))]
    tail = on_boxes(subject, boxes, stop, stop**2, quantity="E[tau^2]")
    proof = replace(on_boxes(subject, [((0, 2), (-1, 1))], x - 2), tail=tail)
    assert_refused(subject, LOWER, proof, F(3, 2), "does not cover", "cover")


def mirrored(drift, spread):
    """y is a copy of x, so that cells along y tell how near the wall x = 0 is. Half the variance is x * spread."""
    noise = f"sqrt(2*x)*sqrt({spread})*dW"
    dynamics = f"dx = ({drift})*dt + {noise}; dy = ({drift})*dt + {noise}"
    return model(dynamics, ["0 < x < 1", "0 < y < 1"], {"x": 0.5, "y": 0.5})


def mean_exit_time(drift, spread):
    """From 1/2 on (0, 1), by the scale function and the speed measure. Both are integrated over log x."""
    u = np.linspace(-300, 0, 600_001)
    points, step = np.exp(u), u[1] - u[0]
    exponent = u - np.cumsum(drift(points) / spread(points)) * step
    growth = np.exp(exponent - exponent.max())
    scale = np.cumsum(growth) * step
    start = np.interp(0.5, points, scale)
    green = np.minimum(scale, start) * (scale[-1] - np.maximum(scale, start)) / scale[-1]
    return (green * points / (spread(points) * growth)).sum() * step


def test_a_long_cell_that_crosses_a_layer_may_push_paths_back_into_it():
    subject = mirrored("100*(1/2 - y)", "1")  # On its own, the short cell would be charged 202.
    proof = on_boxes(subject, [((0, 2), (0, "0.495")), ((0, 1), ("0.495", 1))], 2 - 2 * y)
    points = np.linspace(0, 1, 10_001)[1:]  # Paths never reach 0, and the scale function has the slope 1 / (x * speed).
    speed = points**49 * np.exp(-100 * points)
    assert (np.cumsum(speed) / (points * speed))[5000:].sum() / 10_000**2 > 1000  # This is E[tau].
    assert_refused(subject, UPPER, proof, 203, "too far", "too large")


def test_paths_may_linger_in_one_cell_of_a_layer_and_be_pushed_back_in_another():
    subject = mirrored("10*(1 - y)^2 - 150*y^12", "1 + 10*(1 - y)^2")
    truth = mean_exit_time(lambda x: 10 * (1 - x) ** 2 - 150 * x**12, lambda x: 1 + 10 * (1 - x) ** 2)
    proof = forged(subject, "E[tau]", [(0, 1), [F(i, 100) for i in range(101)]], 0)
    assert 1.3 < truth < checked(subject, UPPER, proof)  # In each cell, a - b is at least 0.8.
    assert audited(subject, UPPER, proof, "1.3").verdict == "rejected"
    assert audited(subject, UPPER, proof, checked(subject, UPPER, proof)).verdict == "accepted"


def test_the_stay_is_at_least_that_of_the_worst_choice_of_cells():
    draw, u = random.Random(0), np.linspace(0, 60, 3001)
    for _ in range(12):
        pairs = [(a := F(draw.randint(1, 9), 3), a * F(draw.randint(0, 6), 10)) for _ in range(3)]
        a, b = np.array(pairs, float).T
        p = [0.0]
        for _ in u[1:]:  # The midpoint rule.
            p.append(p[-1] + u[1] * ((1 + b * (p[-1] + u[1] / 2 * ((1 + b * p[-1]) / a).max())) / a).max())
        exact = audited_layers.stay(a, b)
        assert exact == pytest.approx((p * np.exp(-u)).sum() * u[1], rel=1e-3)
        assert exact * (1 - 1e-12) <= _stay(pairs) <= 1 / (a.min() * (1 - (b / a).max())) * (1 + 1e-12)


def test_a_slight_push_in_a_noisier_cell_costs_nothing():
    assert 1 <= _stay([(F(1), F(0)), (F(2), F(1, 100))]) < 1 + F(1, 10**30)


def test_a_layer_is_cut_until_its_stay_is_that_of_its_slowest_cell():
    """Released proofs were charged 1 / (a - b) for the first cell, where a = 1/2 and b = 1/8."""
    subject = model("dx = y/4*dt + sqrt(x)*sqrt(1 + y)*dW1; dy = dW2", ["0 < x < 1", "0 < y < 2"], {"x": 0.5, "y": 1})
    assert checked(subject, UPPER, forged(subject, "E[tau]", [(0, 1), (0, HALF, 1, "3/2", 2)], 0)) <= F(8, 3)


def test_each_width_is_a_layer_with_its_own_stay():
    # The generator of W is -2x, so the narrow cells fall short by 1, and a is 1/2. The others have no excess.
    subject = model("dx = sqrt(x)*dW; dy = 0", ["0 < x < 1"], {"x": 0.5, "y": 0})
    boxes = [(sides, row) for cut, row in (("1/2", (-1, 0)), ("3/4", (0, 1))) for sides in ((0, cut), (cut, 1))]
    proof = on_boxes(subject, boxes, 2 * x * (1 - x))
    assert checked(subject, UPPER, proof) == HALF + 1 + F(3, 2)
    assert [audited(subject, UPPER, proof, stated).verdict for stated in (3, "1.4")] == ["accepted", "rejected"]


def test_holes_come_in_the_order_of_the_format():
    subject = model("dx = dt; dy = 0; dz = 0", ["x + y + z < 100"], {"x": 0, "y": 1, "z": 1})
    system = system_in(STEADY, subject.sde, subject.quantity("E[tau]"))
    knots = tuple(tuple(map(F, range(count))) for count in (3, 4, 4))
    mesh = Mesh(knots, ((0, 0, 0), (1, 1, 1)), (False,) * 3, ((1, 3, 3), (2, 2, 2)))
    found = [own.patch.box[1:] for own in obligations_of(system, mesh) if own.kind is Kind.FRONTIER]
    assert found[:4] == [((0, 1), (0, 3)), ((2, 3), (0, 3)), ((1, 2), (0, 1)), ((1, 2), (2, 3))]


@pytest.mark.parametrize("seed", range(20))
def test_neighbours_and_holes_are_those_of_the_plain_grid(seed):
    draw, owner, blocks = random.Random(seed), {}, []
    for _ in range(60):
        block = [tuple(sorted(draw.sample(range(5), 2))) for _ in range(3)]
        if owner.keys().isdisjoint(small := list(itertools.product(*itertools.starmap(range, block)))):
            blocks.append(block)
            owner |= dict.fromkeys(small, small[0])
    cells, ends = (tuple(tuple(side[i] for side in block) for block in blocks) for i in (0, 1))
    periodic = tuple(draw.random() < 0.5 for _ in range(3))
    mesh = Mesh((tuple(F(i, 4) for i in range(5)),) * 3, cells, periodic, ends)
    holes = []
    for (number, cell), k, side in itertools.product(enumerate(cells), range(3), (-1, 1)):
        step = cell[k] - 1 if side < 0 else ends[number][k]
        spans = [[step % 4 if periodic[k] else step] if j == k else range(*own) for j, own in enumerate(blocks[number])]
        beyond, block = set(itertools.product(*spans)), mesh.beyond(cell, k, side)
        assert mesh.within(block) == sorted({owner[own] for own in beyond & owner.keys()})
        missing = [own for hole in mesh.holes(block) for own in itertools.product(*itertools.starmap(range, hole))]
        assert sorted(missing) == sorted(beyond - owner.keys())
        holes += [[(F(a, 4), F(b, 4)) for a, b in hole[:k] + hole[k + 1 :]] for hole in mesh.holes(block)]
    variables = [Variable(1, None, wraps) for wraps in periodic]
    second = audited_mesh.Mesh({"knots": mesh.knots, "cells": cells, "ends": ends}, variables)
    assert [box[:k] + box[k + 1 :] for _, k, _, box in second.holes] == holes


@pytest.mark.parametrize(
    ("ends", "reason"),
    [
        (((1, 2),), "has no end"),
        (((1, 2), (2,)), "one axis for each variable"),
        (((1, 2), (1, 1)), "empty"),
        (((1, 2), (3, 1)), "outside the grid"),
    ],
)
def test_ends_fit_their_cells(ends, reason):
    with refused(reason):
        checked(drifting(), UPPER, replace(on_boxes(drifting(), [LONG, BELOW], 0), ends=ends))


def test_a_small_file_cannot_ask_for_a_large_index():
    knots = tuple(map(F, range(32_000)))
    proof = replace(upper_proof(), knots=(knots, knots[:2]), cells=tuple((i, 0) for i in range(31_999)), ends=())
    with refused("too many knots"):
        checked(SQUARE, UPPER, proof)


def test_cells_cut_a_box_into_a_limited_number_of_parts(monkeypatch):
    monkeypatch.setattr(meshes, "MAX_PARTS", 3)
    monkeypatch.setattr("safecheck.proof.spline.starts.tiles.MAX_PARTS", 3)
    whole, middle = ((F(0), F(3)),) * 2, ((F(1), F(2)),) * 2
    with refused("too many parts"):
        Mesh(middle, ((0, 0),), (False,) * 2).missing(whole)
    with refused("too many parts"):
        list(partition(whole, [Tile(middle, (0, 0))], range(2)))


@pytest.mark.parametrize("more", [-1, 1])
def test_each_obligation_has_one_witness(more):
    (function,) = lower_proof().functions
    witnesses = (function.witnesses * 2)[: len(function.witnesses) + more]
    with refused("does not cover every cell"):
        checked(SQUARE, LOWER, replace(lower_proof(), functions=(replace(function, witnesses=witnesses),)))
