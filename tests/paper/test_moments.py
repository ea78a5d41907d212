"""The building blocks, on examples worked by hand and on true moments from series and quadrature."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import cumulative_simpson, simpson

from safecheck import InputError, Model
from safecheck.model.algebra.expressions import Symbol
from safecheck.moments import localizing_matrix, martingale_constraints, moment_matrix, multi_indices, polynomial_system
from safecheck.numeric import evaluate
from safecheck.proof.augmentation import augment
from safecheck.strategies import smooth_models


def test_graded_lexicographic_order():
    written = ["".join(map(str, index)) for index in multi_indices(3, 2)]
    assert written == ["000", "100", "010", "001", "200", "110", "101", "020", "011", "002"]


def test_moment_matrix_of_order_two():
    labels = [10 * a + b for a, b in multi_indices(2, 4)]
    assert moment_matrix(labels, 2, 2).tolist() == [
        [0, 10, 1, 20, 11, 2],
        [10, 20, 11, 30, 21, 12],
        [1, 11, 2, 21, 12, 3],
        [20, 30, 21, 40, 31, 22],
        [11, 21, 12, 31, 22, 13],
        [2, 12, 3, 22, 13, 4],
    ]


def test_matrices_of_a_point_mass_have_rank_one():
    point = np.array([2.0, -3.0, 5.0, 7.0])
    moments, basis = (np.prod(point ** np.array(multi_indices(4, degree)), axis=1) for degree in (7, 2))
    q = {(0, 0, 0, 0): 1.0, (1, 0, 2, 0): -1.0}
    assert (localizing_matrix(q, moments, 2) == (1 - 2 * 25) * np.outer(basis, basis)).all()


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: multi_indices(0, 2),
        lambda: moment_matrix([1, 0, 1], 1, 2),
        lambda: moment_matrix(np.eye(9), 1, 1),
        lambda: localizing_matrix({}, [1, 0, 1], 1),
        lambda: localizing_matrix({(0,): 1, (0, 1): 1}, [1, 0, 1], 0),
        lambda: martingale_constraints(polynomial_system(Model(["dx = dW"], ["x^2 < 4"], {"x": [0, 1]})), 2),
    ],
)
def test_bad_input(mistake):
    with pytest.raises(InputError):
        mistake()


def test_time_is_a_state_but_no_face():
    system = polynomial_system(Model(["dy = dW"], ["0 < y < 1"], {"y": 0.5}, horizon=10))
    assert system.variables == ("y", "t")
    assert system.generator == {(0, 0): {(0, 0): 0.5}, (1,): {(0, 0): 1}}
    assert system.inequalities == ({(1, 0): 1, (2, 0): -1}, {(0, 1): 10, (0, 2): -1})
    assert system.boundary == {(1, 0): 10, (2, 0): -10, (1, 1): -1, (2, 1): 1}


def test_scaling_is_a_change_of_variables():
    model = Model(["dx = (10000 - x)*dt + 500*dW"], ["9000 < x < 11000"], {"x": 10500})
    system = polynomial_system(model, scaled=True)
    assert sympy.sympify(system.definitions[0]) == (sympy.Symbol("x") - 10000) / 1000
    assert (system.start, system.generator) == ((0.5,), {(0,): {(1,): -1}, (0, 0): {(0,): 0.125}})


def test_mixed_derivatives_and_tests_whose_image_is_too_high():
    system = polynomial_system(Model(["dx = y^2*dt + 2*dW", "dy = 3*dW"], ["x^2 + y^2 < 99"], {"x": 5, "y": 2}))
    found = martingale_constraints(system, 3)
    row = found.tests.index((1, 1))  # L(xy) = y^3 + 6
    assert dict(zip(multi_indices(2, 3), found.generator.toarray()[row], strict=True)) == dict.fromkeys(
        multi_indices(2, 3), 0
    ) | {(0, 3): 1, (0, 0): 6}
    assert found.start[row] == 10
    assert [index for index in multi_indices(2, 3) if index not in found.tests] == [(3, 0), (2, 1), (1, 2)]


def assert_feasible(system, degree, occupation, exits, tolerance):
    constraints = martingale_constraints(system, degree)
    size = 1 + abs(constraints.generator) @ abs(occupation)
    assert len(constraints.tests) > len(system.variables)
    assert (abs(constraints.residual(occupation, exits)) < tolerance * size).all()
    for moments, zeros in ((occupation, system.identities), (exits, (*system.identities, system.boundary))):
        slack = tolerance * abs(moments).max()
        for q in ({(0,) * len(system.variables): 1}, *system.inequalities, *zeros):
            matrix = localizing_matrix(q, moments, (degree - max(map(sum, q))) // 2)
            assert np.linalg.eigvalsh(matrix)[0] > -slack
            assert q not in zeros or abs(matrix).max() < slack


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(1, 9))
def test_true_moments_of_brownian_motion_in_space_and_time(tenths):
    start, degree = tenths / 10, 6
    wave = np.pi * np.arange(1, 20001)
    odd, weight = -np.cos(wave), 2 * np.sin(wave * start)
    space = [(1 + odd) / wave, odd / wave]  # The integrals of y^j sin(n pi y), by parts.
    for j in range(2, degree + 1):
        space.append(odd / wave - j * (j - 1) / wave**2 * space[j - 2])
    time = [math.factorial(k) / (wave**2 / 2) ** (k + 1) for k in range(degree + 1)]
    top = [start] + [np.sum(weight * odd * wave / 2 * time[k]) for k in range(1, degree + 1)]
    bottom = [1 - start] + [np.sum(weight * wave / 2 * time[k]) for k in range(1, degree + 1)]
    indices = multi_indices(2, degree)
    occupation = np.array([np.sum(weight * space[j] * time[k]) for j, k in indices])
    exits = np.array([top[k] + (j == 0) * bottom[k] for j, k in indices])
    system = polynomial_system(Model(["dy = dW"], ["0 < y < 1"], {"y": start}, horizon=10))
    assert_feasible(system, degree, occupation, exits, 1e-8)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(smooth_models(max_states=1, depth=1, timed=False, curved=False))
def test_true_moments_of_augmented_models(model):
    """The occupation density is the Green's function, from the scale function of the model as written."""
    system = polynomial_system(model)
    degree = max(4, *(sum(index) for q in (*system.generator.values(), *system.identities) for index in q))
    assume(math.comb(len(system.variables) + degree, degree) < 4000)
    (name,), start = model.sde.states, float(evaluate(model.sde.start[0].low))
    grid = np.linspace(-1, 1, 801)
    drift, noise = (evaluate(e, {name: grid}) + 0 * grid for e in (model.sde.drift[0], model.sde.diffusion[0][0]))
    slope = np.exp(-cumulative_simpson(2 * drift / noise**2, x=grid, initial=0))
    scale = cumulative_simpson(slope, x=grid, initial=0)
    here = scale[np.argmin(abs(grid - start))]
    green = np.minimum(scale, here) * (scale[-1] - np.maximum(scale, here)) / scale[-1]

    meanings = augment(model.sde).definitions
    values = np.array([evaluate(meanings.get(n, Symbol(n)), {name: grid}) for n in system.variables])
    monomials = np.array([np.prod(values.T**index, axis=1) for index in multi_indices(len(values), degree)])
    occupation = simpson(monomials * 2 * green / (slope * noise**2), x=grid)
    exits = monomials[:, 0] + (monomials[:, -1] - monomials[:, 0]) * here / scale[-1]
    assert_feasible(system, degree, occupation, exits, 1e-6)
