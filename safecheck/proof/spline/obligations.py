"""Every place where a function on a mesh must satisfy an inequality. docs/soundness.md proves that these suffice.

Paths are stopped when they leave the safe set, reach the deadline or touch the frontier: a cell that the mesh lacks.
The order of the obligations is part of the certificate format.
"""

import enum
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.requirements import Need, Requirement
from safecheck.proof.domain import shown
from safecheck.proof.enclosures.enclosure import axes_of, variable
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.generator import drift_of, noise_of
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Exterior
from safecheck.proof.spline.landings import Landing, landings
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.modes import modes
from safecheck.proof.spline.patches import Patch, cover
from safecheck.proof.spline.roots import is_smooth, system_on
from safecheck.proof.walls import hull


class Kind(enum.Enum):
    """Where an obligation holds: where paths run, stop in one of three ways, start, or return from an exterior."""

    INSIDE = "inside"
    EXIT = "exit"
    DEADLINE = "deadline"
    FRONTIER = "frontier"
    START = "start"
    RETURN = "return"


@dataclass(frozen=True)
class Obligation:
    """A patch of a cell. An exit has the index of the failing `condition`, and a frontier its `face`: (axis, side).

    `exterior` is the index of the one that takes paths over at a frontier, or hands them back at a return.
    Inside, there is one of the `landings` for each jump.
    """

    kind: Kind
    cell: Cell
    patch: Patch
    condition: int | None = None
    face: tuple[int, int] | None = None
    exterior: int | None = None
    landings: tuple[Landing, ...] = ()

    @property
    def is_open(self) -> bool:
        """Whether paths may stop at the frontier here, or jump to it."""
        return self.kind is Kind.FRONTIER or any(own.cell is None and not own.failing for own in self.landings)


def obligations_of(
    system: System, mesh: Mesh, exteriors: Sequence[Exterior] = (), most: int | None = None
) -> list[Obligation]:
    """The first `most`, or all. Long cells can have far more than a file has room for witnesses."""
    of_cells = (obligation for cell in mesh.cells for obligation in _of_cell(system, mesh, cell, exteriors))
    returns = (own for i, exterior in enumerate(exteriors) for own in _returns(system, mesh, exterior, i))
    found = list(itertools.islice(itertools.chain(of_cells, _at_start(system, mesh), returns), most))
    for position, obligation in enumerate(found):
        if obligation.kind is Kind.FRONTIER:
            takers = (i for i, exterior in enumerate(exteriors) if exterior.takes(obligation.patch.box))
            found[position] = replace(obligation, exterior=next(takers, None))
    return found


def inside(system: System, box: Box) -> list[Patch]:
    """Cover the points of a box at which a path can be before it stops."""
    pieces = cover(system.lifetime, Patch(box, equalities=system.identities))
    for expr in system.ranges:
        pieces = [piece for whole in pieces for piece in whole.where(expr)]
    return [piece for piece in pieces if not piece.is_empty()]


def starts_in(system: System, patch: Patch) -> list[Patch]:
    """Cover the points of a patch that the conditions on the start allow."""
    region = system.sde.excluded
    return [patch] if region is None else [own for own in cover(region, patch, outside=True) if not own.is_empty()]


def undefined_in(system: System, box: Box) -> Requirement | None:
    """A requirement of the model that is not shown to hold wherever a path can be in the box, if there is one."""
    for patch in inside(system, box) if system.sde.domain else ():
        named = dict(zip(system.sde.states, patch.box, strict=True))
        facts = [Requirement(expr, Need.NONNEGATIVE) for expr in patch.inequalities]
        if failed := next((each for each in system.sde.domain if not shown(each, named, facts)), None):
            return failed
    return None


def holds_start(system: System, mesh: Mesh) -> bool:
    """Whether every start has cells of the mesh all around it, on each side to which a path can move.

    Other starts than those in a box are left to `starts.tiles.holes`.
    """
    if system.draws:
        return True
    if system.sde.excluded:  # The obligations at the start do not wrap around.
        sides = zip(mesh.knots, system.start, mesh.periodic, strict=True)
        return all(knots[0] <= low <= high <= knots[-1] for knots, (low, high), wraps in sides if wraps)
    if not all(k[0] <= low <= high <= k[-1] for k, (low, high) in zip(mesh.knots, system.start, strict=True)):
        return False

    def needed(axis: int, span: tuple[int, int]) -> list[tuple[int, int]]:
        size, (a, b), is_still = mesh.shape[axis], span, not system.moving(axis)
        if mesh.periodic[axis]:
            return [(max(a, 0), min(b, size)), *[(size - 1, size)] * (a < 0), *[(0, 1)] * (b > size)]
        return [(max(a, 0) if system.rising(axis) or is_still else a, min(b, size) if is_still else b)]

    blocks = itertools.product(*itertools.starmap(needed, enumerate(mesh.around(system.start))))
    return not any(map(mesh.holes, blocks))


