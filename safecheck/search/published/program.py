"""The two programs of Du, Driggs-Campbell and Dong.

Both optimise over the moments, up to degree K, of the occupation measure and the exit measure, which are linked by the
martingale constraints. They differ in how they hold the exit measure to the boundary {q' = 0}: Optimization I (the
original) by localizing matrices for every q, +q' and -q', and Optimization II (the reduced) by equations for q'.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import cvxpy as cp

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import Moment, Quantity
from safecheck.moments import PolynomialSystem, localizing_matrix, martingale_constraints, polynomial_system
from safecheck.moments.matrices import Polynomial, count, degree_of, integrals, multi_indices, positions

# With no degree given, K is the largest even degree within these two.
_DEFAULT_DEGREE = 14
_DEFAULT_SIDE = 60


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
