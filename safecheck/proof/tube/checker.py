"""From a tube to the bound that it proves on a quantity (lemma 10)."""

import itertools
from collections.abc import Iterator, Sized
from fractions import Fraction

from flint import arb

from safecheck.errors import InputError, InvalidCertificate
from safecheck.model.algebra.balls import constant_range, ends
from safecheck.model.quantities import ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.regions import AllOf, Region
from safecheck.model.sde import Sde
from safecheck.proof.enclosures.polynomials import fraction
from safecheck.proof.tube.arrival import Arrival, unpushed
from safecheck.proof.tube.crossing import guards_chance, leaving_chance
from safecheck.proof.tube.data import Tube
from safecheck.proof.tube.loop import Plant
from safecheck.proof.tube.sections import sections

_EVERYWHERE = AllOf(())


def bound(tube: Tube, sde: Sde, quantity: Quantity, sign: int) -> Fraction:
    """The upper bound (`sign` 1) or the lower bound (-1). Raises InvalidCertificate if the tube shows none."""
    try:
        return _bound(_Chances(tube, sde), sde, quantity, sign)
    except InputError as error:
        raise InvalidCertificate(str(error)) from None


def bounds(tube: Tube, sde: Sde, quantity: Quantity, sign: int, boxes: Sized) -> Iterator[Fraction]:
    """The same for each box of a map, since a tube's bound holds for every value of a uniform draw (lemma S7)."""
    return itertools.repeat(bound(tube, sde, quantity, sign), len(boxes))


class _Chances:
    """Bounds on what paths do by the time `end` at which a checked tube ends."""

    def __init__(self, tube: Tube, sde: Sde) -> None:
        self.plant = Plant(sde)
        self.sections = list(sections(tube, self.plant))
        self.end = tube.segments[-1].end
        self.random = any(section.loop.random for section in self.sections)
        self.guards = ends(sum((guards_chance(section, self.random) for section in self.sections), arb(0)))[1]
        pushes = zip(self.sections, tube.segments, strict=True)
        self.energy = sum((fraction(one.length) * u**2 for one, own in pushes for u in own.push), Fraction(0))

    def at_most(self, region: Region) -> Fraction:
        """The chance of touching a guard, or of stopping outside the region."""
        if self.energy:
            raise InvalidCertificate("a tube that is pushed cannot show that paths stay")
        return self._leaving(region) + self.guards

    def at_least(self, region: Region, others: Region) -> Fraction:
        """The chance of stopping by the tube's end, and not outside `others`."""
        return unpushed(self.outside(region) - self.guards - self._leaving(others), self.energy)

    def outside(self, region: Region) -> Fraction:
        """At most the chance that paths touch a guard, or stop, or end outside the region."""
        return ends(Arrival(self.sections, self.random, self.plant.start_covariance).outside(region))[0]

    def _leaving(self, region: Region) -> Fraction:
        return ends(sum((leaving_chance(section, region, self.random) for section in self.sections), arb(0)))[1]


def _bound(chances: _Chances, sde: Sde, quantity: Quantity, sign: int) -> Fraction:
    limit = quantity.time if isinstance(quantity, ExitBy) else sde.horizon
    earliest, latest = (None, None) if limit is None else constant_range(limit)
    reaches, one = latest is not None and chances.end >= latest, Fraction(1)

    def at_least(region: Region, others: Region = _EVERYWHERE) -> Fraction:
        if earliest is not None and chances.end > earliest:
            raise InvalidCertificate("the tube ends too late")
        return chances.at_least(region, others)

    match quantity:
        case ExitBy(_, survival):
            if (sign > 0) == survival:
                chance = at_least(sde.safe_set)
            elif reaches:
                chance = min(chances.at_most(sde.safe_set), one)
            else:
                raise InvalidCertificate("the tube ends too early")
            return 1 - chance if survival else chance
        case ExitThrough():
            named, others = split_by_name(sde, quantity)
            if sign < 0:
                return at_least(named, others)
            return min(chances.at_most(named) + (0 if reaches else 1 - chances.outside(sde.safe_set)), one)
        case Moment(order) if sign < 0:
            sure = chances.end if earliest is None else min(chances.end, earliest)
            return sure**order * (1 - min(chances.at_most(sde.safe_set), one))
        case Moment(order) if latest is not None:
            return latest**order - (latest**order - chances.end**order) * at_least(sde.safe_set)
    raise InvalidCertificate(f"a tube gives no such bound on {quantity}")


def split_by_name(sde: Sde, quantity: ExitThrough) -> tuple[Region, Region]:
    """The set where the named condition holds, and the set where all the others do."""
    named = AllOf(tuple(own.region for own in sde.conditions if quantity.counts(own.name)))
    return named, AllOf(tuple(own.region for own in sde.conditions if not quantity.counts(own.name)))
