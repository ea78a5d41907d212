"""How much memory a solve may plan to use."""

from pathlib import Path

import psutil

CEILING = 6 * 2**30
CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def memory_budget() -> int:
    """Bytes: half of what the machine or its container has, and no more than `CEILING`."""
    total = psutil.virtual_memory().total
    try:
        total = min(total, int(CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):  # Not in a container, or the limit reads "max".
        return min(CEILING, total // 2)
    return min(CEILING, total // 2)
