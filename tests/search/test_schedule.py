"""How quantities share the time, what the clock may change, and that the limit is hard."""

import math
import os
import signal
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import safecheck
from safecheck import InputError, Model, SafecheckWarning, Stop
from safecheck.api.budget import bound_each
from safecheck.deadlines import Killed, OutOfTime, until
from safecheck.proof import codec
from safecheck.search import endings, schedule
from safecheck.search.method import Inapplicable, Job
from safecheck.search.settings import Settings
from safecheck.search.spline import method as spline
from safecheck.solvers import interior_point

BROWNIAN = Model(["dx = dW"], ["-1 < x < 1"], {"x": 0})
forked = pytest.mark.skipif(sys.platform != "linux", reason="a patch reaches the search only through a fork")


def use(monkeypatch, *methods):
    monkeypatch.setattr(schedule, "methods_of", lambda _: methods)


def never_returns(*_):
    """It holds the interpreter's lock, as a long product in flint does."""
    return [sum(range(10**15))]


@forked
def test_a_slow_machine_finds_the_same_proof(monkeypatch):
    model = Model(["dx = (x - 4*x^3)*dt + dW/2"], ["-1 < x < 0.9"], {"x": 0})  # It takes several rounds.

    def proof():
        found = safecheck.bound(model, rtol=1e-5, time_limit=600)
        assert found.stop is Stop.DONE
        return codec.encode({}, found.certificate.entries)

    quick, real, solve, lost = proof(), time.monotonic, interior_point.solve, [0]

    def slow(*arguments):
        lost[0] += 250  # The second round would seem far too long for what is left.
        return solve(*arguments)

    monkeypatch.setattr(interior_point, "solve", slow)
    monkeypatch.setattr(time, "monotonic", lambda: real() + min(lost[0], 550))
    assert proof() == quick


@forked
def test_a_search_that_never_pauses_is_killed_and_its_bounds_so_far_are_kept(monkeypatch):
    def hangs_later(job):
        yield from spline.piecewise(job)
        yield
        never_returns()

    use(monkeypatch, hangs_later)
    found = safecheck.bound(BROWNIAN, time_limit=3)
    assert found.stop is Stop.TIME_LIMIT
    assert 0.98 < found.lower <= 1 <= found.upper < 1.02


@forked
def test_a_killed_search_says_so(monkeypatch):
    use(monkeypatch, lambda job: os.kill(os.getpid(), signal.SIGKILL))
    found = safecheck.bound(BROWNIAN)
    assert (found.lower, found.stop) == (0, Stop.MEMORY)


@forked
def test_time_that_easy_quantities_leave_goes_to_the_hard_one(monkeypatch):
    clock = [0]
    monkeypatch.setattr(schedule, "time", SimpleNamespace(monotonic=lambda: clock[0]))

    def method(job):
        for _ in range(30 if job.quantity.order == 1 else 1):
            if clock[0] < 30:
                clock[0] += 1
                yield
        return endings.TIME

    use(monkeypatch, method)
    found = bound_each(BROWNIAN, {BROWNIAN.quantity(f"E[tau^{n}]"): () for n in (1, 2, 3)}, Settings(time_limit=30))
    assert [bound.seconds for bound in found.values()] == [28, 1, 1]


@forked
def test_a_refusal_is_shown_only_if_no_method_applies(monkeypatch):
    def refuses(job):
        raise Inapplicable("not for me")

    for methods in ((refuses, spline.piecewise), (spline.piecewise, refuses)):
        use(monkeypatch, *methods)
        assert safecheck.bound(BROWNIAN, rtol=1e-3).upper < 1.01
    use(monkeypatch, refuses)
    with pytest.raises(InputError, match="not for me"):
        safecheck.bound(BROWNIAN)


@forked
def test_a_limit_that_passes_before_any_plan_is_no_crash(monkeypatch):
    monkeypatch.setattr(Job, "is_late", True)
    found = safecheck.bound(BROWNIAN.with_values({"horizon": 0.1}), method="piecewise")  # Time cannot be left out.
    assert found.stop is Stop.TIME_LIMIT


@pytest.fixture(params=["main thread", "other thread"])
def collected(request):
    """Runs `until`, which forks only from the main thread."""

    def run(*arguments):
        if request.param == "main thread":
            return list(until(*arguments))
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(lambda: list(until(*arguments))).result()

    return run


def test_items_errors_and_warnings_come_back_from_the_child(collected):
    assert collected(math.inf, range, 3) == [0, 1, 2]
    with pytest.raises(ZeroDivisionError):
        collected(math.inf, divmod, 1, 0)
    with pytest.warns(SafecheckWarning, match="mind"):
        collected(math.inf, map, warnings.warn, [SafecheckWarning("mind")])
    with pytest.raises(Killed):
        collected(math.inf, os._exit, 9)
    with pytest.raises(OutOfTime):
        collected(time.monotonic() + 0.3, sum, range(10**15))
