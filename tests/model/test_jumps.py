"""Reading models with jumps. Sizes and rates are compared with expressions that are built by hand."""

from fractions import Fraction

import pytest

import safecheck
from safecheck import InputError, Model
from safecheck.model.algebra.expressions import TIME, Symbol, as_expr
from safecheck.model.sde import Jump

X, V = Symbol("x"), Symbol("v")


def model(dynamics="dx = dW + dN", jumps=None, **others):
    others = {"safe": ["-1 < x < 1"], "initial": {"x": 0}} | others
    return Model(dynamics, jumps={"N": 2} if jumps is None else jumps, **others)


def test_one_jump_moves_several_states_at_a_rate_that_varies():
    sde = model(
        ["dx = v*dt + (k*dN - dHit)*x", "dv = dW - 2*v*dN + 0*dHit"],
        {"N": "busy", "Hit": 0.5},
        initial={"x": 0, "v": 0},
        parameters={"k": 3},
        definitions={"busy": "k + x + t"},
    ).sde
    hit = Jump("Hit", as_expr(Fraction(1, 2)), (("x", -X),))
    assert sde.jumps == (hit, Jump("N", 3 + X + TIME, (("x", 3 * X), ("v", -2 * V))))
    assert sde.noises == ("dW",) and not sde.autonomous


def test_the_stratonovich_correction_leaves_jumps_alone():
    sde = model("dx = x*dW + x*dN", calculus="stratonovich").sde
    assert sde.drift == (X / 2,) and sde.jumps == (Jump("N", as_expr(2), (("x", X),)),)


def test_a_rate_can_be_set_and_tells_models_apart():
    plain, jumping = model("dx = dW", {}), model()
    assert jumping.with_values({"N": 5}).sde.jumps[0].rate == as_expr(5)
    assert len({repr(own.sde) for own in (plain, jumping, jumping.with_values({"N": 5}))}) == 3
    assert jumping.with_values({"N": 0}).sde == plain.sde
    assert Model.from_data(jumping.to_data()) == jumping


def test_without_a_table_of_jumps_their_names_are_the_users():
    own = Model(["dN = dN*dt + jumps*dW"], ["N < 1"], {"N": 0}, parameters={"dN": 2, "jumps": 3})
    assert (own.sde.drift, own.sde.jumps) == ((as_expr(2),), ())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"jumps": {"N": -1}}, "the rate of the jump 'N' is negative"),
        ({"jumps": {"N": "x"}}, "'N', whose rate must not be negative, is undefined at x = -1"),
        ({"jumps": {"N": "k"}, "parameters": {"k": [-1, 1]}}, "rate must not be negative"),
        ({"jumps": {"N": "1 - t"}, "horizon": 2}, "rate must not be negative"),
        ({"jumps": {"N": [1, 2]}}, "must be a number"),
        ({"jumps": {"N": 1, "x": 1}}, "'x' is both a state and a jump"),
        ({"parameters": {"N": 1}}, "'N' is both a parameter and a jump"),
        ({"parameters": {"dN": 1}}, "both the jump 'N' and a parameter"),
        ({"jumps": {"N": 1, "Wind": 1}}, "both the jump 'Wind' and a Brownian motion"),
        ({"jumps": {"N": 1, "M": 1}}, "no equation holds 'dM'"),
        ({"jumps": {}}, "Declare a jump with its rate"),
        ({"dynamics": "dx = dN*dt"}, "must be linear"),
        ({"dynamics": "dx = dN*dW"}, "must be linear"),
        ({"dynamics": "dx = dN^2"}, "must be linear"),
        ({"dynamics": "dx = N*dt + dN"}, "the jump 'N' has no value"),
        ({"jumps": {"N": "dN"}}, "cannot stand here"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        model(**arguments)


@pytest.mark.parametrize("method", ["tube", "reduced", "original"])
def test_a_method_without_jumps_says_so(method):
    with pytest.raises(InputError, match="cannot handle jumps"):
        safecheck.bound(model(horizon=1), "P(tau <= 1)" if method == "tube" else "E[tau]", method=method)
