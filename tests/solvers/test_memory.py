import pytest

from safecheck.api.executors import pool_size, run_jobs
from safecheck.solvers import memory

V1, V2, GB = "sys/fs/cgroup/memory", "sys/fs/cgroup", 2**30


@pytest.mark.parametrize(
    ("groups", "files", "least"),
    [
        ("0::/", {f"{V2}/memory.max": 5}, 5),
        ("0::/a/b/c", {f"{V2}/a/memory.max": 9, f"{V2}/a/b/memory.max": 7, f"{V2}/a/b/c/memory.max": "max"}, 7),
        ("0::/a", {f"{V2}/a/memory.max": "max", f"{V2}/other/memory.max": 1}, None),
        (
            "2:cpu:/x\n1:memory:/a/b\n0::/",
            {f"{V1}/a/memory.limit_in_bytes": 4, f"{V1}/a/b/memory.limit_in_bytes": 8},
            4,
        ),
        ("1:cpu,memory:/docker/id", {f"{V1}/memory.limit_in_bytes": 6}, 6),  # The container's group is its mount.
        ("1:memory:/docker/id/job", {f"{V1}/memory.limit_in_bytes": 6, f"{V1}/job/memory.limit_in_bytes": 3}, 3),
    ],
)
def test_the_tightest_limit_over_this_process_is_found(tmp_path, groups, files, least):
    for name, content in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert min(memory.cgroup_limits(tmp_path), default=None) == least


def test_workers_share_the_memory():
    def budget():
        from safecheck.solvers import memory

        memory.cgroup_limits = lambda: [GB]
        return memory.memory_budget()

    budgets = {}
    run_jobs([budget] * 2, budgets.__setitem__, workers=2)
    assert budgets == {0: GB // 4, 1: GB // 4}


def test_there_are_no_more_workers_than_the_memory_serves(monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 64 * GB}))
    monkeypatch.setattr(memory, "cgroup_limits", lambda: [6 * GB])
    assert pool_size(100, None) == 3
