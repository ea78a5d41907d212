"""The form in which validation/ solves the spring's programs has the optimum of the programs as published."""

import numpy as np
import pytest

from safecheck import moments
from safecheck.search.published.program import published_program
from validation.spring_programs import SpringProgram, spring


@pytest.mark.parametrize(("degree", "reduced"), [(4, True), (4, False), (6, True)])
def test_the_optimal_measures_meet_the_published_constraints_and_attain_the_bound(degree, reduced):
    model, program = spring(-2.5), SpringProgram(-2.5, degree, reduced)
    objective, constraints = published_program(model, model.quantity("E[tau]"), reduced=reduced, degree=degree).build()
    indices = np.array(moments.multi_indices(5, degree))
    unknowns = sorted(constraints[0].variables(), key=lambda own: own.id)
    for unknown, nodes, weights in zip(unknowns, program.nodes, program.solved(1, 0, 1e-4).duals, strict=True):
        unknown.value = weights[0] @ np.prod(nodes[:, None] ** indices, axis=2)
    assert objective.value == pytest.approx(program.bound(1), rel=2e-3)
    for constraint in constraints:
        value = constraint.expr.value
        if value.ndim == 1:  # Each equation is in the units of its power of time.
            assert (abs(value) < 1e-4 * 40.0 ** times(constraint, unknowns, indices)).all()
        else:
            units = np.sqrt(abs(np.diag(value))) + 0.1  # The matrices of +q' and -q' are 0.
            assert np.linalg.eigvalsh(value / np.outer(units, units))[0] > -1e-4


def times(constraint, unknowns, indices):
    """The highest power of time among the moments in each equation."""
    slopes = (constraint.expr.grad[own].toarray() for own in unknowns if own in set(constraint.variables()))
    return np.max([((slope != 0) * indices[:, -1:]).max(axis=0) for slope in slopes], axis=0)
