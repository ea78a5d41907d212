"""One draft of a tube along a given path. Its guards are sized from the ellipsoids of an earlier draft."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpq

from safecheck.model.algebra.expressions import Expr
from safecheck.proof.enclosures.polynomials import fraction
from safecheck.proof.tube.data import Ellipsoid, Numbers, Segment, Tube
from safecheck.proof.tube.forms import Form, Vector
from safecheck.proof.tube.loop import Plant, Stretch
from safecheck.search.tube.chances import Chances
from safecheck.search.tube.ellipsoids import fitted
from safecheck.search.tube.linear import Array, floats, piece_of, rational, scatter_of, shortened
from safecheck.search.tube.riccati import Family
from safecheck.search.tube.stages import Stages

Orders = Mapping[Expr, tuple[int, ...]]  # The ranks of each product's factors.
NO_ORDERS: Orders = {}


@dataclass(frozen=True)
class Route:
    """A nominal path. With `at_rest` it is one segment, on which the ellipsoids are constant."""

    plant: Plant
    stretches: Sequence[Stretch]
    at_rest: bool


class Chooser:
    """Makes the checker's `Choices` on one segment, and notes them. Without earlier chances, each level is 0."""

    def __init__(
        self, earlier: Chances | None = None, index: int = 0, chance: float = 0, orders: Orders = NO_ORDERS
    ) -> None:
        self.earlier, self.index, self.chance, self.orders = earlier, index, chance, orders
        self.levels: list[fmpq] = []
        self.names: list[tuple[Expr, int]] = []
        self.ranked: dict[Expr, tuple[int, ...]] = {}

    def level(self, row: Vector, node: Expr) -> fmpq:
        level = self.earlier.level(self.index, floats([row], len(row))[0], self.chance) if self.earlier else 0
        self.levels.append(rational(float(shortened(level))))
        self.names.append((node, sum(name[0] == node for name in self.names)))
        return self.levels[-1]

    def ranks(self, product: Expr, factors: Sequence[Form]) -> Sequence[int]:
        ranks = self.orders.get(product, ())
        if len(ranks) != len(factors):
            ranks = tuple(map(int, np.argsort(np.argsort([-self._pace(own) for own in factors], kind="stable"))))
        self.ranked[product] = ranks
        return ranks

    def _pace(self, factor: Form) -> float:
        """The fastest factor is fittest to be the signal. One that varies only at second order is best as a gain."""
        if self.earlier is None:
            return 0
        size = len(self.earlier.ellipsoids.noises[0])
        return self.earlier.pace(self.index, np.array([float(factor.deviation.get(i, 0)) for i in range(size)]))


class Draft:
    """Guards that paths reach with about the chance `budget` in all. Raises Diverged or InvalidCertificate.

    The first draft has no `earlier` chances: it is the linearised model, with guards of no width.
    """

    def __init__(
        self, route: Route, earlier: Chances | None = None, budget: float = 0, orders: Orders = NO_ORDERS
    ) -> None:
        self.route, self.earlier, self.budget = route, earlier, budget
        plant, duration = route.plant, float(route.stretches[-1].end)
        self.choosers: list[Chooser] = []
        pieces = []
        for index, stretch in enumerate(route.stretches):
            length = float(stretch.end - stretch.begin)
            share = (length / duration + 1 / len(route.stretches)) / 2
            count = max(len(earlier.ellipsoids.pieces[index].loop.levels), 1) if earlier else 1
            self.choosers.append(Chooser(earlier, index, budget * share / count, orders))
            pieces.append(piece_of(plant.loop(stretch, self.choosers[-1]), length))
        self.has_guards = any(chooser.levels for chooser in self.choosers)
        guards = [dict(zip(c.names, p.loop.levels, strict=True)) for c, p in zip(self.choosers, pieces, strict=True)]
        start = floats(plant.start_vectors(route.stretches[0].first), len(plant.states))
        self.ellipsoids = fitted(Stages(pieces, start, scatter_of(plant), route.at_rest), guards, start)
        self.chances: Chances = Chances(self.ellipsoids)

    def tube(self) -> Tube:
        found, segments = self.ellipsoids, []
        for stretch, chooser, weights in zip(self.route.stretches, self.choosers, found.weights, strict=True):
            point, bend, push, levels = (tuple(map(fraction, own)) for own in (*stretch[3:], chooser.levels))
            ranks = tuple(rank for own in chooser.ranked.values() for rank in own)
            covers = _numbers(np.concatenate([np.zeros(0), *weights]))
            segments.append(Segment(fraction(stretch.end), point, bend, ranks, levels, covers, push))
        covariance, spreads, offsets = map(_ellipsoids, (found.covariance, found.spreads, found.offsets))
        spreads = tuple(Ellipsoid(own.matrices, own.multipliers) for own in spreads)
        origin = tuple(map(fraction, self.route.stretches[0].first))
        return Tube(origin, tuple(segments), Ellipsoid(covariance[0].matrices), spreads, offsets)


def _ellipsoids(family: Family) -> tuple[Ellipsoid, ...]:
    triangle = np.tril_indices(family.matrices[0].shape[-1])
    return tuple(
        Ellipsoid(
            tuple(_numbers(own[k][triangle]) for own in family.matrices),
            tuple(_numbers(own[own > 0]) for own in family.multipliers.sectors[:, k]),
            tuple(_numbers(own[own > 0]) for own in family.multipliers.shares[:, k]),
            _numbers(weights),
        )
        for k, weights in enumerate(family.weights)
    )


def _numbers(values: Array) -> Numbers:
    return tuple(map(Fraction, values.tolist()))
