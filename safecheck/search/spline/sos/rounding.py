"""From a solver's floats to the dyadic rationals of a witness. Bad input gives a poor witness, never a wrong one."""

import numpy as np

from safecheck.proof.spline.data import Polynomial, Squares
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.sos.cones import squares_cone
from safecheck.solvers.dense import transposed
from safecheck.solvers.program import Floats

# About all that a solve in doubles gets right. Fewer bits shorten the certificate, and leave a larger residual.
_FACTOR_BITS, _COEFFICIENT_BITS = 48, 56


def rounded_polynomials(degrees: Degrees, coefficients: Floats) -> list[Polynomial]:
    basis = degrees.whole.basis
    padded = np.zeros((len(coefficients), len(basis)))
    padded[:, [not degrees.parity(e) for e in basis]] = coefficients
    return [Polynomial(basis, *dyadic(row, _COEFFICIENT_BITS)) for row in padded]


def rounded_squares(degrees: Degrees, grams: tuple[Floats, ...], scales: Floats) -> list[tuple[Squares, ...]]:
    """For each piece, triangular factors of its Gram matrices times its scale.

    The constant comes last in the basis, and the square of the constant alone is left out. That leaves a positive
    margin in the residual, which absorbs the rounding.
    """
    found: list[list[Squares]] = [[] for _ in scales]
    stacks = iter(grams)
    for block in squares_cone(degrees).blocks:
        roots = np.concatenate([conversion[::-1] @ _roots(next(stacks)) for conversion in block.conversions], axis=2)
        factors = np.linalg.qr(transposed(roots), mode="r")
        kept = len(block.basis) - (block.axis is None)
        basis = block.basis[::-1]
        for squares, factor, scale in zip(found, factors, scales, strict=True):
            if kept:
                rows, denominator = dyadic(factor[:kept] * np.sqrt(scale), _FACTOR_BITS)
                squares.append(Squares(basis, block.axis, [row[i:] for i, row in enumerate(rows)], denominator))
    return list(map(tuple, found))


def _roots(stack: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.cholesky(stack), dtype=float)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(stack)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]


def dyadic(values: Floats, bits: int) -> tuple[list, int]:
    """Integers over a power of two, with about `bits` bits in the largest."""
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    shift = bits - int(np.frexp(abs(values).max())[1])
    integers = np.rint(np.ldexp(values, shift)).astype(np.int64)
    return (integers.tolist(), 2**shift) if shift >= 0 else ((integers.astype(object) << -shift).tolist(), 1)
