"""Each row of the table of functions, against mpmath; and what kinks, relays and disturbances mean in a model."""

import math
import pickle
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from flint import arb, arb_series

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.balls import ball, ends, to_ball
from safecheck.model.algebra.expressions import ZERO, Expr, Symbol, call, derivative, substitute
from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.model.algebra.intervals import EVERYTHING, enclose
from safecheck.model.sde import Feature, Unsupported
from safecheck.numeric import clearance, evaluate
from tests.model.sympy_form import to_sympy

X, Y = Symbol("x"), Symbol("y")
KINKED = {"abs": abs, "sign": mpmath.sign, "ramp": lambda u: max(u, 0), "sat": lambda u: min(max(u, -1), 1)}
POINTS = [Fraction(k, 7) for k in (-30, -9, -6, -1, 2, 5, 8, 12, 40)]


def true_value(name, u):
    """None where the function is not real."""
    value = (KINKED.get(name) or getattr(mpmath, name))(mpmath.mpf(u.numerator) / u.denominator)
    return None if isinstance(value, mpmath.mpc) else float(value)


def line(drift, noise="1", safe="-5 < x < 5", **others):
    return Model([f"dx = ({drift})*dt + ({noise})*dW"], [safe], {"x": 0.25}, **others)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_slopes_and_series(name):
    node, row = call(name, X), FUNCTIONS[name]
    for u in POINTS:
        found = ball(node, {"x": to_ball(u)})
        if (value := true_value(name, u)) is None:
            assert not found.is_finite() and np.isnan(evaluate(node, {"x": float(u)}))
            assert enclose(node, {"x": (u, u)}) is None
            continue
        exact = to_sympy(node).subs(sympy.Symbol("x"), sympy.Rational(u))
        assert [float(found), evaluate(node, {"x": float(u)}), float(exact)] == pytest.approx([value] * 3)
        assert row.bounds[0] <= value / (math.pi if row.angular else 1) <= row.bounds[1]
        assert not row.odd or true_value(name, -u) == pytest.approx(-value)
        taylor = [float(c) for c in mpmath.taylor(KINKED.get(name) or getattr(mpmath, name), float(u), 3)]
        series = row.series(arb_series([to_ball(u), 1], prec=4))
        assert [float(series[k]) for k in range(4)] == pytest.approx(taylor, abs=1e-9)
        if row.derivative:
            assert evaluate(derivative(node, "x"), {"x": float(u)}) == pytest.approx(taylor[1], abs=1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_enclosures_hold_every_value(name):
    node = call(name, X)
    for low, high in [(a, b) for a in POINTS for b in POINTS if a < b]:
        values = [true_value(name, low + (high - low) * k / 12) for k in range(13)]
        wide = ball(node, {"x": to_ball(low, high)})
        for found in (enclose(node, {"x": (low, high)}), ends(wide) if wide.is_finite() else None):
            assert found is None or all(found[0] - 1e-12 <= value <= found[1] + 1e-12 for value in values)
    if not FUNCTIONS[name].domain:
        for box in (EVERYTHING, (Fraction(-(10**9)), Fraction(10**9))):
            low, high = enclose(node, {"x": box})
            assert all(low <= true_value(name, u) <= high for u in [*POINTS, Fraction(0)])


def test_no_series_where_a_function_is_not_smooth():
    for name, point in [("asin", 1), ("acos", -1), ("abs", 0), ("sign", 0), ("sat", 1)]:
        series = FUNCTIONS[name].series(arb_series([arb(point), 1], prec=3))
        assert series is None or not series[1].is_finite()


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("max(x, 1) + min(2*x, x^2, 3)", lambda x: max(x, 1) + min(2 * x, x * x, 3)),
        ("clip(3*x, -1, 2)", lambda x: min(max(3 * x, -1), 2)),
        ("clip(x^3, -1 - x^2, 1 + x^2)", lambda x: min(max(x**3, -1 - x * x), 1 + x * x)),
        ("clip(x, 2, 2) + clip(pi, 0, 3)*x", lambda x: 2 + 3 * x),
        ("x*abs(x) - max(abs(x - 1), abs(x + 2))", lambda x: x * abs(x) - max(abs(x - 1), abs(x + 2))),
        ("ln(x + 6) - log10(x + 6) + Sin(x)", lambda x: math.log(x + 6) - math.log10(x + 6) + math.sin(x)),
    ],
)
def test_calls_in_equations_and_conditions(text, function):
    drift = line(text).sde.drift[0]
    assert line(drift.text).sde.drift[0] == drift
    region = line(0, safe=f"{text} < 0.77 and -5 < x < 5").sde.safe_set
    for x in np.arange(-4.75, 5, 0.25):
        assert evaluate(drift, {"x": x}) == pytest.approx(function(x))
        assert (clearance(region, {"x": x}) > 0) == (function(x) < 0.77)


