"""The Newton equations, reduced to the multipliers y and the unknowns x, and solved piece by piece.

    M y + A x = e,    A' y - H x = -r.

H is the minor rows' Hessian. M has a block for each piece. Its tail part is diagonal and meets the head's in rank one,
so it is eliminated in closed form. What is left of all pieces meets in the coupling system.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsyrk, dtrsm, strsm
from scipy.linalg.lapack import dpptrs, dtrttp, spotrf, spptrs, strttp

from safecheck.solvers.dense import cholesky
from safecheck.solvers.layout import Layout
from safecheck.solvers.program import Floats
from safecheck.solvers.sampling import sampler_of

_SINGLE_PIVOT = 3e-5  # Of its diagonal entry. Single precision leaves a smaller pivot fewer than two digits.
_TRIANGULAR = {np.dtype(np.float32): (strsm, strttp, spptrs), np.dtype(float): (dtrsm, dtrttp, dpptrs)}


class Schur:
    """Factors the equations. `roots` has, for each batch, those of its Gram matrices and of its slacks' inverses.

    `ratios` (2, major rows) are the tail's primal pairs over their slacks. The pieces that are
    `rough` are factored in single precision, twice as fast. One that proves too ill conditioned is struck off.
    """

    def __init__(
        self, layout: Layout, roots: list[tuple[list[Floats], list[Floats]]], ratios: Floats, rough: set[int]
    ) -> None:
        self._layout, self._rough, (plus, minus) = layout, rough, ratios
        self._inverse, self._tilt = 1 / (plus + minus), (plus - minus) / (plus + minus)
        self._constants = layout.tail_sums(4 * plus * minus * self._inverse)
        pairs = zip(layout.batches, roots, strict=True)
        homes = [(sampler_of(batch.cone), own, i) for batch, own in pairs for i in range(len(own[0][0]))]
        self._roots: list[NDArray] = [np.empty((0, 0))] * len(homes)
        self._heads = list(itertools.starmap(slice, itertools.pairwise(layout.heads.tolist())))

        def block(piece: int) -> Floats:
            sampler, sides, i = homes[piece]
            grams, slacks = ([stack[i] for stack in side] for side in sides)
            root = self._root(piece, partial(sampler.schur, grams, slacks, self._constants[piece]))
            self._roots[piece] = _TRIANGULAR[root.dtype][1](root, uplo="L")[0]  # Packed, in half the memory.
            return self._block(piece, root)

        layout.coupling.factor(block)

    def _root(self, piece: int, head_block: Callable[[type], NDArray]) -> NDArray:
        if piece in self._rough:
            squares = (matrix := head_block(np.float32)).diagonal().copy()
            root, failed = spotrf(matrix, lower=1, clean=0, overwrite_a=1)
            least = -1 if failed else (root.diagonal() ** 2 / squares).min()
            if not least > 3 * _SINGLE_PIVOT:  # The next iterate is likely to fail.
                self._rough.remove(piece)
            if least > _SINGLE_PIVOT:
                return np.asarray(root)
        return cholesky(head_block(np.float64))

    def _block(self, piece: int, root: NDArray) -> Floats:
        """The piece's share of the coupling system, which needs double precision."""
        dense, tail = self._layout.dense[piece], slice(*self._layout.tails[piece : piece + 2])
        if not dense.size:
            return np.empty((0, 0))
        nodes, half = len(root), np.empty_like(dense)
        head = np.subtract(dense[:nodes], self._tilt[tail] @ dense[nodes:], out=half[:nodes]).astype(
            root.dtype, copy=False
        )
        # BLAS sees the transposes.
        half[:nodes] = _TRIANGULAR[root.dtype][0](1.0, root, head.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        np.multiply(dense[nodes:], np.sqrt(self._inverse[tail, None]), out=half[nodes:])
        block, (scale, squares) = np.empty((dense.shape[1],) * 2), self._layout.squares[piece]
        np.multiply(squares, scale * self._layout.minor.weights[piece], out=block, dtype=float)
        return np.asarray(dsyrk(1.0, half.T, 1.0, block.T, overwrite_c=1).T)

    def solve(self, e: Floats, r: Floats) -> tuple[Floats, Floats]:
        """x and y."""
        x = self._layout.coupling.solve(self._layout.adjoint(self._divided(e)) + r)
        return x, self._divided(e - self._layout.apply(x))

    def _divided(self, rows: Floats) -> Floats:
        """The inverse of M times the rows."""
        layout, (head, tail) = self._layout, self._layout.split(rows)
        head = head - layout.tail_sums(self._tilt * tail)[layout.head_owners]
        for own, root in zip(self._heads, self._roots, strict=True):
            head[own] = _TRIANGULAR[root.dtype][2](own.stop - own.start, root, head[own, None], lower=1)[0][:, 0]
        return np.concatenate([head, tail * self._inverse - self._tilt * layout.head_sums(head)[layout.tail_owners]])
