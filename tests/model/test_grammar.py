"""What model text means, and what is said about text that means nothing."""

import re
from fractions import Fraction

import pytest

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.expressions import ONE, ZERO, Number, Symbol, substitute
from safecheck.model.quantities import ExitThrough, Moment
from safecheck.numeric import clearance

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing uses")
X = Symbol("x")


def line(equation="dx = dW", **others):
    return Model([equation], others.pop("safe", ["1 < x < 5"]), others.pop("initial", {"x": 3}), **others)


@pytest.mark.parametrize(
    ("text", "value_at_3"),
    [
        ("-x^2", -9),
        ("-2^2", -4),
        ("(-x)^2", 9),
        ("2^3^2", 512),
        ("2**-1*x", "3/2"),
        ("2^-2^2", "1/16"),
        ("x/2*4", 6),
        ("x/2/4", "3/8"),
        ("x/-2*4", -6),
        ("x - 2 - 4", -3),
        ("x - (2 - 4)", 5),
        ("x - -x", 6),
        ("1/-x^2", "-1/9"),
        ("1/-(x*2)", "-1/6"),
        ("0.1 + .2 + 3. + 1E-2", "331/100"),
        ("sqrt(x + 1)^3", 8),
        ("−x² × 2 ÷ 4 · x⁻¹", "-3/2"),
        ("2^2²", 16),
        ("1e−2*x¹⁰", "59049/100"),
        ("cos(π)", -1),
    ],
)
def test_precedence(text, value_at_3):
    (drift,) = line(f"dx = ({text})*dt").sde.drift
    assert substitute(drift, {X: 3}) == Number(Fraction(value_at_3))


def test_differentials_distribute_over_brackets():
    sde = line("dx = -x*(2*dt - (dW_b + dt)/4) + dW_a*3 - dW_b").sde
    assert sde.noises == ("dW_a", "dW_b")
    assert sde.drift == (Fraction(-7, 4) * X,)
    assert sde.diffusion == ((Number(Fraction(3)), X / 4 - 1),)


def test_names_near_reserved_ones_are_the_users():
    parameters = {"tau": 2, "delta": 3, "E": 5, "lambda": 7, "e": 11, "\u00b5": 13}
    sde = Model(
        ["dW = tau*delta*d*dt", "dd = E*lambda*e*\u03bc*dW1"], ["W < 1"], {"W": 0, "d": 0}, parameters=parameters
    ).sde
    assert (sde.states, sde.noises) == (("W", "d"), ("dW1",))
    assert (sde.drift, sde.diffusion) == ((6 * Symbol("d"), ZERO), ((ZERO,), (5005 * ONE,)))


def test_stratonovich_drift_takes_cross_terms():
    # A rotation by a Brownian angle: x = cos(W) has Ito drift -x/2.
    sde = Model(["dx = -y*dW", "dy = x*dW"], ["x > 0"], {"x": 1, "y": 0}, calculus="stratonovich").sde
    assert sde.drift == (-X / 2, -Symbol("y") / 2)


