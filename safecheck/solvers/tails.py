"""Tail rows so small that Newton's method need not see them one by one. Their cost is found at each iterate.

Most of a tail is the rounding of enclosures and their high-order terms. Lumping it together makes the steps cheaper,
and fewer too, since each row would keep its own share of the duality gap.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from safecheck.solvers.program import Floats, Indices

# Of a column's size. Lumping more makes the steps cheaper. But where large unknowns cancel in the
# other rows, the lump's cost would then change faster than the steps can pay for it.
_MINOR, _MINOR_IF_CANCELLING = 1e-2, 3e-4
_LEAST_MAJOR = 4  # The pairs of a few rows hold the room in which the minor cost may change.


def major_rows(rows: Floats, nodes: int, cancels: bool) -> Indices:
    """Those of a piece's rows, past the head, that are large beside its columns."""
    squares = rows**2
    sizes = squares[nodes:] @ (1 / (squares.sum(axis=0) + 1e-300))
    count = (sizes > (_MINOR_IF_CANCELLING if cancels else _MINOR) ** 2).sum()
    return nodes + np.sort(np.argsort(-sizes, kind="stable")[: max(count, _LEAST_MAJOR)])


def short_gram(rows: Floats) -> tuple[float, NDArray[np.float32]]:
    """A scale, and the lower triangle of the rows' Gram matrix in that scale. It matters too little to need doubles."""
    if not rows.any():
        return 0, np.zeros((), np.float32)
    gram = np.tril(rows.T @ rows)
    return (scale := gram.max() + 1e-300), (gram / scale).astype(np.float32)


class Minor:
    """The small tail rows, `matrix @ x + offset`, each of which belongs to one of the pieces by `owners`.

    The steps see each piece's cost as its entry of `weights` times half their sum of squares.
    """

    def __init__(self, matrix: csr_array, offset: Floats, owners: Indices, pieces: int) -> None:
        self._matrix, self._offset, self._owners = matrix, offset, owners
        self._sums = csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (pieces, len(owners)))
        self._adjoint, self.weights = matrix.T, np.zeros(pieces)

    def visit(self, x: Floats) -> Floats:
        """Each piece's cost, the sum of the absolute values."""
        self._values = self._matrix @ x + self._offset
        costs = self._sums @ abs(self._values)
        self._sizes = self._sums @ self._values**2 / (costs + 1e-300)
        return np.asarray(costs)

    def reweigh(self, masses: Floats, mu: float) -> None:
        """Set the multiple: that of the rows' own barrier while they are small, and then the one that fits the cost."""
        self.weights = masses / (self._sizes + 2 * mu / masses)

    def slope(self, step: Floats | None = None) -> Floats:
        """The gradient of that, or its change along a step."""
        values = self._values if step is None else self._matrix @ step
        return np.asarray(self._adjoint @ (self.weights[self._owners] * values))
