"""The structured solver against known answers, dense linear algebra and CVXPY."""

from fractions import Fraction as F

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from safecheck import InputError, Model
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Grid, Level
from safecheck.search.spline.mesh.symmetry import Symmetry
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.cones import squares_cone
from safecheck.search.spline.sos.resolution import resolution_of
from safecheck.solvers import conic, interior_point
from safecheck.solvers.dense import inverse_roots, reach
from safecheck.solvers.dissection import Coupling
from safecheck.solvers.program import Pieces, Program, Status

SOLVERS = {
    "structured": lambda program: interior_point.solve(program, interior_point.Settings(1e-8, 0)),
    "scs": lambda program: conic.solve(program, "scs", 60),
    "clarabel": lambda program: conic.solve(program, "clarabel", 60),
}


def least_of(coefficients, tail=()):
    """The program for minus the least value of a Chebyshev series on [-1, 1], less the sum of |tail|."""
    cone = squares_cone(Degrees((len(coefficients) - 1,), len(coefficients) - 1))
    offset = np.concatenate([coefficients, tail])
    matrix = csr_array(np.eye(len(offset), 1))
    return Program(np.ones(1), (Pieces(cone.cone, matrix, offset[None], np.zeros((1, 1), int)),))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("tail", [(), (0.25, -0.5, 0)])
def test_the_least_value_of_a_polynomial(solver, tail):
    coefficients = np.random.default_rng(1).standard_normal(7)
    least = chebyshev.chebval(np.linspace(-1, 1, 200_001), coefficients).min()
    solution = SOLVERS[solver](least_of(coefficients, tail))
    assert solution.status is Status.SOLVED
    assert -solution.x[0] == pytest.approx(least - sum(map(abs, tail)), abs=1e-6)
    assert solution.duals[0][0, 0] == pytest.approx(1, abs=1e-5)  # The dual is a probability measure.


CASES = {
    "smooth": (["dx = sin(x)*dt + cos(x)*dW"], ["-1 < x < 1"], {"x": 0.25}, "E[tau]", [(-1, 0, 1)]),
    "layer": (["dx = sqrt(x)*dW"], ["0 < x < 1"], {"x": [0.4, 0.6]}, "E[tau]", [(0, "1/8", 1)]),
    "timed": (["dx = -x*dt + dW"], ["-1 < x < 1"], {"x": 0}, "P(tau <= 1)", [(-1, 0, 1), (0, "3/4", 1)]),
    "curved": (["dx = dt + dW1", "dy = dW2"], ["x^2 + y^2 < 1"], {"x": 0, "y": 0}, "E[tau]", [(-2, 0, 2), (-2, 2)]),
}


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("name", CASES)
def test_the_structured_solver_agrees_with_cvxpy(name, sign):
    dynamics, safe, initial, quantity, knots = CASES[name]
    model = Model(dynamics=dynamics, safe=safe, initial=initial)
    quantity = model.quantity(quantity)
    system = system_in(Frame(timed=name == "timed"), model.sde, quantity)
    grid = Grid(tuple(tuple(map(F, axis)) for axis in knots), (), Symmetry())
    task = Task(system, quantity, sign, None)
    resolution = resolution_of(system, Level(grid, 4), 12)
    program = Relaxation(task, grid.mesh(system), grid.symmetry, resolution, 1.0, False).program(
        task, 1, 1.0, None, 1e-4, 0
    )
    ours, theirs = (program.cost @ SOLVERS[solver](program).x for solver in ("structured", "clarabel"))
    assert ours == pytest.approx(theirs, abs=2e-6)


def test_an_infeasible_program_gives_no_solution():
    (pieces,) = least_of(np.array([-1.0, 0, 0])).groups
    fixed = Pieces(pieces.cone, 0 * pieces.matrix, pieces.offset, pieces.places)
    assert SOLVERS["structured"](Program(np.zeros(1), (fixed,))) is None


def test_an_unknown_solver_is_named():
    with pytest.raises(InputError, match=r"'osqp'.*SCS"):
        conic.solver_name("osqp")


@pytest.mark.parametrize("side", [4, 12])
def test_nested_dissection_agrees_with_a_dense_solve(side):
    rng = np.random.default_rng(0)
    places = np.indices((4, 3)).reshape(2, -1).T
    numbers = rng.permutation((4 * side + 1) * (3 * side + 1)).reshape(4 * side + 1, -1)
    columns = [numbers[side * i : side * (i + 1) + 1, side * j : side * (j + 1) + 1].ravel() for i, j in places]
    columns += [own[rng.random(len(own)) < share] for own, share in zip(columns, (0, 0.02, 0.5), strict=False)]
    coupling = Coupling(columns, np.vstack([places, places[:3]]), numbers.size)
    blocks = [(factor := rng.standard_normal((len(own), 2 * len(own)))) @ factor.T for own in columns]
    dense = np.zeros((numbers.size,) * 2)
    for given, where, block in zip(columns, coupling.columns, blocks, strict=True):
        assert sorted(given) == sorted(where)
        dense[np.ix_(where, where)] += block
    coupling.factor(lambda piece: np.tril(blocks[piece]))
    right = rng.standard_normal(numbers.size)
    np.testing.assert_allclose(coupling.solve(right), np.linalg.solve(dense, right), atol=1e-10)


@pytest.mark.parametrize("size", [1, 5, 40, 130])
def test_inverse_roots_and_step_lengths(size):
    rng = np.random.default_rng(size)
    factors = rng.standard_normal((8, size, 2 * size))
    stack = factors @ factors.swapaxes(1, 2)
    root = inverse_roots(stack.copy())
    np.testing.assert_allclose(root.swapaxes(1, 2) @ root, np.linalg.inv(stack), atol=1e-9)
    step = -np.broadcast_to(np.eye(size), stack.shape)
    least = np.linalg.eigvalsh(stack).min()
    assert 0.9 / 2 <= reach(stack, step * least * 2, 1e6, 0.9) < 1 / 2
    assert reach(stack, -step, 3.0, 0.9) == 3
