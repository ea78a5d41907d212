"""Augmented systems against ones derived by hand, and against SymPy's calculus on the original model."""

import itertools
import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from safecheck import InputError, Model
from safecheck.model.algebra.expressions import Symbol, multiply
from safecheck.model.regions import inequalities
from safecheck.numeric import evaluate
from safecheck.proof.augmentation import augment
from safecheck.proof.generator import covariance, generator
from safecheck.strategies import smooth_models
from tests.model.sympy_form import to_sympy

x, v, t, s, c = sympy.symbols("x v t sin1 cos1")


def line(drift, noise="1", safe="1/2 < x < 1", start="3/4", **others):
    return Model([f"dx = ({drift})*dt + ({noise})*dW"], [safe], {"x": start}, **others)


def equations(sde):
    rows = zip(sde.states, sde.drift, sde.diffusion, strict=True)
    return {name: [sympy.expand(to_sympy(e)) for e in (drift, *noise)] for name, drift, noise in rows}


def test_spring_equals_the_hand_derived_system():
    dynamics = ["dx = v*dt", "dv = (-5*x - 9.81 + v*sin(x))*dt + dW"]
    found = augment(Model(dynamics, ["-2 < x < 0"], {"x": "-9.81/5", "v": 0}, horizon=40).sde)
    g = sympy.Rational(981, 100)
    assert equations(found.sde) == {
        "x": [v, 0],
        "v": [-5 * x - g + v * s, 1],
        "sin1": [v * c, 0],
        "cos1": [-v * s, 0],
    }
    assert [to_sympy(span.low) for span in found.sde.start] == [-g / 5, 0, sympy.sin(-g / 5), sympy.cos(g / 5)]
    assert [to_sympy(identity) for identity in found.identities] == [s**2 + c**2 - 1]


def test_sine_drift_and_cosine_noise_equal_the_hand_derived_system():
    assert equations(augment(line("sin(x)", "cos(x)").sde).sde) == {
        "x": [s, c],
        "sin1": [c * s - s * c**2 / 2, c**2],
        "cos1": [-(s**2) - c**3 / 2, -s * c],
    }


def test_the_ito_term_has_the_frequency_squared():
    found = equations(augment(line("0", "1", "sin(3*x) > -1/2", "0").sde).sde)
    assert found == {"sin1": [-9 * s / 2, 3 * c], "cos1": [-9 * c / 2, -3 * s]}


def assert_agrees(model, point):
    """Everything that `Augmented` promises, at one point of the closed safe set."""
    sde, found = model.sde, augment(model.sde)
    lifted = {**point, **{name: evaluate(meaning, point) for name, meaning in found.definitions.items()}}
    variables = sympy.symbols([*found.sde.states, "t"])
    states, at = sympy.symbols(sde.states), {sympy.Symbol(name): value for name, value in point.items()}
    drift = [to_sympy(rate).evalf(subs=at) for rate in sde.drift]
    noise = sympy.Matrix([[to_sympy(entry).evalf(subs=at) for entry in row] for row in sde.diffusion])
    spread = noise * noise.T

    for expr in (*found.sde.drift, *itertools.chain(*covariance(found.sde)), *inequalities(found.sde.safe_set)):
        assert to_sympy(expr).free_symbols <= set(variables)
        assert to_sympy(expr).is_polynomial(*variables)

    # The generator has order two, so each variable and products of neighbours exercise all its coefficients' kinds.
    names = found.sde.states
    for factors in (*zip(names), *zip(names, (*names[1:], names[0]), strict=True)):
        f = sympy.Mul(*(to_sympy(found.definitions.get(name, Symbol(name))) for name in factors))
        expected = f.diff(t) + sum(rate * f.diff(state) for rate, state in zip(drift, states, strict=True))
        expected += (
            sum(spread[i, j] * f.diff(a).diff(b) for i, a in enumerate(states) for j, b in enumerate(states)) / 2
        )
        image = generator(found.sde, multiply(*map(Symbol, factors)))
        assert evaluate(image, lifted) == pytest.approx(float(expected.xreplace(at)), rel=1e-8, abs=1e-8)

    sides = zip(inequalities(sde.safe_set), inequalities(found.sde.safe_set), strict=True)
    assert all(evaluate(new, lifted) == pytest.approx(evaluate(old, point), abs=1e-9) for old, new in sides)
    assert all(abs(evaluate(identity, lifted)) < 1e-9 for identity in found.identities)
    assert all(evaluate(limit, lifted) >= -1e-12 for limit in found.ranges)


@pytest.mark.parametrize(
    ("drift", "new_states"),
    [
        ("x^3 + pi*x + sqrt(2)", 0),
        ("sin(x) + sin(2*x) + cos(3*x)", 2),
        ("sin(2*x) + cos(3*x)", 2),
        ("cos(x/2) - sin(-x) + sin(x + 1)", 2),
        ("sin(pi*x) + cos(2*pi*(x + 1/8))", 2),
        ("sin(x) + cos(t) + sin(x - t) + cos(x + 2*t)", 4),
        ("sin(x) + sin(1.01*x)", 4),
        ("sin(x) + sin(sqrt(2)*x)", 4),
        ("sin(x^2 + x*t) + cos(2*x*(x + t))", 2),
        ("sin((x + 1)^2 - x^2 - 2*x)", 0),
        ("exp(x) + exp(2*x + 1) + sqrt(exp(x))", 1),
        ("exp(x) + 1/exp(x)", 2),
        ("exp(-t)*x", 1),
        ("1/x + 1/x^2 + 1/(2*x)", 1),
        ("1/(x - 2) + 1/(4 - 2*x)^3", 1),
        ("sqrt(x) + 1/x + x^(3/2) + x^(1/4)", 1),
        ("sqrt(2 - x) + 1/(x - 2)", 1),
        ("x^0.37", 2),
        ("x^(-2.3) + x^(1/3) + sqrt(x)", 3),
        ("x^pi", 2),
        ("log(x)", 2),
        ("tanh(2*x) + tanh(-2*x + t - t)*x", 1),
        ("tan(x)", 1),
        ("atan(-x)", 2),
        ("sin(log(x))", 3),
        ("exp(sin(x))/(2 + cos(x))", 4),
    ],
)
def test_closure_with_few_states(drift, new_states):
    model = line(drift, "1 + x/2", horizon=2)
    assert len(augment(model.sde).definitions) == new_states
    for place, time in ((0.5, 0.0), (0.83, 0.7), (1.0, 2.0)):
        assert_agrees(model, {"x": place, "t": time})


