"""From a tube to the bound that it proves on a quantity (lemma 10)."""

from fractions import Fraction

from flint import arb

from safecheck.errors import InputError, InvalidCertificate
from safecheck.model.algebra.balls import constant_range, ends
from safecheck.model.quantities import ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.regions import AllOf, Region
from safecheck.model.sde import Sde
from safecheck.proof.tube.arrival import Arrival
from safecheck.proof.tube.crossing import guards_chance, leaving_chance
from safecheck.proof.tube.data import Tube
from safecheck.proof.tube.loop import Plant
from safecheck.proof.tube.sections import sections


def bound(tube: Tube, sde: Sde, quantity: Quantity, sign: int) -> Fraction:
    """The upper bound (`sign` 1) or the lower bound (-1). Raises InvalidCertificate if the tube shows none."""
    try:
        return _bound(_Chances(tube, sde), sde, quantity, sign)
    except InputError as error:
        raise InvalidCertificate(str(error)) from None


class _Chances:
    """Bounds on what paths do by the time `end` at which a checked tube ends."""

    def __init__(self, tube: Tube, sde: Sde) -> None:
        self.sections = list(sections(tube, Plant(sde)))
        self.end = tube.segments[-1].end
        self.random = any(section.loop.random for section in self.sections)
        self.guards = ends(sum((guards_chance(section, self.random) for section in self.sections), arb(0)))[1]

    def leaving(self, region: Region) -> Fraction:
        """At least the chance of stopping outside the region, before any guard is reached."""
        return ends(sum((leaving_chance(section, region, self.random) for section in self.sections), arb(0)))[1]

    def outside(self, region: Region) -> Fraction:
        """At most the chance of an event on which paths reach a guard, or stop, or end outside the region."""
        return ends(Arrival(self.sections, self.random).outside(region))[0]


def _bound(chances: _Chances, sde: Sde, quantity: Quantity, sign: int) -> Fraction:
    limit = quantity.time if isinstance(quantity, ExitBy) else sde.horizon
    earliest, latest = (None, None) if limit is None else constant_range(limit)
    reaches = latest is not None and chances.end >= latest

    def at_most(region: Region) -> Fraction:
        """The chance of stopping outside the region by the tube's end."""
        return min(chances.leaving(region) + chances.guards, Fraction(1))

    def at_least(region: Region) -> Fraction:
        """The chance of stopping by the tube's end, and inside the guards."""
        if earliest is not None and chances.end > earliest:
            raise InvalidCertificate("the tube ends too late")
        return max(chances.outside(region) - chances.guards, Fraction(0))

    match quantity:
        case ExitBy(_, survival):
            if (sign > 0) == survival:
                chance = at_least(sde.safe_set)
            elif reaches:
                chance = at_most(sde.safe_set)
            else:
                raise InvalidCertificate("the tube ends too early")
            return 1 - chance if survival else chance
        case ExitThrough(name):
            named, others = (
                AllOf(tuple(own.region for own in sde.conditions if (own.name == name) == wanted))
                for wanted in (True, False)
            )
            if sign < 0:
                return max(at_least(named) - chances.leaving(others), Fraction(0))
            return min(at_most(named) + (0 if reaches else 1 - chances.outside(sde.safe_set)), Fraction(1))
        case Moment(order) if sign < 0:
            return min(chances.end, chances.end if earliest is None else earliest) ** order * (
                1 - at_most(sde.safe_set)
            )
        case Moment(order) if latest is not None:
            return latest**order - (latest**order - chances.end**order) * at_least(sde.safe_set)
    raise InvalidCertificate(f"a tube gives no such bound on {quantity}")
