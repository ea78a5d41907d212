"""Proving that conditions leave no safe point. Failing to prove it says nothing."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from safecheck.model.algebra.expressions import ONE, TIME, Expr, add, split_coefficient, terms_of
from safecheck.model.algebra.intervals import EVERYTHING, Interval, cost, enclose, halves, holds
from safecheck.model.regions import AllOf, AnyOf, Positive, Region, inequalities

# More of either proves more sets empty, and is slower on a model whose start is merely outside.
_MAX_WORK = 100_000  # In the units of `cost`.
_MAX_SPLITS = 24


def contradictory(regions: Sequence[Region]) -> list[int]:
    """The indices of a few regions with no common point at t = 0, or none if that cannot be proved."""
    prover = _Prover()
    kept = list(range(len(regions)))
    if not prover.is_empty(AllOf(tuple(regions))):
        return []
    for index in range(len(regions)):
        fewer = [other for other in kept if other != index]
        if prover.is_empty(AllOf(tuple(regions[other] for other in fewer))):
            kept = fewer
    return kept


def walls(region: Region) -> dict[Expr, Interval]:
    """The open interval to which the region's joint inequalities confine an expression, such as x or x + y."""
    found: dict[Expr, Interval] = {}
    for side in joint_inequalities(region):
        terms = [split_coefficient(term) for term in terms_of(side)]
        if varying := [(coefficient, rest) for coefficient, rest in terms if rest != ONE]:
            scale = varying[0][0]
            shape = add(*(coefficient / scale * rest for coefficient, rest in varying))
            wall = -sum(coefficient for coefficient, rest in terms if rest == ONE) / scale
            low, high = found.get(shape, EVERYTHING)
            found[shape] = (max(low, wall), high) if scale > 0 else (low, min(high, wall))
    return found


def joint_inequalities(region: Region) -> list[Expr]:
    """The expressions that are positive all over the region, as its `and`s say."""
    if isinstance(region, Positive):
        return [region.expr]
    return [] if isinstance(region, AnyOf) else [side for part in region.parts for side in joint_inequalities(part)]


class _Prover:
    """Bisects space until the region fails on every box. All its questions share one limit on work."""

    def __init__(self) -> None:
        self._work = 0

    def is_empty(self, region: Region) -> bool:
        sides = list(inequalities(region))
        work = sum(map(cost, sides))
        self._work += work
        if self._work > _MAX_WORK:
            return False
        confined = walls(region)
        if any(low >= high for low, high in confined.values()):
            return True
        names = sorted(frozenset().union(*(side.names for side in sides)) - {TIME.name})
        box = dict.fromkeys(names, EVERYTHING) | {e.text: span for e, span in confined.items() if e.text in names}
        pending = [({**box, TIME.name: (Fraction(0), Fraction(0))}, 0)]
        while pending:
            box, splits = pending.pop()
            self._work += work
            if (answer := holds_on(region, box)) is False:
                continue
            if answer or not names or splits == _MAX_SPLITS or self._work > _MAX_WORK:
                return False
            name = names[splits % len(names)]
            pending += [({**box, name: half}, splits + 1) for half in halves(box[name])]
        return True


def holds_on(region: Region, box: Mapping[str, Interval]) -> bool | None:
    """True if the whole box is in the region, False if none of it is, and None if neither is proved."""

    def is_positive(side: Expr) -> bool | None:
        values = enclose(side, box)
        return None if values is None or values[0] <= 0 < values[1] else values[0] > 0

    return holds(region, is_positive)
