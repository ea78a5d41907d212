"""Symmetric matrices in ball arithmetic."""

from collections.abc import Sequence
from fractions import Fraction

from flint import arb, arb_mat

from safecheck.model.algebra.balls import to_ball
from safecheck.proof.reading import require
from safecheck.proof.tube.forms import Vector


def stacked(vectors: Sequence[Vector], size: int) -> arb_mat:
    """The matrix whose rows are the vectors. There may be none."""
    return arb_mat(len(vectors), size, [entry for vector in vectors for entry in vector])


def symmetric(triangle: Sequence[Fraction], size: int) -> arb_mat:
    require(len(triangle) == size * (size + 1) // 2, "a matrix does not fit the states")
    matrix, entries = arb_mat(size, size), iter(triangle)
    for i in range(size):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = to_ball(next(entries))
    return matrix


def positives(numbers: Sequence[Fraction], count: int, what: str) -> list[arb]:
    require(len(numbers) == count, f"the {what} do not fit the model")
    require(all(number.numerator > 0 for number in numbers), f"the {what} must be positive")
    return [to_ball(number) for number in numbers]


def outer_sum(vectors: arb_mat, weights: Sequence[arb]) -> arb_mat:
    """The sum of weight * v v' over the rows v of `vectors`."""
    scaled = [weight * entry for weight, row in zip(weights, vectors.tolist(), strict=True) for entry in row]
    return vectors.transpose() * arb_mat(vectors.nrows(), vectors.ncols(), scaled)


def cover(vectors: Sequence[Vector], weights: Sequence[arb], size: int) -> arb_mat:
    """A matrix above v v' for each sum v of the vectors times numbers in [-1, 1], by Cauchy-Schwarz (lemma 3)."""
    total = sum(weights, arb(0))
    return outer_sum(stacked(vectors, size), [total / weight for weight in weights])


def is_positive_definite(matrix: arb_mat) -> bool:
    """True only if every symmetric matrix within the balls is: all the pivots of its LDL' factors are positive."""
    rows = [row[: i + 1] for i, row in enumerate(matrix.tolist())]
    while rows:
        *last, pivot = rows.pop()
        if not pivot > 0:
            return False
        for i, row in enumerate(rows):
            factor = last[i] / pivot
            rows[i] = [entry - factor * other for entry, other in zip(row, last, strict=False)]
    return True


def root(square: arb) -> arb:
    """An exact number at or above the square root of each value that is not negative."""
    return square.abs_upper().sqrt().upper()
