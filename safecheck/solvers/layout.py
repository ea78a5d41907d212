"""A program's rows in the solver's order: all heads, cone by cone, then the major tail rows."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from safecheck.solvers.dissection import Coupling
from safecheck.solvers.program import Cone, Floats, Indices, Program
from safecheck.solvers.tails import Minor, major_rows, short_gram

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
    `squares` has the `short_gram` of its minor rows.
    """

    def __init__(self, program: Program) -> None:
        cones = list(dict.fromkeys(group.cone for group in program.groups))
        self._order = sorted(range(len(program.groups)), key=lambda g: cones.index(program.groups[g].cone))
        self.groups = groups = [program.groups[g] for g in self._order]
        matrix = scipy.sparse.vstack([group.matrix for group in groups], format="csr")
        offset = np.concatenate([group.offset.ravel() for group in groups])
        homes = [group for group in groups for _ in group.offset]
        own = [group.cone for group in homes]
        counts, nodes = [len(rows) for group in groups for rows in group.offset], [cone.nodes for cone in own]
        firsts, owners = np.cumsum([0, *counts]), np.repeat(np.arange(len(own)), counts)
        pointers = [matrix.indptr[first : last + 1] for first, last in itertools.pairwise(firsts)]
        columns = [np.flatnonzero(np.bincount(matrix.indices[at[0] : at[-1]])) for at in pointers]
        self.coupling = Coupling(columns, np.concatenate([group.places for group in groups]), len(program.cost))
        self.dense, self.squares, majors = [], [], []
        for cone, home, first, at, used in zip(own, homes, firsts, pointers, self.coupling.columns, strict=False):
            major = major_rows(rows := _dense(matrix, at, used), cone.nodes, home.cancels)
            self.dense.append(np.vstack([cone.sampling @ rows[: cone.nodes], rows[major]]))
            self.squares.append(short_gram(np.delete(rows[cone.nodes :], major - cone.nodes, axis=0)))
            majors.append(first + major)
        is_head = np.arange(len(owners)) - firsts[owners] < np.take(nodes, owners)
        self._kept = np.concatenate([np.flatnonzero(is_head), *majors])
        minor = np.setdiff1d(np.arange(len(owners)), self._kept, assume_unique=True)
        self.minor = Minor(matrix[minor], offset[minor], owners[minor], len(own))
        self.heads, self.tails = np.cumsum([0, *nodes]), np.cumsum([0, *map(len, majors)])
        self.head_owners, self.tail_owners = self.split(owners[self._kept])
        self.batches = [batch for cone in cones for batch in self._batches(cone, own.index(cone), own.count(cone))]
        self._matrix, self.offset = matrix[self._kept], self._sampled(offset[self._kept])
        self._adjoint = self._matrix.T

    def _batches(self, cone: Cone, first: int, count: int) -> list[Batch]:
        parts = min(1 + count * sum(basis.shape[1] ** 2 for basis in cone.bases) // _BATCH_DOUBLES, count)
        ends = itertools.pairwise(first + np.arange(parts + 1) * count // parts)
        return [Batch(cone, slice(a, b), slice(*self.heads[[a, b]])) for a, b in ends]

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

    def split(self, rows: NDArray) -> tuple[NDArray, NDArray]:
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
        pieces = (own for stacks in grams for own in zip(*stacks, strict=True))
        stacks = [tuple(map(np.array, zip(*itertools.islice(pieces, len(g.offset)), strict=True))) for g in self.groups]
        ends = np.cumsum([group.offset.size for group in self.groups])
        whole = np.zeros(ends[-1])
        whole[self._kept] = self._on_coefficients(y)
        duals = [own.reshape(g.offset.shape) for own, g in zip(np.split(whole, ends[:-1]), self.groups, strict=True)]
        back = np.argsort(self._order)
        return tuple(stacks[g] for g in back), tuple(duals[g] for g in back)


def _dense(matrix: scipy.sparse.csr_array, pointers: Indices, columns: Indices) -> Floats:
    """The rows with these entries of `indptr`, on columns that hold all their entries."""
    place, at = np.empty(matrix.shape[1], dtype=np.intp), slice(pointers[0], pointers[-1])
    place[columns], rows = np.arange(len(columns)), np.zeros((len(pointers) - 1, len(columns)))
    rows[np.repeat(np.arange(len(rows)), np.diff(pointers)), place[matrix.indices[at]]] = matrix.data[at]
    return rows
