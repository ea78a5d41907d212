"""Moving the knots so that every interval and every slab has about the same share of the margin's cost."""

import itertools
import math
from fractions import Fraction

import numpy as np

from safecheck.search.marching.barriers import Barriers
from safecheck.search.marching.curves import monotone_cubic
from safecheck.search.marching.elements import DEGREES
from safecheck.search.marching.layout import TOWARD_LAYER, Layout
from safecheck.search.marching.margins import SLOPES, envelope
from safecheck.search.spline.mesh.extent import rounded
from safecheck.solvers.program import Floats

# How many intervals one may become. Far from the goal the errors of some cells spill into others, and mislead.
_FEWEST, _MOST = 0.7, 2.0
_FAILING = 1.5  # What an interval becomes if the margin cannot be followed on one of its cells.
_AT_ENDS = 3.0  # Beside a wall or the deadline a split is graded and gains much, so it waits for this many shares.
# Where the margin cannot fall fast enough, only more knots help. About so many intervals in a row share that work,
# and those that cost more than this part of a share are not merged.
_STEEP_RUN, _NEAR_A_SHARE = 4, 0.1
_MOST_INFLATION = 50  # A smooth margin costs up to this many times the errors. Any more has another cause.
_DEEPEST = 48  # Cuts toward a layer. In thinner cells rounding would cost more than the layer does.
_WORTH_A_KNOT = 0.15  # A smaller fraction of an interval is not rounded up.


def remeshed(
    barriers: Barriers, masses: Floats, cost: float, allowed: float, kinks: tuple[Fraction, ...], may_merge: bool
) -> Layout:
    """A layout on which the margin's `cost` should be what is `allowed`. `masses` are the mean times in the cells."""
    layout, (*errors, rounding) = barriers.layout, barriers.errors
    weights = np.exp(envelope(np.log(masses + 1e-300)))  # The margin of one cell spills into those around it.
    costs = np.array(errors) * weights * (sum(errors) > rounding)
    costs *= min(cost / (costs.sum() + (rounding * weights).sum()), _MOST_INFLATION) * sum(masses.shape) / allowed
    spilt = barriers.margin.steep() * masses * sum(masses.shape) / allowed
    failing = (barriers.deficits > 0) & np.array([errors[0] > errors[1], errors[0] <= errors[1]])
    costs, spilt, failing = (_uncut(values, layout.depths) for values in (costs, spilt, failing))
    layout, needs, graded = layout.cut((0, 0)), [], []
    for axis, ends in enumerate(([0, -1], [0])):
        own, fails = costs[axis].sum(axis=1 - axis), failing[axis].any(axis=1 - axis)
        need = np.maximum(own ** (1 / DEGREES[axis]), _FAILING * fails).clip(_FEWEST if may_merge else 1, _MOST)
        share = spilt[axis].sum(axis=1 - axis)
        need = np.maximum(
            need, (share > _NEAR_A_SHARE) * (1 + np.log1p(share) / _STEEP_RUN / SLOPES[axis]).clip(1, _MOST)
        )
        graded.append([end % len(own) for end in ends if own[end] > _AT_ENDS or fails[end]])
        need[ends] = 1
        needs.append(need)
    places = _spread(layout.places, needs[0], {*kinks, layout.places[1], layout.places[-2]})
    moved = Layout(places, _spread(layout.remaining, needs[1], {layout.remaining[1]}))
    return moved.split([i and len(places) - 2 for i in graded[0]], graded[1])


def deepened(depths: tuple[int, int], charges: Floats, allowed: float) -> tuple[int, int]:
    """Depths at which the layers' charges should be allowed. A charge falls at best as fast as the layer's width."""
    more = np.ceil(np.log((charges / allowed).clip(1)) / math.log(TOWARD_LAYER))
    low, high = (more + depths).clip(0, _DEEPEST).astype(int).tolist()
    return low, high


def _uncut(values: Floats, depths: tuple[int, int]) -> Floats:
    """From (axes, cells, slabs), the sums over the parts of each cut cell."""
    return np.add.reduceat(values, [0, *range(depths[0] + 1, values.shape[1] - depths[1])], axis=1)


def _spread(knots: tuple[Fraction, ...], needs: Floats, fixed: set[Fraction]) -> tuple[Fraction, ...]:
    """Knots among which each interval counts for its need. The ends and the `fixed` ones stay."""
    stays = sorted({0, len(knots) - 1, *(i for i, knot in enumerate(knots) if knot in fixed)})
    places, totals = np.array(knots, dtype=float), np.append(0, needs.cumsum())
    found = {knots[i] for i in stays}
    for first, last in itertools.pairwise(stays):
        count = max(math.ceil(totals[last] - totals[first] - _WORTH_A_KNOT), 1)
        indices = np.interp(np.linspace(totals[first], totals[last], count + 1), totals, range(len(knots)))
        points = monotone_cubic(places, indices)
        found |= set(map(rounded, points[1:-1], np.diff(points)[:-1].clip(None, np.diff(points)[1:])))
    return tuple(sorted(found))
