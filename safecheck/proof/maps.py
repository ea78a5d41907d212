"""Certified bounds on each box of starts of a map, from proofs that the boxes share (lemma S6)."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

from safecheck.errors import InvalidCertificate
from safecheck.model import Model
from safecheck.model.algebra.balls import constant_range
from safecheck.model.quantities import Claim, Moment, Quantity
from safecheck.model.regions import AnyOf, inequalities
from safecheck.proof.codec import Entry
from safecheck.proof.deciding import decide
from safecheck.proof.kinds import KINDS, kind_of
from safecheck.proof.rounding import float_above
from safecheck.proof.spline.starts.at_once import without_proof
from safecheck.proof.spline.starts.initials import NO_BOUND, Boxes, StartBox, hull_of


@dataclass(frozen=True)
class MapBox:
    """Certified bounds that hold for every start in a closed box. `ranges` has each mapped state and its two ends.

    `exact` is the interval in rational numbers, with None for infinity. `lower` and `upper` round it outward.
    """

    ranges: StartBox
    quantity: Quantity
    exact: tuple[Fraction, Fraction | None]

    @property
    def lower(self) -> float:
        return 0.0 - float_above(-self.exact[0])

    @property
    def upper(self) -> float:
        return math.inf if self.exact[1] is None else float_above(self.exact[1])

    def decides(self, claim: Claim) -> bool | None:
        """True if the claim holds from every start in the box, False if from none, and else None."""
        return decide(claim, *self.exact) if claim.quantity == self.quantity else None

    def narrowed(self, other: MapBox) -> MapBox:
        """What two results for the same box show together."""
        assert (self.ranges, self.quantity) == (other.ranges, other.quantity)
        lower = max(self.exact[0], other.exact[0])
        upper = min((own.exact[1] for own in (self, other) if own.exact[1] is not None), default=None)
        if upper is not None and lower > upper:
            raise RuntimeError(f"the checker accepted bounds on {self.quantity} that cross, so it has a fault")
        return replace(self, exact=(lower, upper))


def unbounded(model: Model, quantity: Quantity, box: StartBox) -> MapBox:
    """The bounds that hold from any start at all."""
    horizon, upper = model.sde.horizon, None if isinstance(quantity, Moment) else Fraction(1)
    if isinstance(quantity, Moment) and horizon is not None:
        upper = constant_range(horizon)[1] ** quantity.order
    return MapBox(box, quantity, (Fraction(0), upper))


def spread_over(model: Model, boxes: Boxes) -> Model:
    """The model whose mapped states are drawn evenly from all the boxes. Conditions on their starts are dropped."""
    ranges, region, data = dict(hull_of(boxes)[0]), model.sde.excluded, model.to_data()
    parts = zip(data.pop("starts", ()), region.parts if isinstance(region, AnyOf) else (), strict=True)
    kept = [text for text, part in parts if all(side.names.isdisjoint(ranges) for side in inequalities(part))]
    data["initial"] |= {state: f"uniform({low}, {high})" for state, (low, high) in ranges.items()}
    return model.with_data(data | {"starts": kept})


def box_bounds(model: Model, quantity: Quantity, boxes: Boxes, entry: Entry | None) -> Iterator[MapBox]:
    """A result for each box, from the proofs of an entry for `spread_over(model, boxes)` or the safe set alone."""
    sde = spread_over(model, boxes).sde

    def side(sign: int) -> Iterator[Fraction]:
        if entry is None:
            return without_proof(sde, quantity, sign, boxes)
        if (proof := entry.upper_proof if sign > 0 else entry.lower_proof) is not None:
            with contextlib.suppress(InvalidCertificate):
                return KINDS[kind_of(proof)].on_boxes(proof, sde, quantity, sign, boxes)
        return itertools.repeat(sign * NO_BOUND)

    for box, lower, upper in zip(boxes, side(-1), side(1), strict=False):
        found = MapBox(box, quantity, (lower, upper if upper < NO_BOUND else None))
        yield found.narrowed(unbounded(model, quantity, box))
