"""Multi-indices in graded lexicographic order, and the matrices of a moment sequence listed in that order."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from safecheck.errors import InputError

MultiIndex = tuple[int, ...]
Polynomial = Mapping[MultiIndex, float]


def multi_indices(variables: int, degree: int) -> tuple[MultiIndex, ...]:
    """The exponents of all monomials up to `degree`: by degree, and then with the earlier variables' powers first."""
    if variables < 1 or degree < 0:
        raise InputError(f"multi-indices need a variable and a degree of at least 0, not {variables} and {degree}")
    return tuple(
        tuple(map(factors.count, range(variables)))
        for total in range(degree + 1)
        for factors in itertools.combinations_with_replacement(range(variables), total)
    )


def moment_matrix(moments: Any, variables: int, order: int) -> Any:
    """The matrix of the moments of x^(a + b), for all a and b up to degree `order`.

    `moments` follows `multi_indices`, and may be a sequence of numbers or a CVXPY expression.
    """
    return localizing_matrix({(0,) * variables: 1.0}, moments, order)


def localizing_matrix(polynomial: Polynomial, moments: Any, order: int) -> Any:
    """The matrix of the integrals of `polynomial` * x^(a + b), for all a and b up to degree `order`.

    It is positive semidefinite if the measure lives where the polynomial, a mapping from multi-indices to
    coefficients, is at least 0.
    """
    if len({len(index) for index in polynomial}) != 1 or any(power < 0 for index in polynomial for power in index):
        raise InputError("a polynomial maps multi-indices of one length to coefficients, as in {(0,): 1, (2,): -1}")
    moments = moments if hasattr(moments, "shape") else np.asarray(moments, dtype=float)
    variables = len(next(iter(polynomial)))
    basis = np.array(multi_indices(variables, order))
    top = 2 * order + degree_of(polynomial)
    if len(moments.shape) != 1 or moments.shape[0] < count(variables, top):
        raise InputError(
            f"this matrix needs a vector of the {count(variables, top)} moments up to degree {top}, "
            f"but the moments have shape {moments.shape}. Lower the order or give more moments."
        )
    entries = integrals(polynomial, (basis[:, None] + basis).reshape(-1, variables), moments.shape[0]) @ moments
    return entries.reshape((len(basis), len(basis)), order="C")


def count(variables: int, degree: int) -> int:
    """How many monomials there are up to a degree."""
    return math.comb(variables + degree, variables)


def degree_of(polynomial: Polynomial) -> int:
    return max(map(sum, polynomial), default=0)


def positions(indices: ArrayLike) -> NDArray[np.intp]:
    """Where each row stands in `multi_indices`: after the monomials of lower degree, in each tail of the variables."""
    tails = np.cumsum(np.asarray(indices)[:, ::-1], axis=1)
    below = np.array([[count(n + 1, d - 1) for d in range(tails.max(initial=0) + 1)] for n in range(tails.shape[1])])
    return below[np.arange(tails.shape[1]), tails].sum(axis=1)


def integrals(polynomial: Polynomial, shifts: ArrayLike, length: int) -> sparse.csr_array:
    """The matrix that takes `length` moments to the integral of `polynomial` * x^a, for each row a of `shifts`."""
    shifts = np.asarray(shifts)
    matrix = sparse.csr_array((len(shifts), length))
    rows = np.arange(len(shifts))
    for index, coefficient in polynomial.items():
        values = np.full(len(shifts), float(coefficient))
        matrix += sparse.csr_array((values, (rows, positions(shifts + index))), shape=matrix.shape)
    return matrix