def _of_cell(system: System, mesh: Mesh, cell: Cell, exteriors: Sequence[Exterior]) -> Iterator[Obligation]:
    box = mesh.box(cell)
    for patch in inside(system, box):
        for mode in modes(system, patch, in_passing=True):
            for part, own in landings(system, mesh, cell, mode, exteriors):
                yield Obligation(Kind.INSIDE, cell, part, landings=own)
        # A path that exits with no jump is a limit of points of some such patch, so it ends in that patch.
        for i, condition in enumerate(system.sde.conditions):
            for edge in cover(condition.region, patch, outside=True):
                yield from (Obligation(Kind.EXIT, cell, end, i) for end in _heading_out(system, patch, edge))
        if system.deadline is not None:
            yield from (Obligation(Kind.DEADLINE, cell, end) for end in patch.where(variable(len(box) - 1) - 1))
    for axis in filter(system.flowing, range(len(box))):
        for side, knot in zip((-1, 1), box[axis], strict=True):
            for hole in mesh.holes(mesh.beyond(cell, axis, side)):
                face = tuple(
                    (knot, knot) if k == axis else (mesh.knots[k][a], mesh.knots[k][b]) for k, (a, b) in enumerate(hole)
                )
                for edge in inside(system, face):
                    for end in _falling(system, edge, -side * variable(axis)):
                        yield Obligation(Kind.FRONTIER, cell, end, face=(axis, side))


def _heading_out(system: System, origin: Patch, edge: Patch) -> list[Patch]:
    """The part of `edge` at which a path can arrive from within `origin`."""
    reached = [g for g in edge.equalities if g in origin.inequalities]
    for axis, ((low, high), (first, last)) in enumerate(zip(origin.box, edge.box, strict=True)):
        if first == last and first in (low, high):
            reached.append(variable(axis) if first == low else -variable(axis))
    # The path may close in on each of two walls with other values of the signals.
    later_steered = [expr for expr in reached if _is_steered(system, expr)][1:]
    ends = [edge]
    for expr in (expr for expr in reached if expr not in later_steered):
        ends = [end for patch in ends for end in _falling(system, patch, expr)]
    return [end for end in ends if not end.is_empty()]


def _falling(system: System, patch: Patch, expr: Expr) -> list[Patch]:
    """The part of a patch at which a path can reach a value of `expr` from above.

    If no noise enters `expr` anywhere, it is differentiable between jumps, and its rate cannot be positive on arrival.
    """
    if not is_smooth(expr, patch.box) or _is_noisy(system, expr):
        return [patch]
    parts = modes(system, patch) if _is_steered(system, expr) else [patch]
    has_variance = any(map(system.noisy, axes_of(expr)))  # Otherwise the roots in the noise do not enter the rate.
    descents = (_descent(system_on(system, part) if has_variance else system, expr) for part in parts)
    return [end for part, descent in zip(parts, descents, strict=True) for end in part.where(descent)]


def _is_steered(system: System, expr: Expr) -> bool:
    """Whether a signal may enter the rate of the expression."""
    coefficients = (entry for k in axes_of(expr) for entry in (system.sde.drift[k], *system.sde.diffusion[k]))
    return any(axis in system.signals for entry in coefficients for axis in axes_of(entry))


@lru_cache(maxsize=2**10)
def _is_noisy(system: System, expr: Expr) -> bool:
    return any(entry != ZERO for entry in noise_of(system.sde, expr))


@lru_cache(maxsize=2**10)
def _descent(system: System, expr: Expr) -> Expr:
    return -drift_of(system.sde, expr)


def _returns(system: System, mesh: Mesh, exterior: Exterior, index: int) -> Iterator[Obligation]:
    """Cover the safe part of each face of the inner box. The mesh must surround it, as it does a start.

    A jump may return to anywhere in the box, so with jumps the whole of it is covered instead.
    """
    walls = hull(system.sde)
    limits = [
        (knots[0], knots[-1]) if mesh.periodic[k] else walls[state]
        for k, (state, knots) in enumerate(zip(system.sde.states, mesh.knots, strict=True))
    ]
    spans = [
        (first if low is None else max(low, first), last if high is None else min(high, last))
        for (low, high), (first, last) in zip(exterior.inner, limits, strict=True)
    ]
    sides = [(k, end) for k, ends in enumerate(exterior.inner) for end in ends if end is not None]
    faces = [[(end, end) if k == axis else span for k, span in enumerate(spans)] for axis, end in sides]
    for face in [spans] if faces and system.sde.jumps else faces:
        for (low, high), knots, (first, last) in zip(face, mesh.knots, limits, strict=True):
            is_within = knots[0] <= low <= high <= knots[-1]
            if not is_within or low == knots[0] > first or high == knots[-1] < last:
                raise InvalidCertificate("the mesh does not surround the place where paths return")
        box = tuple((Fraction(low), Fraction(high)) for low, high in face)
        near = tuple((max(a, 0), min(b, size)) for (a, b), size in zip(mesh.around(box), mesh.shape, strict=True))
        if any(inside(system, mesh.box_of(hole)) for hole in mesh.holes(near)):
            raise InvalidCertificate("the mesh does not surround the place where paths return")
        for cell in mesh.within(near):
            part = tuple((max(a, low), min(b, high)) for (a, b), (low, high) in zip(mesh.box(cell), box, strict=True))
            yield from (Obligation(Kind.RETURN, cell, patch, exterior=index) for patch in inside(system, part))


def _at_start(system: System, mesh: Mesh) -> Iterator[Obligation]:
    """Cover the start box. Along an axis where it is a point on a knot, one of the two cells is enough.

    A random start has no obligations: the function is integrated instead.
    """
    positions = [] if system.draws else mesh.meeting(system.start)
    boxes = {
        tuple(
            (max(a, low), min(b, high)) for (a, b), (low, high) in zip(mesh.box(cell), system.start, strict=True)
        ): cell
        for cell in positions
    }
    for box, cell in boxes.items():
        if all(a < b or low == high for (a, b), (low, high) in zip(box, system.start, strict=True)):
            yield from (Obligation(Kind.START, cell, patch) for patch in starts_in(system, Patch(box)))
