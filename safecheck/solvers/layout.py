"""A program's rows in the order in which the solver works on them: all heads, cone by cone, then the major tail rows.

Most of a tail is the rounding of enclosures and their high-order terms. Those minor rows are lumped together, which
makes the steps cheaper, and fewer too, since each row would keep its own share of the duality gap.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from safecheck.solvers.dissection import Coupling
from safecheck.solvers.program import Cone, Floats, Indices, Program

_MINOR = 1e-2  # Of a column's size. The solver cannot steer the cost of smaller rows, so more would lose tightness.
_LEAST_MAJOR = 4  # The pairs of a few rows hold the room in which the minor cost may change.
_BATCH_DOUBLES = 120_000  # In a batch's Gram matrices. More leave the cache, and fewer cost calls.


@dataclass(frozen=True, eq=False)
class Batch:
    """Some `pieces` that share a cone, and the place of their `heads` among the rows."""

    cone: Cone
    pieces: slice
    heads: slice

    def of(self, rows: Floats) -> Floats:
        """A view of its heads: (pieces, nodes)."""
        return rows[self.heads].reshape(-1, self.cone.nodes)


class Layout:
    """`heads` and `tails` (pieces + 1,) say where each piece's rows begin among the heads and among the major rows.

    Heads count as values at the nodes. `dense` has each piece's head and major rows, on its columns in `coupling`.
    `squares` has the lower triangle of the Gram matrix of its minor rows, which matters too little to need doubles.
    """

    def __init__(self, program: Program) -> None:
        cones = list(dict.fromkeys(group.cone for group in program.groups))
        self.order = sorted(range(len(program.groups)), key=lambda g: cones.index(program.groups[g].cone))
        self.groups = groups = [program.groups[g] for g in self.order]
        own = [group.cone for group in groups for _ in group.offset]
        matrix = scipy.sparse.vstack([group.matrix for group in groups], format="csr")
        offset = np.concatenate([group.offset.ravel() for group in groups])
        counts, nodes = [len(rows) for group in groups for rows in group.offset], [cone.nodes for cone in own]
        firsts, owners = np.cumsum([0, *counts]), np.repeat(np.arange(len(own)), counts)
        majors = [_major(matrix, *piece) for piece in zip(firsts, firsts[1:], nodes, strict=False)]
        is_head = np.arange(len(owners)) - firsts[owners] < np.take(nodes, owners)
        self._kept = np.concatenate([np.flatnonzero(is_head), *majors])
        minor = np.setdiff1d(np.arange(len(owners)), self._kept, assume_unique=True)
        self.minor = Minor(matrix[minor], offset[minor], owners[minor], len(own))
        self.heads, self.tails = np.cumsum([0, *nodes]), np.cumsum([0, *map(len, majors)])
        self.head_owners, self.tail_owners = np.split(owners[self._kept], self.heads[-1:])
        self.batches, first = [], 0
        for cone in cones:
            count = own.count(cone)
            parts = min(1 + count * sum(basis.shape[1] ** 2 for basis in cone.bases) // _BATCH_DOUBLES, count)
            ends, first = first + np.arange(parts + 1) * count // parts, first + count
            self.batches += [Batch(cone, slice(a, b), slice(*self.heads[[a, b]])) for a, b in itertools.pairwise(ends)]
        self._matrix, self.offset = matrix[self._kept], self._sampled(offset[self._kept])
        self._adjoint, pieces = self._matrix.T, list(itertools.pairwise(firsts))
        columns = [np.flatnonzero(np.bincount(matrix.indices[slice(*matrix.indptr[[a, b]])])) for a, b in pieces]
        self.coupling = Coupling(columns, np.concatenate([group.places for group in groups]), len(program.cost))
        self.dense, self.squares, place = [], [], np.zeros(len(program.cost), dtype=np.intp)
        for cone, (first, last), major, used in zip(own, pieces, majors, self.coupling.columns, strict=True):
            place[used], rows = np.arange(len(used)), np.zeros((last - first, len(used)))
            which, at = _entries(matrix, first, last)
            rows[which, place[matrix.indices[at]]] = matrix.data[at]
            self.dense.append(np.vstack([cone.sampling @ rows[: cone.nodes], rows[major - first]]))
            rest = np.delete(rows[cone.nodes :], major - first - cone.nodes, axis=0)
            self.squares.append(np.tril(rest.T @ rest).astype(np.float32) if len(rest) else np.zeros((), np.float32))

    def _sampled(self, rows: Floats) -> Floats:
        for batch in self.batches:
            batch.of(rows)[:] = batch.of(rows) @ batch.cone.sampling.T
        return rows

    def _on_coefficients(self, y: Floats) -> Floats:
        heads = [(batch.of(y) @ batch.cone.sampling).ravel() for batch in self.batches]
        return np.concatenate([*heads, y[self.heads[-1] :]])

    def apply(self, x: Floats) -> Floats:
        return self._sampled(self._matrix @ x)

    def adjoint(self, y: Floats) -> Floats:
        return np.asarray(self._adjoint @ self._on_coefficients(y))

    def split(self, rows: Floats) -> tuple[Floats, Floats]:
        """Views of the heads and of the major rows."""
        return rows[: self.heads[-1]], rows[self.heads[-1] :]

    def head_sums(self, heads: Floats) -> Floats:
        return np.add.reduceat(heads, self.heads[:-1])

    def tail_sums(self, tails: Floats) -> Floats:
        return np.asarray(np.bincount(self.tail_owners, tails, len(self.dense)), dtype=float)

    def restored(
        self, grams: list[list[Floats]], y: Floats
    ) -> tuple[tuple[tuple[Floats, ...], ...], tuple[Floats, ...]]:
        """From each batch's Gram matrices and the multipliers here, those of the program's own groups."""
        each = [own for stacks in grams for own in zip(*stacks, strict=True)]
        whole = np.zeros(sum(group.offset.size for group in self.groups))
        whole[self._kept] = self._on_coefficients(y)
        found, duals = {}, {}
        for g, group in zip(self.order, self.groups, strict=True):
            found[g], each = (
                tuple(map(np.array, zip(*each[: len(group.offset)], strict=True))),
                each[len(group.offset) :],
            )
            duals[g], whole = whole[: group.offset.size].reshape(group.offset.shape), whole[group.offset.size :]
        return tuple(found[g] for g in sorted(found)), tuple(duals[g] for g in sorted(duals))


def _entries(matrix: scipy.sparse.csr_array, first: int, last: int) -> tuple[Indices, slice]:
    """For the entries of some rows: which of those each is in, and where they stand in the matrix's data."""
    pointers = matrix.indptr[first : last + 1]
    return np.repeat(np.arange(last - first), np.diff(pointers)), slice(pointers[0], pointers[-1])


def _major(matrix: scipy.sparse.csr_array, first: int, last: int, nodes: int) -> Indices:
    """Those of a piece's tail rows that are large beside its columns."""
    if last - first <= nodes + _LEAST_MAJOR:
        return np.arange(first + nodes, last)
    which, at = _entries(matrix, first, last)
    columns, squares = matrix.indices[at], matrix.data[at] ** 2
    shares = squares / (np.bincount(columns, squares)[columns] + 1e-300)
    sizes = np.bincount(which, shares, last - first)[nodes:]
    return first + nodes + np.sort(np.argsort(-sizes, kind="stable")[: max((sizes > _MINOR**2).sum(), _LEAST_MAJOR)])


class Minor:
    """The small tail rows, `matrix @ x + offset`, each of which belongs to one of the pieces by `owners`.

    The steps see each piece's cost as its entry of `weights` times half their sum of squares.
    """

    def __init__(self, matrix: scipy.sparse.csr_array, offset: Floats, owners: Indices, pieces: int) -> None:
        self._matrix, self._offset, self._owners = matrix, offset, owners
        self._sums = scipy.sparse.csr_array(
            (np.ones(len(owners)), (owners, np.arange(len(owners)))), (pieces, len(owners))
        )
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
