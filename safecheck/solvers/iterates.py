"""The primal and dual variables of a group of pieces, and its share of a Newton step. All work is batched.

Primal: Gram matrices X_b, and a pair of numbers for each tail row, whose difference is the row and whose sum is added
to the head. Dual: a multiplier y for each row. The dual slacks are moments of y, so they are feasible throughout.
"""

from dataclasses import dataclass

import numpy as np

from safecheck.solvers.dense import (
    inverse_root,
    positive_part,
    reach,
    root_of,
    times,
    times_transposed,
    transposed,
    whiten,
)
from safecheck.solvers.dissection import widths_of
from safecheck.solvers.program import Floats, Pieces
from safecheck.solvers.sampling import sampler_of
from safecheck.solvers.tails import Minor, split_tail

_LEAST_PRODUCT, _MOST_PRODUCT = 0.45, 3  # Products between these multiples of mu count as centred.
_CACHE_DOUBLES = 60_000  # Schur blocks are built in batches that fit in the cache.
_LEBESGUE = 4  # About how much larger a polynomial is between the nodes than at them.


@dataclass(frozen=True, eq=False)
class Point:
    """An element of the product of cones: a stack of matrices for each size of basis, and the tail's pairs."""

    matrices: list[Floats]  # Each (pieces, bases, size, size).
    pairs: Floats  # (2, pieces, tail rows)

    def moved(self, length: float, step: "Point") -> "Point":
        matrices = [m + length * d for m, d in zip(self.matrices, step.matrices, strict=True)]
        return Point(matrices, self.pairs + length * step.pairs)

    def dot(self, other: "Point") -> float:
        pairs = zip((self.pairs, *self.matrices), (other.pairs, *other.matrices), strict=True)
        return sum(float(np.vdot(a, b)) for a, b in pairs)

    def reach(self, step: "Point", limit: float, shrink: float) -> float:
        """How far along the step the point stays inside the cone, up to `limit`, to within the factor `shrink`."""
        limit /= max(1, -limit * (step.pairs / self.pairs).min(initial=0))
        for stack, change in zip(self.matrices, step.matrices, strict=True):
            limit = reach(stack, change, limit, shrink)
        return limit


