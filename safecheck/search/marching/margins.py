"""A smooth positive function that is at least a given number on each cell, and not much more."""

import numpy as np

from safecheck.search.marching.curves import b_spline
from safecheck.search.marching.layout import Layout
from safecheck.solvers.program import Floats

# The most by which its logarithm changes from knot to knot, in the state and in time. A steeper margin wastes less, but
# the function that has it for a source must be accurate beside its least value on a cell.
SLOPES = (5.0, 4.0)
_RAISES = 3  # Smoothing lowers the peaks, and each pass makes up most of that.
_SAMPLES = np.linspace(0, 1, 4)


def envelope(logs: Floats) -> Floats:
    """The least array that is at least this one, and no steeper than `SLOPES`."""
    for slope in SLOPES:
        ramp = slope * np.arange(len(logs))[:, None]
        rising, falling = np.maximum.accumulate(logs + ramp), np.maximum.accumulate((logs - ramp)[::-1])[::-1]
        logs = np.maximum(rising - ramp, falling + ramp).T
    return logs


class Margin:
    """The exponential of a cubic spline, about `least` (cells, slabs) or more on each cell."""

    def __init__(self, layout: Layout, least: Floats) -> None:
        self._knots = layout.x, layout.s
        self._logs = envelope(_at_corners(np.log(least)))
        x, s = (knots[:-1, None] + np.diff(knots)[:, None] * _SAMPLES for knots in self._knots)
        for _ in range(_RAISES):
            lacking = np.log(least / self(x, s).min(axis=(2, 3))).clip(0)
            self._logs = envelope(self._logs + _at_corners(lacking))

    def steep(self) -> Floats:
        """For each axis, its least value on the cells across which it falls as fast as it may, and 0 on the others."""
        least = np.exp(-_at_corners(-self._logs)[1:-1, 1:-1])
        along, across = abs(np.diff(self._logs, axis=0)), abs(np.diff(self._logs, axis=1))
        changes = np.maximum(along[:, :-1], along[:, 1:]), np.maximum(across[:-1], across[1:])
        return np.array([least * np.isclose(change, slope) for change, slope in zip(changes, SLOPES, strict=True)])

    def __call__(self, x: Floats, s: Floats) -> Floats:
        """From places (a, b) and remaining times (c, d), the values (a, c, b, d)."""
        logs = np.pad(self._logs, 1, mode="edge")
        for knots, points in zip(self._knots, (x, s), strict=True):
            logs = b_spline(knots, logs, points.ravel()).T
        return np.exp(logs.reshape(*x.shape, *s.shape).swapaxes(1, 2))


def _at_corners(values: Floats) -> Floats:
    """For each corner, the largest value among the cells around it."""
    padded = np.pad(values, 1, mode="edge")
    return np.max([padded[:-1, :-1], padded[:-1, 1:], padded[1:, :-1], padded[1:, 1:]], axis=0)
