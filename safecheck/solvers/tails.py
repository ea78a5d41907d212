"""Tail rows so small that Newton's method need not see them one by one. Their cost is found at each iterate.

Most of a tail is the rounding of enclosures and their high-order terms. Lumping it together makes the steps cheaper,
and fewer too, since each row would keep its own share of the duality gap.
"""

from dataclasses import replace

import numpy as np

from safecheck.solvers.dense import times, times_transposed, transposed
from safecheck.solvers.program import Floats, Indices, Pieces

_MINOR = 5e-4  # Of a column's size. The solver cannot steer the cost of smaller rows, so more would lose tightness.
_SERVED = 0.8  # The share of pieces that keep all their large rows. More adds rows to every piece of the group.
_LEAST_MAJOR = 4  # The pairs of a few rows hold the room in which the minor cost may change.


class Minor:
    """A group's small tail rows: `matrix` (pieces, rows, columns) times the unknowns, plus `offset` (pieces, rows).

    `major` (pieces, other rows) says where the other rows stood among all.

    The steps see their cost as a multiple of their sum of squares, which has the same Hessian, `gram`, throughout.
    """

    def __init__(self, matrix: Floats, offset: Floats, major: Indices) -> None:
        self._matrix, self._offset, self._major, self.gram = matrix, offset, major, transposed(matrix) @ matrix
        self.weight = np.zeros(len(matrix))

    def visit(self, unknowns: Floats) -> None:
        """Work out each piece's `cost`, the sum of the absolute values, and the `slope` of half the sum of squares."""
        values = times(self._matrix, unknowns) + self._offset
        self.cost, self.slope = abs(values).sum(axis=1), times_transposed(self._matrix, values)
        self._size = (values**2).sum(axis=1) / (self.cost + 1e-300)

    def reweigh(self, masses: Floats, mu: float) -> None:
        """Set the multiple: that of the rows' own barrier while they are small, and then the one that fits the cost."""
        self.weight = masses / (self._size + 2 * mu / masses)

    def spread(self, y: Floats) -> Floats:
        """Multipliers of all rows, from those of the major ones."""
        whole = np.zeros((len(y), y.shape[1] + self._offset.shape[1]))
        np.put_along_axis(whole, self._major, y, axis=1)
        return whole


def split_tail(pieces: Pieces) -> tuple[Pieces, Minor]:
    """Each piece keeps its largest tail rows, as many as most pieces need."""
    nodes, squares = pieces.cone.nodes, pieces.matrix**2
    columns = squares[:, :nodes].mean(axis=1) + squares[:, nodes:].sum(axis=1) + 1e-300
    sizes = times(squares[:, nodes:], 1 / columns)
    count = nodes + max(int(np.quantile((sizes > _MINOR**2).sum(axis=1), _SERVED)), _LEAST_MAJOR)
    order = np.hstack([np.tile(np.arange(nodes), (len(sizes), 1)), nodes + np.argsort(-sizes, axis=1, kind="stable")])
    major, minor = ((np.arange(len(order))[:, None], rows) for rows in np.split(order, [count], axis=1))
    kept = replace(pieces, matrix=pieces.matrix[major], offset=pieces.offset[major])
    return kept, Minor(pieces.matrix[minor], pieces.offset[minor], major[1])
