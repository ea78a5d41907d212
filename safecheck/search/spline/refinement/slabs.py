"""Refining a whole slab of cells at a time.

That is done in one variable, with jumps or disturbances, for rare exits, and where the forecast finds no useful split.
"""

import numpy as np

from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.mesh.local import split_slab
from safecheck.search.spline.refinement.gaps import Gap
from safecheck.solvers.program import Floats

_TRUST = 0.4  # The power of a gain in a merit. Multipliers and coefficients ripple too, so no axis is quite neglected.
_POOR = (300, 5)  # No split gains this many times less than the best: in one variable, where cells are cheap, and more.


def refined(grid: Grid, gap: Gap, wanted: float, growth: float) -> Grid:
    """Split the intervals that gain the most for the cells they add, until the gap should be well under `wanted`.

    The number of cells grows by at most the factor `growth`, except that one interval is always split.
    """
    cells = np.array([grid.index[tuple(cell)] for cell in gap.cells.tolist()])
    shares, gains, finer, best = gap.shares.copy(), _sharpened(grid, grid.boxes[cells], gap.gains), grid, 0.0
    slabs = [(k, span) for k in grid.axes for span in np.unique(grid.blocks[cells, k], axis=0)]
    members = np.array([(grid.blocks[cells, k] == span).all(axis=1) for k, span in slabs])
    merits = members * np.array([gains[:, k] ** _TRUST * (len(grid.knots[k]) - 1) for k, _ in slabs])
    while True:
        scores = merits @ shares
        i, best = scores.argmax(), max(best, scores.max())
        axis, span = slabs[i]
        split = split_slab(finer, axis, np.array([finer.knots[axis].index(grid.knots[axis][end]) for end in span]))[0]
        is_enough = split.cells > growth * grid.cells or shares.sum() <= wanted / 2
        if scores[i] <= best / _POOR[len(grid.axes) > 1] or (finer is not grid and is_enough):
            return finer
        finer, merits[i] = split, 0
        shares[members[i]] *= 1 - gains[members[i], axis] / 2


def _sharpened(grid: Grid, boxes: Floats, gains: Floats) -> Floats:
    """The gains, given that a split close to a singular point does the work of several halvings."""
    near = np.full(gains.shape, 0.5)
    for k, singular in enumerate(grid.singular):
        for point, share in singular.items():
            near[:, k] = np.where((boxes[:, k] == float(point)).any(axis=1), near[:, k].clip(0, share), near[:, k])
    return np.asarray(1 - (1 - gains.clip(0, 1)) ** np.log2(near) ** 2)


def evened(grid: Grid, growth: float, weights: list[float]) -> list[Grid]:
    """Halve the longest interval, for its axis's length and weight, again and again. The finest comes first."""
    grids, box = [grid], np.array(grid.box, dtype=float)
    scales = np.isin(range(len(box)), grid.axes) * np.array(weights) / np.diff(box)[:, 0].clip(1e-300)
    while len(grids) == 1 or grids[0].cells < growth * grid.cells:
        cell, axis = divmod(int((np.diff(grids[0].boxes)[..., 0] * scales).argmax()), len(box))
        grids.insert(0, split_slab(grids[0], axis, grids[0].blocks[cell, axis], evenly=True)[0])
    return grids[:-1]
