"""The box that a mesh fills: the safe set's own walls, or artificial ones beyond the paths' reach."""

import math
from fractions import Fraction

from safecheck.model.algebra import intervals
from safecheck.model.regions import AllOf, Positive, Region, inequalities
from safecheck.model.requirements import Need
from safecheck.model.spans import Normal
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import axes_of
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.obligations import inside
from safecheck.proof.spline.patches import flat_wall, with_interval
from safecheck.proof.spline.roots import noise_roots
from safecheck.search.draws import bulk
from safecheck.search.spline.mesh.pilot import Pilot
from safecheck.search.spline.mesh.points import clearance_at, sample_points, with_kinks

_EDGE_GAP = Fraction(1, 16)  # The share of the way to a pole that a mesh leaves out. Less would need finer cells there.
THIN = Fraction(1, 10**12)  # An interval this much shorter than its scale is only the rounding of an irrational number.
_KNOT_BITS = 7  # More place a knot better, and lengthen the checker's numbers.
_MARGIN = 1 / 16  # Room beyond the paths' reach, as a share of it, in which the function rises to the worst case.
_UNMESHED = 1.5  # Draws miss the box with this power of the chance that paths do: no later round widens it for them.
_SHORTEST = 1e-9  # Of an axis, beside its distance from 0. Floats could not tell apart the points of a shorter one.
_MOST_OF_A_TURN = Fraction(9, 10)  # The seam of an angle lies opposite the starts, unless they fill more than this.
_GENTLE_GROWTHS, _MOST_GROWTHS = 8, 30  # In search of curved walls: small steps overshoot less, large ones reach far.
_MOST_TRIMS, _TRIM_BISECTIONS = 4, 7  # Each costs enclosures, and cuts off more of what is unsafe.
_TRIM_MARGIN = Fraction(1, 64)  # Left beyond a curved wall, so that the checker sees at once that the face is unsafe.
_OPEN_SAMPLES = 256  # More find a smaller safe part of a face without an enclosure.
_STRETCHES, _ZOOMS = 16, 3  # A pole is sought in so many stretches, then in the first. Short ones overestimate less.
_POLE_GAP = Fraction(1, 4)  # Of a stretch, kept clear before a pole.


def rounded(value: float | Fraction, length: float | Fraction) -> Fraction:
    """A short dyadic number, much closer to the value than `length`."""
    grain = Fraction(2) ** (math.frexp(length)[1] - _KNOT_BITS)
    return round(Fraction(value) / grain) * grain


def outer_wall(region: Region, axis: int, side: int) -> Fraction | None:
    """The flat wall beyond which, on this side of this axis, the region has no point."""
    if isinstance(region, Positive):
        wall = flat_wall(region.expr)
        return wall[2] if wall and wall[:2] == (axis, -side) else None
    walls = [outer_wall(part, axis, side) for part in region.parts]
    found = [side * wall for wall in walls if wall is not None]
    if isinstance(region, AllOf):
        return side * min(found) if found else None
    return side * max(found) if len(found) == len(walls) else None


def extent_of(system: System, pilot: Pilot, chance: float, to_walls: bool) -> Box:
    """Paths leave the box before they stop with about the given chance. `to_walls` closes it where it can."""
    box = tuple(_extent(system, pilot, axis, chance, to_walls) for axis in range(len(system.axes)))
    if to_walls:
        grown = box
        for step in range(_MOST_GROWTHS):
            faces = _open_faces(system, grown)
            if not faces:
                box = grown
                break
            for axis, side in faces:
                share = Fraction(1, 2) if step < _GENTLE_GROWTHS else Fraction(2)
                grown = with_interval(grown, axis, widened(system, grown[axis], axis, side, share))
    for _ in range(_MOST_TRIMS):
        loose = box
        for axis, side in _faces(system):
            box = _trimmed(system, box, axis, side)
        if all(2 * (b - a) > high - low for (a, b), (low, high) in zip(box, loose, strict=True)):
            break
    return box


def widened(
    system: System, interval: tuple[Fraction, Fraction], axis: int, side: int, share: Fraction
) -> tuple[Fraction, Fraction]:
    """Move one end outward by a share of the length, but not past a wall, nor stopping just short of it."""
    low, high = interval
    step = (high - low) * share
    end = rounded(interval[side > 0] + side * step, step)
    wall = outer_wall(system.lifetime, axis, side)
    if wall is not None and side * (wall - end) < step / 2:
        end = wall
    end = _short_of_poles(system, axis, interval[side > 0], _within_domain(system, axis, interval[side > 0], end))
    return (low, end) if side > 0 else (end, high)


def _within_domain(system: System, axis: int, inner: Fraction, end: Fraction) -> Fraction:
    """The end, or the flat edge of the model's domain before it. An edge that is itself undefined is not reached."""
    for requirement in system.sde.domain:
        if (wall := flat_wall(requirement.expr)) and wall[0] == axis and min(inner, end) <= wall[2] <= max(inner, end):
            end = wall[2] + (0 if requirement.need is Need.NONNEGATIVE else (inner - wall[2]) * _EDGE_GAP)
    return end


