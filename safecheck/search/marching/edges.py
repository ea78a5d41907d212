"""What a march starts from and keeps to: coefficients when time is up (cells, functions), and on the two walls."""

from functools import partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import betainc

from safecheck.search.marching.elements import DEGREES, LINES, VALUES, lagging
from safecheck.search.marching.layout import RAMP_CELLS, Layout
from safecheck.search.marching.margins import Margin
from safecheck.search.marching.problem import Borders, Problem
from safecheck.solvers.program import Floats

_RAMP_ROOM = 1e-6  # Of the jump: well above what a sum of squares loses, and far below what the ramp itself costs.
_FINAL_SHARE = 0.01  # What the margin adds when time is up, in first slabs. More would bend the function.
_WALL_LAG = 0.1  # In crossings of the wall's cell. Longer costs more, and shorter makes a layer that it cannot follow.
_ABOVE_PAYOFF = 1e-12  # Relative room on the borders, for rounding.


def payoff_data(problem: Problem, layout: Layout, payoffs: Floats) -> tuple[Floats, Floats]:
    """One side's values when time is up and on the walls. Where the two differ, the lower rises to meet the higher.

    It does so by a polynomial that is as flat as can be at its ends, but odd about a wall, as the heat equation asks.
    """
    *ends, last = payoffs + _ABOVE_PAYOFF * abs(payoffs)
    final, walls = np.zeros((len(layout.places) - 1, DEGREES[0] + 1)), []
    final[:, VALUES] = last
    for side, cell, payoff in zip((-1, 1), (0, -1), ends, strict=True):
        widths, rise = layout.widths[::-side], max(payoff - last, 0)
        away = (widths.cumsum() - widths)[:, None] + widths[:, None] * (1 - side * _nodes(0)) / 2
        away = (away / widths[: RAMP_CELLS + layout.depths[cell]].sum())[::-side]
        # Fitting the fall, which is small beside the wall, keeps rounding out of the thinnest cells.
        fall = betainc(0.5, (DEGREES[0] + 1) // 2, away.clip(0, 1) ** 2)
        shape = _fit(0, -fall)
        shape[:, VALUES] = 1 - fall[:, [0, -1]]
        final += rise * shape
        knot = np.searchsorted(layout.s, layout.crossings(problem)[cell], side="right") - 1
        flat, ahead = (DEGREES[1] + 1) // 2, (1 - _border_times(layout) / layout.s[max(knot, 1)]).clip(0)
        ramp = betainc(flat, DEGREES[1] + 1 - flat, ahead)
        walls.append(payoff + max(last - payoff, 0) * ramp)
    return _joined(final), _fit(1, np.array(walls))


def margin_at_ramps(problem: Problem, layout: Layout, borders: Borders) -> Floats:
    """The least margin (cells, slabs) that leaves room on the borders for the squares of the ramps."""
    least, crossings = np.zeros((len(layout.places) - 1, len(layout.remaining) - 1)), layout.crossings(problem)
    for cells, end in ((slice(RAMP_CELLS + layout.depths[0]), 0), (slice(-RAMP_CELLS - layout.depths[1], None), -1)):
        least[cells] += _RAMP_ROOM * borders.jumps[end] * (layout.s[:-1] < crossings[end]) / layout.s[1:]
    return least


def cushion_data(problem: Problem, layout: Layout, margin: Margin, times: Floats) -> tuple[Floats, Floats]:
    """The cushion's values on the borders: positive and small. On a wall they follow those just inside it."""
    x = layout.x[:-1, None] + layout.widths[:, None] * (1 + _nodes(0)) / 2
    final = _joined(_fit(0, layout.s[1] * _FINAL_SHARE * margin(x, np.zeros((1, 1)))[:, 0, :, 0]))
    sources, lags = margin(layout.x[[0, -1], None], times)[:, :, 0], _WALL_LAG * layout.crossings(problem)[[0, -1]]
    return final, np.array(list(map(partial(lagging, np.diff(layout.s)), sources, lags, final[[0, -1], VALUES])))


def _fit(axis: int, values: Floats) -> Floats:
    """The coefficients of each cell's interpolant, from values at `_nodes`. A constant comes out exactly."""
    line, first = LINES[axis], values[..., :1]
    basis = chebyshev.chebvander(_nodes(axis), line.degree) @ line.matrix
    return (values - first) @ np.linalg.inv(basis).T + first * (line.orders == 0)


def _nodes(axis: int) -> Floats:
    return chebyshev.chebpts2(DEGREES[axis] + 1)


def _border_times(layout: Layout) -> Floats:
    return layout.s[:-1, None] + np.diff(layout.s)[:, None] * (1 - _nodes(1)) / 2


def _joined(final: Floats) -> Floats:
    """With one value at each knot, in place of two that differ by rounding."""
    final[:-1, VALUES[1]] = final[1:, VALUES[0]]
    return final
