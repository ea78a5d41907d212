"""Models from SymPy mean what their text would, or are refused."""

import re

import numpy as np
import pytest
import scipy.sparse
import sympy
from sympy import Matrix, Rational, Symbol, log, sqrt

from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model

pytestmark = pytest.mark.filterwarnings("error::safecheck.errors.SafecheckWarning")
x, v, k, t = sympy.symbols("x v k t")
p = Symbol("x", positive=True)


def line(drift=0, diffusion=1, state=x, safe="1 < x < 3", **others):
    return Model.from_sympy([state], drift, diffusion, safe=safe, initial={"x": 2}, **others)


def plane(states=(x, v), drift=(v, -x), diffusion=(0, 1)):
    return Model.from_sympy(states, drift, diffusion, safe=[abs(x) < 1], initial={x: 0, v: 0})


def test_containers_with_one_reading():
    expected = Model(["dx = v*dt", "dv = -x*dt + dW"], ["abs(x) < 1"], {"x": 0, "v": 0})
    for drift in ({v: -x, x: v}, {"v": -x, "x": v}, Matrix([[v, -x]]), iter([v, -x]), sympy.Array([v, -x])):
        assert plane(drift=drift) == expected
    for diffusion in ({v: 1, x: 0}, {v: [1], x: [0]}, np.array([0.0, 1]), np.array([[0], [1]]), sympy.Tuple(0, 1)):
        assert plane(diffusion=diffusion) == expected
    assert plane(states={x: 0, v: 0}.keys()) == plane(states=Matrix([x, v])) == expected
    assert line({x: 0}, {x: 1}) == line(np.float64(0), np.array(1)) == Model(["dx = dW"], ["1 < x < 3"], {"x": 2})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"states": {x, v}}, "a set has no clear reading"),
        ({"states": sympy.FiniteSet(x, v)}, "no clear reading"),
        ({"states": {x: 0, v: 0}}, "a dict has no clear reading"),
        ({"states": "xv"}, "not a SymPy Symbol"),
        ({"states": [sympy.Function("x")(t), v]}, "not a SymPy Symbol"),
        ({"drift": {v, -x}}, "no clear reading"),
        ({"drift": b"12"}, "a bytes has no clear reading"),
        ({"drift": {x: v}}, "one entry for each"),
        ({"drift": {x: v, v: 0, "x": 1}}, "one entry for each"),
        ({"drift": Matrix([[v, 0], [0, x]])}, "expected a vector"),
        ({"drift": [v, sympy.Function("u")(t)]}, "function of time"),
        ({"drift": [v, sympy.Function("sin")(x)]}, "cannot hold sin(x)"),
        ({"drift": [v, sympy.Dummy("x")]}, "two different symbols"),
        ({"drift": [v, sympy.Dummy("t")]}, "cannot name"),
        ({"drift": [Symbol("φ"), Symbol("ϕ")]}, "two different symbols"),
        ({"drift": [v, x < 1]}, "cannot hold x < 1"),
        ({"drift": [v, sympy.Piecewise((1, x > 0), (0, True))]}, "cannot hold Piecewise"),
        ({"diffusion": {x: 1, v: 1}}, "share one noise or have one each"),
        ({"diffusion": {x: 0, v: 1}.items()}, "no clear reading"),
        ({"diffusion": [{k: 0}, {k: 1}]}, "no clear reading"),
        ({"diffusion": Matrix([[0, 1]])}, "1 rows of 2 entries"),
        ({"diffusion": scipy.sparse.eye_array(2).tocsr()}, "no clear reading"),
        ({"diffusion": np.ones((2, 2, 2))}, "not a list"),
    ],
)
def test_arguments_with_no_clear_reading(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plane(**arguments)


def test_a_flat_diffusion_is_one_noise_and_says_so():
    with pytest.warns(SafecheckWarning, match="one noise that all states share"):
        assert plane(diffusion=[1, 2]) == plane(diffusion=[[1], [2]])


@pytest.mark.parametrize(
    ("expr", "text"),
    [
        (log(x, 10, evaluate=False), "log10(x)"),
        (sympy.Pow(sqrt(x), 2, evaluate=False), "sqrt(x)^2"),
        (sympy.Mul(x, 1 / x, evaluate=False), "x/x"),
        (sympy.Add(log(x), -log(x), evaluate=False), "log(x) - log(x)"),
        (sympy.Mul(0, sqrt(x), evaluate=False), "0*sqrt(x)"),
        (sympy.Pow(-2, 2, evaluate=False) * x ** Rational(-3, 2), "4*x^(-3/2)"),
        (sympy.Pow(x**2, Rational(1, 2)) - 2**x + x ** (x + 1), "sqrt(x^2) - 2^x + x^(x + 1)"),
        (sympy.UnevaluatedExpr(x + 1) * x / 3, "(x + 1)*x/3"),
        (sympy.Max(x, 2) - sympy.Min(x, 2) + sympy.sign(x - 2), "max(x, 2) - min(x, 2) + sign(x - 2)"),
        (sympy.cot(x) + sympy.sinh(x) + sympy.asin(x / 4), "cos(x)/sin(x) + sinh(x) + asin(x/4)"),
        (0.1 * x + sympy.Float("0.12345678901234567890123", 23), "x/10 + 0.12345678901234567890123"),
        (sympy.E * sympy.pi * t, "exp(1)*pi*t"),
    ],
    ids=str,
)
def test_each_node_keeps_its_value_and_its_domain(expr, text):
    assert line([expr]) == Model([f"dx = ({text})*dt + dW"], ["1 < x < 3"], {"x": 2})
    if "sign" not in text:
        assert line(safe=[sympy.Lt(expr, 999, evaluate=False), "1 < x < 3"]) == line(safe=[f"{text} < 999", "1<x<3"])


@pytest.mark.parametrize("condition", [sympy.Eq(x, 1), sympy.Ne(x, 1), ~((x < 1) & (x > 0)), sympy.true, x < sympy.oo])
def test_conditions_that_are_not_inequalities(condition):
    with pytest.raises(InputError, match=r"cannot hold|already turned"):
        line(safe=[condition])


def test_an_assumption_on_a_state_must_hold_where_paths_run():
    assert line([sqrt(p**2)], state=p) == line([x])
    with pytest.raises(InputError, match="x_is_assumed_positive"):
        line([sqrt(p**2)], state=p, safe="-1 < x < 3")
    model = line(state=p, safe=[(p > 0) & (p < 3)])  # SymPy drops the first wall.
    assert [str(requirement) for requirement in Model.from_data(model.to_data()).sde.domain] == ["x > 0"]
    with pytest.raises(InputError, match="x_is_assumed_positive"):
        line(state=p, safe="k < x < 3", parameters={k: 1}).with_values({"k": -1})
    with pytest.raises(InputError, match="what it assumes of 'x'"):
        line(state=Symbol("x", integer=True))


@pytest.mark.parametrize(("fact", "good", "bad"), [("positive", 2, -2), ("nonpositive", 0, 1), ("integer", 3, 0.5)])
def test_an_assumption_on_a_parameter_must_hold_for_every_value_set(fact, good, bad):
    gain = Symbol("k", **{fact: True})
    model = line([gain], parameters={gain: good}, horizon=sympy.oo)
    assert model == line([good])
    with pytest.raises(InputError, match=f"k_is_assumed_{fact}"):
        model.with_values({"k": bad})
