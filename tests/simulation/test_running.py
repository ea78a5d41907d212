"""Seeds, workers, memory, stopping and bad settings."""

import math
import threading
import tracemalloc

import pytest

from safecheck import InputError, Model, sample_paths, simulate, simulate_many, survival_curve

MODEL = Model(["dx = -x*dt + dW"], {"left": "x > -1", "right": "x < 1"}, {"x": 0}, horizon=1)


def test_the_result_depends_on_the_seed_alone(remote):
    def results(**options):
        simulation = simulate_many(MODEL, ["E[tau^2]", "P(exit = left)"], paths=20_001, **options)
        return simulation.results, simulation.steps

    assert results(workers=1) == results(workers=5) == results(executor=remote) != results(seed=1)
    assert remote.tasks > 4


def test_memory_does_not_grow_with_the_paths():
    def peak(paths):
        tracemalloc.start()
        simulate(MODEL, paths=paths, dt=0.25, workers=1)
        return (tracemalloc.get_traced_memory()[1], tracemalloc.stop())[0]

    simulate(MODEL, paths=1)
    assert peak(500_000) < 1.3 * peak(50_000)


def test_progress_counts_every_path():
    calls = []
    simulate(MODEL, paths=10_000, progress=lambda *counts: calls.append(counts))
    assert len(calls) > 1 and calls == sorted(calls) and calls[-1] == (10_000, 10_000)


def test_a_time_limit_keeps_what_is_done():
    estimate = simulate(MODEL, paths=10**11, time_limit=1e-9)
    assert 0 < estimate.paths < 10**5 and "time limit" in estimate.notes[0]


def test_a_run_with_no_time_for_any_path_says_so(monkeypatch):
    monkeypatch.setattr("safecheck.simulation.clock._SHORTEST", 0.0)
    estimate = simulate(MODEL, time_limit=1e-9)
    assert math.isnan(estimate.estimate) and (estimate.low, estimate.high, estimate.paths) == (0, 1, 0)
    assert "nothing was estimated" in estimate.notes[0] and not estimate.contradicts(0.5, 0.5)
    assert survival_curve(MODEL, time_limit=1e-9).notes == estimate.notes


def test_a_block_that_would_take_minutes_is_abandoned(monkeypatch):
    monkeypatch.setattr("safecheck.simulation.clock._SHORTEST", 0.0)
    monkeypatch.setattr("safecheck.simulation.planning.WORK", 1e16)
    assert simulate(MODEL, dt=1e-10, paths=100, time_limit=0.3).paths == 0


def test_an_interrupt_leaves_no_thread_running():
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(MODEL, paths=10**11, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("safecheck-simulation")]


def test_one_path_says_nothing():
    estimate = simulate(MODEL, paths=1)
    assert (estimate.low, estimate.high) == (0, pytest.approx(1))


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        *((simulate, "paths", value) for value in (0, -1, 2.5, True, 10**20)),
        *((simulate, "dt", value) for value in (0, -1, float("nan"), float("inf"), "0.1")),
        (simulate, "seed", -1),
        (simulate, "workers", 0),
        (simulate, "worst", "best"),
        (simulate, "time_limit", -1),
        (simulate_many, "quantities", "E[tau]"),
        (survival_curve, "until", 2),
        (survival_curve, "points", 1),
        (sample_paths, "count", 0),
    ],
)
def test_bad_settings_are_named(function, name, value):
    with pytest.raises(InputError, match=name):
        function(MODEL, **{name: value})