@pytest.mark.parametrize(
    ("condition", "inside", "outside"),
    [
        ("x < 0 or x > 2 and x < 4", [-1, 3], [1, 5]),
        ("(x < 0 or x > 2) and x > -1", [-0.5, 5], [-2, 1]),
        ("((x + 1)) < 5 and ((x > 1))", [3], [1, 4]),
        ("4 >= x > 2", [3], [2, 4]),
        ("1 ≤ abs(x - 1) ≤ 3", [-1, 3], [1, 2, 4, -3]),
    ],
)
def test_conditions(condition, inside, outside):
    region = line(safe=[condition]).sde.safe_set
    assert [x for x in inside + outside if clearance(region, {"x": x}) > 0] == inside


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("dx = -x + dW", "the term '-x' has no dt or dW"),
        ("dx = x*(dt + 1)", "the term '1' has no dt"),
        ("dx = dt*dW", "linear"),
        ("dx = dt^2", "linear"),
        ("dx = sin(dW)", "linear"),
        ("dx = x/dt", "linear"),
        ("dx = dt/dt*dt", "linear"),
        ("dx = 2x*dt", "2*x"),
        ("dx = xdt", "x*dt"),
        ("dx = 1/2(x)*dt", "no operator"),
        ("dx = 0,5*dt", "decimals with a point"),
        ("dx = 1 000*dt", "two numbers"),
        ("dx/dt = x", "dx = v*dt"),
        ("dx = clip(x, 1, -1)*dt", "low limit above"),
        ("dx = e^x*dt", "exp(x)"),
        ("dx = sin x*dt", "brackets"),
        ("dx = (x*dt", "never closed"),
        ("dx = x)*dt", "missing '('"),
        ("dx = max(x, 0,5)*dt", "decimal comma"),
        ("dx = (x < 1)*dt", "a condition stands"),
        ("dx = x²^3*dt", "unexpected '^'"),
        ("dx = xⁿ*dt", "unexpected 'ⁿ'"),
        ("dx = 0/0*dt", "division by zero"),
        ("dx = sqrt(1 - pi)^2*dt", "negative"),
        ("dx = 0*tan(pi/2)*dt", "undefined"),
        ("dx = \x1b[2J", "U+001B"),
        ("dW = dW", "could be a noise"),
        ("dt = dW", "it is the time"),
        ("dx = __import__(x)*dt", "unknown function"),
    ],
)
def test_slips_in_equations(equation, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        line(equation)
    assert "\x1b" not in str(raised.value)


@pytest.mark.parametrize("condition", ["x", "x = 1", "0 < x > 1", "x < 1 and 2", "(x < 1) < 2", "|x| < 1", "x < dt"])
def test_bad_conditions(condition):
    with pytest.raises(InputError, match=r"^safe\[0\]: "):
        line(safe=[condition])


@pytest.fixture
def timed():
    return line(safe={"left-wall": "x > 1", "top": "x < 5"}, horizon="pi", parameters={"s": 0.5, "k": [1, 2]})


def test_quantities_and_claims(timed):
    assert timed.quantity(" E[ τ² ]") == timed.quantity("E[tau**2]") == Moment(2)
    assert timed.quantity("P(exit = left-wall)") == ExitThrough("left-wall")
    survival = timed.quantity("P(tau > 2*s)")
    assert (survival.time, survival.survival, timed.quantity(survival)) == (ONE, True, survival)
    claim = timed.claim("P(τ ≤ π)≥1 − s²")
    assert (str(claim), claim.relation, claim.threshold) == ("P(tau <= pi) >= 1 - s^2", ">=", ONE * Fraction(3, 4))
    assert timed.claim(claim) == claim


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("P(tau <= 3.1415926535897932385) < 1", "past the horizon"),
        ("P(tau <= -1e-30) < 1", "at least 0"),
        ("P(tau < 1) < 1", "Write P(tau <= s)"),
        ("P(tau >= 1) < 1", "Write P(tau > s)"),
        ("P(tau <= k) < 1", "must be a constant"),
        ("E[tau] < k", "must be a constant"),
        ("E[tau] < x", "must be a constant"),
        ("E[tau^0] < 1", "from 1 to 32"),
        ("E[tau^33] < 1", "from 1 to 32"),
        ("E[tau^1.5] < 1", "from 1 to 32"),
        ("E[tau]^2 < 1", "expected <="),
        ("E[tau] = 1", "expected <="),
        ("E[x] < 1", "unknown quantity"),
        ("1 < E[tau] < 2", "two claims"),
        ("E[tau] < 1 < 2", "one comparison"),
        ("P(exit = tpo) < 1", "Did you mean 'top'?"),
    ],
)
def test_bad_claims(timed, claim, message):
    with pytest.raises(InputError, match=re.escape(message)):
        timed.claim(claim)
