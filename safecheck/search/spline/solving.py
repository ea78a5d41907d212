"""Running solves side by side, within the time limit, and stopping them on Ctrl-C."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from safecheck.solvers import interior_point
from safecheck.solvers.program import Program, Solution

T = TypeVar("T")


class Workers:
    """`solver` names a CVXPY solver; None is the structured one. Solves stop `reserve` seconds before the deadline."""

    def __init__(self, seconds: float, solver: str | None) -> None:
        self.deadline = time.monotonic() + seconds
        self.reserve = 0.0
        self._solver = solver
        self._cancelled = threading.Event()

    @property
    def remaining(self) -> float:
        return self.deadline - time.monotonic()

    def must_stop(self) -> bool:
        return self._cancelled.is_set() or self.remaining < self.reserve

    def solve(self, program: Program, atol: float, rtol: float) -> Solution | None:
        if self._solver is None:
            return interior_point.solve(program, interior_point.Settings(atol, rtol, must_stop=self.must_stop))
        from safecheck.solvers import conic

        return None if self.must_stop() else conic.solve(program, self._solver, (self.remaining - self.reserve) / 2)

    def together(self, *jobs: Callable[[], T]) -> list[T]:
        """The jobs' results. Dense linear algebra releases the interpreter's lock, so threads use both cores."""
        if self._solver is not None:  # CVXPY is not safe to share between threads.
            return [job() for job in jobs]
        with ThreadPoolExecutor(2) as pool:
            try:
                return [future.result() for future in [pool.submit(job) for job in jobs]]
            except BaseException:
                self._cancelled.set()
                raise