def _short_of_poles(system: System, axis: int, inner: Fraction, end: Fraction) -> Fraction:
    """An end between the two, such that the model is defined up to it along the line through the start."""
    # No knot can follow the zeros of these.
    curved = [root for root in noise_roots(system) if not (flat_wall(root.base) or system.switches)]
    every = (with_kinks(system, e) for e in (*system.terms.values(), *inequalities(system.lifetime), *curved))
    expressions = [expr for expr in every if axis in axes_of(expr)]

    def defined(a: Fraction, b: Fraction) -> bool:
        box = with_interval(system.start, axis, (min(a, b), max(a, b)))
        return all(intervals.enclose(expr, dict(zip(system.sde.states, box, strict=True))) for expr in expressions)

    if end in (outer_wall(system.lifetime, axis, side) for side in (-1, 1)) or defined(inner, end):
        return end
    for step in ((end - inner) / _STRETCHES**zoom for zoom in range(1, _ZOOMS + 1)):
        good = next((i for i in range(_STRETCHES) if not defined(inner + i * step, inner + (i + 1) * step)), _STRETCHES)
        if good:
            return inner + step * (good if good == _STRETCHES else good - _POLE_GAP)
    return end


def _extent(system: System, pilot: Pilot, axis: int, chance: float, to_walls: bool) -> tuple[Fraction, Fraction]:
    first, last = system.start[axis]
    if system.axes[axis].periodic:
        low = rounded((first + last - 1) / 2, 1) if last - first < _MOST_OF_A_TURN else first
        return low, low + 1
    if axis in system.signals:
        return first, last
    if not system.moving(axis) and last - first > abs(last) * THIN:
        return first, last
    reaches = [pilot.reach(axis, side, chance) for side in (-1, 1)]
    if draw := system.draws.get(axis):
        if not system.moving(axis) and not isinstance(draw, Normal):
            return Fraction(draw.support[0]), Fraction(draw.support[1])
        least, most = bulk(draw, chance**_UNMESHED)
        reaches = [min(reaches[0], least), max(reaches[1], most)]
    length = (reaches[1] - reaches[0]) or abs(reaches[0]) or 1.0
    length = max(length, _SHORTEST * abs(reaches[0]))
    ends = []
    for side, reach, start in zip((-1, 1), reaches, (first, last), strict=True):
        end = rounded(reach + side * length * _MARGIN, length)
        wall = outer_wall(system.lifetime, axis, side)
        if wall is not None and (to_walls or side * (wall - end) < length / 2):
            end = wall
        end = _short_of_poles(system, axis, start, _within_domain(system, axis, start, end))
        is_clock = system.axes[axis].state == "t"
        ends.append(start if is_clock and side < 0 else end)
    if system.deadline is not None and axis == len(system.axes) - 1 and (system.speeds_up or not pilot.exited.all()):
        ends[1] = outer_wall(system.lifetime, axis, 1) or ends[1]
    return ends[0], ends[1]


def _faces(system: System) -> list[tuple[int, int]]:
    free = [k for k, axis in enumerate(system.axes) if system.moving(k) and not axis.periodic]
    return [(k, side) for k in free for side in (-1, 1) if (system.axes[k].state, side) != ("t", -1)]


def _is_plainly_open(system: System, box: Box) -> bool:
    """Whether some sample point is safe. That is far quicker than an enclosure on a wide box."""
    return bool((clearance_at(system, system.lifetime, sample_points(box, _OPEN_SAMPLES)) > 0).any())


def _is_unsafe(system: System, box: Box) -> bool:
    if _is_plainly_open(system, box):
        return False
    try:
        return not inside(system, box)
    except Unbounded:
        return False


def _open_faces(system: System, box: Box) -> list[tuple[int, int]]:
    faces = {(k, side): with_interval(box, k, (box[k][side > 0],) * 2) for k, side in _faces(system)}
    plain = [face for face, own in faces.items() if _is_plainly_open(system, own)]
    return plain or [face for face, own in faces.items() if not _is_unsafe(system, own)]


def _trimmed(system: System, box: Box, axis: int, side: int) -> Box:
    """Cut off a slab that lies outside the safe set, leaving a little so that the new face is plainly outside."""
    end, kept = box[axis][side > 0], system.start[axis][side > 0]
    length, cut = box[axis][1] - box[axis][0], end
    if end == outer_wall(system.lifetime, axis, side):
        return box
    for _ in range(_TRIM_BISECTIONS):
        middle = (cut + kept) / 2
        if _is_unsafe(system, with_interval(box, axis, (min(middle, end), max(middle, end)))):
            cut = middle
        else:
            kept = middle
    cut = rounded(cut + side * length * _TRIM_MARGIN, length)
    if side * (end - cut) <= 0:
        return box
    return with_interval(box, axis, (box[axis][0], cut) if side > 0 else (cut, box[axis][1]))
