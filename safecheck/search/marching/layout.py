"""The knots in the state and in time: far enough out, fine where the occupation falls steeply, graded to corners."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from safecheck.search.marching.chain import NODES_PER_CELL, Occupation, occupation_of
from safecheck.search.marching.problem import UNSUITED, Borders, Problem
from safecheck.search.spline.mesh.extent import rounded, widened
from safecheck.solvers.program import Floats

_MOST_PASSES = 60  # Each may double the range. Paths that get further than that blow up.
_MOST_INTERVALS = 400  # More would leave no room for any slabs.
_LEAK_SHARE = 1 / 30  # Of the width, what each artificial wall may cost. Less needs more cells.
_SLACK = 30  # A wall moves in only if it would then cost this many times less, so that it does not go back and forth.
_STEEPEST = 12.0  # The most by which the logarithm of the visits may change across a cell. Refining can mend too much.
_CORNER_COST = 3.0  # A jump in the payoff costs about as much as the exits in so many crossings of the wall's cell.
RAMP_CELLS = 2  # A jump in the payoff is spread over so many cells. One would be too steep for it.
_RAMP_VISITS = 1e2  # Beside an artificial wall, paths may enter those cells this much more often than they may leak.
_AT_WALL, _AT_DEADLINE = Fraction(1, 3), Fraction(1, 4)  # Steeper grading needs fewer cells, and higher degrees.
TOWARD_LAYER = 2  # Each cell toward a layer is this many times shorter. A larger ratio follows a root less well.
_FIRST_SLAB = 0.5  # In crossings of the quickest cell. The start of the march must be smooth on this scale.
_PROBES = 64  # Points of a new cell at which the coefficients are tried. More find a narrower stretch without noise.
_UNEVEN = 6  # No cell is more than so many times as long as its neighbour, so that the margin varies gently.


@dataclass(frozen=True)
class Layout:
    """Knots in the state, and in the time that remains until the last of `remaining`, at which the mesh ends.

    Where the noise dies out at a wall, the cell beside it is cut into `depths` more, at the low and the high end. The
    last of them is a layer, in which the checker charges a deficit only for the short time that paths stay.
    """

    places: tuple[Fraction, ...]
    remaining: tuple[Fraction, ...]
    depths: tuple[int, int] = (0, 0)

    @property
    def last(self) -> Fraction:
        return self.remaining[-1]

    @property
    def cells(self) -> int:
        return (len(self.places) - 1) * (len(self.remaining) - 1)

    @property
    def x(self) -> Floats:
        return np.array(self.places, dtype=float)

    @property
    def s(self) -> Floats:
        return np.array(self.remaining, dtype=float)

    @property
    def widths(self) -> Floats:
        return np.diff(np.array(self.places)).astype(float)

    def split(self, intervals: Iterable[int], slabs: Iterable[int] = ()) -> "Layout":
        """Split in the middle, but nearer to a wall or the deadline in the cells that touch them."""
        places, remaining = set(self.places), set(self.remaining)
        for i in intervals:
            low, high = self.places[i : i + 2]
            share = _AT_WALL if i == 0 else 1 - _AT_WALL if i == len(self.places) - 2 else Fraction(1, 2)
            places.add(rounded(low + (high - low) * share, high - low))
        for j in slabs:
            low, high = self.remaining[j : j + 2]
            remaining.add(rounded(math.sqrt(low * high), high - low) if j else rounded(high * _AT_DEADLINE, high))
        return Layout(tuple(sorted(places)), tuple(sorted(remaining)))

    def cut(self, depths: tuple[int, int]) -> "Layout":
        """With these depths in place of its own."""
        low, *inner, high = self.places
        inner = inner[self.depths[0] : len(inner) - self.depths[1]]
        ends = zip((low, high), (inner[0], inner[-1]), depths, strict=True)
        cuts = (wall + (knot - wall) / TOWARD_LAYER ** (k + 1) for wall, knot, depth in ends for k in range(depth))
        return Layout(tuple(sorted((low, high, *inner, *cuts))), self.remaining, depths)

    def stays(self, problem: Problem) -> Floats:
        """The longest mean time in the layer at each end, or 0 if there is none."""
        return np.array([problem.stay(*self.places[:2]), problem.stay(*self.places[:-3:-1])])

    def crossings(self, problem: Problem) -> Floats:
        """About how long a path takes to cross each interval, as time runs out. A cut cell counts as whole."""
        if any(self.depths):
            return np.pad(self.cut((0, 0)).crossings(problem), self.depths, mode="edge")
        drift, diffusion, _ = problem.coefficients((self.x[:-1] + self.x[1:]) / 2, float(self.last))
        return 1 / (diffusion / self.widths**2 + abs(drift) / self.widths + 1 / float(self.last))


def first_layout(problem: Problem) -> Layout:
    """One cell on each side of the start, no longer than paths could travel."""
    low, high = problem.start
    drift, diffusion, _ = abs(problem.coefficients(float(low + high) / 2, np.linspace(0, 1, 5))).max(axis=1)
    room = [float(abs(wall - end)) for wall, end in zip(problem.walls, problem.start, strict=True) if wall is not None]
    length = min(math.sqrt(diffusion) + drift, max(room, default=math.inf))
    if not 0 < length < math.inf:
        raise UNSUITED
    ends = (
        _further(problem, end, side, Fraction(length) / 2) for end, side in zip(problem.start, (-1, 1), strict=True)
    )
    first, last = ends
    return Layout((first, rounded((first + last) / 2, last - first), last), (Fraction(0), Fraction(1)))


def fitted(problem: Problem, layout: Layout, width: Callable[[float], float]) -> tuple[Layout, Borders, Occupation]:
    """Change the layout until it suits the chain's occupation. `width` gives the aim from an estimate of the value."""
    for _ in range(_MOST_PASSES):
        borders = problem.borders((layout.places[0], layout.places[-1]), layout.last)
        layout = replace(layout, places=tuple(sorted({*layout.places, *borders.kinks})))
        occupation = occupation_of(problem, layout.x, float(layout.last))
        wanted = width(occupation.collected - float(occupation.stopped @ borders.payoffs[0]))
        chance = _LEAK_SHARE * wanted / problem.worst
        changed = _resolved(layout, occupation, chance)
        changed = _timed(_ranged(problem, changed, layout, occupation, borders.stakes, chance), occupation, chance)
        if changed == layout:
            graded = _graded(problem, layout, borders, occupation, wanted)
            if graded.places != layout.places:
                occupation = occupation_of(problem, graded.x, float(graded.last))
            return graded, borders, occupation
        if len((layout := changed).places) > _MOST_INTERVALS:
            break
    raise UNSUITED


