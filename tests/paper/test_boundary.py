"""The product polynomial, and the hypothesis under which its zeros are the boundary."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from safecheck import InputError, Model
from safecheck.moments import check_boundary, polynomial_system
from safecheck.numeric import evaluate
from safecheck.proof.augmentation import augment
from safecheck.simulation import sample_paths
from safecheck.strategies import smooth_models


def plane(safe, start=(0, 0), **others):
    return Model(["dx = dW1", "dy = dW2"], safe, dict(zip("xy", start, strict=True)), **others)


def value(polynomial, point):
    return sum(c * math.prod(x**n for x, n in zip(point, index, strict=True)) for index, c in polynomial.items())


@pytest.mark.parametrize(
    "safe",
    [
        ["abs(x) < 2", "y > -1"],
        ["x^2 + x*y + y^2 < 4"],
        ["x*y > 0", "x > 1/2"],  # The saddle of x*y breaks the second condition.
        ["cos(x) > 1/2"],
        ["sqrt(x^2 + y^2) < 2"],
        ["x^2 < t + 2"],
        ["exp(x) + y^2 < 9"],
    ],
)
def test_the_hypothesis_holds(safe):
    assert check_boundary(plane(safe, (1, 1))).holds is True


@pytest.mark.parametrize(
    "safe",
    [
        ["x^3 > 0", "x < 2"],
        ["x*y > 0"],
        ["y^2 < 2*x^3"],
        ["(x^2 - 2)^3 < 0"],
        ["(x^2 + y^2 - 1)^2 > 0"],
        ["(x - 0.37)^2 + (y - 3)^2 > 0"],
        ["cos(x) > -1", "abs(x) < 4"],
        ["x^2 + (t - 1)^2 > 0"],
    ],
)
def test_a_failure_comes_with_an_exact_witness(safe):
    check = check_boundary(plane(safe, (1, 1)))
    assert check.holds is False
    q, point = sympy.sympify(check.inequality), sympy.sympify(dict(check.witness))
    assert all(sympy.simplify(e.subs(point)) == 0 for e in (q, *map(q.diff, q.free_symbols)))
    assert str(check).startswith("fails")


def test_a_critical_point_past_the_horizon_does_not_count():
    assert check_boundary(plane(["x^2 + (t - 1)^2 > 0"], (1, 1), horizon=0.5)).holds is True


@pytest.mark.parametrize("safe", ["(x^3 - x - 1)^2 > 0", "(exp(x) - 3)^2 > 0"])
def test_a_critical_point_with_no_simple_coordinates_is_undecided(safe):
    check = check_boundary(plane([safe]))
    assert (check.holds, check.witness) == (None, None)
    assert str(check).startswith("undecided")


def test_a_near_miss_is_no_witness():
    assert check_boundary(plane(["x^2 + y^2 > 1e-30"], (1, 1))).holds is True
    assert check_boundary(plane(["(x - 1/3)^2*exp(x) > 1e-40"], (1, 1))).holds is not False


@pytest.mark.parametrize("function", [check_boundary, polynomial_system])
def test_alternatives_are_refused(function):
    with pytest.raises(InputError, match="'gap' has alternatives"):
        function(plane({"gap": "x < 1 or y < 1"}))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 5), st.integers(1, 5), st.integers(1, 6), st.sampled_from([5, 25, 26]))
def test_the_product_vanishes_exactly_on_the_boundary(left, right, top, square):
    """On whole points, where arithmetic is exact and the boundary is where a small step can leave the closed set."""

    def closed(x, y):
        return -left <= x <= right and y <= top and x * x + y * y <= square

    model = plane([f"{-left} < x < {right}", f"y < {top}", f"x^2 + y^2 < {square}"])
    product = polynomial_system(model).boundary
    assert check_boundary(model).holds
    for x, y in ((x, y) for x in range(-6, 7) for y in range(-6, 7) if closed(x, y)):
        on_boundary = not all(closed(x + a, y + b) for a in (-1e-3, 1e-3) for b in (-1e-3, 1e-3))
        assert (value(product, (x, y)) == 0) == on_boundary


@settings(max_examples=8, derandomize=True, deadline=None)
@given(smooth_models(depth=1))
def test_simulated_paths_end_where_the_product_vanishes(model):
    system, meanings = polynomial_system(model), augment(model.sde).definitions
    for path in sample_paths(model, 4, dt=0.01, seed=1):
        values = {**path.states, "t": path.times}
        values |= {name: evaluate(meaning, values) for name, meaning in meanings.items()}
        product = value(system.boundary, [values[name] for name in system.variables])
        assert np.all(product[:-1] > 0)
        assert abs(product[-1]) < 1e-6
