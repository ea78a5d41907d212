"""A first mesh, from the model's walls, singular points and coefficients."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from safecheck.model.algebra.expressions import Expr
from safecheck.model.regions import inequalities
from safecheck.model.requirements import Need, Requirement
from safecheck.numeric import evaluate
from safecheck.proof.domain import shown
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import axes_of, enclose
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.modes import modes
from safecheck.proof.spline.obligations import inside, undefined_in
from safecheck.proof.spline.patches import Patch, flat_wall, with_interval
from safecheck.proof.spline.roots import noise_roots
from safecheck.search.spline.mesh.extent import rounded
from safecheck.search.spline.mesh.grids import Grid, single_cell
from safecheck.search.spline.mesh.jumps import echoes, is_rippled
from safecheck.search.spline.mesh.points import with_kinks
from safecheck.search.spline.mesh.symmetry import Symmetry

# A coefficient is smooth on a cell if this degree gives it to so many bits. Higher degrees cost rows, and lower cells.
_SMOOTH_DEGREE, _SMOOTH_BITS = 7, 10
_FINEST_ROUGH = Fraction(1, 256)  # Of an axis. What is still rough on so short an interval is singular there.
_MOST_PASSES, _MOST_FIRST_CELLS = (
    12,
    600,
)  # Where following the coefficients gives up, so that a first round is possible.
# The longest first interval as a share of its axis: of an angle, in one or two variables, and in more.
_LONGEST_TURN, _LONGEST, _LONGEST_DEAR = Fraction(3, 10), Fraction(4, 10), Fraction(6, 10)
_LONGEST_EVEN = Fraction(1, 12)  # On longer ones, a rare exit's function outruns doubles, and ripples are not followed.
# How near to a singular point a split falls, as a share of the interval. The less smooth the solution, the nearer.
_AT_DYING_NOISE, _AT_QUIET_WALL, _AT_JUMP = 1 / 8, 3 / 16, 1 / 8
_AT_KINK, _AT_MILD = 5 / 16, 3 / 8
# By the number of variables: the splits made at once, to save steps, and the share below which a point gets them.
_FIRST_GRADES, _FINEST_GRADE = {1: (2, _AT_KINK), 2: (2, _AT_KINK), 3: (1, 0.5)}, Fraction(1, 16)
_MOST_GRADED_CELLS = 32  # In three variables, grading that would give more is left to the forecast.
_ZERO_SAMPLES, _MOST_ZEROS = 2001, 4  # Each grazing point adds a layer of cells, so many are left to refinement.
_FINEST_EDGE = 1 / 256  # The share of the volume in a cell at a curved edge of the domain. Less loses fewer paths.


def first_grid(system: System, box: Box, symmetry: Symmetry, jumps: bool, is_rare: bool = False) -> Grid:
    """Knots at walls and singular points, a few between, and enough to follow the coefficients.

    `jumps` says that the payoff jumps where a wall meets the deadline. If the exit `is_rare`, the function grows
    by like factors all the way out to the walls, so the state's intervals are even and time has one.
    """
    grid = single_cell(box, symmetry, system)
    box, variables = grid.box, len(grid.axes)
    flat = filter(None, map(flat_wall, inequalities(system.lifetime)))
    walls = [(axis, position) for axis, _, position in flat if box[axis][0] <= position <= box[axis][1]]
    singular = tuple(
        {image: share for point, share in points.items() for image in symmetry.images(axis, point, box[axis])}
        for axis, points in enumerate(_singular_points(system, box, walls, jumps))
    )
    grid = replace(grid, singular=singular)
    walls += [] if is_rare else echoes(system, box, walls)
    with contextlib.suppress(Unbounded):  # Flat kinks cut the box into these.
        walls += [(k, end) for mode in modes(system, Patch(box)) for k, side in enumerate(mode.box) for end in side]
    for axis, (low, _) in enumerate(box):
        wraps = system.axes[axis].periodic
        centres = (low + (centre - low) % 1 if wraps else centre for centre in symmetry.centres(axis))
        for position in (low, *centres, *singular[axis], *(wall for k, wall in walls if k == axis)):
            grid = grid.with_knot(axis, position)
    for axis, (low, high) in enumerate(box):
        longest = (high - low) * (
            _LONGEST_TURN if system.axes[axis].periodic else _LONGEST if variables < 3 else _LONGEST_DEAR
        )
        longest = (high - low) * _LONGEST_EVEN if is_rare or is_rippled(system, axis) else longest
        if not system.moving(axis) or axis in grid.fixed:
            continue
        is_slow = system.axes[axis].state == "t" and (variables > 2 or is_rare)  # Each interval is dear then.
        while not is_slow and (wide := [(a, b) for a, b in grid.intervals(axis) if b - a > longest]):
            grid = grid.with_knot(axis, rounded(sum(wide[0]) / 2, longest))
    graded = grid if is_rare else _graded(system, grid)
    return resolved(system, graded if variables < 3 or graded.cells <= _MOST_GRADED_CELLS * symmetry.order else grid)


def _graded(system: System, grid: Grid) -> Grid:
    grades, worst = _FIRST_GRADES.get(len(grid.axes), (0, 0))
    for axis, (low, high) in enumerate(grid.box):
        for _ in range(grades if system.moving(axis) else 0):
            for a, b in grid.intervals(axis):
                sharp = min(grid.singular[axis].get(end, 1) for end in (a, b)) < worst
                grid = grid.split(axis, a, b) if sharp and b - a > (high - low) * _FINEST_GRADE else grid
    return grid


def resolved(system: System, grid: Grid) -> Grid:
    """Split until every coefficient and condition is close to a polynomial of modest degree on each cell."""
    of_jumps = (e for state in system.sde.states for pair in system.sde.jumps_of(state) for e in pair)
    expressions = [e for e in (*system.terms.values(), *of_jumps, *inequalities(system.lifetime)) if e.names]
    for _ in range(_MOST_PASSES):
        rough = {interval for expr in expressions for interval in _rough_intervals(system, grid, expr)}
        rough |= {interval for each in system.sde.domain for interval in _straddling(system, grid, each)}
        finer = grid
        for axis, low, high in rough:
            finer = finer.split(axis, low, high)
        if finer.cells == grid.cells or finer.cells > _MOST_FIRST_CELLS:
            break
        grid = finer
    return grid


def _slabs(grid: Grid, axes: tuple[int, ...]) -> Iterator[tuple[Box, dict[int, Fraction]]]:
    """The grid's box cut along some axes only, with each piece's share of their lengths."""
    for intervals in itertools.product(*(grid.intervals(k) for k in axes)):
        box = grid.box
        for k, interval in zip(axes, intervals, strict=True):
            box = with_interval(box, k, interval)
        yield box, {k: (box[k][1] - box[k][0]) / (grid.box[k][1] - grid.box[k][0]) for k in axes}


def _straddling(system: System, grid: Grid, requirement: Requirement) -> Iterator[tuple[int, Fraction, Fraction]]:
    """Intervals to split because a requirement may end in them. The cells in which it does are left out of the mesh."""
    alone = replace(system, sde=replace(system.sde, domain=(requirement,)))
    broken = Requirement(-requirement.expr, Need.NONNEGATIVE)
    axes = tuple(k for k in axes_of(requirement.expr) if k in grid.axes)
    for box, widths in _slabs(grid, axes) if axes else ():
        axis = max(widths, key=widths.__getitem__)
        is_lost = requirement.need is not Need.NONZERO and shown(broken, dict(zip(system.sde.states, box, strict=True)))
        with contextlib.suppress(Unbounded):
            if widths[axis] > _FINEST_EDGE ** (1 / len(widths)) and not is_lost and undefined_in(alone, box):
                yield axis, *box[axis]


def _rough_intervals(system: System, grid: Grid, expr: Expr) -> set[tuple[int, Fraction, Fraction]]:
    axes, rough = tuple(k for k in axes_of(with_kinks(system, expr)) if k in grid.axes), set()
    is_switched = not set(axes_of(expr)).isdisjoint(system.signals)
    for box, widths in _slabs(grid, axes) if axes else ():
        try:
            parts = modes(system, Patch(box), in_passing=True) if is_switched else [Patch(box)]
            enclosure = max(
                (enclose(expr, part.box, _SMOOTH_BITS) for part in parts), key=lambda e: e.polynomial.total_degree()
            )
            degrees = enclosure.polynomial.degrees()
            axis = max(axes, key=lambda k: degrees[k])
            is_rough = enclosure.radius and degrees[axis] > _SMOOTH_DEGREE and widths[axis] > _FINEST_ROUGH
        except Unbounded:
            axis, is_rough = max(axes, key=widths.__getitem__), _may_be_safe(system, box)
        if is_rough:
            rough.add((axis, *box[axis]))
    return rough


def _may_be_safe(system: System, box: Box) -> bool:
    try:
        return bool(inside(system, box))
    except Unbounded:
        return True


def _singular_points(
    system: System, box: Box, walls: list[tuple[int, Fraction]], jumps: bool
) -> tuple[dict[Fraction, float], ...]:
    """Walls that no noise crosses and where paths graze them, zeros of the noise, and the deadline's corners."""
    singular: tuple[dict[Fraction, float], ...] = tuple({} for _ in box)
    start = {name: float(low + high) / 2 for name, (low, high) in zip(system.sde.states, system.start, strict=True)}
    for axis, position in walls:
        on_wall = start | {system.sde.states[axis]: float(position)}
        if system.deadline is not None and axis == len(box) - 1:
            singular[axis][position] = _AT_JUMP if jumps else _AT_KINK
        elif not system.noisy(axis):
            singular[axis][position] = _AT_QUIET_WALL
            drift = system.sde.drift[axis]
            for other in set(axes_of(drift)) - {axis}:
                singular[other].update(dict.fromkeys(_zeros(system, drift, other, box, on_wall), _AT_MILD))
        elif evaluate(system.terms[axis, axis], on_wall) == 0:
            singular[axis][position] = _AT_DYING_NOISE
        elif system.variables > 1:
            singular[axis][position] = _AT_KINK if jumps else _AT_MILD
    for wall in (flat_wall(root.base) for root in noise_roots(system)):
        if wall and box[wall[0]][0] < wall[2] < box[wall[0]][1]:
            singular[wall[0]].setdefault(wall[2], _AT_KINK)
    for axis, (low, high) in enumerate(box):
        at_origin = start | {system.sde.states[axis]: 0.0}
        if low < 0 < high and system.noisy(axis) and evaluate(system.terms[axis, axis], at_origin) == 0:
            singular[axis].setdefault(Fraction(0), _AT_KINK)
    return singular


def _zeros(system: System, expr: Expr, axis: int, box: Box, point: dict[str, float]) -> list[Fraction]:
    """Where an expression changes sign along one axis through a point; none if it does so often."""
    low, high = box[axis]
    line = np.linspace(float(low), float(high), _ZERO_SAMPLES)
    values = evaluate(expr, point | {system.sde.states[axis]: line})
    changes = np.flatnonzero(np.diff(values > 0))
    roots = (rounded(line[i], (high - low) / 2) for i in changes if len(changes) <= _MOST_ZEROS)
    return [root for root in roots if low < root < high]
