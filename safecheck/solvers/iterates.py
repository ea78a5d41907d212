"""The primal and dual variables of a group of pieces, and its share of a Newton step. All work is batched.

Primal: Gram matrices X_b, and a pair of numbers for each tail row, whose difference is the row and whose sum is added
to the head. Dual: a multiplier y for each row. The dual slacks are moments of y, so they are feasible throughout.
"""

from dataclasses import dataclass

import numpy as np

from safecheck.solvers.dense import inverse_root, reach, root_of, times, times_transposed, transposed
from safecheck.solvers.program import Floats, Pieces

_CENTRAL = 3  # Products within this factor of mu count as centred.
_SMALL_GRAM = 6  # Up to this size, one long product is faster than many entrywise ones.
_CACHE_DOUBLES = 60_000  # Schur blocks are built in batches that fit in the cache.
_LEBESGUE = 4  # About how much larger a polynomial is between the nodes than at them.


@dataclass(frozen=True, eq=False)
class Point:
    """An element of the product of cones: a stack of matrices for each size of basis, and the tail's pairs."""

    matrices: list[Floats]  # Each (bases, pieces, size, size).
    pairs: Floats  # (2, pieces, tail rows)

    def moved(self, length: float, step: "Point") -> "Point":
        matrices = [m + length * d for m, d in zip(self.matrices, step.matrices, strict=True)]
        return Point(matrices, self.pairs + length * step.pairs)

    def dot(self, other: "Point") -> float:
        pairs = zip((self.pairs, *self.matrices), (other.pairs, *other.matrices), strict=True)
        return sum(float(np.vdot(a, b)) for a, b in pairs)

    def reach(self, step: "Point", limit: float) -> float:
        """How far along the step the point stays inside the cone, up to `limit`."""
        limit = 1 / max(1 / limit, -(step.pairs / self.pairs).min(initial=0))
        for stack, change in zip(self.matrices, step.matrices, strict=True):
            limit = reach(stack, change, limit)
        return limit