def test_new_functions_are_still_names():
    model = line("max*sign + max(x, clip)", parameters={"max": 2, "sign": -1, "clip": 0})
    assert evaluate(model.sde.drift[0], {"x": 3.0}) == 1


def test_the_sign_of_zero_is_never_one_number():
    assert enclose(call("sign", 0), {}) == (-1, 1)
    assert enclose(line("sign(x)^2").sde.drift[0], {"x": (Fraction(0), Fraction(0))}) == (0, 1)
    sde = line("sign(k*x) - sign(k)", parameters={"k": 0}).sde
    assert [(str(span.low), str(span.high)) for _, span in sde.disturbances] == [("-1", "1")] * 2
    assert sde.drift[0].names == {name for name, _ in sde.disturbances}
    with pytest.raises(InputError, match="would become one"):
        substitute(call("sign", X) - call("sign", Y), {X: ZERO, Y: ZERO})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"safe": "sign(x) < 0.5"}, "cannot hold sign"),
        ({"safe": "x < 1 + w"}, "cannot depend on the disturbance 'w'"),
        ({"noise": "sign(x)", "calculus": "stratonovich"}, "cannot hold sign"),
        ({"noise": "1 + w", "calculus": "stratonovich"}, "cannot hold the disturbance 'w'"),
        ({"noise": "clip(x, 0, x)"}, "undefined at x = -"),
        ({"noise": "asin(x)"}, "undefined at x = "),
        ({"noise": "sqrt(w)"}, "undefined at w = -"),
        ({"horizon": "2 + w"}, "must be a constant"),
        ({"parameters": {"k": "w"}}, "must be a constant"),
        ({"parameters": {"w": 1}}, "both a parameter and a disturbance"),
    ],
)
def test_terms_with_no_sound_reading(arguments, message):
    with pytest.raises(InputError, match=message):
        line("w", disturbances={"w": [-0.5, 0.5]}, **arguments)


def test_stratonovich_noise_may_have_a_kink():
    drift = line(0, "1 + max(x, 0)", calculus="stratonovich").sde.drift[0]
    assert list(evaluate(drift, {"x": np.array([-2.0, 2.0])})) == [0, 1.5]


def test_disturbances_can_be_set():
    model = line("w", disturbances={"w": ["-a", "a"]}, parameters={"a": 0.5})
    assert model.with_values({"a": 2}).sde == model.with_values({"w": "[-2, 2]"}).sde != model.sde
    assert model.with_values({"w": 3}).sde == line(3).sde
    assert "disturbances" in repr(model.sde) and "disturbances" not in repr(line(3).sde)


def test_a_consumer_refuses_what_it_does_not_list():
    sde = line("abs(x) + sign(x) + w", disturbances={"w": [0, 1]}).sde
    assert sde.handled_by("it", Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES) is sde
    with pytest.raises(Unsupported, match=r"^it cannot handle sign in the dynamics, nor disturbances$"):
        sde.handled_by("it", Feature.KINKS)
    assert sde.mapped(lambda e: e).with_equations(sde.equations) == sde


@pytest.mark.parametrize("use", [evaluate, ball, str])
def test_an_unknown_node_is_refused(use):
    class Jump(Expr):
        pass

    with pytest.raises(InputError, match="cannot handle Jump"):
        use(Jump())


def test_a_network_stays_a_graph():
    rng, inputs = random.Random(1), {"x": 0.3}
    values, layer, definitions = dict(inputs), ["x"], {}
    for depth, width in enumerate([8] * 9 + [1]):  # Written out, it would have 8^9 terms.
        for name in (names := [f"h{depth}_{k}" for k in range(width)]):
            weights = {source: round(rng.gauss(0, 0.5), 3) for source in layer}
            definitions[name] = "tanh(" + " + ".join(f"{w}*{source}" for source, w in weights.items()) + ")"
            values[name] = math.tanh(sum(w * values[source] for source, w in weights.items()))
        layer = names
    sde = line(layer[0], definitions=definitions).sde
    assert sde.features == {Feature.NETWORKS} and pickle.loads(pickle.dumps(sde)) == sde
    drift = sde.drift[0]
    assert evaluate(drift, inputs) == pytest.approx(values[layer[0]])
    rise = (evaluate(drift, {"x": 0.300001}) - evaluate(drift, {"x": 0.299999})) / 2e-6
    assert evaluate(derivative(drift, "x"), inputs) == pytest.approx(rise, rel=1e-4)
    assert float(enclose(substitute(drift, {X: Y / 10}), {"y": (3, 3)})[0]) == pytest.approx(values[layer[0]])