def _further(problem: Problem, end: Fraction, side: int, step: Fraction) -> Fraction:
    """A knot about a step further. A point at which the noise dies out is only approached, unless paths exit there."""
    inner = end - side * step
    knot = widened(problem.system, (min(inner, end), max(inner, end)), 0, side, Fraction(1))[side > 0]
    if (wall := problem.walls[side > 0]) is not None and side * (knot - wall) > 0:
        knot = wall
    drift, diffusion, _ = problem.coefficients(np.linspace(float(end), float(knot), _PROBES + 1)[1:], 1.0)
    if (is_regular := np.isfinite(drift + diffusion) & (diffusion > 0)).all():
        return knot
    if is_regular[:-1].all() and problem.stay(knot, knot + (end - knot) / _PROBES**2):
        return knot
    step = (knot - end) * Fraction(int(is_regular.argmin()) + 1, _PROBES) * (1 - _AT_WALL)
    return rounded(end + step, abs(step))


def _resolved(layout: Layout, occupation: Occupation, chance: float) -> Layout:
    """Split the cells across which the visits change steeply, while they are frequent enough to matter."""
    logs = np.log(np.pad(occupation.visits[1:-1], 1, mode="edge") + chance / _SLACK)
    changes = abs(np.diff(logs)).reshape(-1, NODES_PER_CELL).sum(axis=1)
    return layout.split(np.flatnonzero(changes > _STEEPEST).tolist())


def _ranged(
    problem: Problem, layout: Layout, measured: Layout, occupation: Occupation, stakes: Floats, chance: float
) -> Layout:
    """Add a cell beyond an artificial wall that paths reach too often, and drop those that they hardly enter."""
    places, (low, high) = list(layout.places), problem.start
    visits = zip(measured.places, occupation.visits[::NODES_PER_CELL], strict=True)
    unvisited = [place for place, count in visits if count < chance / _SLACK]
    first = max((place for place in unvisited if place < low), default=places[0])
    last = min((place for place in unvisited if place > high), default=places[-1])
    places = [place for place in places if first <= place <= last]
    for i, (side, end, start) in enumerate(((-1, first, low), (1, last, high))):
        if stakes[i] and occupation.stopped[i] > chance and end not in unvisited:
            if (knot := _further(problem, end, side, abs(end - start))) == end:
                raise UNSUITED
            places.append(knot)
    layout = replace(layout, places=tuple(sorted(places)))
    return layout if len(places) > 2 else layout.split([0])


def _timed(layout: Layout, occupation: Occupation, chance: float) -> Layout:
    """End the mesh before the deadline if next to no path lasts so long."""
    alive, last = occupation.law.sum(axis=1), layout.last
    if alive[-1] > chance:
        last = min(2 * last, Fraction(1))
    elif alive[-1] < chance / _SLACK:
        last = min(last, Fraction(2) ** math.frexp(occupation.times[1:][alive < chance / _SLACK][0])[1])
    return layout if last == layout.last else replace(layout, remaining=(Fraction(0), last))


def _graded(problem: Problem, layout: Layout, borders: Borders, occupation: Occupation, wanted: float) -> Layout:
    """Split toward each corner at which the payoff jumps, and then wherever lengths change abruptly."""
    knots, logs = layout.x, np.log(occupation.visits[::NODES_PER_CELL] + 1e-300)
    for end, inner, jump in ((0, RAMP_CELLS, borders.jumps[0]), (-1, -1 - RAMP_CELLS, borders.jumps[1])):
        most = math.log(_RAMP_VISITS) + max(logs[end], math.log(_LEAK_SHARE * wanted / problem.worst))
        rate = _CORNER_COST * jump * occupation.outflow[-1, end]
        while rate * layout.crossings(problem)[end] > wanted or (
            jump and borders.stakes[-end] and np.interp(layout.x[inner], knots, logs) > most
        ):
            layout = layout.split([end % (len(layout.places) - 1)])
    while uneven := [i + (b > a) for i, (a, b) in enumerate(itertools.pairwise(layout.widths)) if _is_uneven(a, b)]:
        layout = layout.split(uneven)
    first = _FIRST_SLAB * layout.crossings(problem).min()
    while layout.remaining[1] > first:
        layout = layout.split([], [0])
    return layout


def _is_uneven(a: float, b: float) -> bool:
    return max(a, b) > _UNEVEN * min(a, b)
