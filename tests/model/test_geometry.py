"""The start against the safe set, empty safe sets, and terms that are undefined in the safe set."""

import itertools
import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.start import starts_safe


def plane(safe, x, y=0, drift="0", **others):
    return Model([f"dx = ({drift})*dt + dW1", "dy = dW2"], safe, {"x": x, "y": y}, **others)


@pytest.mark.parametrize(
    ("safe", "x", "y", "inside"),
    [
        ("x < pi/4", "pi/4", 0, False),
        ("x < pi/4", "pi/4 - 1e-80", 0, True),
        ("x <= 0.3", "0.1 + 0.2", 0, False),
        ("x^2 < 2", "sqrt(2)", 0, False),
        ("cos(x) > 0", "pi/2", 0, False),
        ("x^2 + y^2 < 1", 0.6, 0.8, False),
        ("x^2 + y^2 < 1", [-0.6, 0.6], [-0.79999999, 0.79999999], True),
        ("x^2 + y^2 < 1", [1, 2], [-1, 1], False),
        ("x > pi/4", [0, "pi/4"], 0, False),
        ("x^2 - 2*x*y + y^2 < 0.26", [0, 0.5], [0, 0.5], True),
        ("x < 0.4 or x > 0.3", [0, 1], 0, True),
        ("x < 1 or x > 1", 1, 0, False),
        ("x < t", 0, 0, False),
        ("x > 0 and sqrt(x) < 1", -1, 0, False),
        ("sin(x) > -0.5", [0, 3.6], 0, True),
    ],
)
def test_the_side_of_the_start_is_exact(safe, x, y, inside):
    assert starts_safe(plane([safe], x, y).sde) is inside


@pytest.mark.parametrize(
    ("wall", "x", "y"),
    [
        ("x < 1", [0, 1], 0),
        ("x < 1", [0.999, 50], 0),
        ("x < pi/4", [0, "pi/4"], 0),
        ("x^2 + y^2 < 1", [0, 0.6], [0, 0.8]),
        ("(x - 0.3)^2 + (y - 0.7)^2 > 1e-6", [0, 1], [0, 1]),
        ("x < 0.5 or x > 0.5", [0, 1], 0),
    ],
)
def test_a_start_box_on_both_sides_names_the_condition(wall, x, y):
    with pytest.raises(InputError, match="crosses or touches the boundary of the condition 'wall'"):
        plane({"far": "y < 9", "wall": wall}, x, y)


def test_a_start_that_cannot_be_placed_is_refused():
    with pytest.raises(InputError, match="cannot tell on which side"):
        plane(["sin(x)^2 + cos(x)^2 < 1"], 1)


@pytest.mark.parametrize(
    ("safe", "cause"),
    [
        (["x > 1", "y < 1", "x < 0"], "contradicts 'x > 1'\n    x < 0"),
        (["x > 1", "x < 1"], "contradicts 'x > 1'"),
        (["x^2 + y^2 < -1"], "never holds"),
        (["1 < x < -1"], "never holds"),
        (["abs(x) < 0"], "never holds"),
        (["sin(x) > 2"], "never holds"),
        (["x + y > 1", "2*x + 2*y < 1"], "contradicts"),
        (["x^2 + y^2 < 1", "x + y > 2"], "contradicts"),
        (["x < -2 or x > 2", "abs(x) < 1"], "contradicts"),
    ],
)
def test_an_empty_safe_set_names_its_cause(safe, cause):
    with pytest.raises(InputError, match=f"safe set is empty: .*{re.escape(cause)}"):
        plane(safe, 0)


def test_a_thin_safe_set_is_not_empty():
    assert not starts_safe(plane(["x > 1", "x^2 < 1 + 1e-30"], 0).sde)


