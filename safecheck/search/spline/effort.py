"""Running solves side by side, and counting their work without a clock."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

from safecheck.deadlines import can_fork, until
from safecheck.search.method import Job
from safecheck.solvers import interior_point
from safecheck.solvers.program import Program, Solution

T = TypeVar("T")


class Effort:
    """The solves of one job. `seconds_left` is its share of time less the estimated cost of the rounds so far.

    Choices rest on that estimate, which is the same on every run. The real clock only stops a solve at the deadline.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self.seconds_left = job.seconds

    def must_stop(self) -> bool:
        return self._job.is_late

    def solve(self, program: Program, atol: float, rtol: float) -> Solution | None:
        if (solver := self._job.settings.solver) is None:
            return interior_point.solve(program, interior_point.Settings(atol, rtol, must_stop=self.must_stop))
        from safecheck.solvers import conic

        # These solvers may never converge, so each solve leaves time for the other side.
        return None if self.must_stop() else conic.solve(program, solver, (self._job.deadline - monotonic()) / 2)

    @contextlib.contextmanager
    def beside(self, work: Iterator[T]) -> Iterator[Iterator[T]]:
        """The items of some work, which goes on meanwhile on another core. Its side effects may be lost.

        Where no process can be forked, a thread works out the first item, as dense linear algebra lets others run.
        """
        if self._job.settings.solver is not None:  # CVXPY is not safe to share.
            yield work
        elif can_fork():
            with contextlib.closing(until(math.inf, itertools.chain, [None], work)) as items:
                next(items)
                yield items
        else:
            with ThreadPoolExecutor(1) as pool:
                yield itertools.chain((first.result() for first in [pool.submit(next, work)]), work)
