"""Optimization I and II, against exact moments."""

import math
from dataclasses import replace

import pytest

from safecheck import InputError, Model, SafecheckWarning, Stop, Verdict, bound, check
from safecheck.model.quantities import Moment
from safecheck.search.published import method as published
from safecheck.search.published.program import published_program
from safecheck.solvers.program import Status

BROWNIAN = Model(["dy = dW"], ["0 < y < 1"], {"y": 0.5}, horizon=10)
SPRING = Model(
    ["dx = v*dt", "dv = (-5*x - 9.81 + v*sin(x))*dt + dW"], ["-2 < x < 0"], {"x": -1.962, "v": 0}, horizon=40
)
# From E exp(-s tau) = sech(sqrt(s/2)), whose series has the Euler numbers.
EXACT = {
    n: e * math.factorial(n) / math.factorial(2 * n) / 2**n for n, e in enumerate([1, 1, 5, 61, 1385, 50521, 2702765])
}
AMPLE = 3600


@pytest.mark.parametrize(
    ("method", "degree", "n"), [*(("reduced", 14, n) for n in range(1, 7)), *(("original", 8, n) for n in (1, 2, 3))]
)
def test_brownian_moments_within_two_percent(method, degree, n):
    found = bound(BROWNIAN, f"E[tau^{n}]", method=method, degree=degree, time_limit=AMPLE)
    assert (found.lower, found.upper) == pytest.approx((EXACT[n], EXACT[n]), rel=0.02)
    assert found.lower <= found.upper
    assert (found.certified, found.method, found.stop, found.certificate) == (False, method, Stop.DONE, None)


@pytest.mark.parametrize("solver", [None, "clarabel"])
@pytest.mark.parametrize("method", ["reduced", "original"])
@pytest.mark.parametrize(
    ("model", "quantity", "exact"),
    [
        (Model(["dx = 1000*dW"], ["9000 < x < 11000"], {"x": 10500}), "E[tau]", 0.75),
        (Model(["dx = dW1", "dy = dW2"], ["x^2 + y^2 < 1"], {"x": 0, "y": 0}), "E[tau^2]", 3 / 8),
        # The safe set is |a| < pi/3, so E tau = (pi/3)^2. The angle is dropped.
        (Model(["da = dW"], ["cos(a) > 1/2"], {"a": 0}), "E[tau]", (math.pi / 3) ** 2),
    ],
)
def test_known_answers(model, quantity, exact, method, solver):
    found = bound(model, quantity, method=method, degree=6, solver=solver, time_limit=AMPLE)
    assert 0.9 * exact < found.lower < 1.001 * exact
    assert 0.999 * exact < found.upper < 1.1 * exact


def test_the_two_programs_differ_in_their_blocks():
    program = published_program(BROWNIAN, Moment(1), reduced=True, degree=8)
    assert (program.moments, program.sides) == (45, [15, 10, 10, 15])
    assert replace(program, reduced=False).sides == [15, 10, 10, 15, 10, 10, 6, 6]


def test_an_infinite_moment_has_no_upper_bound():
    found = bound(Model(["dx = 0*dW"], ["x^2 < 1"], {"x": 0}), method="reduced", degree=2, time_limit=AMPLE)
    assert (found.upper, found.stop) == (math.inf, Stop.STALLED)
    assert "did not converge" in found.note


@pytest.mark.parametrize("degree", [6, 10])
def test_out_of_time(degree):
    found = bound(SPRING, method="reduced", degree=degree, time_limit=0.01)
    assert (found.lower, found.upper, found.stop) == (-math.inf, math.inf, Stop.TIME_LIMIT)
    assert "--time-limit" in found.note


@pytest.mark.parametrize(("second", "stop"), [(KeyboardInterrupt, Stop.INTERRUPTED), (Status.INACCURATE, Stop.STALLED)])
def test_only_a_side_that_converged_is_kept(monkeypatch, second, stop):
    solve, outcomes = published.solve_problem, [second, Status.SOLVED]

    def scripted(*arguments, **options):
        solve(*arguments, **options)
        if (outcome := outcomes.pop()) is KeyboardInterrupt:
            raise outcome
        return outcome

    monkeypatch.setattr(published, "solve_problem", scripted)
    found = bound(BROWNIAN, method="reduced", degree=6, time_limit=AMPLE)
    assert (found.lower, found.upper, found.stop) == (pytest.approx(0.25, rel=0.02), math.inf, stop)
    assert ("upper bound" if stop is Stop.STALLED else "Interrupted") in found.note


@pytest.mark.parametrize(
    ("model", "quantity", "options", "message"),
    [
        (BROWNIAN, "P(tau <= 1)", {}, "bound moments"),
        (BROWNIAN.with_values({"y": [0.4, 0.6]}), "E[tau]", {}, "known start"),
        (BROWNIAN, "E[tau^6]", {"degree": 4}, "--degree 6 or more"),
        (BROWNIAN, "E[tau]", {"solver": "osqp"}, "no installed solver"),
        (SPRING, "E[tau]", {"degree": 30}, r"memory.*--degree \d+ or less"),
    ],
)
def test_refusals(model, quantity, options, message):
    with pytest.raises(InputError, match=message):
        bound(model, quantity, method="reduced", **options)


def test_a_start_outside():
    with pytest.warns(SafecheckWarning):
        found = bound(BROWNIAN.with_values({"y": 2}), method="original")
    assert (found.lower, found.upper) == (0, 0)


def test_uncertified_numbers_decide_no_claim():
    model = Model(["dy = dW"], ["0 < y < 1"], {"y": 0.5}, claims=["E[tau] >= 0.1"])
    (finding,) = check(model, method="reduced", degree=4, time_limit=AMPLE)
    assert finding.bound.lower == pytest.approx(0.25, rel=0.01)
    assert finding.verdict is Verdict.INCONCLUSIVE
