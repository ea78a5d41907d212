"""The linear maps between a cone's Gram matrices and values at its nodes, for many pieces at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsyrk, ssyrk

from safecheck.solvers.dense import transposed
from safecheck.solvers.program import Cone, Floats

# A table of the bases' products turns each map into one product. A larger one would not stay in the cache.
_MOST_TABLE_DOUBLES = 8_000_000


class _Table:
    """The products of each two functions of each of some `bases` (bases, size, nodes), at the nodes."""

    def __init__(self, bases: Floats) -> None:
        count, size, _ = bases.shape
        which, rows, columns = np.nonzero(np.tri(size, dtype=bool)[None].repeat(count, axis=0))
        self._products, self._halves = bases[which, rows] * bases[which, columns], np.where(rows > columns, 1, 0.5)
        self._lower, self._upper = ((which * size + i) * size + j for i, j in ((rows, columns), (columns, rows)))
        self._places = np.zeros((count, size, size), dtype=np.intp)
        self._places[which, rows, columns] = self._places[which, columns, rows] = np.arange(len(which))

    def values(self, grams: Floats) -> Floats:
        flat = grams.reshape(len(grams), -1)
        return (flat.take(self._lower, axis=1) + flat.take(self._upper, axis=1)) * self._halves @ self._products

    def moments(self, weights: Floats) -> Floats:
        return (weights @ self._products.T).take(self._places, axis=1)


class Sampler:
    """Takes a cone's Gram matrices to values at its nodes, and back by the adjoint.

    Bases of one size are stacked, so matrices come as a list of stacks: each (pieces, bases, size, size).
    """

    def __init__(self, cone: Cone) -> None:
        sizes = [basis.shape[1] for basis in cone.bases]
        self._members = [[i for i, own in enumerate(sizes) if own == size] for size in sorted(set(sizes))[::-1]]
        # Each (bases, size, nodes).
        self._bases = [np.stack([cone.bases[i].T for i in members]) for members in self._members]
        self._single = [bases.astype(np.float32) for bases in self._bases]
        self._nodes, self.stacks, self._tables = cone.nodes, len(self._bases), []
        if cone.nodes * sum(size**2 for size in sizes) <= _MOST_TABLE_DOUBLES:
            self._tables = list(map(_Table, self._bases))

    def in_order(self, stacks: list[Floats]) -> list[Floats]:
        """One stack (pieces, size, size) for each of the cone's bases."""
        pairs = zip(self._members, stacks, strict=True)
        found = {i: stack[:, j] for members, stack in pairs for j, i in enumerate(members)}
        return [found[i] for i in sorted(found)]

    def values(self, grams: list[Floats]) -> Floats:
        """The sums of squares at the nodes: (pieces, nodes)."""
        if self._tables:
            parts = (table.values(own) for own, table in zip(grams, self._tables, strict=True))
        else:
            parts = (np.einsum("kbin,bin->kn", own @ b, b) for own, b in zip(grams, self._bases, strict=True))
        return np.asarray(sum(parts))

    def moments(self, weights: Floats) -> list[Floats]:
        """The adjoint of `values`."""
        if self._tables:
            return [table.moments(weights) for table in self._tables]
        return [(weights[:, None, None] * bases) @ transposed(bases) for bases in self._bases]

    def schur(self, gram_roots: list[Floats], slack_roots: list[Floats], constant: float, kind: type) -> NDArray:
        """The lower triangle of one piece's block (nodes, nodes), in floats of a kind. A root R stands for R'R.

        Constraints at nodes have rank one, so each basis adds an entrywise product to the constant.
        """
        total: NDArray = np.full((self._nodes,) * 2, constant, kind).T
        one, other = transposed(np.zeros((2, self._nodes, self._nodes), kind))
        syrk, every = (ssyrk, self._single) if kind is np.float32 else (dsyrk, self._bases)
        for bases, lefts, rights in zip(every, gram_roots, slack_roots, strict=True):
            for left, right in zip(lefts.astype(kind) @ bases, rights.astype(kind) @ bases, strict=True):
                syrk(1.0, left.T, c=one, lower=1, overwrite_c=True)  # BLAS sees the transposes.
                syrk(1.0, right.T, c=other, lower=1, overwrite_c=True)
                total += np.multiply(one, other, out=one)
        return total


sampler_of = lru_cache(maxsize=32)(Sampler)
