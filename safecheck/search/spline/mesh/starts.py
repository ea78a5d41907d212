"""Where a pilot's paths begin, if the start is drawn at random or lies in a set."""

import numpy as np

from safecheck.proof.spline.coordinates import System
from safecheck.search.draws import quantiles
from safecheck.search.spline.mesh.points import clearance_at
from safecheck.solvers.program import Floats

_TRIES = 30  # Batches of starts that a pilot draws to find enough that are safe and allowed.


def pilot_starts(system: System, boxed: Floats, rng: np.random.Generator) -> Floats:
    """Starts of the shape of those that are `boxed` in `system.start`, (axes, paths), but drawn, allowed and safe."""
    if not system.draws and not system.sde.excluded:
        return boxed
    (lows, highs), found = np.array(system.start, dtype=float).T, []
    for _ in range(_TRIES):
        points = rng.uniform(lows, highs, boxed.T.shape)
        for k, draw in system.draws.items():
            points[:, k] = quantiles(draw, rng.random(len(points)))
        found.append(points[(clearance_at(system, system.sde.safe_set, points) > 0) & is_allowed(system, points)])
        if sum(map(len, found)) >= len(points):
            break
    return np.resize(np.concatenate(found), points.shape).T.copy() if any(map(len, found)) else boxed


def is_allowed(system: System, points: Floats) -> np.ndarray:
    region = system.sde.excluded
    return np.ones(len(points), dtype=bool) if region is None else ~(clearance_at(system, region, points) > 0)
