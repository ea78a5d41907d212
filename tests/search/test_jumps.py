"""Bounds on models with jumps, against values that are known independently."""

import math

import pytest
from scipy.stats import poisson

import safecheck
from safecheck import InputError, Model, Stop
from safecheck.api.explanation import explain
from safecheck.moments import polynomial_system
from safecheck.references import reference

KNOCKED_OUT = Model("dx = dW + 5*dN", ["abs(x) < 1"], {"x": 0}, jumps={"N": 1})
RESET = Model("dx = dW - x*dN", ["abs(x) < 1"], {"x": 0}, jumps={"N": 2})
YULE = Model("dx = dN", ["0 < x < 5"], {"x": 1}, jumps={"N": "x"})
CRASHES = Model("dx = -0.3*x*dN", ["x > 0.4"], {"x": 1}, jumps={"N": 2})
INSURER = Model("dx = 1.5*dt - dN", {"ruin": "x > 0", "rich": "x < 3"}, {"x": 2}, jumps={"N": 1})
PAIR = Model(["dx = dW + 9*y*dN", "dy = -y*dN/2"], ["abs(x) < 1", "0.2 < y < 2"], {"x": 0, "y": 1}, jumps={"N": 1})
KNOCKED_OUT_MEAN = 1 - 1 / math.cosh(math.sqrt(2))


def survival(capital):
    """The classical chance of never being ruined by claims of size 1, which take 2/3 of the premium."""
    terms = ((2 / 3 * (k - capital)) ** k / math.factorial(k) * math.exp(2 / 3 * (capital - k)) for k in range(capital))
    return sum(terms) / 3


@pytest.mark.parametrize(
    ("model", "quantity", "truth", "options"),
    [
        (KNOCKED_OUT, "E[tau]", KNOCKED_OUT_MEAN, {"rtol": 1e-5}),
        (RESET, "E[tau]", (math.cosh(2) - 1) / 2, {"rtol": 1e-4, "method": "global"}),
        (YULE, "E[tau]", 1 + 1 / 2 + 1 / 3 + 1 / 4, {"rtol": 1e-3}),
        (CRASHES, "E[tau^2]", 3 * 4 / 2**2, {"rtol": 1e-3}),
        (CRASHES, "P(tau <= 1)", poisson.sf(2, 2), {"rtol": 1e-2}),
        (INSURER, "P(exit = rich)", survival(2) / survival(3), {"rtol": 1e-4}),
        (Model("dx = 1.5*dt - dN", ["x > 0"], {"x": 2}, jumps={"N": 1}), "P(tau < inf)", 1 - survival(2), {}),
        (Model("dx = 3*dt + dW - 2*dN", ["x < 1"], {"x": 0}, jumps={"N": 1}), "E[tau]", 1 / (3 - 2), {}),
        (PAIR, "E[tau]", KNOCKED_OUT_MEAN, {"rtol": 2e-2}),
    ],
)
def test_bounds_are_narrow_and_hold_the_value(model, quantity, truth, options):
    found = safecheck.bound(model, quantity, time_limit=600, **options)
    assert found.certified and found.stop is Stop.DONE and found.lower <= truth <= found.upper


def test_what_cannot_handle_jumps_gives_no_answer():
    assert reference(KNOCKED_OUT) is None
    with pytest.raises(InputError, match="cannot handle jumps"):
        polynomial_system(KNOCKED_OUT)


def test_explain_shows_the_jumps():
    text = explain(RESET)
    assert "dx = dW - x*dN" in text and "at the rate 2" in text and "2*(f(0) - f)" in text
