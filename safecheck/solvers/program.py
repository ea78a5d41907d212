"""The semidefinite programs that the solvers accept.

    minimise  cost @ x  such that, for every piece,  its rows of  matrix @ x + offset  lie in the piece's cone.

A cone has head rows and tail rows. A vector (head, tail) lies in it if, for positive semidefinite Gram matrices X_b,

    sampling @ head = sum_b diag(P_b X_b P_b') + s   with   s >= sum |tail|.

Read head as the coefficients of a polynomial, `sampling` as its values at nodes and P_b as a basis sampled there: the
polynomial is a weighted sum of squares, plus a constant that outweighs the remaining terms, which are the tail.
"""

import enum
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Status(enum.Enum):
    """How a solve ended. A status is never a verdict."""

    SOLVED = "converged"
    INACCURATE = "stopped short of its tolerance"
    OUT_OF_TIME = "ran out of time"
    INFEASIBLE = "found the program infeasible or unbounded"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Cone:
    """`bases` are the P_b, with one row a node. `quadrature` is a set of node weights inside the dual cone."""

    bases: tuple[Floats, ...]
    quadrature: Floats
    sampling: Floats  # (nodes, nodes)

    @property
    def nodes(self) -> int:
        return len(self.quadrature)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Constraints of one shape, one below the other. Pieces with close `places` share unknowns.

    `masses` are a guess at the sums of the heads' multipliers, if these are far from 1. If the group `cancels`,
    some of its unknowns may be far larger than its rows.
    """

    cone: Cone
    matrix: csr_array  # (pieces * rows, unknowns)
    offset: Floats  # (pieces, rows)
    places: Indices  # (pieces, axes)
    masses: Floats | None = None  # (pieces,)
    cancels: bool = False

    def at(self, x: Floats) -> Floats:
        """The values of the rows: (pieces, rows)."""
        return np.asarray((self.matrix @ x).reshape(self.offset.shape) + self.offset)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x` subject to every piece of every group. The optimum is of about the size `scale`."""

    cost: Floats  # (unknowns,)
    groups: tuple[Pieces, ...]
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Solution:
    """For each group, `grams` has a stack of Gram matrices for each basis, and `duals` the multipliers of its rows."""

    status: Status
    x: Floats  # (unknowns,)
    grams: tuple[tuple[Floats, ...], ...]  # Each (pieces, size, size).
    duals: tuple[Floats, ...]  # Each (pieces, rows).
    iterations: int = 0
