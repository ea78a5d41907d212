"""The reader never joins, drops or reinterprets text in silence, and its messages name the real cause."""

import math
import re
import warnings
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model, load

pytestmark = pytest.mark.filterwarnings("error::safecheck.errors.SafecheckWarning")
PLANE = {"dynamics": ["dx = dW1", "dy = dW2"], "safe": ["-2 < x < 2 and -1 < y < 3"], "initial": {"x": 0.5, "y": 1.5}}


def plane(**changes):
    return Model.from_data(PLANE | changes)


def drift(text, **others):
    return {"dynamics": [f"dx = {text}*dt + dW1", "dy = dW2"], **others}


def start(value):
    return {"initial": {"x": value, "y": 1.5}}


def claim(text):
    return {"claims": [text], "horizon": 4}


@pytest.mark.parametrize("gap", ["\n", "\r\n", "\r", " \n\n  ", "\f", "\v", "\x85", "\u2028", "\u2029", "\u200b\n"])
@pytest.mark.parametrize(
    "second", ["-1 < y < 3", "- 1 < y", "−1 < y", "–1 < y", "+1 < y", "-y < 1", "-y > -3", "y < 3"]
)
def test_conditions_on_two_lines_are_not_joined(gap, second):
    for text in (f"-2 < x < 2{gap}{second}", f"(x < 2{gap}{second}) or x < 0"):
        with pytest.raises(InputError, match="line break"):
            plane(safe=text)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ({"dynamics": ["dx = -x*dt\n  - y*dt\n  + dW1", "dy =\n dW2"]}, drift("(-x - y)")),
        ({"safe": "x\n - y < 2 and\n -1 < y\n - x"}, {"safe": "x - y < 2 and -1 < y - x"}),
        ({"safe": "-2 < x -\n y < 2"}, {"safe": "-2 < x - y < 2"}),
        ({"safe": "-2 < (x\n - y) < 2"}, {"safe": "-2 < x - y < 2"}),
        (drift("u", definitions={"u": "-x\n-y"}), drift("(-x - y)")),
        ({"safe": "x < 2 && y < 3 || x < 0"}, {"safe": "x < 2 and y < 3 or x < 0"}),
        ({"safe": "x < 2 AND y < 3 ∨ x < 0"}, {"safe": "x < 2 and y < 3 or x < 0"}),
        (drift("AND", parameters={"AND": 2}), drift("2")),
        (drift("Sin(x)*ARCTAN(y)*ln(3 + x)"), drift("sin(x)*atan(y)*log(3 + x)")),
        (drift("5%*(1 - 10 %)"), drift("0.045")),
        (drift("3·10⁻³·x²·2"), drift("0.006*x^2")),
        (drift("ϕ*(x₁ + x1)", parameters={"φ": 2, "x1": 3}), drift("12")),
        (start("1 – 0.25"), start(0.75)),
        (claim("Pr(tau <= 1) <= 1%"), claim("P(tau <= 1) <= 0.01")),
        ({"Horizon": 4}, {"horizon": 4}),
        *(({"horizon": endless}, {}) for endless in (math.inf, np.inf, "inf", "∞", Decimal("Infinity"))),
        ({"horizon": "inf", "parameters": {"inf": 4}}, {"horizon": 4}),
        *((start(tenth), start("1/10")) for tenth in (np.float32(0.1), np.float64(0.1), Fraction(1, 10))),
        (start(mpmath.mpf(1 / 3)), start("0.3333333333333333")),
    ],
)
def test_forms_with_one_meaning(typed, plain):
    found, expected = plane(**typed), plane(**plain)
    assert found.sde == expected.sde and Model.from_data(found.to_data()) == found
    assert [(c.quantity, c.threshold) for c in found.claims] == [(c.quantity, c.threshold) for c in expected.claims]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": "dx = dW1\ndy = dW2"}, "several equations"),
        ({"dynamics": "dx = dW1, dy = dW2"}, "several equations"),
        ({"dynamics": "dx = dW1 dy = dW2"}, "several equations"),
        ({"dynamics": "dx = dW1; dy = dW2"}, "one equation"),
        ({"dynamics": [*PLANE["dynamics"], "dW1*dW2 = 0.6*dt"]}, "r*dW1 + sqrt(1 - r^2)*dW2"),
        ({"dynamics": ["dx = dW(t)", "dy = 0"]}, "'dW' takes no argument"),
        ({"dynamics": ["dx(t) = dW", "dy = 0"]}, "Leave out (t)"),
        *(({"dynamics": [f"dx = {name}", "dy = 0"]}, "Noises are called dW") for name in ("dB", "dZ", "dB_1", "dw2")),
        ({"safe": "x in [-1, 1]"}, "-1 < x < 1"),
        ({"safe": "x ∈ [-1, 1]"}, "-1 < x < 1"),
        ({"safe": "x < 30 deg"}, "30*pi/180"),
        ({"safe": "x < 3 m"}, "no units"),
        ({"safe": "not x > 1"}, "no 'not'"),
        ({"safe": "x == 1"}, "Conditions use <"),
        (drift("0.5*np.sin(x)"), "write sin with no module"),
        (drift("(x if x else 1)"), "min, max, clip"),
        (drift("x[0]"), "no vectors"),
        (drift("atanh(x)"), "log((1 + x)/(1 - x))/2"),
        (drift("log(x, 2)"), "log(x)/log(b)"),
        (drift("sqtr(x)"), "Did you mean 'sqrt'?"),
        (drift("kk", parameters={"k": 1}), "Did you mean 'k'?"),
        (drift("Exp(1 - x)", parameters={"Exp": 2}), "could be your name"),
        (drift("(x + 5%)"), "a share of the other term"),
        (drift("0·5"), "decimal point"),
        (drift("min(x,0,5)"), "decimal comma"),
        (drift("ϕ*φ", parameters={"φ": 2}), "same name"),
        (drift("𝐱*x"), "same name"),
        (drift("ϖ"), "same name"),
        ({"dynamics": ["dx = dW_ϵ", "dy = dW_ε"]}, "same name"),
        (start("0.1–0.2"), "could be a range"),
        (start("0.5\n-0.5"), "could be a range"),
        (claim("E[tau] >= 0.9\nE[tau] <= 1.1"), "several claims"),
        (claim("E[tau] <= 2\n-1 < E"), "one comparison"),
        (claim("P(tau <= horizon) < 1"), 'set horizon = "T"'),
        (claim("P(tau <= T) < 1"), 'set horizon = "T"'),
        ({"unsafe": ["x > 1"]}, "state the opposite"),
        ({"claim": []}, "Did you mean 'claims'?"),
        ({"SAFE": ["x < 1"]}, "given twice"),
        ({"horizon": -math.inf}, "not a finite number"),
        ({"horizon": np.timedelta64(5, "ms")}, "not timedelta64"),
        ({"safe": {"x < 1", "y < 2"}}, "not set"),
        ({"safe": b"x < 1"}, "not bytes"),
        ({"dynamics": {"dx = dW1": 1}}, "not a table"),
        ({"claims": iter(["E[tau] < 1"])}, "must be a list"),
        (start(np.array([0.0, 1.0])), "not ndarray"),
        (start({0, 1}), "not set"),
        (start(True), "true or false"),
        (start(1j), "not complex"),
    ],
)
def test_a_refusal_names_its_cause(changes, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        plane(**changes)
    assert "Write a product" not in str(raised.value) and ("Did you" in message) == ("Did you" in str(raised.value))


@pytest.mark.parametrize(
    "changes",
    [
        *(drift(f"{name}(x)") for name in ("sinc", "cosec", "asinh", "log2", "exp2", "tanhc", "cot", "sqr", "signbit")),
        *(drift(name, parameters={"k1": 1, "speed_x": 2, "rate": 3}) for name in ("k2", "k", "speed_y", "drate", "z")),
        *({key: 1} for key in ("safety", "states", "time", "initial2", "noise")),
    ],
    ids=str,
)
def test_no_hint_offers_another_meaning(changes):
    with pytest.raises(InputError) as raised:
        plane(**changes)
    assert "Did you mean" not in str(raised.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dynamics": ["dx = dW1", "dy = dW_1"]}, "two independent noises"),
        ({"dynamics": ["dx = dW", "dy = dW_t"]}, "two independent noises"),
        ({"dynamics": ["dx = dWdt", "dy = 0"]}, "not a product"),
        ({"parameters": {"T": 5}}, "nothing uses the parameter 'T'. To stop at that time"),
        ({"definitions": {"u": "-x"}}, "nothing uses the definition 'u'"),
        ({"disturbances": {"w": [0, 1]}}, "nothing uses the disturbance 'w'"),
        ({"safe": "-2 < x < 2-1 < y < 3"}, "one chain"),  # Python joins two strings if the comma is left out.
        (drift("x^1/2"), "x^(1/2)"),
        (drift("-\nu", definitions={"u": "x"}), "Greek letter"),
        (claim("P(tau <= 1) <= 5"), "at most 1"),
    ],
)
def test_a_doubt_is_a_warning(changes, message):
    with pytest.warns(SafecheckWarning, match=re.escape(message)):
        model = plane(**changes)
    with warnings.catch_warnings(action="error"):
        model.with_values({"x": 0})  # Not again for each point of a sweep.


def test_a_parameter_is_used_wherever_it_stands():
    names = {"a": 0.5, "b": "2*c", "c": 2, "p": 0.1, "s": 1}
    assert plane(**start("a"), parameters=names, horizon="b", claims=["P(tau <= s) < p"]).sde.horizon.value == 4


def test_files(tmp_path):
    path = tmp_path / "model.toml"
    text = 'DYNAMICS = ["dx = k*dW"]\nSafe = ["abs(x) < 1"]\nhorizon = inf\n[Initial]\nx = 0\n[PARAMETERS]\nk = 2\n'
    path.write_text(text)
    assert load(path) == Model(["dx = 2*dW"], ["abs(x) < 1"], {"x": 0})
    assert load(path, {"k": "[min(1, 2), 3]"}) == load(path, {"k": (1, 3)})
    with pytest.raises(InputError, match="set twice"):
        load(path, {"k": 1, " k": 2})
    path.write_text(text.replace("k = 2", 'k = "2 m"'))
    with pytest.raises(InputError, match=r"model.toml:7: numbers carry no units"):
        load(path)
    path.write_text("# The calculus\u2028calculus = 'stratonovich'\n" + text)
    with pytest.raises(InputError, match="comment holds a line break"):
        load(path)
