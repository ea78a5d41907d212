"""Finding the cells that points lie in, up to the grid's symmetry."""

import numpy as np
from numpy.typing import NDArray

from safecheck.search.spline.mesh.grids import Grid
from safecheck.solvers.program import Floats, Indices

_FOLDS = 12  # Rounds of reflections, for each member of the group. A point that is still astray then is rare.


def folded(points: Floats, grid: Grid, is_wanted: NDArray[np.bool_]) -> tuple[Floats, Indices]:
    """The points (count, axes), each reflected at random until it is in a wanted cell, and their cells.

    A point beyond the grid is moved onto it.
    """
    table = np.empty([len(knots) - 1 for knots in grid.knots], dtype=np.intp)
    for cell, block in enumerate(grid.blocks.tolist()):
        table[tuple(slice(*span) for span in block)] = cell
    knots, (low, high) = [np.array(own[1:-1], dtype=float) for own in grid.knots], np.array(grid.box, dtype=float).T

    def placed(points: Floats) -> tuple[Floats, Indices]:
        points = np.where(grid.periodic, low + (points - low) % 1, points).clip(low, high)
        return points, table[tuple(map(np.searchsorted, knots, points.T))]

    (points, cells), rng, mirrors = placed(points), np.random.default_rng(0), grid.symmetry.mirrors
    astray = np.flatnonzero(np.isin(grid.orbits[cells], grid.orbits[is_wanted]) & ~is_wanted[cells])
    for turn in range(_FOLDS * grid.symmetry.order if mirrors else 0):
        chosen = astray[rng.random(len(astray)) < 0.5]
        points[chosen], cells[chosen] = placed(mirrors[turn % len(mirrors)].points(points[chosen]))
        astray = astray[~is_wanted[cells[astray]]]
    return points, cells
