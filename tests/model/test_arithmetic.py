"""Expression trees, balls, intervals and regions against mpmath, and deciding claims at exact thresholds."""

import math
import operator
from fractions import Fraction

import mpmath
import pytest
import sympy
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.balls import ball, constant_range, ends, to_ball
from safecheck.model.algebra.expressions import PI, Number, Symbol, call, derivative, substitute
from safecheck.model.algebra.intervals import EVERYTHING, enclose, holds
from safecheck.model.parsing.grammar import parse
from safecheck.model.parsing.meaning import Scope
from safecheck.model.parsing.places import Text
from safecheck.model.parsing.symbolic import Writer
from safecheck.model.regions import positive
from safecheck.numeric import evaluate
from safecheck.proof.deciding import decide
from tests.model.sympy_form import to_sympy

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
mp = mpmath.mp.clone()
mp.dps = 100
X, Y = Symbol("x"), Symbol("y")
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
SMOOTH = ["sin", "cos", "tan", "exp", "log", "tanh", "atan", "sqrt"]
EXPONENTS = ["2", "3", "-1", "-2", "1/2", "3/2", "-1/3"]


def recipes(functions=SMOOTH, operators="+-*/", leaves=("x", "y", "x", "pi", "2", "-1", "1/3"), exponents=EXPONENTS):
    """Formulas as nested tuples, so that they can be evaluated without the code under test."""
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.tuples(st.sampled_from(operators), inner, inner)
            | st.tuples(st.sampled_from(functions), inner)
            | st.tuples(st.just("^"), inner, st.sampled_from(exponents))
        ),
        max_leaves=8,
    )


coordinates = st.integers(-300, 300).map(lambda n: Fraction(2 * n + 1, 202))


def real(value):
    return mp.mpf(Fraction(value).numerator) / Fraction(value).denominator


def truth(recipe, x, y):
    """The value by mpmath. Points at or near a singularity are rejected."""
    if isinstance(recipe, str):
        return {"x": x, "y": y, "pi": +mp.pi}[recipe] if recipe.isalpha() else real(recipe)
    name, *parts = recipe[0], *(truth(part, x, y) for part in recipe[1:])
    assume(name not in ("/", "^", "log", "sqrt") or abs(parts[name == "/"]) > 1e-4)
    value = (OPERATORS | {"^": operator.pow}).get(name, getattr(mp, name, None))(*parts)
    assume(isinstance(value, mp.mpf) and abs(value) < 1e4)
    return value


def built(recipe):
    if isinstance(recipe, str):
        return {"x": X, "y": Y, "pi": PI}[recipe] if recipe.isalpha() else Number(Fraction(recipe))
    name, *parts = recipe[0], *map(built, recipe[1:])
    return (OPERATORS | {"^": operator.pow})[name](*parts) if len(parts) == 2 else call(name, *parts)


def typed(recipe):
    if isinstance(recipe, str):
        return f"({recipe})"
    name, *parts = recipe[0], *map(typed, recipe[1:])
    return f"({parts[0]} {name} {parts[1]})" if len(parts) == 2 else f"{name}({parts[0]})"


def parsed(text):
    return Scope({"x": X, "y": Y}).expression(parse(Text(text, "test")))


def assert_value(expr, x, y, expected, tolerance=1e-35):
    low, high = map(real, ends(ball(expr, {"x": to_ball(x), "y": to_ball(y)})))
    assert expected - tolerance < low <= high < expected + tolerance


@seeded
@given(recipes(), coordinates, coordinates)
def test_every_route_keeps_the_value(recipe, x, y):
    expected = truth(recipe, real(x), real(y))
    expr = built(recipe)
    for same in (expr, parsed(typed(recipe)), parsed(expr.text), substitute(expr, {X: x, Y: y})):
        assert_value(same, x, y, expected)
    assert_value(substitute(expr, {X: Y, Y: X}), y, x, expected)
    assert evaluate(expr, {"x": float(x), "y": float(y)}) == pytest.approx(float(expected), rel=1e-6, abs=1e-6)


@seeded
@given(recipes())
def test_printing_then_parsing_gives_the_same_tree(recipe):
    try:
        expr = parsed(typed(recipe))
    except InputError:
        reject()
    assert parsed(expr.text) == expr


