"""The primal and dual variables of a program, and the matrix algebra of a Newton step, a batch at a time.

Primal: Gram matrices X_b, and a pair of numbers for each tail row, whose difference is the row and whose sum is added
to the head. Dual: a multiplier y for each row. The dual slacks are moments of y, so they are feasible throughout.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from safecheck.solvers.dense import inverse_roots, positive_part, reach, roots_of, transposed
from safecheck.solvers.layout import Layout
from safecheck.solvers.program import Floats
from safecheck.solvers.sampling import sampler_of
from safecheck.solvers.schur import Schur

_LEAST_PRODUCT, _MOST_PRODUCT = 0.6, 3  # Products between these multiples of mu count as centred.
# Single precision saves nothing on a smaller cone. Fewer pieces hold one polynomial, which is too ill conditioned.
_MANY_NODES, _MANY_PIECES = 100, 12
_STEEP = 1e6  # A piece with larger rows is a sliver that paths soon leave, so it starts with less mass.
_LEBESGUE = 4  # About how much larger a polynomial is between the nodes than at them.


@dataclass(frozen=True, eq=False)
class Point:
    """An element of the product of cones: a stack for each batch and size of basis, and the tail's pairs."""

    matrices: list[Floats]  # Each (pieces, bases, size, size).
    pairs: Floats  # (2, major rows)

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
    """The variables, from a centred start with heads of about `primal` and masses of `dual`.

    A piece with a mass of its own starts with that many times the mass, and a head that many times smaller. `y` has
    the layout's rows. The steps need `factor` to have been called at the present point. It tries single
    precision on the `rough` pieces.
    """

    def __init__(self, layout: Layout, primal: float, dual: float) -> None:
        self.layout, self._samplers = layout, [sampler_of(batch.cone) for batch in layout.batches]
        large = set(np.flatnonzero(np.diff(layout.heads) >= _MANY_NODES).tolist())
        self.rough = large if len(large) >= _MANY_PIECES else set()
        masses = np.concatenate([np.zeros(len(g.offset)) if g.masses is None else g.masses for g in layout.groups])
        masses = np.where(masses > 0, masses, [_STEEP / abs(rows).max(initial=_STEEP) for rows in layout.dense])
        self.y, orders = np.zeros(len(layout.offset)), 2 * np.diff(layout.tails)
        for batch in layout.batches:
            batch.of(self.y)[:] = np.outer(dual * masses[batch.pieces], batch.cone.quadrature)
            orders[batch.pieces] += sum(basis.shape[1] for basis in batch.cone.bases)
        self.order, self.slack, each = int(orders.sum()), self.moments(self.y), primal * dual / orders
        stacks = zip(layout.batches, self._by_batch(self.slack.matrices), strict=True)
        matrices = [each[batch.pieces, None, None, None] * np.linalg.inv(s) for batch, own in stacks for s in own]
        self.primal = Point(matrices, each[layout.tail_owners] / self.slack.pairs)

    def _by_batch(self, matrices: list[Floats]) -> list[list[Floats]]:
        stacks = iter(matrices)
        return [list(itertools.islice(stacks, sampler.stacks)) for sampler in self._samplers]

    def grams(self, point: Point) -> list[list[Floats]]:
        """For each batch, the stack of Gram matrices of each of its cone's bases."""
        return [
            own.in_order(stacks) for own, stacks in zip(self._samplers, self._by_batch(point.matrices), strict=True)
        ]

    def rows(self, point: Point) -> Floats:
        """The row values that a primal point stands for."""
        heads = [
            own.values(stacks).ravel()
            for own, stacks in zip(self._samplers, self._by_batch(point.matrices), strict=True)
        ]
        covers = self.layout.tail_sums(point.pairs.sum(axis=0))[self.layout.head_owners]
        return np.concatenate([np.concatenate(heads) + covers, point.pairs[0] - point.pairs[1]])

    def moments(self, y: Floats) -> Point:
        """The adjoint of `rows`."""
        layout, (head, tail) = self.layout, self.layout.split(y)
        mass = layout.head_sums(head)[layout.tail_owners]
        matrices = [
            m for own, batch in zip(self._samplers, layout.batches, strict=True) for m in own.moments(batch.of(y))
        ]
        return Point(matrices, np.array([mass + tail, mass - tail]))

    def misfit(self, x: Floats) -> Floats:
        """By how much the rows at `x` differ from what the primal point and the minor rows take."""
        layout = self.layout
        misfit = layout.apply(x) + layout.offset - self.rows(self.primal)
        layout.split(misfit)[0][:] -= layout.minor.visit(x)[layout.head_owners]
        return misfit

    def uncovered(self, misfit: Floats) -> float:
        """Roughly, the most by which a piece's misfit exceeds the room that its point has inside the cone."""
        layout, (head, tail) = self.layout, self.layout.split(misfit)
        even = layout.head_sums(head) / np.diff(layout.heads)
        ripple = np.maximum.reduceat(abs(head - even[layout.head_owners]), layout.heads[:-1]) * _LEBESGUE
        return float((ripple - even + layout.tail_sums(abs(tail) - 2 * self.primal.pairs.min(axis=0))).max(initial=0))

    def factor(self) -> Schur:
        self.roots = list(map(inverse_roots, self.slack.matrices))
        self.inverses = [transposed(root) @ root for root in self.roots]
        self.ratio = self.primal.pairs / self.slack.pairs
        gram_roots = [transposed(roots_of(stack)) for stack in self.primal.matrices]
        roots = list(zip(self._by_batch(gram_roots), self._by_batch(self.roots), strict=True))
        return Schur(self.layout, roots, self.ratio, self.rough)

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
