"""Solving the published programs through CVXPY. Their numbers are not certified."""

import contextlib
import math
import multiprocessing
import signal
import time
from collections.abc import Generator
from dataclasses import replace
from multiprocessing.connection import Connection

import cvxpy as cp

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.start import starts_safe
from safecheck.proof.bound import Bound, Stop
from safecheck.search.published.program import PublishedProgram, published_program
from safecheck.solvers.conic import solve_problem, solver_name
from safecheck.solvers.memory import memory_budget
from safecheck.solvers.program import Status

Sides = Generator[tuple[Status, float], None, None]

# Only the time limit stops SCS, whose own limit on iterations would end small programs within seconds.
# The programs have no strictly feasible point, so Clarabel cannot reach its own tolerance of 1e-8.
_OPTIONS: dict[str, dict[str, float]] = {
    "SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 10**9},
    "CLARABEL": {"tol_gap_abs": 1e-5, "tol_gap_rel": 1e-5, "tol_feas": 1e-5},
}
# A solver heeds neither the clock nor Ctrl-C while it factorises. For a program past this many bytes that takes
# seconds or minutes, so it runs in a process that can be ended.
_LARGE = 10**8
_GRACE_SECONDS = 1.0


def published_bound(
    model: Model, quantity: Quantity, *, reduced: bool, degree: int | None, solver: str | None, time_limit: float
) -> Bound:
    """Minimise and maximise a moment. A side on which the solver does not converge is infinite."""
    began, solver = time.monotonic(), solver_name(solver)
    method = "reduced" if reduced else "original"
    if not starts_safe(model.sde) and isinstance(quantity, Moment):
        return Bound(str(quantity), 0.0, 0.0, False, method, time.monotonic() - began)
    values = {"lower": -math.inf, "upper": math.inf}
    statuses: dict[str, Status] = {}
    try:
        program = published_program(model, quantity, reduced=reduced, degree=degree)
        _refuse_if_too_large(program, solver)
        apart = program.memory(solver) > _LARGE and not multiprocessing.current_process().daemon
        seconds = began + time_limit - time.monotonic()
        with contextlib.closing((_sides_apart if apart else _sides)(program, solver, seconds)) as sides:
            for side, (status, value) in zip(values, sides, strict=True):
                statuses[side] = status
                if status is Status.SOLVED:
                    values[side] = value
                elif status is Status.INTERRUPTED:
                    break
    except KeyboardInterrupt:
        pass
    stop, note = _outcome({side: statuses.get(side, Status.INTERRUPTED) for side in values}, solver)
    lower, upper = values.values()
    if lower > upper:
        note = f"{solver} put the lower bound {lower - upper:.1e} above the upper, so its error is at least half that."
        lower, upper = upper, lower
    return Bound(str(quantity), lower, upper, False, method, time.monotonic() - began, stop, note)


def _refuse_if_too_large(program: PublishedProgram, solver: str) -> None:
    budget = memory_budget()
    if program.memory(solver) <= budget:
        return
    fits = program.least_degree - 1
    while replace(program, degree=fits + 1).memory(solver) <= budget:
        fits += 1
    remedy = f"Use --degree {fits} or less" if fits >= program.least_degree else "No degree fits; use --method auto"
    raise InputError(
        f"the program of degree {program.degree} in {len(program.system.variables)} variables would need more than "
        f"the {budget / 2**30:.1f} GB of memory available to {solver}. {remedy}."
    )


def _sides(program: PublishedProgram, solver: str, seconds: float) -> Sides:
    """The minimum, in half of the time, and then the maximum."""
    deadline = time.monotonic() + seconds
    objective, constraints = program.build()
    for sense, share in ((cp.Minimize, 0.5), (cp.Maximize, 1.0)):
        problem = cp.Problem(sense(objective), constraints)
        status = _solve(problem, solver, share * (deadline - time.monotonic()))
        yield status, float(problem.value) if status is Status.SOLVED else math.nan


def _sides_apart(program: PublishedProgram, solver: str, seconds: float) -> Sides:
    # Unlike multiprocessing, loky never imports the caller's script again.
    from loky.backend import get_context

    deadline, context = time.monotonic() + seconds, get_context("loky")
    inbox, outbox = context.Pipe(duplex=False)
    process = context.Process(target=_send_sides, args=(program, solver, time.time() + seconds, outbox), daemon=True)
    process.start()
    try:
        outbox.close()
        for _ in range(2):
            try:
                ready = inbox.poll(min(max(deadline - time.monotonic() + _GRACE_SECONDS, 0), 1e6))
                yield inbox.recv() if ready else (Status.OUT_OF_TIME, math.nan)
            except EOFError:  # The process died, as when memory runs out.
                yield Status.FAILED, math.nan
    finally:
        process.terminate()
        process.join()
        inbox.close()


def _send_sides(program: PublishedProgram, solver: str, deadline: float, outbox: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for side in _sides(program, solver, deadline - time.time()):
        outbox.send(side)


def _solve(problem: cp.Problem, solver: str, seconds: float) -> Status:
    deadline = time.monotonic() + seconds
    if seconds <= 0:
        return Status.OUT_OF_TIME
    status = solve_problem(problem, solver, seconds, **_OPTIONS.get(solver, {}))
    # A solver that is cut off calls its last iterate inaccurate, or fails.
    cut_off = status in (Status.INACCURATE, Status.FAILED) and time.monotonic() >= deadline
    return Status.OUT_OF_TIME if cut_off else status


def _outcome(statuses: dict[str, Status], solver: str) -> tuple[Stop, str]:
    missing = {side: status for side, status in statuses.items() if status is not Status.SOLVED}
    if not missing:
        return Stop.DONE, ""
    causes = " and ".join(f"{status.value} on the {side} bound" for side, status in missing.items())
    if len(missing) == 2 and missing["lower"] is missing["upper"]:
        causes = f"{missing['lower'].value} on both bounds"
    if Status.INTERRUPTED in missing.values():
        return Stop.INTERRUPTED, f"{solver} {causes}."
    if Status.OUT_OF_TIME in missing.values():
        return Stop.TIME_LIMIT, f"{solver} did not converge: it {causes}. Raise --time-limit, or use --method auto."
    return Stop.STALLED, f"{solver} did not converge: it {causes}. Try another --degree or --solver, or --method auto."
