"""How much memory a solve may plan to use."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

CEILING = 6 * 2**30  # It trades the largest programs against the same proof on every machine of 12 GB or more.
LEAST_SHARE = 2**30  # By default no worker gets less. It trades idle cores against searches that stop for memory.
_SHARERS = "SAFECHECK_SEARCHES"  # In the environment, so that the processes that a worker starts see it too.


def memory_budget() -> int:
    """Bytes for one search: its part of `shared_memory`, and no more than `CEILING`."""
    sharers = os.environ.get(_SHARERS, "")
    return min(CEILING, shared_memory() // max(int(sharers) if sharers.isdecimal() else 1, 1))


def share_among(searches: int) -> None:
    """Say that this process runs one of so many searches that run at once."""
    os.environ[_SHARERS] = str(searches)


def shared_memory() -> int:
    """Bytes for all searches together: half of what there is, as sizes are estimates and others need memory too."""
    return min([psutil.virtual_memory().total, *cgroup_limits()]) // 2


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """The memory limits of this process's control groups, of version 1 or 2, and of every group above them."""
    try:
        groups = [line.split(":", 2) for line in os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines()]
    except OSError:  # Not Linux.
        return
    for _, controllers, group in groups:
        if "memory" in controllers.split(","):
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        elif not controllers:
            mount, name = "sys/fs/cgroup", "memory.max"
        else:
            continue
        # A container sees only the groups from its own down, so the path may lack its first parts there.
        parts = PurePosixPath(group).parts[1:]
        while parts and not os.path.isdir(root.joinpath(mount, *parts)):
            parts = parts[1:]
        for depth in range(len(parts) + 1):
            with contextlib.suppress(OSError, ValueError):  # The group has no limit, or it reads "max".
                yield int(root.joinpath(mount, *parts[:depth], name).read_text())
