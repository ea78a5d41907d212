"""Dense linear algebra on stacks of matrices."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from safecheck.solvers.program import Floats

_SMALL, _SPLIT = 12, 96  # Triangles are inverted a stack at a time up to the first size, and in halves past the second.
_TRIAL_DOUBLES = 8000  # Steps are tried on so many entries at once. More cost fewer calls, and more for each failure.
_SHORT, _NONE = 0.2, 1e-6  # A step shorter than the first is halved until it fits, or is under the second.
# Newton-Schulz steps that take eigenvalues between 1/6 and 1 to near 1. More would resolve smaller ones.
_SIGN_STEPS = ((2.3, 2.0), (1.8, 1.0), (1.5, 0.5))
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


def whiten(stack: Floats, others: Floats) -> None:
    """In place: turn each matrix into its `inverse_root`, and multiply its partner among the others by that."""
    if stack.shape[-1] <= _SMALL:
        stack[:] = inverse_root(stack)
        others[:] = stack @ others
        return
    for matrix, other in zip(stack, others, strict=True):  # LAPACK sees the transposes.
        root, failed = dpotrf(matrix.T)
        matrix.T[:] = dtrtri(root_of(matrix).T if failed else root, overwrite_c=True)[0]
        dtrmm(1.0, matrix.T, other.T, side=1, overwrite_b=True)


def positive_part(stack: Floats) -> Floats:
    """Roughly, the symmetric matrices with their negative eigenvalues set to 0. A few products do for eigenvectors."""
    single = stack.astype(np.float32)
    fourth = np.linalg.matrix_power(single, 4)
    sign = single / (np.einsum("...ij,...ij->...", fourth, fourth)[..., None, None] ** (1 / 8) + 1e-20)
    for linear, cubic in _SIGN_STEPS:
        sign = linear * sign - cubic * (sign @ sign @ sign)
    return np.nan_to_num((sign @ single + single) / 2, posinf=0, neginf=0).astype(float)


def reach(stack: Floats, step: Floats, limit: float, shrink: float) -> float:
    """A multiple of the step that keeps every matrix positive definite: `limit` times a power of `shrink`, or 0.

    Trying Cholesky factorisations is far cheaper than eigenvalues.
    """
    batch = max(1, _TRIAL_DOUBLES // stack[0].size)
    for first in range(0, len(stack), batch):
        while limit:
            try:
                np.linalg.cholesky(stack[first : first + batch] + limit * step[first : first + batch])
                break
            except np.linalg.LinAlgError:
                limit *= shrink if limit > _SHORT else (limit > _NONE) / 2
    return limit