class Iterate:
    """A group's variables, from a centred start with heads of about `primal` and masses of `dual`.

    A piece with a mass of its own starts with that many times the mass, and a head that many times smaller.

    `pieces` lack the minor rows, and `y` has the shape (pieces, rows). The steps need `factor` to have been called at
    the present point.
    """

    minor: Minor

    def __init__(self, pieces: Pieces, primal: float, dual: float) -> None:
        self.pieces, self.minor = split_tail(pieces)
        self.nodes, self._sampler = pieces.cone.nodes, sampler_of(pieces.cone)
        count, rows = self.pieces.offset.shape
        self.order = count * (sum(basis.shape[1] for basis in pieces.cone.bases) + 2 * (rows - self.nodes))
        self.y = np.zeros((count, rows))
        self.y[:, : self.nodes] = dual * pieces.cone.quadrature
        if pieces.masses is not None:
            self.y *= pieces.masses[:, None]
        self.slack = self.moments(self.y)
        each = primal * dual * count / self.order
        self.primal = Point([each * np.linalg.inv(s) for s in self.slack.matrices], each / self.slack.pairs)
        self._root, self._half = np.empty((count, self.nodes, self.nodes)), np.zeros(self.pieces.matrix.shape)
        self._widths = widths_of(pieces.columns)

    def grams(self) -> tuple[Floats, ...]:
        """The stack of Gram matrices of each of the cone's bases."""
        return self._sampler.in_order(self.primal.matrices)

    def rows(self, point: Point) -> Floats:
        """The row values that a primal point stands for."""
        head = point.pairs.sum(axis=(0, 2))[:, None] + self._sampler.values(point.matrices)
        return np.concatenate([head, point.pairs[0] - point.pairs[1]], axis=1)

    def moments(self, y: Floats) -> Point:
        """The adjoint of `rows`."""
        head, tail = y[:, : self.nodes], y[:, self.nodes :]
        mass = head.sum(axis=1, keepdims=True)
        return Point(self._sampler.moments(head), np.array([mass + tail, mass - tail]))

    def misfit(self, x: Floats) -> Floats:
        """By how much the rows at `x` differ from what the primal point and the minor rows take."""
        misfit = self.apply(x) + self.pieces.offset - self.rows(self.primal)
        self.minor.visit(x[self.pieces.columns])
        misfit[:, : self.nodes] -= self.minor.cost[:, None]
        return misfit

    def uncovered(self, misfit: Floats) -> float:
        """Roughly, the most by which a piece's misfit exceeds the room that its point has inside the cone."""
        room = 2 * self.primal.pairs.min(axis=0).sum(axis=1)
        head, tail = misfit[:, : self.nodes], misfit[:, self.nodes :]
        even = head.mean(axis=1, keepdims=True)
        return float(
            (abs(head - even).max(axis=1) * _LEBESGUE - even[:, 0] + abs(tail).sum(axis=1) - room).max(initial=0)
        )

    def apply(self, x: Floats) -> Floats:
        return times(self.pieces.matrix, x[self.pieces.columns])

    def adjoint(self, y: Floats, size: int) -> Floats:
        return self._gathered(times_transposed(self.pieces.matrix, y), size)

    def minor_slope(self, size: int, step: Floats | None = None) -> Floats:
        """The gradient of what stands for the minor rows' cost, or its change along a step."""
        slope = self.minor.slope if step is None else times(self.minor.gram, step[self.pieces.columns])
        return self._gathered(self.minor.weight[:, None] * slope, size)

    def _gathered(self, shares: Floats, size: int) -> Floats:
        return np.asarray(np.bincount(self.pieces.columns.ravel(), shares.ravel(), size), dtype=float)

    def factor(self) -> Floats:
        """Factor each piece's Schur block, and return the pieces' blocks of the coupling system.

        The tail's block is diagonal and meets the head's in rank one, so it is eliminated in closed form.
        """
        self.roots = [inverse_root(stack.copy()) for stack in self.slack.matrices]
        self.inverses = [transposed(root) @ root for root in self.roots]
        self.ratio = plus, minus = self.primal.pairs / self.slack.pairs
        self._scale, self._tilt = (plus + minus) ** -0.5, (plus - minus) / (plus + minus)
        constant = (4 * plus * minus / (plus + minus)).sum(axis=1)
        count, _, columns = self.pieces.matrix.shape
        nodes, blocks = self.nodes, np.empty((count, columns, columns))
        gram_roots = [transposed(root_of(stack.copy())) for stack in self.primal.matrices]
        batch = max(1, _CACHE_DOUBLES // nodes**2)
        for part in (slice(first, first + batch) for first in range(0, count, batch)):
            root, width = self._root[part], self._widths[part].max()
            root[:] = constant[part, None, None]
            self._sampler.add_schur([own[part] for own in gram_roots], [own[part] for own in self.roots], root)
            half, matrix = self._half[part, :, :width], self.pieces.matrix[part, :, :width]
            head = matrix[:, :nodes] - self._tilt[part, None] @ matrix[:, nodes:]
            whiten(root, head)
            half[:, :nodes] = head
            np.multiply(matrix[:, nodes:], self._scale[part, :, None], out=half[:, nodes:])
            np.multiply(self.minor.weight[part, None, None], self.minor.gram[part], out=blocks[part])
            blocks[part, :width, :width] += transposed(half) @ half
        return blocks

    def whitened(self, right: Floats, size: int) -> tuple[Floats, Floats]:
        """The first half of a solve with the Schur blocks, and what that adds to the coupling system's right side."""
        head, tail = right[:, : self.nodes], right[:, self.nodes :]
        head = times(self._root, head - (self._tilt * tail).sum(axis=1, keepdims=True))
        half = np.concatenate([head, tail * self._scale], axis=1)
        return half, self._gathered(times_transposed(self._half, half), size)

    def solved(self, half: Floats, x: Floats) -> Floats:
        """The second half, once the unknowns have taken up their part."""
        half = half - times(self._half, x[self.pieces.columns])
        head, tail = times_transposed(self._root, half[:, : self.nodes]), half[:, self.nodes :]
        return np.concatenate([head, tail * self._scale - self._tilt * head.sum(axis=1, keepdims=True)], axis=1)

    def target(self, mu: float, primal: Point | None = None, slack: Point | None = None) -> Point:
        """The primal step toward X S = mu I if the slack stood still, less the product of the predictor's steps."""
        if primal is None or slack is None:
            return Point([-x for x in self.primal.matrices], -self.primal.pairs)
        stacks = zip(self.primal.matrices, self.inverses, primal.matrices, slack.matrices, strict=True)
        matrices = [mu * inverse - x - dx @ ds @ inverse for x, inverse, dx, ds in stacks]
        return Point(matrices, (mu - primal.pairs * slack.pairs) / self.slack.pairs - self.primal.pairs)

    def recentred(self, target: Point, mu: float, primal: Point, slack: Point) -> Point:
        """Add what would bring the products at a trial point back near mu (Gondzio's corrector)."""
        matrices = []
        for aim, root, s, x, z in zip(
            target.matrices, self.roots, self.slack.matrices, primal.matrices, slack.matrices, strict=True
        ):
            product = root @ s @ x @ z @ transposed(root)
            lack = _LEAST_PRODUCT * np.eye(root.shape[-1]) - (product + transposed(product)) / (2 * mu)
            matrices.append(aim + transposed(root) @ (mu * positive_part(lack)) @ root)
        products = primal.pairs * slack.pairs / mu
        pull = np.maximum(products.clip(_LEAST_PRODUCT, _MOST_PRODUCT) - products, -_MOST_PRODUCT)
        return Point(matrices, target.pairs + mu * pull / self.slack.pairs)

    def primal_step(self, target: Point, slack: Point) -> Point:
        """The HKM step that goes with a step in the slack."""
        stacks = zip(target.matrices, self.primal.matrices, slack.matrices, self.inverses, strict=True)
        skew = [aim - x @ ds @ inverse for aim, x, ds, inverse in stacks]
        return Point([(m + transposed(m)) / 2 for m in skew], target.pairs - self.ratio * slack.pairs)
