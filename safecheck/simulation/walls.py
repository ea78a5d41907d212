"""Where paths land on the walls of the safe set, and which conditions fail there."""

from collections.abc import Iterator, Mapping

import numpy as np

from safecheck.model.algebra.expressions import Expr
from safecheck.model.regions import AllOf, Positive, Region, inequalities
from safecheck.simulation.kernel import Ends
from safecheck.simulation.system import System

_NEWTON_STEPS = 8
_TIE = 1e-7  # Of the size that a wall's height has over the last step.


def only_safe(system: System, points: np.ndarray) -> np.ndarray:
    return points[:, holds(system.sde.safe_set, dict(zip(system.walls, system.heights(points) > 0, strict=True)))]


def landings(system: System, ends: Ends) -> np.ndarray:
    """(states + 1, paths): where the paths of one level met their wall or landed beyond it, or else ended."""
    time, hit, before, after = ends
    with np.errstate(all="ignore"):
        share = (time - before[-1]) / (after[-1] - before[-1])
        points = np.where(share > 0, before + share * (after - before), before)
        for index in np.unique(hit[hit >= 0]):
            own, wall = hit == index, Positive(system.walls[index])
            points[:, own] = _projected(system, wall, points[:, own], before[:, own], after[:, own])
    return np.where(ends.jumped, after, points)


def _projected(system: System, wall: Region, points: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Newton's method, in the direction in which noise pushes paths across the wall, or else along the step."""
    diffusion, push = system.diffusion(before), np.zeros_like(points)
    loadings = np.einsum("ikp,ip->kp", diffusion, system.clearance(wall, before)[1][:-1])
    push[:-1] = np.einsum("ikp,kp->ip", diffusion, loadings)
    direction = np.where(np.abs(push).sum(axis=0) > 0, push, after - before)
    height, slopes = system.clearance(wall, points)
    for _ in range(_NEWTON_STEPS):
        moved = points - direction * height / (slopes * direction).sum(axis=0)
        there = system.clearance(wall, moved)
        closer = np.abs(there[0]) < np.abs(height)
        if not closer.any():
            break
        points, height, slopes = map(np.where, [closer] * 3, (moved, *there), (points, height, slopes))
    return points


def failing(system: System, ends: Ends) -> np.ndarray:
    """(conditions, paths): whether each fails at the exits of one level. Walls that meet there fail together."""
    conditions, there = system.sde.conditions, system.heights(landings(system, ends))
    size = np.abs(system.heights(ends.before)) + np.abs(system.heights(ends.after))
    struck = np.arange(len(system.walls))[:, None] == ends.wall
    met = struck | (np.abs(there) <= _TIE * size) | (ends.jumped & (there <= 0))
    positive = dict(zip(system.walls, ((there > 0) | (ends.jumped & np.isnan(there))) & ~met, strict=True))
    numbers = {height: number for number, height in enumerate(system.walls)}
    owned = [[numbers[height] for height in inequalities(condition.region)] for condition in conditions]
    fails = np.array([~holds(c.region, positive) & met[own].any(0) for c, own in zip(conditions, owned, strict=True)])
    return np.where(fails.any(axis=0), fails, [struck[own].any(axis=0) for own in owned]) & (ends.wall >= 0)


def holds(region: Region, positive: Mapping[Expr, np.ndarray]) -> np.ndarray:
    """Whether each point is in the region, given for each wall whether it is on the safe side."""
    if isinstance(region, Positive):
        return positive[region.expr]
    return (np.all if isinstance(region, AllOf) else np.any)([holds(part, positive) for part in region.parts], axis=0)


def faces(region: Region) -> Iterator[Region]:
    """The walls and obstacles of a region: a path leaves it by leaving any one of these."""
    if isinstance(region, AllOf):
        for part in region.parts:
            yield from faces(part)
    else:
        yield region