@pytest.mark.parametrize(
    ("drift", "safe", "x", "where"),
    [
        ("1/x", "0 < x < 1", 0.5, "x = 0,"),
        ("log(x)", "0 < x < 1", 0.5, "x = 0,"),
        ("x/x", "-1 < x < 1", 0.3, "x = 0,"),
        ("1/x^2", "-1 < x < 1", 0.3, "x = 0,"),
        ("1/x", "x < 1", 0, "x = 0,"),
        ("sqrt(x)^2", "-1 < x < 1", 0.5, "x = -1,"),
        ("x^pi", "0 < x < 1", 0.5, "x = 0,"),
        ("1/(x^2 - 2)", "0 < x < 2", 1, "x = 1.41421,"),
        ("1/(x^2 - 2)", "x^2 < 2", 1, "1.41421,"),
        ("tan(x)", "-1 < x < 2", 0, "x = 1/2*pi,"),
        ("tan(x)", "-1 < x < pi/2", 0, "x = 1/2*pi,"),
        ("1/sqrt(x^2 + (y - 0.25)^2)", "x^2 + y^2 < 1", 0.3, "x = 0, y = 1/4,"),
        ("1/(x + y + 2)", "abs(x) < 1 and abs(y) < 1", 0.3, "x = -1, y = -1,"),
        ("1/(2 - t)", "abs(x) < 1", 0, "t = 2,"),
        ("1/k", "abs(x) < 1", 0, "k = 0,"),
        ("pole", "0 < x < 1", 0.5, "x = 1,"),
        ("0", "x > 0 and log(x) < 1", 0.5, "x = 0,"),
    ],
)
def test_an_undefined_term_is_refused_with_a_point(drift, safe, x, where):
    with pytest.raises(InputError, match=f"is undefined at .*{re.escape(where)}"):
        plane([safe], x, 0, drift, horizon=2, parameters={"k": [-1, 2]}, definitions={"pole": "1/(1 - x)"})


@pytest.mark.parametrize(
    ("drift", "safe", "x"),
    [
        ("sqrt(x)", "0 < x < 1", 0.5),
        ("sqrt(x*(1 - x))", "0 < x < 1", 0.5),
        ("sqrt(x)", "x < 2", 0.5),
        ("1/x", "x < 2", 0.5),
        ("1/(y + 1)", "abs(x) < 1", 0.5),
        ("1/(x + 1e-40)", "0 < x < 1", 0.5),
        ("1/(x^2 + 1e-40)", "-1 < x < 1", 0.5),
        ("sqrt(2 - x^2 - y^2)", "x^2 + y^2 < 2", 0.3),
        ("sqrt(x - 0.1)", "0.1 < x < 1", 0.5),
        ("1/(x^2 + y^2)", "0.01 < x^2 + y^2 < 4", 1),
        ("1/x", "1e-9 < abs(x) < 1", 0.5),
        ("tan(x)", "abs(x) < 1.5707963", 0),
        ("1/(3 - t)", "abs(x) < 1", 0),
        ("0", "sqrt(x) > 0.5 and abs(x) < 1", 0.5),
    ],
)
def test_a_good_model_is_accepted(drift, safe, x):
    assert starts_safe(plane([safe], x, 0, drift, horizon=2, definitions={"unused": "1/(x - 0.5)"}).sde)


def test_a_pole_in_the_stratonovich_correction_is_found():
    with pytest.raises(InputError, match="Ito correction of this equation is undefined at x = 0"):
        Model(["dx = x^0.25*dW"], ["0 < x < 1"], {"x": 0.5}, calculus="stratonovich")


GRID = list(itertools.product(range(9), repeat=2))
small = st.integers(-3, 3)
spans = st.tuples(st.integers(-4, 4), st.integers(0, 4)).map(lambda s: [Fraction(s[0], 2), Fraction(sum(s), 2)])


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(st.tuples(small, small, small, small, small), spans, spans)
def test_answers_about_a_start_box_agree_with_a_grid(coefficients, xs, ys):
    a, b, c, d, e = coefficients

    def is_inside(x, y):
        return a * x * x + b * x * y + c * y * y + d * x < e

    grid = {is_inside(xs[0] + (xs[1] - xs[0]) * i / 8, ys[0] + (ys[1] - ys[0]) * j / 8) for i, j in GRID}
    try:
        model = plane([f"{a}*x^2 + {b}*x*y + {c}*y^2 + {d}*x < {e}"], xs, ys)
    except InputError as error:
        if "is empty" in str(error):
            assert not any(is_inside(3 * i - 12, 3 * j - 12) for i, j in GRID)
            assert grid == {False}
        elif witness := re.search("fails at x = (.*), y = (.*)", str(error)):
            x, y = map(Fraction, witness.groups())
            assert xs[0] <= x <= xs[1] and ys[0] <= y <= ys[1] and not is_inside(x, y)
        else:
            assert "cannot tell" in str(error) and len(grid) == 1
    else:
        assert grid == {starts_safe(model.sde)}
