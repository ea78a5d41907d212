"""Sparse matrices of linear maps between polynomials, built one variable at a time."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev as cheb
from numpy.typing import NDArray

from safecheck.proof.enclosures.polynomials import Interval
from safecheck.solvers.program import Floats, Indices


def tensor_entries(factors: list[NDArray], columns: Indices) -> tuple[Indices, Indices, NDArray]:
    """The nonzero entries of a Kronecker product in some columns: row exponents, positions in `columns`, values."""
    rows = np.zeros((len(columns), 0), dtype=np.intp)
    positions, values = np.arange(len(columns)), np.ones(len(columns), dtype=factors[0].dtype)
    for axis, factor in enumerate(factors):
        entries = factor[:, columns[positions, axis]]
        degree, old = np.nonzero(entries)
        rows, positions = np.column_stack([rows[old], degree]), positions[old]
        values = values[old] * entries[degree, old]
    return rows, positions, values


@lru_cache(maxsize=2**12)
def line_operator(degree: int, order: int, part: Interval, factor: int) -> Floats:
    """On Chebyshev coefficients up to `degree`: differentiate, restrict to a part of [-1, 1], multiply by T_factor."""
    matrix = cheb.chebder(np.eye(degree + 1), order)
    if part != (-1, 1):
        top = 0 if part[0] == part[1] else len(matrix) - 1
        nodes = cheb.chebpts1(top + 1)
        points = float(part[0] + part[1]) / 2 + float(part[1] - part[0]) / 2 * nodes
        matrix = (
            np.triu(np.linalg.solve(cheb.chebvander(nodes, top), cheb.chebvander(points, len(matrix) - 1))) @ matrix
        )
    product = np.zeros((len(matrix) + factor, degree + 1))
    for j, row in enumerate(matrix):
        product[j + factor] += row / 2
        product[abs(j - factor)] += row / 2
    return product
