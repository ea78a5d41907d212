"""How a search stops short, and what it refuses."""

import math
import re
from fractions import Fraction

import pytest

import safecheck
from safecheck import InputError, Model, SafecheckWarning, Stop
from safecheck.search.spline.refinement.loop import Refinement

BROWNIAN = Model(dynamics=["dx = dW"], safe=["-1 < x < 1"], initial={"x": 0})


def cube(states, coupling=0):
    names = [f"x{i}" for i in range(states)]
    return Model(
        dynamics=[f"d{x} = {coupling}*{names[i - 1]}*dt + dW{x}" for i, x in enumerate(names)],
        safe=[f"abs({x}) < 1" for x in names],
        initial=dict.fromkeys(names, 0),
    )


def test_with_no_lyapunov_function_an_open_safe_set_has_no_upper_bound():
    model = Model(dynamics=["dx = dt + dW", "dy = dW2"], safe=["x < 1 or y^2 > 1e4"], initial={"x": 0, "y": 0})
    found = safecheck.bound(model, time_limit=600)
    assert 0.98 < found.lower <= 1
    assert found.upper == math.inf
    assert "horizon" in found.note


def test_looking_for_far_walls_does_not_spoil_an_open_mesh():
    dynamics = ["dx = dW1", "dy = (1 + tanh(x) + exp(exp(x/3)/9))*dt + dW2"]
    model = Model(dynamics=dynamics, safe=["y < 1 + sin(x)/2"], initial={"x": 0, "y": 0})
    simulated = safecheck.simulate(model, paths=20_000, seed=0)
    assert 0.95 * simulated.low < safecheck.bound(model, time_limit=600).lower < simulated.high


def test_paths_that_never_exit_get_no_upper_bound():
    found = safecheck.bound(Model(dynamics=["dx = -x*dt"], safe=["-1 < x < 1"], initial={"x": 0.5}), time_limit=20)
    assert found.upper == math.inf
    assert found.stop is not Stop.DONE


def test_ctrl_c_keeps_what_was_proved():
    seen = []

    def interrupt(so_far):
        seen.append(so_far)
        if so_far.lower > 0:
            raise KeyboardInterrupt

    found = safecheck.bound(BROWNIAN, "P(tau <= 1)", rtol=1e-9, method="piecewise", progress=interrupt)
    assert found.stop is Stop.INTERRUPTED
    assert 0 < found.lower == seen[-1].lower < 0.62922257 < found.upper < 1
    assert safecheck.verify(found.certificate).results[0].exact == found.exact


def test_with_no_time_the_bounds_are_the_evident_ones():
    found = safecheck.bound(BROWNIAN, "P(tau <= 1)", time_limit=1e-9)
    assert (found.lower, found.upper, found.certified, found.stop) == (0, 1, True, Stop.TIME_LIMIT)
    assert "--time-limit" in found.note


def test_a_start_on_the_boundary_warns():
    with pytest.warns(SafecheckWarning, match="tau is 0"):
        found = safecheck.bound(BROWNIAN.with_values({"x": 1}))
    assert (found.lower, found.upper, found.stop) == (0, 0, Stop.DONE)


def test_a_program_too_large_is_refused_with_a_degree_that_fits(monkeypatch):
    monkeypatch.setattr("safecheck.solvers.memory.CEILING", 20 * 2**20)
    with pytest.raises(InputError, match=r"too large.*GB.*--degree \d+") as refusal:
        safecheck.bound(cube(5, 0.1), degree=30)
    degree = int(re.search(r"--degree (\d+)", str(refusal.value))[1])
    assert safecheck.bound(cube(5, 0.1), degree=degree, rtol=0.99).upper < 1.1


def test_if_only_a_sparse_program_fits_the_note_blames_memory(monkeypatch):
    monkeypatch.setattr("safecheck.solvers.memory.CEILING", 20 * 2**20)
    found = safecheck.bound(cube(5), degree=20)
    assert found.upper < 1.1
    assert found.stop is Stop.MEMORY


def test_a_program_that_no_certificate_could_hold_is_refused(monkeypatch):
    monkeypatch.setattr("safecheck.search.spline.outline.memory_budget", lambda: 2**60)
    with pytest.raises(InputError, match=r"more terms than a certificate holds.*--degree 12"):
        safecheck.bound(cube(5, 0.1), degree=14)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (cube(17), {"method": "global"}, "17 variables"),
        (cube(9), {"method": "piecewise"}, "--method global"),
        (BROWNIAN, {"rtol": -1}, "rtol"),
        (BROWNIAN, {"degree": 1}, "degree"),
        (BROWNIAN, {"method": "best"}, "unknown method"),
        (BROWNIAN, {"solver": "none"}, "no installed solver"),
        (BROWNIAN, {"claims": ["E[tau^2] < 1"]}, "every claim"),
        ("model.toml", {}, "safecheck.load"),
    ],
)
def test_bad_requests_name_their_cause(model, options, message):
    with pytest.raises(InputError, match=message):
        safecheck.bound(model, **options)


@pytest.mark.parametrize("horizon", ["1/3", "0.1", "0.7", "1e-30"])
def test_floats_are_rounded_outward(horizon):
    found = safecheck.bound(BROWNIAN.with_values({"horizon": horizon}), atol=1)
    assert Fraction(found.upper) >= Fraction(horizon) <= Fraction(repr(found.upper))
    lower, upper = (found := safecheck.bound(BROWNIAN, rtol=1e-3)).exact
    assert Fraction(found.lower) <= lower <= upper <= Fraction(found.upper)


@pytest.mark.parametrize("horizon", ["1e100", "1e-100", "1/3 + 1e-250"])
def test_extreme_evident_bounds_survive_a_file(horizon, tmp_path):
    found = safecheck.bound(BROWNIAN.with_values({"horizon": horizon}), "E[tau^25]", time_limit=1e-9)
    found.certificate.save(tmp_path / "proof")
    assert safecheck.verify(tmp_path / "proof").results[0].exact == found.exact


def test_a_first_round_far_too_long_for_the_limit_is_not_begun(monkeypatch):
    monkeypatch.setattr("safecheck.search.spline.refinement.loop.Relaxation", None)
    found = safecheck.bound(cube(5, 0.1), degree=10, time_limit=1)
    assert (found.lower, found.stop) == (0, Stop.TIME_LIMIT)


def test_the_limit_on_terms_is_named(monkeypatch):
    monkeypatch.setattr("safecheck.search.spline.sos.sizes.MAX_BASIS", 200)
    found = safecheck.bound(cube(5, 0.1), time_limit=600)
    assert found.method == "global"
    assert "more terms than a certificate holds" in found.note


def test_a_lower_bound_of_0_suggests_an_absolute_tolerance(monkeypatch):
    # There is time for one round and no more.
    monkeypatch.setattr(Refinement, "next_seconds", property(lambda self: 1e9 if self._rounds else 0))
    found = safecheck.bound(BROWNIAN, "P(tau <= 0.02)", time_limit=600, method="piecewise")
    assert (found.lower, found.stop) == (0, Stop.TIME_LIMIT)
    assert "--atol" in found.note
