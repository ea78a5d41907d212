"""Local refinement: the splines on a mesh with hanging faces, and the rate at which the width falls."""

import math
from fractions import Fraction as F

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from safecheck import Model
from safecheck.proof.best import BestBounds
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame, Function
from safecheck.proof.spline.residuals import _joined
from safecheck.search.method import Job
from safecheck.search.settings import Settings
from safecheck.search.spline.effort import Effort
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.mesh.local import split_cells
from safecheck.search.spline.mesh.symmetry import symmetry_of
from safecheck.search.spline.plans import plans
from safecheck.search.spline.refinement.loop import Refinement
from safecheck.search.spline.sos.splines import Splines
from safecheck.search.spline.timings import Timing
from safecheck.search.stopping import StoppingRule

HALVES, QUARTERS = (-1, 0, 1), (0, "1/4", "1/2", "3/4", 1)
MESHES = {
    "two noises": ("dx = dt + dW1; dy = dt + dW2", "abs(x) < 1 and abs(y) < 1", [HALVES] * 2),
    "one noise in three": ("dx = y*dt; dy = dt + dW; dz = x*dt", "abs(x) < 1 and abs(z) < 1", [HALVES] * 3),
    "mirrors and an angle": ("dx = cos(z)*dt; dy = sin(z)*dt; dz = dW", "x^2 + y^2 < 1", [HALVES, HALVES, QUARTERS]),
}


def random_mesh(name, seed):
    dynamics, safe, knots = MESHES[name]
    model = Model(dynamics=dynamics.split(";"), safe=[safe], initial=dict.fromkeys("xyz"[: len(knots)], 0))
    quantity, knots = model.quantity("E[tau]"), tuple(tuple(map(F, axis)) for axis in knots)
    system = system_in(Frame(False, periodic=("z",)), model.sde, quantity)
    symmetry = symmetry_of(system, quantity, tuple((axis[0], axis[-1]) for axis in knots), keep_start=False)
    grid, rng = (
        Grid(knots, ({F(1): 0.125},) * len(knots) if symmetry.order == 1 else ({},) * 3, symmetry),
        np.random.default_rng(seed),
    )
    for _ in range(4):
        grid, _ = split_cells(grid, rng.random((grid.cells, len(knots))) < 1.2 / grid.cells)
    return system, grid, rng


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MESHES)
def test_any_spline_on_a_random_mesh_joins_exactly(name, seed):
    system, grid, rng = random_mesh(name, seed)
    mesh = grid.mesh(system)
    assert mesh.ends
    splines = Splines(system, mesh, Degrees((4,) * len(grid.knots), 4), grid.symmetry)
    pieces = splines.exact(rng.standard_normal(splines.size), F(1))
    assert len(_joined(system, mesh, Function(pieces, ()))) == len(mesh.cells)  # The checker raises at a bad join.


@pytest.mark.parametrize("seed", range(3))
def test_hanging_faces_cost_no_polynomial_of_the_degree(seed):
    system, grid, rng = random_mesh("two noises", seed)
    splines = Splines(system, grid.whole(system), Degrees((5, 5), 5), grid.symmetry)
    local = rng.uniform(-1, 1, (60, 2))
    factors = [chebyshev.chebvander(local[:, k], 5) @ line.matrix for k, line in enumerate(splines.lines)]
    functions = factors[0][:, splines.local[:, 0]] * factors[1][:, splines.local[:, 1]]
    matrix = np.array([(splines.coefficients(unit) @ functions.T).ravel() for unit in np.eye(splines.size)]).T
    x, y = (grid.boxes.mean(axis=2)[:, None] + np.diff(grid.boxes)[:, None, :, 0] / 2 * local).reshape(-1, 2).T
    wanted = (x + 2 * y - 0.3) ** 5
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, wanted)[0], wanted, atol=1e-8)


SQUARE = 1 - 32 / math.pi**3 * sum(
    (-1) ** k / (2 * k + 1) ** 3 / math.cosh((2 * k + 1) * math.pi / 2) for k in range(9)
)
WALLS = {"top": "y < 1", "others": "abs(x) < 1 and y > -1"}
# On the square from its centre. The payoff of the second jumps at two corners, where a plain grid of any degree loses
# the chance h^2 of coming near: the power 1.
TRUTHS = {"E[tau]": SQUARE, "P(exit = top)": 0.25}


@pytest.mark.parametrize("text", TRUTHS)
def test_the_width_falls_at_the_rate_of_a_smooth_solution(text):
    """Degree 5 leaves h^4 in the Laplacian, which is the power 2 of the cells, and so of the unknowns."""
    model = Model(dynamics=["dx = dW1", "dy = dW2"], safe=WALLS, initial={"x": 0, "y": 0})
    quantity = model.quantity(text)
    (plan,) = plans(model.sde, quantity, Timing.LEFT_OUT, "piecewise", 5, StoppingRule(0.01, 0))
    job = Job(model, quantity, StoppingRule(2e-5, 0), Settings(), BestBounds(model, quantity), 600, math.inf)
    refinement, points = Refinement(plan, job, Effort(job)), []
    for _ in range(2):
        cells = refinement.level.grid.cells
        list(refinement.step())
        lower, upper = job.best.interval
        assert lower <= TRUTHS[text] <= upper
        points.append((cells, upper - lower))
    (few, wide), (many, narrow) = points
    assert many > 4 * few
    assert math.log(wide / narrow, many / few) > 1.8
