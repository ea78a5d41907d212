"""The Newton equations, reduced to the multipliers y and the unknowns x, and solved piece by piece.

    M y + A x = e,    A' y - D x = -r.

M has a block for each piece. Its tail part is diagonal and meets the head's in rank one, so it is eliminated in closed
form. What is left of all pieces meets in the coupling system.
"""

import itertools

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv

from safecheck.solvers.dense import cholesky
from safecheck.solvers.layout import Layout
from safecheck.solvers.program import Floats
from safecheck.solvers.sampling import sampler_of


class Schur:
    """Factors the equations. `roots` has, for each batch, those of its Gram matrices and of its slacks' inverses.

    `ratios` (2, major rows) are the tail's primal pairs over their slacks, and `diagonal` is D.
    """

    def __init__(
        self, layout: Layout, roots: list[tuple[list[Floats], list[Floats]]], ratios: Floats, diagonal: Floats
    ) -> None:
        self._layout, self._diagonal, (plus, minus) = layout, diagonal, ratios
        self._inverse, self._tilt = 1 / (plus + minus), (plus - minus) / (plus + minus)
        constants, scales = layout.tail_sums(4 * plus * minus * self._inverse), np.sqrt(self._inverse)[:, None]
        homes = [
            (batch, own, i) for batch, own in zip(layout.batches, roots, strict=True) for i in range(len(own[0][0]))
        ]
        self._roots = [np.empty((0, 0))] * len(homes)
        self._heads = list(itertools.starmap(slice, itertools.pairwise(layout.heads.tolist())))

        def block(piece: int) -> Floats:
            (batch, (grams, slacks), i), dense = homes[piece], layout.dense[piece]
            nodes, tail = batch.cone.nodes, slice(*layout.tails[piece : piece + 2])
            matrix = sampler_of(batch.cone).schur(
                [own[i] for own in grams], [own[i] for own in slacks], constants[piece]
            )
            self._roots[piece] = root = cholesky(matrix)
            if not dense.size:
                return np.empty((0, 0))
            half = np.empty_like(dense)
            np.subtract(dense[:nodes], self._tilt[tail] @ dense[nodes:], out=half[:nodes])
            np.multiply(dense[nodes:], scales[tail], out=half[nodes:])
            dtrsm(1.0, root, half[:nodes].T, side=1, lower=1, trans_a=1, overwrite_b=1)  # BLAS sees the transposes.
            return np.asarray(dsyrk(1.0, half.T).T)

        layout.coupling.factor(block, diagonal)

    def solve(self, e: Floats, r: Floats) -> tuple[Floats, Floats]:
        """x and y."""
        x = self._layout.coupling.solve(self._layout.adjoint(self._divided(e)) + r)
        return x, self._divided(e - self._layout.apply(x))

    def lack(self, x: Floats, y: Floats, r: Floats) -> Floats:
        """The right side r that would make up for what a solution leaves of the second equation."""
        return self._layout.adjoint(y) - self._diagonal * x + r

    def _divided(self, rows: Floats) -> Floats:
        """The inverse of M times the rows."""
        layout, (head, tail) = self._layout, self._layout.split(rows)
        head = head - layout.tail_sums(self._tilt * tail)[layout.head_owners]
        for own, root in zip(self._heads, self._roots, strict=True):
            head[own] = dtrsv(root, dtrsv(root, head[own], lower=1), lower=1, trans=1)
        return np.concatenate([head, tail * self._inverse - self._tilt * layout.head_sums(head)[layout.tail_owners]])