@settings(seeded, max_examples=60)
@given(recipes(), coordinates, coordinates)
def test_the_sympy_bridge_keeps_the_value(recipe, x, y):
    expected = truth(recipe, real(x), real(y))
    theirs = to_sympy(built(recipe))
    value = theirs.subs({sympy.Symbol("x"): sympy.Rational(x), sympy.Symbol("y"): sympy.Rational(y)}).evalf(40)
    assert complex(value) == pytest.approx(float(expected), abs=1e-12)
    assert_value(parsed(Writer().expression(theirs)), x, y, expected)


@seeded
@given(recipes(), coordinates, coordinates)
def test_derivatives_match_central_differences(recipe, x, y):
    h = mp.mpf(10) ** -35
    expected = (truth(recipe, real(x) + h, real(y)) - truth(recipe, real(x) - h, real(y))) / (2 * h)
    assert_value(derivative(built(recipe), "x"), x, y, expected, tolerance=1e-20)


@seeded
@given(recipes(), coordinates, coordinates, st.sampled_from([0, Fraction(1, 100), 2]), st.sampled_from([0, 1]))
def test_balls_and_intervals_hold_the_value(recipe, x, y, below, above):
    expected = truth(recipe, real(x), real(y))
    expr, span = built(recipe), (x - below, x + above)
    found = [enclose(expr, {"x": wide, "y": (y, y)}) for wide in (span, (x, math.inf), (-math.inf, x), EVERYTHING)]
    if (value := ball(expr, {"x": to_ball(*span), "y": to_ball(y)})).is_finite() and abs(value) < 1e300:
        found.append(ends(value))
    for low, high in filter(None, found):
        assert low == -math.inf or real(low) <= expected + 1e-80
        assert high == math.inf or real(high) >= expected - 1e-80


@pytest.mark.parametrize("function", ["sin", "cos"])
def test_exact_values_at_multiples_of_pi(function):
    for twelfths in range(-30, 30):
        assert_value(call(function, twelfths * PI / 12), 0, 0, getattr(mp, function)(twelfths * mp.pi / 12))


@seeded
@given(recipes(["abs"], "+-*", ("x", "y", "1"), ["2"]), recipes(["abs"], "+-*", ("x", "y", "1"), ["2"]))
def test_writing_out_abs_keeps_the_set(first, second):
    recipe = ("-", ("abs", first), second)
    assume(typed(recipe).count("abs") <= 4)
    for expr in (built(recipe), -built(recipe), X * built(recipe)):
        region = positive(expr)
        for point in ({X: x, Y: y} for x in (-1, 0, 1, 2) for y in (-1, 0, 1)):  # Many of these lie on kinks.
            inside = holds(region, lambda side, point=point: substitute(side, point).value > 0)
            assert inside == (substitute(expr, point).value > 0)


TINY = Fraction(1, 10**40)


@pytest.mark.parametrize(
    ("lower", "upper", "at_most", "below"),
    [
        (0, 1 - TINY, True, True),
        (0, 1, True, None),
        (1, 1, True, False),
        (0, 1 + TINY, None, None),
        (1, 2, None, False),
        (1, None, None, False),
        (1 + TINY, None, False, False),
        (0, None, None, None),
    ],
)
def test_claims_are_decided_at_exact_thresholds(lower, upper, at_most, below):
    model = Model(["dx = dW"], ["x < 1"], {"x": 0})
    opposite = {True: False, False: True, None: None}
    expected = {"<=": at_most, "<": below, ">": opposite[at_most], ">=": opposite[below]}
    assert {sign: decide(model.claim(f"E[tau] {sign} 1"), lower, upper) for sign in expected} == expected


def test_an_irrational_threshold_is_not_rounded():
    claim = Model(["dx = dW"], ["x < 1"], {"x": 0}).claim("E[tau] <= pi")
    below = Fraction("3.14159265358979323846264338327950288")
    assert [decide(claim, value, value) for value in (below, below + Fraction("1e-35"))] == [True, False]


@pytest.mark.parametrize(("text", "near"), [("exp(-1e30)", 0), ("1 + exp(-1e30)", 1), ("2 + exp(-1e12)", 2)])
def test_vanishingly_small_parts_of_a_ball_are_rounded_outward(text, near):
    low, high = constant_range(parsed(text))
    assert near - TINY < low <= near < high < near + TINY
