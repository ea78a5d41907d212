"""Sharing searches among processes that someone else started, such as the workers of pytest-xdist."""

import contextlib
import json
import sqlite3
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from safecheck.api.executors import pool_size
from safecheck.api.store import fingerprint
from safecheck.files import write_atomically
from safecheck.solvers.memory import share_among

_POLL_SECONDS = 0.1  # It trades a short idle time after each search against waking often.


def once(folder: Path, key: object, search: Callable[[], dict[str, str]], most: int) -> dict[str, str]:
    """What `search` returns. Of the processes that ask with the same `folder` and `key`, only the first runs it.

    At most `most` searches are wanted at once. They take turns so that each has its cores and its memory, and so
    gets as far within its time limit as it would alone.
    """
    name, turns = fingerprint(key), pool_size(most, None)
    result = folder / f"{name}.json"
    with _holding_one_of([folder / f"{name}.lock"]):
        if not result.exists():
            with _holding_one_of([folder / f"turn-{index}.lock" for index in range(turns)]):
                share_among(turns)
                write_atomically(result, json.dumps(search()))
        return json.loads(result.read_text())


@contextlib.contextmanager
def _holding_one_of(locks: Sequence[Path]) -> Iterator[None]:
    """SQLite gives a file lock that works on every platform, and that ends with its process however that dies."""
    while True:
        for path in locks:
            with contextlib.closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as lock:
                try:
                    lock.execute("BEGIN EXCLUSIVE")
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                        raise
                else:
                    yield
                    return
        time.sleep(_POLL_SECONDS)
