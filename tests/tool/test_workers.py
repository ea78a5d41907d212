import functools
import os
import threading
import time
from pathlib import Path

import pytest

from safecheck import InputError
from safecheck.api.executors import pool_size, run_jobs


def test_ctrl_c_collects_the_best_so_far_from_workers_and_starts_nothing_new(tmp_path):
    running, results = tmp_path / "running", {}

    def endless():
        try:
            running.touch()
            threading.Event().wait()
        except KeyboardInterrupt:
            return "best so far"

    def quick():
        while not running.exists():
            time.sleep(0.01)
        return "done"

    def finished(index, result):
        results[index] = result
        if result == "done":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_jobs([endless, quick, (tmp_path / "late").touch], finished, workers=2)
    assert results == {0: "best so far", 1: "done"}
    assert not Path("late").exists()


def test_a_worker_that_dies_is_explained():
    results = {}
    run_jobs([functools.partial(os._exit, 1)] * 5, results.__setitem__, workers=2)
    assert [type(result) for result in results.values()] == [InputError] * 5
    assert "memory" in str(results[0])


def test_pools_leave_two_cores_to_each_job(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 9)
    monkeypatch.setattr("safecheck.api.executors.shared_memory", lambda: 2**40)
    assert [pool_size(jobs, None) for jobs in (1, 3, 100)] == [1, 3, 4]
