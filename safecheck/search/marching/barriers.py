"""Both sides' barrier functions on one layout: each side's solution, plus one whose source outweighs their errors."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from safecheck.search.marching.edges import cushion_data, margin_at_ramps, payoff_data
from safecheck.search.marching.elements import DEGREES, LINES, RADAU, VALUES, Elements, Points
from safecheck.search.marching.layout import Layout
from safecheck.search.marching.margins import Margin
from safecheck.search.marching.problem import SIGNS, Borders, Problem
from safecheck.solvers.program import Floats, Indices

# The shapes of the polynomial whose square stands for the margin on a cell. Smaller ones are checked sooner.
ROOT_SHAPES = ((0, 0), (3, 2), (4, 4), (6, 4), (7, 6), (10, 8))
_CHECKS = [
    chebyshev.chebpts1(max(2 * size + 2, degree + 6)) for size, degree in zip(ROOT_SHAPES[-1], DEGREES, strict=True)
]  # Enough for the slack and for that square.
_TO_VALUES = [chebyshev.chebvander(points, len(points) - 1) for points in _CHECKS]
_TO_SERIES = [np.linalg.inv(matrix) for matrix in _TO_VALUES]
_DROPPED = 0.7  # Of a cell's room, what small terms may take with them. The checker is quicker without them.
_SPARE_ROOM = 0.05  # Of the margin, for the enclosures. Less needs finer ones, and more needs larger squares.
_SAFETY = 2.0  # The margin over the errors. The square takes a quarter of it, and its own errors need some.
_TRIES = 3  # The margin is raised by its own errors so often, before the cells that still fail are split.
_ROUNDING = 2.0**-52  # Of the sums that go into a slack.
_BITS, _SPARE_BITS = 48, 5  # The best enclosures worth their time, and how far below a margin.


@dataclass(frozen=True, eq=False)
class Barriers:
    """`functions` are in the form of `elements`. On each cell, the slack less the square of `roots` is nearly constant.

    `errors` are the solutions' own, from the state, from time and from rounding. `deficits` are by how much the checker
    will find the slack negative, with the roots cut to their `shapes`, which index `ROOT_SHAPES`.
    Enclosures need `bits`.
    """

    layout: Layout
    margin: Margin
    functions: Floats  # (sides, cells, slabs, functions of the state, functions of time)
    cushion: Floats  # (cells, slabs, functions of the state, functions of time): what the margin adds to each side.
    roots: Floats  # (cells, slabs, degrees in the state, degrees in time)
    errors: Floats  # (3, cells, slabs)
    deficits: Floats  # (cells, slabs)
    shapes: Indices  # (cells, slabs)
    charges: Floats  # (2,): what the checker will add for the layer at each end, whose deficits are left out above.
    is_needed: np.ndarray  # Like `functions`: False for terms that could all go without using up the room.
    bits: int

    def at_first(self, function: Floats, places: Floats) -> Floats:
        """The values of functions at time 0: (..., places)."""
        x = self.layout.x
        cells = (np.searchsorted(x, places) - 1).clip(0, len(x) - 2)
        bases = chebyshev.chebvander(2 * (places - x[cells]) / self.layout.widths[cells] - 1, DEGREES[0])
        return np.asarray((function[..., -1, :, 0][..., cells, :] * (bases @ LINES[0].matrix)).sum(axis=-1))


def barriers_on(problem: Problem, layout: Layout, borders: Borders, negligible: float) -> Barriers:
    """A margin of `negligible` everywhere would cost nothing that matters."""
    elements, checks = Elements(problem, layout), Points(problem, layout, *_CHECKS)
    sides = zip(SIGNS, borders.payoffs, strict=True)
    solutions = np.array(
        [elements.march(sign * elements.points.source, *payoff_data(problem, layout, p)) for sign, p in sides]
    )
    misfits = checks.slack(solutions) - np.multiply.outer(SIGNS, checks.source)
    sums, terms = (size.max(axis=0) for size in checks.sizes(solutions))
    rounding = _ROUNDING * sums + 2.0**-_BITS * terms
    errors, floor = _errors(misfits), negligible + margin_at_ramps(problem, layout, borders)
    stays = layout.stays(problem)
    layers = [end for end in (0, -1) if stays[end]]
    for _ in range(_TRIES):
        errors[:, layers] = 0
        margin = Margin(layout, _levelled(layout, _SAFETY * (errors.sum(axis=0) + rounding) + floor))
        cushion = elements.march(
            margin(elements.points.x, elements.points.s), *cushion_data(problem, layout, margin, elements.points.s)
        )
        slacks, values = misfits + checks.slack(cushion), margin(checks.x, checks.s)
        least = values.min(axis=(2, 3), keepdims=True)
        roots = _series(np.sqrt(values) - least / np.sqrt(values) / 2)
        shapes, room = _shapes(slacks, roots, rounding, least[..., 0, 0])
        charges, room[layers] = stays * (-room[[0, -1]]).max(axis=1).clip(0), least[layers, :, 0, 0]
        if (room > 0).all():
            break
        errors = np.where(room > 0, errors, np.maximum(errors, _errors(slacks - values)))
    terms = terms + checks.sizes(cushion)[1]
    bits = np.nan_to_num(np.log2(terms / np.where(room > 0, room, np.inf) + 1)).max() + _SPARE_BITS
    errors = np.concatenate([errors, [rounding]])
    errors[:, layers] = 0
    return Barriers(
        layout,
        margin,
        solutions + cushion,
        cushion,
        roots,
        errors,
        (-room).clip(0),
        shapes,
        charges,
        _needed(checks, solutions + cushion, room),
        min(math.ceil(bits), _BITS),
    )


def _levelled(layout: Layout, least: Floats) -> Floats:
    """The same on all parts of a cut cell. They are crossed so quickly that the cushion could follow no change."""
    for cells in (least[: layout.depths[0] + 1], least[-layout.depths[1] - 1 :]):
        cells[:] = cells.max(axis=0)
    return least


def _shapes(slacks: Floats, roots: Floats, rounding: Floats, margins: Floats) -> tuple[Indices, Floats]:
    """For each cell, the first shape that leaves room to spare or else the last, and the room that it leaves."""
    shapes, room = np.zeros(margins.shape, dtype=np.intp), np.full(margins.shape, -np.inf)
    for i, (a, b) in enumerate(ROOT_SHAPES):
        left = ~(room > _SPARE_ROOM * margins)
        squares = (_TO_VALUES[0][:, :a] @ roots[left][:, :a, :b] @ _TO_VALUES[1][:, :b].T) ** 2
        shapes[left], room[left] = i, _least(slacks[:, left] - squares).min(axis=0) - rounding[left]
    return shapes, room


def _needed(checks: Points, functions: Floats, room: Floats) -> np.ndarray:
    """In each cell, all terms but the least, which together change the slack by a share of the room."""
    norms = np.zeros(functions.shape[1:])
    for factor, *bases in checks.terms:
        left, right = (abs(matrix @ basis).sum(axis=0) for matrix, basis in zip(_TO_SERIES, bases, strict=True))
        norms += abs(_series(factor)).sum(axis=(2, 3), keepdims=True) * np.outer(left, right)
    effects = (abs(functions) * norms).reshape(*functions.shape[:3], -1)
    ranked = np.sort(effects)
    least = np.where(ranked.cumsum(axis=-1) < _DROPPED * room[..., None], np.inf, ranked).min(axis=-1, keepdims=True)
    is_needed = (effects >= least).reshape(functions.shape)
    is_needed[:, 0, :, VALUES[0]] = is_needed[:, -1, :, VALUES[1]] = is_needed[:, :, 0, :, 1] = True  # The borders.
    is_needed[:, :, -1, :, 0] = True  # The starts.
    return is_needed


def _series(values: Floats) -> Floats:
    """Chebyshev coefficients, from values at the check points along the last two axes."""
    return _TO_SERIES[0] @ values @ _TO_SERIES[1].T


def _least(values: Floats) -> Floats:
    """The lower bound on each cell that the checker reads from the Chebyshev coefficients."""
    series = _series(values)
    return series[..., 0, 0] + abs(series[..., 0, 0]) - abs(series).sum(axis=(-2, -1))


def _errors(misfits: Floats) -> Floats:
    """The worse side's error from the state and from time. The latter vanishes at the times of collocation."""
    series = _series(misfits)
    total = abs(series).sum(axis=(3, 4)).max(axis=0)
    in_state = abs(series @ chebyshev.chebvander(RADAU, series.shape[-1] - 1).T).sum(axis=3).max(axis=(0, 3))
    return np.array([in_state, (total - in_state).clip(0)])
