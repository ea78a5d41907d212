"""Leaving out flat walls that paths never reach (lemma U1)."""

from dataclasses import replace
from functools import lru_cache

from safecheck.errors import InvalidCertificate
from safecheck.model.emptiness import joint_inequalities
from safecheck.model.regions import AllOf, Positive, Region
from safecheck.model.requirements import Need, Requirement
from safecheck.model.sde import STARTS, Feature, Sde
from safecheck.proof.domain.invariance import invariant_sides
from safecheck.proof.walls import Wall, wall_of

Sides = tuple[tuple[str, int], ...]  # Each is a state, and 1 for its walls `state > c` or -1 for `state < c`.

_EVERYWHERE = AllOf(())


def joint_walls(sde: Sde) -> list[Wall]:
    """The flat walls in the states that bound the whole safe set, and not just one part of a union."""
    return [wall for wall in map(wall_of, joint_inequalities(sde.safe_set)) if wall and wall.state in sde.states]


@lru_cache(maxsize=32)
def without_walls(sde: Sde, sides: Sides) -> Sde:
    """The model without its joint walls on these sides. It has the same exits, since its paths never reach them.

    `sde` must have its whole domain, not one that was settled with the help of those walls.
    """
    if not sides:
        return sde
    sde.handled_by("leaving out walls", Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.JUMPS, *STARTS)
    walls = [wall for wall in joint_walls(sde) if (wall.state, wall.sign) in sides]
    if {(wall.state, wall.sign) for wall in walls} != set(sides):
        raise InvalidCertificate("the proof leaves out a wall that the safe set does not have")
    conditions = (replace(own, region=_without(own.region, walls)) for own in sde.conditions)
    rest = replace(sde, conditions=tuple(own for own in conditions if own.region != _EVERYWHERE))
    needed = [Requirement(wall.distance, Need.POSITIVE) for wall in walls]
    if not set(needed) <= set(invariant_sides(rest, [*rest.domain, *needed])):
        raise InvalidCertificate("the proof leaves out a wall that paths may reach")
    return rest


def _without(region: Region, walls: list[Wall]) -> Region:
    if isinstance(region, AllOf):
        parts = (_without(part, walls) for part in region.parts)
        return AllOf(tuple(part for part in parts if part != _EVERYWHERE))
    return _EVERYWHERE if isinstance(region, Positive) and wall_of(region.expr) in walls else region
