"""Which cell each start lies in, and which starts the mesh does not surround (lemma S1)."""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol, TypeVar

from safecheck.errors import InvalidCertificate
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.mesh import MAX_PARTS, Cell, Mesh
from safecheck.proof.spline.obligations import inside, starts_in

_MOST_TILES = 200_000  # A draw that spreads an angle over more turns than this allows would take minutes.
_BESIDE = Fraction(1, 2**100)  # Of an axis: how far to look around a start. Any positive share is sound.


class Tile(NamedTuple):
    """A cell, or its copy some whole periods away."""

    box: Box
    cell: Cell


class _Boxed(Protocol):
    """Anything that lies in a box."""

    @property
    def box(self) -> Box: ...


Item = TypeVar("Item", bound=_Boxed)


def partition(box: Box, items: Sequence[Item], axes: Sequence[int]) -> Iterator[tuple[Box, list[Item]]]:
    """Cut a box along `axes` until each item spans a part there or misses its interior, and list those that span it."""
    pending = [(box, [item for item in items if all(overlaps(item.box[k], box[k]) for k in axes)])]
    for _ in range(2 * MAX_PARTS):  # Each cut adds one part, and two steps.
        if not pending:
            return
        box, own = pending.pop()
        cuts = [sorted(end for item in own for end in item.box[k] if box[k][0] < end < box[k][1]) for k in axes]
        if not any(cuts):
            yield box, own
            continue
        k, ends = max(zip(axes, cuts, strict=True), key=lambda pair: len(pair[1]))
        for half in halved(box, k, ends[len(ends) // 2]):
            pending.append((half, [item for item in own if overlaps(item.box[k], half[k])]))
    raise InvalidCertificate("the cells cut a box into too many parts")


def halved(box: Box, axis: int, cut: Fraction) -> list[Box]:
    return [(*box[:axis], half, *box[axis + 1 :]) for half in ((box[axis][0], cut), (cut, box[axis][1]))]


def overlaps(own: tuple[Fraction, Fraction], side: tuple[Fraction, Fraction]) -> bool:
    return own[0] <= side[0] <= own[1] if side[0] == side[1] else own[0] < side[1] and side[0] < own[1]


def tiles_on(mesh: Mesh, box: Box) -> list[Tile]:
    """Tiles that hold every point of the mesh in or beside a box."""
    shifts = [
        range(math.ceil(low - knots[-1]), math.floor(high - knots[0]) + 1) if wraps else range(1)
        for (low, high), knots, wraps in zip(box, mesh.knots, mesh.periodic, strict=True)
    ]
    if math.prod(own.stop - own.start for own in shifts) * len(mesh.cells) > max(_MOST_TILES, len(mesh.cells)):
        raise InvalidCertificate("the starts spread over too many periods")
    return [
        Tile(tuple((low + n, high + n) for (low, high), n in zip(mesh.box(cell), shift, strict=True)), cell)
        for shift in itertools.product(*shifts)
        for cell in mesh.cells
    ]


def holes(system: System, mesh: Mesh, box: Box, drawn: Sequence[int] = ()) -> list[Box]:
    """Closed boxes that hold each safe start in the box that lacks a cell on a side to which a path can move.

    Along the `drawn` axes a start has no chance of lying on a knot, so there its own cell is enough.
    """
    around = []
    for k, ((low, high), knots) in enumerate(zip(box, mesh.knots, strict=True)):
        step = 0 if k in drawn else _BESIDE * (knots[-1] - knots[0])
        is_fixed = not system.moving(k) and not mesh.periodic[k]
        rises = system.rising(k) and not mesh.periodic[k]
        below = 0 if (is_fixed or rises) and low == knots[0] else step
        around.append((low - below, high + (0 if is_fixed and high == knots[-1] else step)))
    parts = partition(tuple(around), tiles_on(mesh, tuple(around)), range(len(box)))
    found = (_clamped(part, box) for part, tiles in parts if not tiles)
    return [hole for hole in found if not is_unsafe(system, hole, among_starts=True)]


def _clamped(part: Box, box: Box) -> Box:
    return tuple(
        (min(max(a, low), high), min(max(b, low), high)) for (a, b), (low, high) in zip(part, box, strict=True)
    )


def is_unsafe(system: System, box: Box, among_starts: bool = False) -> bool:
    """True only if no point of the box is safe, or none that `starts` allows."""
    try:
        return not any(not among_starts or starts_in(system, patch) for patch in inside(system, box))
    except Unbounded:
        return False
