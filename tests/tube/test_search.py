"""What the search reaches on robots of several kinds, and what it says when it falls short."""

import numpy as np
import pytest

import safecheck
from safecheck.search.method import Inapplicable
from tests.tube.making import exit_chance, scalar, searched

MILLIONTH = 1e-6


def spring(force="-4*sin(x) - 3*v", safe="abs(x) < 0.22", noise=0.15, start=0, horizon=10, **more):
    dynamics = ["dx = v*dt", f"dv = ({force})*dt + {noise}*dW"]
    return safecheck.Model(dynamics=dynamics, safe=[safe], initial={"x": start, "v": 0}, horizon=horizon, **more)


def network(width):
    """Two tanh layers with random weights, and a last layer fitted to a PD law."""
    draw = np.random.default_rng(0)
    first, second = draw.normal(size=(width, 2)) / 2, draw.normal(size=(width, width)) / width**0.5
    points = draw.normal(size=(500, 2)) / 3
    features = np.tanh(np.tanh(points @ first.T) @ second.T)
    last = np.linalg.solve(features.T @ features + np.eye(width), features.T @ points @ [-20, -6])

    def mixed(weights, names):
        return " ".join(f"{weight:+.4f}*{name}" for weight, name in zip(weights, names, strict=True))

    inner = {f"h{i}": f"tanh({mixed(row, 'xv')})" for i, row in enumerate(first)}
    outer = {f"k{i}": f"tanh({mixed(row, inner)})" for i, row in enumerate(second)}
    return spring("9.81*sin(x) + u", "abs(x) < 0.1", 0.12, definitions=inner | outer | {"u": mixed(last, outer)})


def chain(count):
    """Pendulums in a row, each tied to the one before."""
    dynamics = [f"dx{i} = v{i}*dt" for i in range(count)]
    dynamics += [f"dv{i} = (x{(i - 1) % count} - 5*sin(x{i}) - 3*v{i})*dt + 0.15*dW{i}" for i in range(count)]
    safe = [f"abs(x{i}) < 0.22" for i in range(count)]
    return safecheck.Model(dynamics, safe, {f"{s}{i}": 0 for s in "xv" for i in range(count)}, horizon=10)


ROBOTS = {
    "a start box": lambda: spring(start=[-0.05, 0.05], safe="abs(x) < 0.25"),
    "a start away from rest, near the wall": lambda: spring(start=0.2, safe="abs(x) < 0.3"),
    "an interval parameter": lambda: spring("-k*sin(x) - 3*v", parameters={"k": [4, 4.5]}),
    "dry friction": lambda: spring("-4*x - 3*v - 0.05*sign(v)"),
    "a round room": lambda: spring(safe="x^2 + v^2/4 < 0.1"),
    "an unstable plant for a short time": lambda: spring("sin(x)", horizon=0.4),
    "a tanh network": lambda: network(12),
    "twenty states": lambda: chain(10),
    "tracking past an obstacle": lambda: spring(
        "-4*sin(x - sin(t)/2) - 3*v", "(t - 2)^2 + (x - 1)^2 > 0.09", horizon=3
    ),
    "a car that drives on": lambda: safecheck.Model(
        ["dx = v*cos(h)*dt", "dy = v*sin(h)*dt", "dv = 2*(20 - v)*dt + 0.3*dW1", "dh = (-0.2*y - 4*h)*dt + 0.02*dW2"],
        ["abs(y) < 0.9"],
        {"x": 0, "y": 0, "v": 20, "h": 0},
        horizon=60,
    ),
}


@pytest.mark.parametrize("name", ROBOTS)
def test_one_in_a_million_is_proved(name):
    entry, _ = searched(ROBOTS[name](), atol=MILLIONTH)
    assert entry.upper <= MILLIONTH


def test_units_change_nothing():
    """Millimetres, kilometres a second and kiloseconds."""
    dynamics = ["dx = 10^9*v*dt", "dv = (-4*sin(x/1000) - 3000*v)*dt + 0.00015*sqrt(1000)*dW"]
    scaled = safecheck.Model(dynamics, ["abs(x) < 220"], {"x": 0, "v": 0}, horizon=0.01)
    plain, other = (searched(model, atol=MILLIONTH)[0] for model in (spring(), scaled))
    assert float(other.upper) == pytest.approx(float(plain.upper), rel=0.01)


def test_a_false_claim_on_a_nonlinear_model_is_refuted_by_a_push():
    model = scalar("(-x + x^3/5)*dt + 0.3*dW", "x < 0.7", horizon=4)
    entry, _ = searched(model)
    truth = exit_chance(lambda x: -x + x**3 / 5, lambda x: 0.3, 0, 4, -1.5, 0.7)
    assert any(segment.push for segment in entry.lower_proof.segments)
    assert truth / 2000 < entry.lower < truth


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (scalar("(-x + x^3)*dt + 0.2*dW", "abs(x) < 1.2", horizon=10), ["term x^3", "guard lets x stray"]),
        (scalar("(push - x)*dt + dW/9", horizon=10, disturbances={"push": [-1, 1]}), ["range of push"]),
        (scalar("-x*dt + (1 + 9*x^2)/6*dW", horizon=10), ["the noise"]),
        (scalar("-log(x)*dt + 0.45*dW", "0.01 < x < 9", start=1, horizon=10), ["log(x)"]),
        (scalar("-x*dt + dW", horizon=10), ["not rare"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_a_shortfall_names_its_cause(model, words):
    _, note = searched(model, atol=MILLIONTH)
    assert all(word in note for word in words), note


@pytest.mark.parametrize(
    ("model", "quantity"),
    [(scalar("dW"), "P(tau <= 1)"), (scalar("dW"), "E[tau]"), (scalar("dW/9", horizon=None), "E[tau]")],
)
def test_auto_leaves_ordinary_small_models_to_the_splines(model, quantity):
    with pytest.raises(Inapplicable):
        searched(model, quantity, method="auto")
