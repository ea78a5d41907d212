"""Splitting single cells of a grid, which leaves hanging faces.

An interval is always split at the same knot, so two intervals of an axis never overlap unless one holds the other.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from safecheck.search.spline.mesh.grids import Grid
from safecheck.solvers.program import Indices

Marks = NDArray[np.bool_]  # (cells, axes): along which axes each cell is to be split.

_MOST_SPLITS = 2  # By which neighbours differ. Fewer add cells, and more let a long cell hold a short one's face stiff.
_MOST_STEP = 10  # In length, across a face. A singular point may show on one side only, and needs short cells on both.
_PAIRS = 2**21  # Of cells, compared at once.


def split_cells(grid: Grid, marks: Marks, evenly: bool = False) -> tuple[Grid, Indices]:
    """The finer grid, and for each of its cells the one that it is a part of. New knots are graded, or fall `evenly`.

    Mirror images are split alike. So are neighbours, until of any two cells that touch, one is at least as long as the
    other along all the axes that they share, and not far longer along any.
    """
    parents = np.arange(grid.cells)
    while marks.any():
        joined = np.zeros_like(marks)
        np.logical_or.at(joined, grid.orbits, marks)
        marks = joined[grid.orbits]
        for axis in np.flatnonzero(marks.any(axis=0)).tolist():
            grid, old = _split(grid, axis, marks[:, axis], evenly)
            marks, parents = marks[old], parents[old]
        marks = _needed(grid)
    return grid, parents


def split_slab(grid: Grid, axis: int, span: Indices, evenly: bool = False) -> tuple[Grid, Indices]:
    """Split every cell that has this interval along the axis."""
    marks = np.zeros(grid.blocks.shape[:2], dtype=bool)
    marks[:, axis] = (grid.blocks[:, axis] == span).all(axis=1)
    return split_cells(grid, marks, evenly)


def touching(grid: Grid) -> tuple[Indices, Indices]:
    """Each pair of cells that touch, of which the first is the first of its mirror images."""
    (lows, highs), firsts = grid.blocks.astype(np.int16).T, np.unique(grid.orbits)
    pairs = []
    for chunk in np.array_split(firsts, 1 + len(firsts) * grid.cells // _PAIRS):
        meets = np.ones((len(chunk), grid.cells), dtype=bool)
        for low, high, knots, wraps in zip(lows, highs, grid.knots, grid.periodic, strict=True):
            gaps = low[chunk, None] - high, low - high[chunk, None]
            meets &= (np.maximum(*gaps) <= 0) | (wraps and np.minimum(*gaps) == 1 - len(knots))
        own, other = np.nonzero(meets)
        pairs.append([chunk[own], other])
    return tuple(np.hstack(pairs))


def _split(grid: Grid, axis: int, chosen: NDArray[np.bool_], evenly: bool) -> tuple[Grid, Indices]:
    knots, depths = grid.knots[axis], grid.depths_along(axis)
    spans, which = np.unique(grid.blocks[chosen, axis], axis=0, return_inverse=True)
    found, middles = dict(zip(knots, depths.tolist(), strict=True)), []
    for a, b in spans.tolist():
        new = (knots[a] + knots[b]) / 2 if evenly else grid.middle(axis, knots[a], knots[b])
        middles.append(knots[a + 1 + depths[a + 1 : b].argmin()] if b > a + 1 else new)
        found.setdefault(middles[-1], 1 + max(depths[a], depths[b]))
    place = {knot: i for i, knot in enumerate(sorted(found))}
    old = np.repeat(np.arange(grid.cells), 1 + chosen)
    blocks, first = grid.blocks[old], np.flatnonzero(old[1:] == old[:-1])
    blocks[:, axis] = np.array([place[knot] for knot in knots])[blocks[:, axis]]
    blocks[first, axis, 1] = blocks[first + 1, axis, 0] = np.array([place[knot] for knot in middles])[which.ravel()]
    every = [tuple(grid.depths_along(k)) for k in range(len(grid.knots))]
    every[axis] = tuple(map(found.__getitem__, place))
    finer = (*grid.knots[:axis], tuple(place), *grid.knots[axis + 1 :])
    return replace(grid, knots=finer, depths=tuple(every), tiles=blocks), old


def _needed(grid: Grid) -> Marks:
    """The splits that neighbours call for."""
    blocks, marks, (own, other) = grid.blocks, np.zeros(grid.blocks.shape[:2], dtype=bool), touching(grid)
    depths = np.column_stack([grid.depths_along(k)[blocks[:, k]].max(axis=1) for k in range(len(grid.knots))])
    is_shared = (blocks[own, :, 0] < blocks[other, :, 1]) & (blocks[other, :, 0] < blocks[own, :, 1])
    longer = np.where(is_shared, depths[other] - depths[own], 0)
    ahead, behind = longer.clip(0).sum(axis=1, keepdims=True), (-longer).clip(0).sum(axis=1, keepdims=True)
    # Of two cells that cross, the one that needs fewer splits takes them. In a tie, the first such axis decides.
    first = np.take_along_axis(longer, (longer != 0).argmax(axis=1)[:, None], axis=1)
    yields = (ahead < behind) | ((ahead == behind) & (first > 0))
    widths = np.diff(grid.boxes)[..., 0]
    is_across = ~is_shared & (is_shared.sum(axis=1, keepdims=True) == len(grid.knots) - 1)
    is_abrupt = is_across & (widths[own] > _MOST_STEP * widths[other]) & (depths[other] > depths[own] + _MOST_SPLITS)
    np.logical_or.at(marks, own, ((longer > 0) & yields) | (longer > _MOST_SPLITS) | is_abrupt)
    return marks
