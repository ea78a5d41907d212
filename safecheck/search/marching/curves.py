"""Two cubic curves. `scipy.interpolate` has both, but takes as long to import as a small job does to prove."""

import numpy as np

from safecheck.solvers.program import Floats


def b_spline(knots: Floats, coefficients: Floats, points: Floats) -> Floats:
    """The clamped cubic spline with `coefficients` (len(knots) + 2, k), by de Boor's algorithm: (points, k)."""
    first = (np.searchsorted(knots, points, side="right") - 1).clip(0, len(knots) - 2)
    around = np.pad(knots, 3, mode="edge")[first + np.arange(7)[:, None], None]
    values = coefficients[first + np.arange(4)[:, None]]
    for level in (1, 2, 3):
        low, high = around[level:4], around[4 : 8 - level]
        values = values[:-1] + (points[:, None] - low) / (high - low) * np.diff(values, axis=0)
    return values[0]


def monotone_cubic(values: Floats, points: Floats) -> Floats:
    """The PCHIP interpolant of increasing `values` at 0, 1, 2, ..., at the points."""
    rises = np.diff(values)
    ends = ((3 * rises[[0, -1]] - np.pad(rises, 1, mode="edge")[[2, -3]]) / 2).clip(0)
    slopes = np.concatenate([ends[:1], 2 / (1 / rises[:-1] + 1 / rises[1:]), ends[1:]])
    i = points.astype(int).clip(0, len(rises) - 1)
    u = points - i
    return values[i] + u * (rises[i] + (1 - u) * ((1 - u) * (slopes[i] - rises[i]) - u * (slopes[i + 1] - rises[i])))
