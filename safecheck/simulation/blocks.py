"""Runs blocks of paths side by side, and hands back their results in order.

A block's random numbers depend only on the seed and on its place in the run, so who computes it changes nothing.
"""

import contextlib
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import loky
import numpy as np

from safecheck.simulation.clock import Clock, OutOfTime, Watch, unwatched
from safecheck.simulation.kernel import Block, Ends
from safecheck.simulation.machine import LANES
from safecheck.simulation.options import Options

Summary = TypeVar("Summary")
Task = Callable[[np.random.Generator, Watch], tuple[Summary, int]]  # Picklable. Returns a summary and the steps taken.

_MIN_PATHS, _MAX_PATHS = LANES, 4096  # Of a block: fewer leave lanes idle, and more cost memory.
_BLOCK_WORK = 2e8  # Larger blocks have less overhead; smaller ones share out better and lose less at the time limit.
_CLUSTER_WORKERS = 32  # Assumed of an executor, unless `workers` is given.


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


def block_sizes(paths: int, path_work: float, most: int = _MAX_PATHS) -> Iterator[int]:
    size = int(min(max(_BLOCK_WORK / path_work, _MIN_PATHS), _MAX_PATHS, most))
    return (min(size, paths - first) for first in range(0, paths, size))


@dataclass
class Runner:
    """Runs tasks, `window` at a time, and counts their steps and seconds. Each use of random numbers gets a stream."""

    options: Options
    executor: Executor
    window: int
    clock: Clock
    steps: int = 0
    seconds: float = 0.0
    _streams: int = 0

    def generator(self) -> np.random.Generator:
        self._streams += 1
        return generator(self.options.seed, self._streams)

    @contextlib.contextmanager
    def stage(self, share: float) -> Iterator[None]:
        """Within this, the clock allows a share of the time that is left."""
        whole, self.clock = self.clock, self.clock.part(share)
        try:
            yield
        finally:
            self.clock = whole

    def finish(self, block: Block) -> Ends:
        """Run a block on this thread."""
        began = time.perf_counter()
        try:
            return block.finish(self.clock.watch)
        finally:
            self.steps += block.steps
            self.seconds += time.perf_counter() - began

    def summaries(self, tasks: Iterable[Task[Summary]]) -> Generator[Summary, None, None]:
        """Each task's summary, until the deadline. Raises OutOfTime if not even the first is done by the cutoff."""
        self._streams += 1
        stream, cancelled = self._streams, threading.Event()

        def until_cancelled() -> None:
            if cancelled.is_set():
                raise OutOfTime

        watch = until_cancelled if self.options.executor is None else unwatched  # An event cannot be pickled.
        futures = (
            self.executor.submit(task, generator(self.options.seed, stream, index), watch)
            for index, task in enumerate(tasks)
        )
        began = time.perf_counter()
        pending: deque[Future[tuple[Summary, int]]] = deque()
        try:
            pending.extend(itertools.islice(futures, self.window))
            for done in itertools.takewhile(lambda _: pending, itertools.count()):
                left = (self.clock.deadline if done else self.clock.cutoff) - time.monotonic()
                try:
                    summary, steps = pending[0].result(None if left > threading.TIMEOUT_MAX else max(left, 0))
                except (TimeoutError, OutOfTime):
                    if done:
                        return
                    raise OutOfTime from None
                pending.popleft()
                self.steps += steps
                yield summary
                pending.extend(itertools.islice(futures, 0 if self.clock.late else 1))
        finally:
            cancelled.set()
            for future in pending:
                future.cancel()
            self.seconds += time.perf_counter() - began


@contextlib.contextmanager
def runner_for(options: Options) -> Iterator[Runner]:
    """Starts the clock."""
    clock = Clock.started(options.time_limit)
    if options.executor is not None:
        yield Runner(options, options.executor, 2 * (options.workers or _CLUSTER_WORKERS), clock)
        return
    workers = int(options.workers or loky.cpu_count())  # Which heeds affinity and a container's CPU quota.
    with ThreadPoolExecutor(workers, "safecheck-simulation") as pool:
        yield Runner(options, pool, 2 * workers + 2, clock)
