"""Solving through CVXPY: the test oracle for the structured solver, and the way to any installed solver."""

import contextlib
import sys
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from safecheck.errors import InputError
from safecheck.solvers.program import Program, Solution, Status

DEFAULT_SOLVER = "SCS"
_SCS_TOLERANCE = 1e-8  # Its default leaves residuals that would cost the bounds most of their digits.
_STATUSES = {
    cp.OPTIMAL: Status.SOLVED,
    cp.OPTIMAL_INACCURATE: Status.INACCURATE,
    cp.USER_LIMIT: Status.OUT_OF_TIME,
    cp.INFEASIBLE: Status.INFEASIBLE,
    cp.UNBOUNDED: Status.INFEASIBLE,
}


def solver_name(solver: str | None) -> str:
    """CVXPY's name for an installed solver of semidefinite programs."""
    name = (solver or DEFAULT_SOLVER).upper()
    known = cp.reductions.solvers.defines.SOLVER_MAP_CONIC
    cones = (cp.constraints.PSD, cp.constraints.psd.SvecPSD) if hasattr(cp.constraints.psd, "SvecPSD") else (cp.PSD,)
    able = [n for n in cp.installed_solvers() if n in known and set(cones) & set(known[n].SUPPORTED_CONSTRAINTS)]
    if name not in able:
        raise InputError(f"no installed solver of semidefinite programs is named {solver!r}. Use {' or '.join(able)}.")
    return name


def solve_problem(problem: cp.Problem, solver: str | None, seconds: float, **options: Any) -> Status:
    """Solve in place. The time limit reaches the solvers that have one."""
    name, seconds = solver_name(solver), max(seconds, 0.01)
    limits: dict[str, dict[str, Any]] = {
        "SCS": {"time_limit_secs": seconds},
        "CLARABEL": {"time_limit": seconds},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
    }
    try:
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr):  # SCS prints even when quiet.
            warnings.simplefilter("ignore")  # The status says the same.
            data, chain, inverse = problem.get_problem_data(name, solver_opts=dict(options))
            raw = chain.solve_via_data(problem, data, solver_opts=limits.get(name, {}) | options)
            problem.unpack_results(raw, chain, inverse)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # Clarabel's panics are not Exceptions.
        return Status.FAILED
    return _STATUSES.get(problem.status, Status.FAILED)


def solve(program: Program, solver: str | None, seconds: float) -> Solution | None:
    """The solution, or None if the solver gave no numbers."""
    x = cp.Variable(len(program.cost))
    grams, links, constraints = [], [], []
    for group in program.groups:
        cone = group.cone
        squares = [np.einsum("ni,nj->nij", basis, basis).reshape(cone.nodes, -1) for basis in cone.bases]
        grams.append([[cp.Variable((b.shape[1],) * 2, PSD=True) for _ in group.offset] for b in cone.bases])
        rows = []
        for i, offset in enumerate(group.offset):
            cover = cp.Variable(nonneg=True)
            value = cover + sum(q @ cp.vec(stack[i], order="C") for q, stack in zip(squares, grams[-1], strict=True))
            value = np.linalg.inv(cone.sampling) @ value
            if len(offset) > cone.nodes:
                tail = cp.Variable(len(offset) - cone.nodes)
                constraints.append(cp.norm1(tail) <= cover)
                value = cp.hstack([value, tail])
            rows.append(value == group.matrix[i * len(offset) : (i + 1) * len(offset)] @ x + offset)
        links.append(rows)
        constraints += rows
    problem = cp.Problem(cp.Minimize(program.cost @ x), constraints)
    options = {"eps_abs": _SCS_TOLERANCE, "eps_rel": _SCS_TOLERANCE} if solver_name(solver) == "SCS" else {}
    status = solve_problem(problem, solver, seconds, **options)
    if x.value is None:
        return None
    return Solution(
        status,
        np.asarray(x.value),
        tuple(tuple(np.array([gram.value for gram in stack]) for stack in group) for group in grams),
        tuple(np.array([np.ravel(row.dual_value) for row in rows]) for rows in links),
    )
