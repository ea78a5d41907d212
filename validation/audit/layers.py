"""Layers beside a wall at which the noise dies out, and how long paths stay in them: see docs/format.md."""

import itertools

import numpy as np

from .places import Places

Layer = tuple[np.ndarray, float]  # A mask of its points, and its stay.


def choices(places: Places) -> list[list[Layer]]:
    """The sets of layers that a reader may have used: at each wall, those up to some width. The first has them all."""
    walls = [at_wall(places, k, side) for k, side in itertools.product(range(len(places.formulas)), (-1, 1))]
    narrowest = ([own[:count] for count in range(len(own), -1, -1)] for own in walls)
    return [[*itertools.chain(*chosen)] for chosen in itertools.product(*narrowest)]


def at_wall(places: Places, k: int, side: int) -> list[Layer]:
    """The layers that pass at the sample points, at the first (-1) or the last (1) knot of variable k."""
    mesh, axis = places.mesh, places.mesh.knots[k]
    if mesh.variables[k].periodic or any(places.formulas[k].has(*sizes) for _, sizes in places.model.jumps):
        return []
    near, far = (mesh.first[k], mesh.last[k]) if side < 0 else len(axis) - 1 - np.array([mesh.last[k], mesh.first[k]])
    beside, wall = (near == 0)[places.cell], mesh.low[k].min() if side < 0 else mesh.high[k].max()
    depth = np.where(beside, places.depth(k, side), (side * (wall - places.z[k])).astype(float))
    variance, drift = places.covariance[k, k].astype(float), places.drift[k].astype(float)
    found = []
    for count in np.unique(far[near == 0]):
        width = float(axis[count] - axis[0] if side < 0 else axis[-1] - axis[-1 - count])
        slab = (near < count)[places.cell] & ((far <= count)[places.cell] | (depth <= width))
        face, within = slab & (depth == 0), slab & places.safe & (depth > 0)
        if face.any() and within.any() and variance[face].max() <= 1e-12 * variance[within].max():
            a, b = variance[within] / 2 / depth[within], (-side * drift[within]).clip(0)
            if (a > b).all():
                found.append((beside & (far == count)[places.cell], width * stay(a, b)))
    return found


def stay(a: np.ndarray, b: np.ndarray) -> float:
    """The integral of F(p) exp(-u), where dp/du = F(p) is the largest (1 + b p) / a: one straight part at a time."""
    slope, line = b / a, np.lexsort((-b, a))[0]
    total, p, weight = 0.0, 0.0, 1 / a[line]  # The weight is the integrand.
    while (steeper := np.flatnonzero(slope > slope[line])).size:
        crossings = (1 / a[line] - 1 / a[steeper]) / (slope[steeper] - slope[line])
        step = max(crossings.min() - p, 0) / (1 / a[line] + slope[line] * p)
        length = np.log1p(slope[line] * step) / slope[line] if slope[line] else step
        left = weight * np.exp((slope[line] - 1) * length)
        total += (weight - left) / (1 - slope[line])
        p, weight, line = max(crossings.min(), p), left, steeper[crossings.argmin()]
    return total + weight / (1 - slope[line])
