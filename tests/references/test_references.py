"""Each reference against a textbook value, and the methods against each other."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, special, stats

from safecheck import InputError, Model
from safecheck.references import Ball, BrownianMotion, Diffusion, GeometricBrownianMotion, NoReference, reference


def assert_agree(one, other, accuracy=1e-7):
    assert abs(one.value - other.value) <= one.error + other.error <= accuracy * one.value


def test_brownian_moments_are_exact():
    euler_numbers = (1, 5, 61, 1385, 50521, 2702765)  # The Laplace transform from the middle is a hyperbolic secant.
    for n, number in enumerate(euler_numbers, 1):
        expected = Fraction(number * 2**n * math.factorial(n), math.factorial(2 * n))
        assert BrownianMotion(0, -1, 1).moment(n).exact == expected == Ball(1).moment(n).exact
    assert BrownianMotion(0.1, 0, 1, sigma=3).moment().exact == Fraction(1, 100)


def test_a_half_line_has_the_inverse_gaussian_law():
    process, law = BrownianMotion(0, None, 1, drift=0.5, sigma=2), stats.invgauss(mu=8, scale=1 / 4)
    assert process.moment(3).value == pytest.approx(law.moment(3), rel=1e-13)
    assert process.exit_by(0.7).value == pytest.approx(law.cdf(0.7), rel=1e-13)
    assert process.survival(900).value == pytest.approx(law.sf(900), rel=1e-8)
    truncated = integrate.quad(lambda t: 2 * t * law.sf(t), 0, 3)[0]
    assert process.moment(2, horizon=3).value == pytest.approx(truncated, rel=1e-9)
    away = BrownianMotion(0, -1, None, drift=0.5)
    assert away.moment().value == math.inf
    assert away.exit_through("low").value == pytest.approx(math.exp(-1), rel=1e-14)


@pytest.mark.parametrize("time", [0.002, 0.05, 1, 6])
def test_the_survival_series_agrees_with_images(time):
    gone = 2 * sum((-1) ** k * special.erfc((2 * k + 1) / math.sqrt(2 * time)) for k in range(40))
    assert BrownianMotion(0, -1, 1).survival(time).value == pytest.approx(1 - gone, rel=1e-10)
    if time > 0.01:
        assert BrownianMotion(0, -1, 1).exit_by(time).value == pytest.approx(gone, rel=1e-12)


@pytest.mark.parametrize("drift", [-4, 1e-9, 0.7])
def test_closed_forms_with_drift_agree_with_the_numerical_methods(drift):
    pairs = [
        (BrownianMotion(0.2, -1, 1, drift=drift, sigma=1.5), Diffusion(lambda x: drift, lambda x: 1.5, 0.2, -1, 1)),
        (GeometricBrownianMotion(1, 0.5, 3, drift=drift), Diffusion(lambda x: drift * x, lambda x: x, 1, 0.5, 3)),
    ]
    for closed, numerical in pairs:
        for order in (1, 2, 9):
            assert_agree(closed.moment(order), numerical.moment(order), 1e-11)
        assert_agree(closed.exit_through("high"), numerical.exit_through("high"), 1e-11)
        assert_agree(closed.exit_through("low", horizon=0.4), numerical.exit_through("low", horizon=0.4))
        assert_agree(closed.survival(0.3), numerical.survival(0.3))
        assert_agree(closed.moment(2, horizon=0.5), numerical.moment(2, horizon=0.5), 1e-6)
        assert_agree(closed.moment(2, horizon=1e6), numerical.moment(2), 1e-11)


def test_balls():
    assert Ball(6, distance=0.5).moment().exact == Fraction(1, 8)
    assert Ball(2, 2, sigma=2).moment(2).exact == Fraction(3, 8)
    zeros = special.jn_zeros(0, 30)
    series = np.sum(2 * special.j0(zeros / 2) / (zeros * special.j1(zeros)) * np.exp(-(zeros**2) * 0.3 / 2))
    assert Ball(2, distance=0.5).survival(0.3).value == pytest.approx(series, rel=1e-12)


def test_quadrature_with_vanishing_noise_and_with_a_deep_well():
    assert Diffusion(lambda x: 0, np.sqrt, 0.5, 0, 1).moment().value == pytest.approx(math.log(2), rel=1e-12)
    well = integrate.quad(lambda y: math.sqrt(math.pi) * 10 * math.exp(100 * y * y) * math.erf(10 * y), 0, 1)[0]
    assert Diffusion(lambda x: -x, lambda x: 0.1, 0, -1, 1).moment().value == pytest.approx(well, rel=1e-9)


def test_no_value_is_given_where_the_noise_vanishes_inside():
    with pytest.raises(NoReference):
        Diffusion(lambda x: 1, lambda x: x, 0.5, -1, 1).moment()


PLANE = ["da = dW1", "db = dW2"]
RECOGNISED = [
    (["dq = 3*dW1 + 4*dW2"], ["abs(q - 1) < 10"], {"q": 1}, "E[tau]", 4, "Brownian motion"),
    (["dq = dW", "dz = q*dt"], ["q^2 < 2"], {"q": 0, "z": [0, 1]}, "E[tau]", 2, "Brownian motion"),
    (["dq = dW"], ["-1 < q < 0.5 or 0 < q < 2 or q > 3"], {"q": 0}, "E[tau]", 2, "Brownian motion"),
    (["dq = dW"], {"a": "q < 1", "b": "q^2 < 1"}, {"q": 0.5}, "P(exit = a)", 0.75, "Brownian motion"),
    (["dq = dW"], {"a": "q < 1", "b": "q^2 < 1"}, {"q": 0.5}, "P(exit = b)", 1, "Brownian motion"),
    (["dq = dW"], {"a": "q < 2", "b": "q^2 < 1"}, {"q": 0.5}, "P(exit = a)", 0, "another"),
    (["dq = q*dW"], {"a": "q < 4", "b": "q > 0"}, {"q": 1}, "P(exit = a)", 0.25, "geometric"),
    (["dq = q*dt + sqrt(2)*q*dW"], ["q < 4"], {"q": 1}, "E[tau]", math.inf, "geometric"),
    (["dq = sqrt(q)*dW"], ["0 < q < 1"], {"q": 0.5}, "E[tau]", math.log(2), "quadrature"),
    (PLANE, ["(a - 1)^2 + b^2 < 4"], {"a": 0, "b": 1}, "E[tau]", 1, "ball"),
    (PLANE, {"i": "a^2 + b^2 > 1/4", "o": "a^2 + b^2 < 4"}, {"a": 1, "b": 0}, "P(exit = i)", 0.5, "quadrature"),
]


@pytest.mark.parametrize(("dynamics", "safe", "initial", "quantity", "value", "source"), RECOGNISED)
def test_models_are_recognised_by_structure(dynamics, safe, initial, quantity, value, source):
    found = reference(Model(dynamics, safe, initial), quantity)
    assert found.value == pytest.approx(value, rel=1e-12) and source in found.source
    assert found.exact in (None, value)


@pytest.mark.parametrize(
    ("dynamics", "safe", "initial"),
    [
        (["dq = dW"], ["abs(q) < 1"], {"q": [0, 0.1]}),
        (["dq = dW"], ["abs(q) < 1 + t"], {"q": 0}),
        (["dq = t*dt + dW"], ["abs(q) < 1"], {"q": 0}),
        (["dq = -q/(1 + q^2)*dt + dW"], ["q < 1"], {"q": 0}),
        (["dq = -q*(q + 20)*(q + 60)*(q + 90)*dt + dW"], ["q < 0.01"], {"q": 0}),
        (["dq = abs(q - 1/3)*dW"], ["abs(q) < 1"], {"q": 0}),
        (["dq = abs(sin(9*q))*dt + dW"], ["abs(q) < 1"], {"q": 0}),
        (["dq = v*dt", "dv = dW"], ["abs(q) < 1"], {"q": 0, "v": 0}),
        (["da = dW", "db = dW"], ["a^2 + b^2 < 1"], {"a": 0, "b": 0}),
        (PLANE, ["a^2 + 2*b^2 < 1"], {"a": 0, "b": 0}),
        (PLANE, ["a^2 + b^2 < 4", "(a - 1)^2 + b^2 > 1/4"], {"a": 0, "b": 0}),
    ],
)
def test_near_misses_have_no_reference(dynamics, safe, initial):
    assert reference(Model(dynamics, safe, initial)) is None


def test_kinks_keep_their_accuracy_and_disturbances_have_no_reference():
    relay = Model(["dq = -sign(q - 0.3)*dt + dW"], ["-0.7 < q < 1.3"], {"q": 0.4})
    expected = (math.e**2 - math.exp(0.2)) / 2 - 0.9  # Solves u''/2 - u' = -1 with u'(0) = u(1) = 0.
    assert reference(relay).value == pytest.approx(expected, rel=1e-12)
    data = {"dynamics": ["dq = dW", "dp = push*dt"], "safe": ["abs(q + p) < 1"], "initial": {"q": 0, "p": 0}}
    assert reference(Model.from_data(data | {"disturbances": {"push": [0, 1]}})) is None


def test_half_lines():
    held = Model(["dq = -q*dt + dW"], {"top": "q < 1"}, {"q": 0})
    siegert = math.sqrt(math.pi) * integrate.quad(lambda u: special.erfcx(-u), 0, 1)[0]
    assert reference(held).value == pytest.approx(siegert, rel=1e-11) and reference(held, "P(exit = top)").value == 1
    # Reaching the mean of this process is a Brownian motion's reaching 0, on the clock (e^(2t) - 1)/2.
    falling = reference(Model(["dq = -q*dt + dW"], ["q > 0"], {"q": 1}), "P(tau <= 1)")
    assert falling.value == pytest.approx(2 * stats.norm.sf((math.expm1(2) / 2) ** -0.5), rel=1e-6)
    repelled = Model(["dq = q*dt + dW"], {"floor": "q > 0"}, {"q": 1})
    assert reference(repelled, "P(exit = floor)").value == pytest.approx(math.erfc(1), rel=1e-11)
    assert reference(repelled).value == math.inf


def test_the_horizon_is_minded():
    model = Model(["dq = dW"], {"top": "q < 1"}, {"q": 0}, horizon=1)
    assert reference(model, "P(exit = top)").value == pytest.approx(2 * stats.norm.sf(1), rel=1e-12)
    assert reference(model).value == pytest.approx(integrate.quad(lambda t: math.erf((2 * t) ** -0.5), 0, 1)[0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: BrownianMotion(2, -1, 1),
        lambda: BrownianMotion(0, None, None),
        lambda: BrownianMotion(0, -1, 1, sigma=0),
        lambda: BrownianMotion(0, -1, math.inf),
        lambda: BrownianMotion(0, -1, 1).moment(0),
        lambda: BrownianMotion(0, -1, 1).survival(-1),
        lambda: BrownianMotion(0, -1, 1).exit_through("left"),
        lambda: GeometricBrownianMotion(1, -1, 2),
        lambda: Ball(2, distance=1),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call()
