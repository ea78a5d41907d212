"""Running solves side by side, and counting their work without a clock."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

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

    def together(self, *tasks: Callable[[], T]) -> list[T]:
        """The tasks' results. Dense linear algebra releases the interpreter's lock, so threads use two cores."""
        if self._job.settings.solver is not None:  # CVXPY is not safe to share between threads.
            return [task() for task in tasks]
        with ThreadPoolExecutor(2) as pool:
            return [future.result() for future in [pool.submit(task) for task in tasks]]
