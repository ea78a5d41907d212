"""Dense linear algebra on stacks of matrices."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from safecheck.solvers.program import Floats

_TRIAL_DOUBLES = 8000  # Steps are tried on so many entries at once. More cost fewer calls, and more for each failure.
_SHORT, _NONE = 0.2, 1e-6  # A step shorter than the first is halved until it fits, or is under the second.
# Newton-Schulz steps that take eigenvalues between 1/6 and 1 to near 1. More would resolve smaller ones.
_SIGN_STEPS = ((2.3, 2.0), (1.8, 1.0), (1.5, 0.5))
_RIDGES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)  # Tried in turn. A larger one mends more, and spoils the step more.


def transposed(stack: NDArray) -> NDArray:
    return stack.swapaxes(-1, -2)


def times(stack: Floats, vectors: Floats) -> Floats:
    """Each matrix times its own vector."""
    return (stack @ vectors[..., None])[..., 0]


def cholesky(matrix: Floats, scale: Floats | None = None) -> Floats:
    """The Cholesky factor of a lower triangle. If rounding has broken it, the diagonal grows by a share of `scale`."""
    root, failed = dpotrf(matrix, lower=1)
    for share in _RIDGES if failed else ():
        root, failed = dpotrf(matrix + np.diag(share * (np.diag(matrix) if scale is None else scale) + 1e-300), lower=1)
        if not failed:
            break
    if failed:
        raise np.linalg.LinAlgError
    return np.asarray(root)


def roots_of(stack: Floats) -> Floats:
    """The `cholesky` of each matrix."""
    try:
        return np.asarray(np.linalg.cholesky(stack), dtype=float)
    except np.linalg.LinAlgError:
        return np.ascontiguousarray(list(map(cholesky, stack.reshape(-1, *stack.shape[-2:])))).reshape(stack.shape)


def inverse_roots(stack: Floats) -> Floats:
    roots = np.ascontiguousarray(roots_of(stack))
    for root in roots.reshape(-1, *stack.shape[-2:]):
        dtrtri(root.T, 0, 0, 1)  # In place, on the transpose.
    return roots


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
