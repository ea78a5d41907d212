"""Solving the published programs through CVXPY. Their numbers are not certified."""

import math
import time
from dataclasses import replace

import cvxpy as cp

from safecheck.errors import InputError
from safecheck.proof.bound import Stop
from safecheck.search.endings import DONE, Ending
from safecheck.search.method import Job, Steps
from safecheck.search.published.program import PublishedProgram, published_program
from safecheck.solvers.conic import solve_problem, solver_name
from safecheck.solvers.memory import memory_budget
from safecheck.solvers.program import Status

# Only the time limit stops SCS, whose own limit on iterations would end small programs within seconds.
# The programs have no strictly feasible point, so Clarabel cannot reach its own tolerance of 1e-8.
_OPTIONS: dict[str, dict[str, float]] = {
    "SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 10**9},
    "CLARABEL": {"tol_gap_abs": 1e-5, "tol_gap_rel": 1e-5, "tol_feas": 1e-5},
}


def reduced(job: Job) -> Steps:
    """The paper's Optimization II."""
    return _solved(job, published_program(job.model, job.quantity, reduced=True, degree=job.settings.degree))


def original(job: Job) -> Steps:
    """The paper's Optimization I."""
    return _solved(job, published_program(job.model, job.quantity, reduced=False, degree=job.settings.degree))


def _solved(job: Job, program: PublishedProgram) -> Steps:
    """Minimise a moment in half of the time, and then maximise it. A side that does not converge is infinite."""
    solver = solver_name(job.settings.solver)
    _refuse_if_too_large(program, solver)
    objective, constraints = program.build()
    values, statuses = {"lower": -math.inf, "upper": math.inf}, {}
    for side, sense, share in (("lower", cp.Minimize, 0.5), ("upper", cp.Maximize, 1.0)):
        yield
        problem = cp.Problem(sense(objective), constraints)
        statuses[side] = _solve(problem, solver, share * (job.deadline - time.monotonic()))
        if statuses[side] is Status.SOLVED:
            values[side] = float(problem.value)
        job.unproved = min(values.values()), max(values.values())
    if (excess := values["lower"] - values["upper"]) > 0:
        note = f"{solver} put the lower bound {excess:.1e} above the upper, so its error is at least half that."
        return Ending(Stop.DONE, note)
    return _ending(statuses, solver)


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


def _solve(problem: cp.Problem, solver: str, seconds: float) -> Status:
    deadline = time.monotonic() + seconds
    if seconds <= 0:
        return Status.OUT_OF_TIME
    status = solve_problem(problem, solver, seconds, **_OPTIONS.get(solver, {}))
    # A solver that is cut off calls its last iterate inaccurate, or fails.
    cut_off = status in (Status.INACCURATE, Status.FAILED) and time.monotonic() >= deadline
    return Status.OUT_OF_TIME if cut_off else status


def _ending(statuses: dict[str, Status], solver: str) -> Ending:
    missing = {side: status for side, status in statuses.items() if status is not Status.SOLVED}
    if not missing:
        return DONE
    causes = " and ".join(f"{status.value} on the {side} bound" for side, status in missing.items())
    if len(missing) == 2 and missing["lower"] is missing["upper"]:
        causes = f"{missing['lower'].value} on both bounds"
    failure = f"{solver} did not converge: it {causes}."
    if Status.OUT_OF_TIME in missing.values():
        return Ending(Stop.TIME_LIMIT, f"{failure} Raise --time-limit, or use --method auto.")
    return Ending(Stop.STALLED, f"{failure} Try another --degree or --solver, or --method auto.")
