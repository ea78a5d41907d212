"""`safecheck map`."""

import csv
import math
from fractions import Fraction as F
from pathlib import Path

import pytest
from scipy.special import ndtr

import safecheck
from safecheck import InputError, Model, Stop
from safecheck.api import blocks
from safecheck.search.settings import Settings

WALK = Model(["dx = dW"], ["-1 < x < 1"], {"x": 0})


def extremes(low, high):
    """Of x^2 over an interval."""
    return 0 if low < 0 < high else min(low**2, high**2), max(low**2, high**2)


def test_each_box_encloses_its_range_closely_from_one_search(searches):
    found = safecheck.map(WALK, {"x": (-0.9, 0.9, 18)})
    assert (len(found), found.proofs, found.stop, searches) == (18, 2, Stop.DONE, ["E[tau]"])
    for index, box in enumerate(found):
        assert box.ranges == (("x", (F(index - 9, 10), F(index - 8, 10))),)
        least, most = extremes(*box.ranges[0][1])
        assert 0 <= 1 - most - box.exact[0] < 0.01 and 0 <= box.exact[1] - (1 - least) < 0.01


def test_boxes_in_and_around_a_disc_replace_a_set_of_starts(tmp_path):
    from safecheck.reporting.figures import save_map

    disc = Model(["dx = dW1", "dy = dW2"], ["x^2 + y^2 < 1"], {"x": [-1, 1], "y": [-1, 1]}, starts=["x^2 + y^2 <= 0.1"])
    found = safecheck.map(disc, {"x": (-1.5, 0.5, 4), "y": "0:1.2:3"}, claims=["E[tau] >= 0.2"])
    for box in found:
        least, most = map(sum, zip(*(extremes(*ends) for _, ends in box.ranges), strict=True))
        assert 0 <= max(1 - most, 0) / 2 - box.exact[0] < 0.02 and 0 <= box.exact[1] - max(1 - least, 0) / 2 < 0.02
    assert set(map(found.verdict, found)) == {"proved", "refuted", "open"}
    save_map(found, str(tmp_path / "map.svg"))
    assert all(word in (tmp_path / "map.svg").read_text() for word in ("lower bound on E[tau]", "refuted"))


def test_other_states_keep_their_draws_and_idle_ones_change_nothing():
    disc = Model(["dx = dW1", "dy = dW2", "dz = dt"], ["x^2 + y^2 < 1"], {"x": 0, "y": "normal(0, 0.1)", "z": 0})
    for box in safecheck.map(disc, {"x": (0, 0.5, 2), "z": (0, 1, 2)}, rtol=0.01):
        least, most = extremes(*box.ranges[0][1])
        assert 0 <= (0.99 - most) / 2 + 1e-9 - box.lower < 0.01 and 0 <= box.upper - (0.99 - least) / 2 < 0.01


def test_a_box_that_touches_a_wall_holds_a_start_that_has_left():
    """Paths only move away from the wall, so just beside it none leaves."""
    away = Model(["dx = dt"], {"wall": "x > 0"}, {"x": 1}, horizon=1)
    found = safecheck.map(away, {"x": (-1, 2, 3)}, "P(exit = wall)", atol=0.01)
    assert [(round(box.lower, 1), round(box.upper, 1)) for box in found] == [(1, 1), (0, 1), (0, 0)]


def test_tubes_map_a_large_model_block_by_block():
    chain = [f"dx{k} = (x{(k + 1) % 4}/4 - x{k})*dt + dW{k}/10" for k in range(4)]
    model = Model(chain, ["x0 < 1"], {f"x{k}": 0 for k in range(4)}, claims=["P(tau <= 2) <= 1e-6"])
    found = safecheck.map(model, {"x0": (-0.25, 1.25, 6)}, workers=1, time_limit=1e6)
    assert [found.verdict(box) for box in found][::2] == ["proved", "proved", "open"]
    assert found.verdict(found.boxes[-1]) == "refuted" and found.proofs < 6
    assert found.boxes[2].upper > ndtr(-0.55 / math.sqrt(0.001))  # The chance of being out at t = 0.1.


def test_the_command_and_its_files(cli, brownian):
    arguments = ("map", brownian("E[tau] >= 0.1", "P(tau <= 1) <= 1"), "--over", "x=-0.25:0.75:4", "--set", "s=1")
    run = cli(*arguments, "--csv", "map.csv", "--plot", "map.png", "--json")
    rows = list(csv.DictReader(Path("map.csv").read_text().splitlines()))
    assert (run.status, list(rows[0])) == (0, ["x_low", "x_high", "lower", "upper", "verdict"])
    assert [row["verdict"] for row in rows] == ["refuted", "open", "proved", "proved"]
    assert [{key: str(row[key]) for key in rows[0]} for row in run.json["results"]] == rows
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    assert "E[tau] < 1: 4 proved, 0 refuted, 0 open" in cli(*arguments, "--claim", "E[tau] < 1").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--over", "s=0:1:2"), "no state"),
        (("--over", "x=1:0:2"), "is empty"),
        (("--over", "x=0:1"), "cannot read the range"),
        (("--over", "x=0:x:2"), "cannot read the range"),
        (("--over", "x=0:1:0"), "whole number from 1"),
        (("--over", "x=0:1:2", "--set", "x=0.2"), "both --set and --over"),
        (("--over", "x=0:1:2", "-q", "E[tau]", "-q", "E[tau^2]"), "one quantity"),
        (("--over", "x=0:1:2", "-q", "E[tau]", "--claim", "E[tau^2] < 1"), "every claim must be about"),
        (("--over", "x=0:1:2", "--method", "reduced"), "gives no proofs"),
        (("--over", "x=0:1:2", "--plot", "map.txt"), "plot's format"),
    ],
)
def test_bad_input(cli, brownian, searches, arguments, message):
    run = cli("map", brownian(), *arguments)
    assert (run.status, message in run.err, searches) == (2, True, [])


def test_at_most_two_states():
    with pytest.raises(InputError, match="one or two states"):
        safecheck.map(WALK, dict.fromkeys("xyz", (0, 1, 2)))


def test_ctrl_c_keeps_the_boxes_so_far():
    def progress(text):
        if text.startswith("bounded 3 of"):
            raise KeyboardInterrupt

    found = safecheck.map(WALK, {"x": (-1, 1, 5)}, progress=progress)
    assert (found.stop, [box.upper < 2 for box in found]) == (Stop.INTERRUPTED, [True] * 3 + [False] * 2)
    assert found.csv().splitlines()[-1] == "0.6,1.0,0.0,"


def test_no_search_begins_after_the_time_limit(searches):
    block = blocks.Block(((("x", (F(0), F(1))),),), Settings(), 60)
    assert (blocks.searched(WALK, WALK.quantity("E[tau]"), block, 0).ending.stop, searches) == (Stop.TIME_LIMIT, [])
