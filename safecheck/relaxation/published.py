"""The two programs of Du, Driggs-Campbell and Dong, solved through CVXPY. Their numbers are not certified.

Both optimise over the moments, up to degree K, of the occupation measure and the exit measure, which are linked by the
martingale constraints. They differ in how they hold the exit measure to the boundary {q' = 0}: Optimization I (the
original) by localizing matrices for every q, +q' and -q', and Optimization II (the reduced) by equations for q'.
"""

from __future__ import annotations

import contextlib
import io
import math
import time
from dataclasses import dataclass, replace

import cvxpy as cp

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.start import starts_safe
from safecheck.moments import PolynomialSystem, localizing_matrix, martingale_constraints, polynomial_system
from safecheck.moments.matrices import Polynomial, count, degree_of, integrals, multi_indices, positions
from safecheck.results import Bound, Stop
from safecheck.solvers.conic import solve_problem, solver_name
from safecheck.solvers.memory import memory_budget
from safecheck.solvers.program import Status

# With no degree given, K is the largest even degree within these two.
_DEFAULT_DEGREE = 14
_DEFAULT_SIDE = 60
# Only the time limit stops SCS, whose own limit on iterations would end small programs within seconds.
_OPTIONS = {"SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 10**9}}


@dataclass(frozen=True)
class PublishedProgram:
    """The shape of a program, from which its size is known before it is built."""

    system: PolynomialSystem
    order: int
    reduced: bool
    degree: int

    @property
    def moments(self) -> int:
        """How many moments each of the two measures has."""
        return count(len(self.system.variables), self.degree)

    @property
    def sides(self) -> list[int]:
        """The side of each semidefinite block."""
        weights = (*self._weights(at_exit=False), *self._weights(at_exit=True))
        return [count(len(self.system.variables), (self.degree - degree_of(q)) // 2) for q in weights]

    @property
    def least_degree(self) -> int:
        """The K below which the objective or a polynomial of the system would be left out."""
        system = self.system
        polynomials = (*system.generator.values(), *system.inequalities, *system.identities, system.boundary)
        return max(2, self.order, *map(degree_of, polynomials))

    def memory(self, solver: str) -> int:
        """Bytes, roughly: CVXPY's copies of the data, the fill among the moments, and a dense matrix for each block.

        Only interior-point solvers form the last.
        """
        weights = (*self._weights(at_exit=False), *self._weights(at_exit=True))
        entries = sum(side**2 * (len(q) + 2) for side, q in zip(self.sides, weights, strict=True))
        dense = 0 if solver == "SCS" else sum((side * (side + 1) // 2) ** 2 for side in self.sides)
        return 200 * entries + 12 * self.moments**2 + 56 * dense

    def _weights(self, at_exit: bool) -> list[Polynomial]:
        """The polynomials with a localizing matrix. The first is 1, for the moment matrix."""
        system = self.system
        one = {(0,) * len(system.variables): 1.0}
        if not at_exit:
            return [one, *system.inequalities]
        opposite = {index: -value for index, value in system.boundary.items()}
        return [one] if self.reduced else [one, *system.inequalities, system.boundary, opposite]

    def build(self) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The moment of the exit time as an expression, and the constraints on it."""
        system, variables = self.system, len(self.system.variables)
        occupation, exit_ = cp.Variable(self.moments), cp.Variable(self.moments)
        constraints = [martingale_constraints(system, self.degree).residual(occupation, exit_) == 0]
        for moments, at_exit in ((occupation, False), (exit_, True)):
            for q in self._weights(at_exit):
                constraints.append(localizing_matrix(q, moments, (self.degree - degree_of(q)) // 2) >> 0)
            for q in (*system.identities, *([system.boundary] if at_exit and self.reduced else [])):
                shifts = multi_indices(variables, self.degree - degree_of(q))
                constraints.append(integrals(q, shifts, self.moments) @ moments == 0)
        # tau^n is the integral of n t^(n - 1), and time is the last variable.
        (position,) = positions([(0,) * (variables - 1) + (self.order - 1,)])
        return self.order * occupation[int(position)], constraints


def published_program(model: Model, quantity: Quantity, *, reduced: bool, degree: int | None) -> PublishedProgram:
    """Raises InputError for what the published programs do not cover."""
    if not isinstance(quantity, Moment):
        raise InputError(f"the published programs bound moments such as E[tau], not {quantity}. Use --method auto.")
    system = polynomial_system(model, time=quantity.order > 1, scaled=True)
    if system.start is None:
        raise InputError(
            "the published programs need a known start, but the model has a start box or an interval parameter. "
            "Give each a number with --set, or use --method auto."
        )
    program = PublishedProgram(system, quantity.order, reduced, degree or 0)
    least = program.least_degree
    if degree is None:
        small = (k for k in range(2, _DEFAULT_DEGREE + 1, 2) if count(len(system.variables), k // 2) <= _DEFAULT_SIDE)
        return replace(program, degree=max([least + least % 2, *small]))
    if degree < least:
        raise InputError(f"degree {degree} is too low for {quantity} on this model. Use --degree {least} or more.")
    return program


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
        objective, constraints = program.build()
        for side, sense, share in (("lower", cp.Minimize, 0.5), ("upper", cp.Maximize, 1.0)):
            problem = cp.Problem(sense(objective), constraints)
            statuses[side] = _solve(problem, solver, share * (began + time_limit - time.monotonic()))
            if statuses[side] is Status.INTERRUPTED:
                break
            if statuses[side] is Status.SOLVED:
                values[side] = float(problem.value)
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


def _solve(problem: cp.Problem, solver: str, seconds: float) -> Status:
    deadline = time.monotonic() + seconds
    if seconds <= 0:
        return Status.OUT_OF_TIME
    with contextlib.redirect_stdout(io.StringIO()):  # SCS prints warnings even when it is told to be quiet.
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
