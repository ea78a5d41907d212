"""How a model gives a random start or a set of starts, and what refuses them."""

from fractions import Fraction as F

import pytest
import sympy
from scipy.special import ndtr

import safecheck
from safecheck import InputError, InvalidCertificate, Model, SafecheckWarning
from safecheck.api.explanation import explain
from safecheck.api.store import fingerprint
from safecheck.model.start import starts_safe
from safecheck.moments import polynomial_system
from safecheck.references import reference
from tests.certificate.forging import brownian

DISC, SQUARE = ["x^2 + y^2 < 1"], {"x": [-1, 1], "y": [-1, 1]}


def planar(starts, initial=SQUARE, safe=DISC, **more):
    return Model(["dx = dW1", "dy = dW2"], safe, initial, starts=starts, **more)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("normal(0)", "takes 2 arguments, not 1"),
        ("normal(0,5, 1)", "takes 2 arguments, not 3"),
        ("normal(0, -1)", "standard deviation of .* is negative"),
        ("uniform(1, 0)", "width of .* is negative"),
        ("normal(x, 1)", "must be a constant"),
        ("normal(0, 1) + 1", "must be the whole start"),
        ("2*normal(0, 1)", "with nothing around it"),
        (["normal(0, 1)", 1], "with nothing around it"),
        ("gaussian(0, 1)", r"normal\(mean, sd\)"),
        ("normal(0, 1", "never closed"),
    ],
)
def test_bad_draws(start, message):
    with pytest.raises(InputError, match=message):
        brownian(start)


def test_a_parameter_cannot_be_drawn():
    with pytest.raises(InputError, match="add a state with dk = 0"):
        brownian("k", parameters={"k": "normal(0, 1)"})


@pytest.mark.parametrize(
    ("starts", "more", "message"),
    [
        (["x^2 + y^2 <= -1"], {}, "no point of the box"),
        (["x >= 2"], {}, "no point of the box"),
        (["x^2 + y^2 <= 1.1"], {}, "set of starts crosses"),
        (["x^2 + y^2 <= 1/4 or x >= 0.99"], {}, "set of starts crosses"),
        (["x + y"], {}, "expected an inequality"),
        (["x^2 + y^2 <= t"], {}, "cannot depend on 't'|cannot depend on t"),
        (["sqrt(x)^2 + y^2 <= 1/4"], {}, "may be undefined at a start"),
        (["x^2 + y^2 <= 1/4"], {"initial": {"x": "normal(0, 1)", "y": 0}}, "cannot cut a draw"),
        (["x^2 + y^2 <= w"], {"disturbances": {"w": [0, 0.1]}}, "disturbance"),
    ],
)
def test_bad_sets(starts, more, message):
    with pytest.raises(InputError, match=message):
        planar(starts, **more)


@pytest.mark.parametrize(
    ("safe", "inside", "touching"),
    [
        (DISC, "2*x^2 + 2*y^2 <= 1.9999", "2*x^2 + 2*y^2 <= 2.001"),
        (["x + y < 1"], "x + y <= 0.9999", "x + y <= 0.9 or x + y <= 1.5"),
        (DISC, "(x - 0.3)^2 + y^2 <= 0.69^2", "(x - 0.3)^2 + y^2 <= 0.71^2"),
    ],
)
def test_a_set_may_come_close_to_a_wall_but_not_cross_it(safe, inside, touching):
    assert starts_safe(planar([inside], safe=safe).sde)
    with pytest.raises(InputError, match=r"set of starts crosses|cannot tell"):
        planar([touching], safe=safe)


def test_an_interval_may_not_cross_a_wall_that_no_draw_decides():
    """A proof may leave y out, and then nothing would see the unsafe starts."""
    with pytest.raises(InputError, match="start box crosses"):
        planar([], {"x": [0, 2], "y": "normal(0, 1)"}, ["abs(x) < 1"])


def test_a_cancelled_term_does_not_make_a_draw_unsafe():
    with pytest.raises(InputError, match="may be undefined at the start"):
        Model(["dx = dW"], ["0 < sqrt(x)^2 < 1"], {"x": "normal(1/2, 1)"})


def test_an_assumption_on_a_symbol_is_not_met_by_a_normal_mean():
    x = sympy.Symbol("x", positive=True)
    with pytest.raises(InputError, match="undefined"):
        Model.from_sympy([x], [0], [[1]], safe=["x > 0", x < 2], initial={x: "normal(1, 1)"})


def test_the_middle_of_the_box_need_not_be_a_start():
    ring = Model(["dx = dW1/sqrt(x^2 + y^2)", "dy = dW2"], ["1/16 < x^2 + y^2 < 4"], SQUARE, starts=["x^2 + y^2 >= 1"])
    assert safecheck.simulate(ring, paths=50).start["x"] ** 2 <= 1


def test_a_draw_with_no_spread_is_a_point():
    assert brownian("normal(1/2, 0)").sde == brownian("uniform(0.5, 0.5)").sde == brownian(0.5).sde


def test_starts_is_still_a_name_but_not_a_misplaced_list():
    assert brownian("starts", parameters={"starts": 0.5}).sde == brownian(0.5).sde
    with pytest.raises(InputError, match="stands inside"):
        Model.from_data(brownian([0, 0.5]).to_data() | {"parameters": {"starts": ["x <= 1/4"]}})


def test_each_start_is_a_model_of_its_own():
    starts = [0, [-0.5, 0.5], "uniform(-0.5, 0.5)", "normal(0, 0.5)", "normal(0, 0.25)"]
    models = [*map(brownian, starts), brownian([-0.5, 0.5], starts=["x >= 0"])]
    assert len({fingerprint(model.sde) for model in models}) == len({model.sde for model in models}) == 6
    certificate = safecheck.bound(models[2]).certificate
    assert safecheck.verify(certificate, models[0].with_values({"x": "uniform(-1/2, 1/2)"}))
    with pytest.raises(InvalidCertificate, match="another model"):
        safecheck.verify(certificate, models[1])


@pytest.mark.parametrize("model", [brownian("normal(0, 0.1)"), brownian([0, 0.5], starts=["x <= 0"])])
def test_what_needs_a_known_start_says_so(model):
    assert reference(model) is None
    for refusing in (polynomial_system, lambda own: safecheck.bound(own, method="reduced")):
        with pytest.raises(InputError, match=r"cannot handle a (start that is drawn|set of starts)"):
            refusing(model)


def test_the_explanation_shows_the_start():
    assert "x drawn from normal(0, 1/10)" in explain(brownian("normal(0, 0.1)"), time_limit=60)
    assert "no start has: x - 1/4 > 0" in explain(brownian([0, 2], starts=["x <= 1/4"]), time_limit=60)


def test_the_chance_of_an_unsafe_draw_needs_no_search():
    lower, upper = safecheck.bound(brownian("normal(0, 1/8)"), "P(tau <= 0)").exact
    assert (float(lower), float(upper)) == pytest.approx((2 * ndtr(-8),) * 2, rel=1e-12, abs=0)


def test_draws_that_are_all_unsafe_may_fail_several_conditions():
    model = Model(["dx = dW"], {"near": "x < 1", "far": "x < 3"}, {"x": "uniform(2, 6)"})
    with pytest.warns(SafecheckWarning, match="tau is 0"):
        found = [safecheck.bound(model, quantity).exact for quantity in ("E[tau]", "P(exit = near)", "P(exit = far)")]
    assert found[:2] == [(0, 0), (1, 1)] and found[2][0] <= F(3, 4) <= found[2][1] < found[2][0] + F(1, 100)
