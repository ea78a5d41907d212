"""Reflections: which are found, that using them changes no optimum, and that a false one proves nothing false."""

from fractions import Fraction as F

import pytest

import safecheck
from safecheck import Model
from safecheck.proof.kinds import proved
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.grids import Grid, Level
from safecheck.search.spline.mesh.symmetry import Mirror, Symmetry, symmetry_of
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import proof_of, stages
from safecheck.search.spline.sos.resolution import resolution_of
from safecheck.solvers import interior_point

PLANE, OSCILLATOR = "dx = dW1; dy = dW2", "dx = y*dt; dy = -(x + sin(y))*dt + dW"
UNICYCLE = "dx = cos(a)*dt; dy = sin(a)*dt; da = 2*dW"
SQUARE, DISC = ["abs(x) < 1", "abs(y) < 1"], ["x^2 + y^2 < 1"]
SIDES = {"left": "x > -1", "right": "x < 1", "ends": "abs(y) < 1"}
HOLES = [*SQUARE, "(x - 1/2)^2 + y^2 > 1/16", "(x + 1/2)^2 + y^2 > 1/16"]


def solve(program, atol, rtol):
    return interior_point.solve(program, interior_point.Settings(atol, rtol))


def setting(dynamics, safe, quantity="E[tau]", **start):
    equations = dynamics.split(";")
    initial = {equation.split("=")[0].strip()[1:]: 0 for equation in equations} | start
    model = Model(dynamics=equations, safe=safe, initial=initial, horizon=1 if "<=" in quantity else None)
    frame = Frame(timed="<=" in quantity, periodic=("a",))
    quantity = model.quantity(quantity)
    return model, quantity, frame, system_in(frame, model.sde, quantity)


@pytest.mark.parametrize(
    ("dynamics", "safe", "quantity", "order"),
    [
        (PLANE, SQUARE, "E[tau]", 4),
        (PLANE, ["-1/2 < x < 1", "y > -1"], "E[tau]", 2),
        (PLANE, HOLES, "E[tau]", 4),
        (PLANE, [*SQUARE, "(x - 1/2)^2 + (y - 1/2)^2 > 1e-6"], "E[tau]", 1),
        (PLANE, SIDES, "P(exit = left)", 2),
        (PLANE, SIDES, "P(exit = ends)", 4),
        ("dx = dW1; dy = dW1/2 + dW2", SQUARE, "E[tau]", 2),
        ("dx = 1e-7*dt + dW1; dy = dW2", SQUARE, "E[tau]", 2),
        (OSCILLATOR, SQUARE, "E[tau]", 2),
        ("dx = y*dt; dy = -x^2*dt + dW", SQUARE, "E[tau]", 1),
        (UNICYCLE, DISC, "E[tau]", 4),
        (UNICYCLE.replace("2*dW", "dt + 2*dW"), DISC, "E[tau]", 2),  # Only the half turn is left.
    ],
)
def test_the_reflections_of_a_model_are_found(dynamics, safe, quantity, order):
    _, quantity, _, system = setting(dynamics, safe, quantity)
    assert symmetry_of(system, quantity, ((F(-1), F(1)),) * len(system.axes), keep_start=False).order == order


def test_one_polynomial_is_reflected_only_about_the_start():
    _, quantity, _, system = setting(PLANE, SQUARE, x=0.5)
    assert symmetry_of(system, quantity, ((F(-1), F(1)),) * 2, keep_start=True).order == 2


WHOLE, HALVES, QUARTERS = (-1, 1), (-1, 0, 1), (-1, "-3/4", 0, "3/4", 1)
CASES = {
    "one cell": (PLANE, SQUARE, "E[tau]", [WHOLE, WHOLE]),
    "one cut cell": (PLANE, DISC, "E[tau]", [WHOLE, WHOLE]),
    "holes that swap in one cell": (PLANE, HOLES, "E[tau]", [WHOLE, WHOLE]),
    "holes that swap": (PLANE, HOLES, "E[tau]", [HALVES, HALVES]),
    "a cell on the mirror": (PLANE, SIDES, "P(exit = ends)", [(-1, "-1/2", "1/2", 1), HALVES]),
    "slopes": (OSCILLATOR, SQUARE, "E[tau]", [QUARTERS, QUARTERS]),
    "layers": ("dx = sqrt(1 - x^2)*dW", ["abs(x) < 1"], "E[tau]", [QUARTERS]),
    "deadline": ("dx = -x*dt + dW", ["abs(x) < 1"], "P(tau <= 1)", [QUARTERS, (0, "3/4", 1)]),
    "periodic": (UNICYCLE, DISC, "E[tau]", [("-9/8", 0, "9/8")] * 2 + [(0, "1/4", "1/2", "3/4", 1)]),
}


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("name", CASES)
def test_a_symmetric_program_is_smaller_and_proves_the_same(name, sign):
    """The mean of an optimal function's mirror images is optimal too, if the start is symmetric."""
    *written, knots = CASES[name]
    model, quantity, frame, system = setting(*written, **({"a": [0, "2*pi"]} if name == "periodic" else {}))
    task, knots = Task(system, quantity, sign, model.sde.horizon), tuple(tuple(map(F, axis)) for axis in knots)
    found = symmetry_of(system, quantity, tuple((k[0], k[-1]) for k in knots), keep_start=True)
    bounds, sizes = [], []
    for grid in (Grid(knots, (), symmetry) for symmetry in (found, Symmetry())):
        resolution = resolution_of(system, Level(grid, 3 if name == "periodic" else 4), 20)
        relaxation = Relaxation(task, grid.mesh(system), grid.symmetry, resolution, 1.0, False)
        stage = next(stages(relaxation, task, solve, 1.0, 1e-4, 0))
        bounds.append(proved(model.sde, quantity, sign, proof_of(relaxation, frame, [stage])))
        sizes.append(relaxation.size)
    assert float(bounds[0]) == pytest.approx(float(bounds[1]), abs=1e-4)
    assert sizes[0] < 0.7 * sizes[1]


@pytest.mark.parametrize("method", ["piecewise", "global"])
def test_a_false_symmetry_proves_nothing_false(method, monkeypatch):
    mirror = Symmetry((Mirror(((-1, F(0)),)),), 2, (False,))
    monkeypatch.setattr("safecheck.search.spline.refinement.levels.symmetry_of", lambda *_, **__: mirror)
    model = Model(dynamics=["dx = dt + dW"], safe=["abs(x) < 1"], initial={"x": 0})
    found = safecheck.bound(model, method=method, degree=6, time_limit=2)
    assert found.lower <= 0.76159415595 <= found.upper  # tanh(1)
