import functools
import re

import pytest

from safecheck import Model
from safecheck.api import explanation

explain = functools.partial(explanation.explain, time_limit=600)  # So that a busy machine leaves nothing out.
SPRING = Model(["dx = v*dt", "dv = (-5*x + v*sin(x))*dt + 2*dW"], ["-2 < x < 0", "v < 3"], {"x": -1, "v": 0}, horizon=4)


def lines(model, **options):
    return [line.strip() for line in explain(model, **options).splitlines()]


def test_the_spring():
    found = lines(SPRING, degree=8)
    for line in (
        "dv = (v*sin(x) - 5*x)*dt + 2*dW",
        "new states: sin1 = sin(x), cos1 = cos(x)",
        "dcos1 = -v*sin1*dt",
        "Lf = f_t + v*f_x + (v*sin(x) - 5*x)*f_v + 2*f_(v,v)",
        "x + 2 = 0: no noise crosses it, so exit needs outward or zero drift, v <= 0",
        "-v + 3 = 0: noise crosses it, with variance rate 4",
    ):
        assert line in found
    assert any(re.fullmatch(r"auto, first program for E\[tau\]: .*degree 8.* unknowns", line) for line in found)
    assert any("hypothesis holds" in line for line in found)
    assert any(line.startswith("reduced") and "2,574 moments" in line and "2 of side 126" in line for line in found)


def test_the_printed_equations_are_the_same_model():
    dynamics = ["dx = -(x - y)*dt - x/2*dW_a + sqrt(2)*dW", "dy = -y^2/(1 + x^2)*dt - (1 - x)*dW"]
    model = Model(dynamics, ["x^2 + y^2 < 1"], {"x": 0, "y": 0}, calculus="stratonovich")
    found = lines(model)
    again = Model(found[1:3], ["x^2 + y^2 < 1"], {"x": 0, "y": 0}).sde
    assert (again.drift, again.diffusion) == (model.sde.drift, model.sde.diffusion)
    assert "calculus: Ito, converted from Stratonovich" in found


def test_parts_that_do_not_apply_say_why():
    text = explain(Model(["dx = k*sqrt(x)*dt + dW"], ["0 < x", "x < 1 or t < 1"], {"x": 0.5}, parameters={"k": [1, 2]}))
    for phrase in ("cannot make sqrt(x) polynomial", "condition 2 has alternatives", "unknown constants: 1 <= k <= 2"):
        assert phrase in text


def test_a_critical_point_is_shown():
    assert "are both 0 at x = 0" in explain(Model(["dx = dW"], ["x^3 > 0", "x < 1"], {"x": 0.5}))


def test_latex():
    text = explain(SPRING, latex=True)
    assert r"$\mathrm{d}v = \left(v\,\sin\left(x\right) - 5\,x\right)\,\mathrm{d}t + 2\,\mathrm{d}W$" in text
    assert r"$v \le 0$" in text


def test_user_text_is_escaped():
    model = Model(
        ["dθ = -x_1*dt + dW_gust", "dx_1 = dt"],
        {"left_wall": "θ > -1"},
        {"θ": 0, "x_1": 0},
        name="50% of $5 \\textbf{a} & b_2 ^^5c #1\x1b[2J",
    )
    text = explain(model, latex=True)
    assert r"50\% of \$5 \textbackslash{}textbf\{a\} \& b\_2 \textasciicircum{}\textasciicircum{}5c \#1" in text
    assert text.isascii()
    assert not re.search(r"(?<!\\)(?<!partial)_", text)
    assert "\x1b" not in text + explain(model)


@pytest.mark.parametrize(
    ("drift", "shown"),
    [
        ("x + clip(-3*x, -1, 2)", "(clip(-3*x, -1, 2) + x)*dt"),
        ("-10*clip(x, -pi/6, pi/6)", "-10*clip(x, -1/6*pi, 1/6*pi)*dt"),
        ("x*min(x, 1, x^2)", "x*min(x, 1, x^2)*dt"),
        ("2*max(abs(x), min(x^2, 1/2)) - sign(x)", "(2*max(abs(x), min(x^2, 1/2)) - sign(x))*dt"),
        ("clip(x, -x^2, x^2)", "clip(x, -x^2, x^2)*dt"),
    ],
)
def test_controllers_are_shown_as_written(drift, shown, monkeypatch):
    model = Model([f"dx = ({drift})*dt + dW"], ["abs(x) < 1"], {"x": 0})
    assert f"dx = {shown} + dW" in explain(model)
    monkeypatch.setattr("safecheck.api.explanation.outline", lambda *_: "")  # It takes seconds, and has just been run.
    assert "call" not in explain(model, latex=True).split("Augmented")[0]


def test_a_network_is_shown_by_its_definitions():
    layers = {f"h{k + 1}": f"tanh(h{k}) + max(h{k}/2, x)" for k in range(30)}
    model = Model(["dx = u*dt + dW"], ["abs(x) < 1"], {"x": 0}, definitions={"h0": "x", **layers, "u": "sin(h30)"})
    page = explain(model)
    assert "dx = u*dt + dW" in page and "where u = sin(part" in page and "#" not in page and len(page) < 20_000
