"""Dense linear algebra on stacks of matrices."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from safecheck.solvers.program import Floats

_SMALL, _SPLIT = 12, 96  # Triangles are inverted a stack at a time up to the first size, and in halves past the second.
_RIDGES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)  # Tried in turn. A larger one mends more, and spoils the step more.


def transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def times(stack: Floats, vectors: Floats) -> Floats:
    """Each matrix times its own vector."""
    return (stack @ vectors[..., None])[..., 0]


def times_transposed(stack: Floats, vectors: Floats) -> Floats:
    return (vectors[..., None, :] @ stack)[..., 0, :]


def inverse_root(stack: Floats, scale: Floats | None = None) -> Floats:
    """The inverse of `root_of`."""
    return _inverted(root_of(stack, scale).reshape(-1, *stack.shape[-2:])).reshape(stack.shape)


def root_of(stack: Floats, scale: Floats | None = None) -> Floats:
    """Each matrix's Cholesky factor. If rounding has broken one, the diagonals grow by a share of `scale`."""
    diagonal = np.einsum("...ii->...i", stack)
    scale = diagonal.copy() if scale is None else scale
    for share in _RIDGES:
        try:
            return np.asarray(np.linalg.cholesky(stack), dtype=float)
        except np.linalg.LinAlgError:
            diagonal += share * scale + 1e-300
    raise np.linalg.LinAlgError


def _inverted(lower: Floats) -> Floats:
    size = lower.shape[-1]
    if size > _SPLIT:  # Products run faster than LAPACK's own loop, and let other threads run.
        half = size // 2
        lower[..., :half, :half] = first = _inverted(lower[..., :half, :half].copy())
        lower[..., half:, half:] = second = _inverted(lower[..., half:, half:].copy())
        lower[..., half:, :half] = -(second @ lower[..., half:, :half]) @ first
        return lower
    if size <= _SMALL and len(lower) > size:  # Substitution, on the whole stack at once.
        inverse = np.zeros_like(lower)
        for i in range(size):
            inverse[:, i, :i] = -times_transposed(inverse[:, :i, :i], lower[:, i, :i]) / lower[:, i, i, None]
            inverse[:, i, i] = 1 / lower[:, i, i]
        return inverse
    for matrix in lower:
        dtrtri(matrix.T, lower=0, overwrite_c=1)
    return lower


def reach(stack: Floats, step: Floats, limit: float) -> float:
    """The largest multiple of the step, up to `limit`, that keeps every matrix positive definite."""
    try:
        np.linalg.cholesky(stack + limit * step)  # Far cheaper than eigenvalues, and usually enough.
    except np.linalg.LinAlgError:
        root = inverse_root(stack.copy())
        scaled = root @ step @ transposed(root)
        squares = np.einsum("...ij,...ij->...", scaled, scaled)
        suspects = scaled[squares * limit**2 > 1]  # The norm bounds each eigenvalue.
        return 1 / max(1 / limit, -np.linalg.eigvalsh(suspects).min(initial=0))
    return limit
