"""A small job imports only what it needs, and the stand-ins for SciPy's slowest imports agree with SciPy."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.interpolate import BSpline, PchipInterpolator

from safecheck.search.marching.curves import b_spline, monotone_cubic
from safecheck.search.tube.paths import rough

SCRIPT = """
import sys, safecheck
model = safecheck.Model(["dx = v*dt", "dv = -x*dt + dW"], ["abs(x) < 1"], {"x": 0, "v": 0}, horizon=2)
for _ in range(2):
    safecheck.bound(model, atol=1.5)
    print(*sys.modules)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only a fork inherits imports")
def test_a_second_call_imports_what_the_first_needed_and_no_more():
    output = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True).stdout
    first, second = (set(line.split()) for line in output.splitlines())
    assert {"safecheck.search.tube.forecast", "safecheck.search.spline.method"} <= second - first
    assert not second & {"safecheck.search.marching.rounds", "safecheck.search.tube.attempts", "scipy.integrate"}


@pytest.mark.parametrize("count", [2, 3, 9])
def test_the_cubic_curves_are_those_of_scipy(count):
    random = np.random.default_rng(count)
    knots, coefficients = np.exp(3 * random.normal(size=count)).cumsum(), random.normal(size=(count + 2, 2))
    places = np.linspace(0, count - 1, 41)
    points = PchipInterpolator(range(count), knots)(places)
    assert monotone_cubic(knots, places) == pytest.approx(points, rel=1e-12)
    assert b_spline(knots, coefficients, points) == pytest.approx(
        BSpline(np.pad(knots, 3, mode="edge"), coefficients, 3)(points), abs=1e-12
    )


def test_the_rough_path_follows_an_oscillator_and_gives_up_on_a_stiff_model():
    start, times = np.array([1.0, 0.0]), np.linspace(0, 10, 50)
    path, end = rough(lambda _, x: np.array([x[1], -x[0]]), start, 10, np.ones(2), 1)
    assert end == 10
    assert path(times) == pytest.approx(np.array([np.cos(times), -np.sin(times)]), abs=0.02)
    with pytest.raises(ArithmeticError):
        rough(lambda _, x: -1e4 * x, start, 10, np.ones(2), 1)
