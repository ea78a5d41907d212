"""Enclosures hold the true values, as mpmath computes them, and are about as narrow as asked."""

from fractions import Fraction as F

import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from safecheck import Model
from safecheck.model.algebra.expressions import PI, TIME, Symbol, call
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import enclose, variable
from safecheck.proof.enclosures.polynomials import fraction, rational
from safecheck.proof.generator import generator, noise_of
from tests.model.sympy_form import to_sympy

x, y = variable(0), variable(1)
SMOOTH = [
    y * call("sin", 3 * x + PI / 5),
    call("tanh", 2 * x - y),
    call("exp", call("cos", x * y)),
    call("log", 3 + x) / (3 + y),
    call("atan", x) + call("tan", y / 2),
    (3 + x) ** F(-1, 3) * call("sqrt", 2),
    call("sin", x) ** 3 - x**2 * y,
    call("asin", x / 3) - call("acos", y / 5) + call("sinh", x) - 2 * call("cosh", y),
]
ROUGH = [call("sqrt", x + 2), call("sin", 200 * x), call("exp", -(10**30) * (x + 2)), call("sqrt", x**2 + y**2)]
ends = st.fractions(-2, 2, max_denominator=50)
intervals = st.tuples(ends, ends).map(lambda pair: tuple(sorted(pair)))
units = st.sampled_from([F(-1), F(1)]) | st.fractions(-1, 1, max_denominator=100)


@pytest.mark.parametrize("expr", SMOOTH + ROUGH, ids=str)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    box=st.tuples(intervals, intervals),
    bits=st.sampled_from([1, 8, 20]),
    points=st.lists(st.tuples(units, units), min_size=8),
)
def test_the_value_is_within_the_radius(expr, box, bits, points):
    try:
        enclosure = enclose(expr, box, bits)
    except Unbounded:
        assert expr in ROUGH
        return
    function = sympy.lambdify(sympy.symbols("z0 z1"), to_sympy(expr), "mpmath")
    with mpmath.workdps(80):
        for point in points:
            place = [mpmath.mpmathify((a + b) / 2 + (b - a) / 2 * u) for (a, b), u in zip(box, point, strict=True)]
            middle = mpmath.mpmathify(fraction(enclosure.polynomial(*map(rational, point))))
            assert (
                abs(function(*place) - middle) <= mpmath.mpmathify(fraction(enclosure.radius)) + mpmath.mpf(10) ** -70
            )


@pytest.mark.parametrize("expr", SMOOTH, ids=str)
def test_the_radius_follows_the_bits(expr):
    box = ((F(1, 4), F(3, 4)), (F(-1, 2), F(0)))
    assert 0 < float(enclose(expr, box, 36).radius) < 1e-9


def test_a_rational_polynomial_is_exact():
    assert enclose((x / 3 - y) ** 5, ((F(0), F(1, 7)), (F(2), F(2))), 4).radius == 0


@pytest.mark.parametrize(
    "expr", [1 / x, call("log", x), call("tan", 2 * x), x ** F(-1, 2), 1 / (x - F(1, 3)) ** 2], ids=str
)
def test_a_pole_has_no_enclosure(expr):
    with pytest.raises(Unbounded):
        enclose(expr, ((F(0), F(1)),), 12)


def test_the_generator_is_itos():
    sde = Model(dynamics=["da = b*dt + 2*dW1", "db = a*dW1 + 3*dW2"], safe=["a < 1"], initial={"a": 0, "b": 0}).sde
    a, b = Symbol("a"), Symbol("b")
    assert generator(sde, a**2) == 2 * a * b + 4
    assert generator(sde, a * b + TIME) == b**2 + 2 * a + 1
    assert generator(sde, b**2) == a**2 + 9
    assert noise_of(sde, a * b) == (2 * b + a**2, 3 * a)
