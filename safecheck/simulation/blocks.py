"""Splits a run into blocks of paths and hands back their results in order.

A block's random numbers depend only on the seed and on its place in the run, so who computes it changes nothing.
"""

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from safecheck.model.sde import Sde
from safecheck.simulation.kernel import Block, Ends
from safecheck.simulation.scheme import scheme_of

Summary = TypeVar("Summary")

_MIN_PATHS, _MAX_PATHS = 64, 4096
_BLOCK_WORK = 2e8


def generator(seed: int, *stream: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


@dataclass(frozen=True)
class Job(Generic[Summary]):
    """Paths from one start, of at most `length` steps of `dt`. `summarise` reduces a block, and must be picklable."""

    sde: Sde
    start: tuple[float, ...]
    dt: float
    length: int
    seed: int
    stream: tuple[int, ...]
    summarise: Callable[[Ends], Summary]

    def block(self, index: int, paths: int, cancel: threading.Event | None = None) -> tuple[Summary, int]:
        """The summary of one block, and the steps it took."""
        starts = np.repeat(np.array(self.start)[:, None], paths, axis=1)
        rng = generator(self.seed, *self.stream, index)
        block = Block(scheme_of(self.sde), starts, np.full(paths, self.length), self.dt, rng)
        while block.advance():
            if cancel is not None and cancel.is_set():
                break
        return self.summarise(block.ends), block.steps


@dataclass
class Runner:
    """Runs jobs on an executor, and counts their steps and seconds. Only a `local` one can be told to stop a block."""

    executor: Executor
    local: bool
    window: int
    deadline: float = math.inf
    steps: int = 0
    seconds: float = 0.0

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline

    def finish(self, block: Block) -> Ends:
        """Run a block on this thread."""
        began = time.perf_counter()
        while block.advance():
            pass
        self.steps += block.steps
        self.seconds += time.perf_counter() - began
        return block.ends

    def summaries(self, job: Job[Summary], paths: int, path_work: float) -> Generator[Summary, None, None]:
        """Each block's summary. Past the deadline the rest are left out, but never the first."""
        size = int(min(max(_BLOCK_WORK / path_work, _MIN_PATHS), _MAX_PATHS))
        cancel = threading.Event() if self.local else None
        futures = (
            self.executor.submit(job.block, index, min(size, paths - first), cancel)
            for index, first in enumerate(range(0, paths, size))
        )
        began = time.perf_counter()
        pending: deque[Future[tuple[Summary, int]]] = deque()
        try:
            pending.extend(itertools.islice(futures, self.window))
            while pending:
                summary, steps = pending.popleft().result()
                self.steps += steps
                yield summary
                if self.late:
                    return
                pending.extend(itertools.islice(futures, 1))
        finally:
            if cancel is not None:
                cancel.set()
            for future in pending:
                future.cancel()
            self.seconds += time.perf_counter() - began