@settings(max_examples=25, derandomize=True, deadline=None)
@given(smooth_models(), st.data())
def test_closure_of_generated_models(model, data):
    point = {name: data.draw(st.floats(-1, 1)) for name in model.sde.states} | {"t": data.draw(st.floats(0, 1))}
    if any(evaluate(side, point) < 0 for side in inequalities(model.sde.safe_set)):
        point = {name: float(evaluate(span.low)) for name, span in zip(model.sde.states, model.sde.start, strict=True)}
        point["t"] = 0.0
    assert_agrees(model, point)


def test_an_angle_is_dropped_only_if_nothing_else_uses_it():
    def states(steering, safe):
        dynamics = ["dx = cos(a)*dt", f"da = ({steering})*dt + dW"]
        return augment(Model(dynamics, safe, {"x": 0, "a": 0}).sde).sde.states

    assert states("-sin(a)", ["abs(x) < 1"]) == ("x", "sin1", "cos1")
    assert "a" in states("-a", ["abs(x) < 1"])
    assert "a" in states("0", ["abs(x) < 1", "a < 1"])
    assert "a" in states("exp(a)", ["abs(x) < 1"])


@pytest.mark.parametrize("noise", ["sqrt(x)", "sqrt(x*(1 - x))", "2*sqrt(x)*sqrt(1 - x)", "x^(3/2) + sqrt(x)"])
def test_square_root_noise_needs_no_state(noise):
    model = line("1 - x", noise, "0 < x < 1")
    assert not augment(model.sde).definitions
    assert_agrees(model, {"x": 0.3, "t": 0.0})


def test_square_root_noise_beside_new_states_and_shared_with_another_state():
    assert_agrees(line("sin(x)", "sqrt(x*(2 + cos(x)))", "0 < x < 1"), {"x": 0.3, "t": 0.0})
    shared = Model(["dx = sqrt(x)*dW", "dy = dW"], ["1/4 < x < 1"], {"x": 0.5, "y": 0})
    assert len(augment(shared.sde).definitions) == 1
    assert_agrees(shared, {"x": 0.3, "y": 2.0, "t": 0.0})


def test_a_pole_that_only_the_shape_of_the_safe_set_excludes():
    dynamics = ["dx = x/sqrt(x^2 + y^2)*dt + dW1", "dy = exp(x)*dW2"]
    assert_agrees(Model(dynamics, ["1 < x^2 + y^2 < 4"], {"x": 1.5, "y": 0}), {"x": 0.0, "y": -1.0, "t": 0.0})


@pytest.mark.parametrize(
    ("drift", "safe", "term"),
    [
        ("sqrt(x)", "0 < x < 1", "sqrt(x)"),
        ("x^(3/2)", "0 < x < 1", "x^(3/2)"),
        ("x^0.37", "0 < x < 1", "x^(37/100)"),
        ("sin(sqrt(x))", "0 < x < 1", "sin(sqrt(x))"),
        ("sqrt(x^2)", "-1 < x < 1", "sqrt(x^2)"),
        ("sqrt(t)", "0 < x < 1", "sqrt(t)"),
        ("1/(x + 5)", "x < 1", "(x + 5)^(-1)"),
        ("tan(x)", "x < 1", "tan(x)"),
    ],
)
def test_a_possible_pole_is_refused_by_name(drift, safe, term):
    sde = line(drift, safe=safe).sde
    with pytest.raises(InputError, match="pole") as caught:
        augment(sde)
    assert term in str(caught.value)


def test_too_many_states_are_refused():
    with pytest.raises(InputError, match="more than 64 new states"):
        augment(line(" + ".join(f"tanh({k}*x)" for k in range(1, 70))).sde)


def test_a_start_box_holds_every_value_of_the_new_states():
    found = augment(line("sin(x)", safe="0 < x < 3", start=[1, 2]).sde)
    spans = [(evaluate(span.low), evaluate(span.high)) for span in found.sde.start[1:]]
    for (low, high), (least, most) in zip(spans, [(math.sin(1), 1), (math.cos(2), math.cos(1))], strict=True):
        assert least - 1e-4 < low <= least < most <= high < most + 1e-4


def test_ranges_are_those_of_the_safe_set():
    (limit,) = augment(line("exp(x)", safe="-1 < x < 1").sde).ranges
    values = evaluate(limit, {"exp1": np.exp([-1.001, -1, 1, 1.001])})
    assert list(values >= 0) == [False, True, True, False]


def test_new_names_avoid_the_users_names():
    model = Model(["dsin1 = sin(sin1)*dt + dW"], ["0 < sin1 < 1"], {"sin1": 0.5})
    assert len(set(augment(model.sde).sde.states)) == 3
    assert_agrees(model, {"sin1": 0.2, "t": 0.0})