class Iterate:
    """A group's variables, from a centred start with heads of about `primal` and masses of `dual`.

    A piece with a mass of its own starts with that many times the mass, and a head that many times smaller.

    `value` and `y` have the shape (pieces, rows). The steps need `factor` to have been called at the present point.
    """

    def __init__(self, pieces: Pieces, primal: float, dual: float) -> None:
        self.pieces, self.nodes = pieces, pieces.cone.nodes
        sizes = [basis.shape[1] for basis in pieces.cone.bases]
        self._members = [[i for i, own in enumerate(sizes) if own == size] for size in set(sizes)]
        self.bases = [np.stack([pieces.cone.bases[i].T for i in members]) for members in self._members]
        count, rows = pieces.offset.shape
        self.order = count * (sum(sizes) + 2 * (rows - self.nodes))
        self.value = pieces.offset.copy()  # matrix @ x + offset
        self.y = np.zeros((count, rows))
        self.y[:, : self.nodes] = dual * pieces.cone.quadrature
        if pieces.masses is not None:
            self.y *= pieces.masses[:, None]
        self.slack = self.moments(self.y)
        each = primal * dual * count / self.order
        self.primal = Point([each * np.linalg.inv(s) for s in self.slack.matrices], each / self.slack.pairs)

    def grams(self) -> tuple[Floats, ...]:
        """The stack of Gram matrices of each of the cone's bases."""
        stacks = zip(self._members, self.primal.matrices, strict=True)
        found = {i: own for members, stack in stacks for i, own in zip(members, stack, strict=True)}
        return tuple(found[i] for i in sorted(found))

    def rows(self, point: Point) -> Floats:
        """The row values that a primal point stands for."""
        head = point.pairs.sum(axis=(0, 2))[:, None]
        for bases, stack in zip(self.bases, point.matrices, strict=True):
            spread = (stack.reshape(len(bases), -1, bases.shape[1]) @ bases).reshape(*stack.shape[:3], self.nodes)
            head = head + np.einsum("bkin,bin->kn", spread, bases)
        return np.concatenate([head, point.pairs[0] - point.pairs[1]], axis=1)

    def moments(self, y: Floats) -> Point:
        """The adjoint of `rows`."""
        head, tail = y[:, : self.nodes], y[:, self.nodes :]
        matrices = []
        for bases in self.bases:
            weighted = (head[:, None, :] * bases[:, None]).reshape(len(bases), -1, self.nodes)
            matrices.append((weighted @ transposed(bases)).reshape(len(bases), len(y), -1, bases.shape[1]))
        mass = head.sum(axis=1, keepdims=True)
        return Point(matrices, np.stack([mass + tail, mass - tail]))

    def uncovered(self, misfit: Floats) -> float:
        """Roughly, the most by which a piece's misfit exceeds the room that its point has inside the cone."""
        room = self.primal.pairs.min(axis=0).sum(axis=1)
        head, tail = np.split(abs(misfit), [self.nodes], axis=1)
        return float((head.max(axis=1) * _LEBESGUE + tail.sum(axis=1) - room).max(initial=0))

    def apply(self, x: Floats) -> Floats:
        return times(self.pieces.matrix, x[self.pieces.columns])

    def adjoint(self, y: Floats, size: int) -> Floats:
        shares = times_transposed(self.pieces.matrix, y)
        return np.asarray(np.bincount(self.pieces.columns.ravel(), shares.ravel(), size), dtype=float)

    def factor(self) -> Floats:
        """Factor each piece's Schur block, and return the pieces' blocks of the coupling system.

        Constraints at nodes have rank one, so the head's block is a sum of entrywise products. The tail's is diagonal
        and meets the head in rank one, so it is eliminated in closed form.
        """
        self.roots = [inverse_root(stack.copy()) for stack in self.slack.matrices]
        self.inverses = [transposed(root) @ root for root in self.roots]
        self.ratio = plus, minus = self.primal.pairs / self.slack.pairs
        self.diagonal = plus + minus
        self.tilt = (plus - minus) / self.diagonal
        constant = (4 * plus * minus / self.diagonal).sum(axis=1)
        count, rows, columns = self.pieces.matrix.shape
        nodes = self.nodes
        self.root, blocks = np.empty((count, nodes, nodes)), np.empty((count, columns, columns))
        batch = max(1, _CACHE_DOUBLES // nodes**2)
        for first in range(0, count, batch):
            part = slice(first, first + batch)
            schur = self._schur(part, constant[part])
            self.root[part] = root = inverse_root(schur)
            head, tail = np.split(self.pieces.matrix[part], [nodes], axis=1)
            half = np.empty((len(schur), rows, columns))
            np.matmul(root, head - times_transposed(tail, self.tilt[part])[:, None, :], out=half[:, :nodes])
            np.multiply(tail, self.diagonal[part, :, None] ** -0.5, out=half[:, nodes:])
            np.matmul(transposed(half), half, out=blocks[part])
        return blocks

    def _schur(self, part: slice, constant: Floats) -> Floats:
        """The head's blocks."""
        count, nodes = len(constant), self.nodes
        factors = [np.broadcast_to(np.sqrt(constant)[:, None, None], (count, 1, nodes))]
        large: list[tuple[Floats, Floats]] = []
        for bases, grams, roots in zip(self.bases, self.primal.matrices, self.roots, strict=True):
            left, right = (m @ bases[:, None] for m in (transposed(root_of(grams[:, part].copy())), roots[:, part]))
            if bases.shape[1] <= _SMALL_GRAM:
                factors += list((left[:, :, :, None] * right[:, :, None]).reshape(len(bases), count, -1, nodes))
            else:
                large += zip(left, right, strict=True)
        joined = np.concatenate(factors, axis=1)
        schur = transposed(joined).copy() @ joined
        for left, right in large:
            product = transposed(left).copy() @ left
            schur += np.multiply(product, transposed(right).copy() @ right, out=product)
        return schur

    def solve(self, right: Floats) -> Floats:
        """Apply the inverse of the Schur blocks."""
        head, tail = right[:, : self.nodes], right[:, self.nodes :]
        head = times_transposed(self.root, times(self.root, head - (self.tilt * tail).sum(axis=1, keepdims=True)))
        return np.concatenate([head, tail / self.diagonal - self.tilt * head.sum(axis=1, keepdims=True)], axis=1)

    def target(self, mu: float, primal: Point | None = None, slack: Point | None = None) -> Point:
        """The primal step toward X S = mu I if the slack stood still, less the product of the predictor's steps."""
        if primal is None or slack is None:
            return Point([-x for x in self.primal.matrices], -self.primal.pairs)
        stacks = zip(self.primal.matrices, self.inverses, primal.matrices, slack.matrices, strict=True)
        matrices = [mu * inverse - x - dx @ ds @ inverse for x, inverse, dx, ds in stacks]
        return Point(matrices, (mu - primal.pairs * slack.pairs) / self.slack.pairs - self.primal.pairs)

    def recentred(self, target: Point, mu: float, primal: Point, slack: Point) -> Point:
        """Add what would bring the products at a trial point back near mu (Gondzio's corrector)."""

        def pull(products: Floats) -> Floats:
            return np.maximum(np.clip(products, mu / _CENTRAL, _CENTRAL * mu) - products, -_CENTRAL * mu)

        matrices = []
        for aim, root, s, x, z in zip(
            target.matrices, self.roots, self.slack.matrices, primal.matrices, slack.matrices, strict=True
        ):
            product = root @ s @ x @ z @ transposed(root)
            values, vectors = np.linalg.eigh((product + transposed(product)) / 2)
            frame = transposed(root) @ vectors
            matrices.append(aim + (frame * pull(values)[..., None, :]) @ transposed(frame))
        return Point(matrices, target.pairs + pull(primal.pairs * slack.pairs) / self.slack.pairs)

    def primal_step(self, target: Point, slack: Point) -> Point:
        """The HKM step that goes with a step in the slack."""
        stacks = zip(target.matrices, self.primal.matrices, slack.matrices, self.inverses, strict=True)
        skew = [aim - x @ ds @ inverse for aim, x, ds, inverse in stacks]
        return Point([(m + transposed(m)) / 2 for m in skew], target.pairs - self.ratio * slack.pairs)
