"""Splitting a patch by where each jump lands, and a function's value there. docs/jumps.md has the lemmas."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from safecheck.model.algebra.expressions import ZERO, Expr, ExpressionError, substitute
from safecheck.model.regions import Region, transformed
from safecheck.model.sde import Jump
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import Enclosure, enclose, value_range, variable
from safecheck.proof.enclosures.polynomials import Box, Interval, fraction, magnitude, rational, restricted
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Exterior
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.modes import is_crossed
from safecheck.proof.spline.patches import MAX_PATCHES, Patch, cover

_MARGIN = Fraction(1, 1024)  # Of a cell. Any margin finds the missing cells that a landing only touches.
_MAX_TERMS = 10**7  # Of a function after a jump. More would exhaust the memory.

Image = tuple[Expr, ...]  # Each variable just after a jump, in the variables just before.


class Landing(NamedTuple):
    """A jump comes at `rate` and lands at `image`: in a `cell`, or where the `failing` conditions fail, or with neither
    on the frontier, where an `exterior` may take the path over.
    """

    rate: Expr
    image: Image
    cell: Cell | None = None
    failing: tuple[int, ...] = ()
    exterior: int | None = None


def landings(
    system: System, mesh: Mesh, cell: Cell, patch: Patch, exteriors: Sequence[Exterior]
) -> list[tuple[Patch, tuple[Landing, ...]]]:
    """Patches with a landing for each jump. Each point at which paths spend time is in one that has its landings."""
    found: list[tuple[Patch, tuple[Landing, ...]]] = [(patch, ())]
    pinned: dict[Expr, Fraction] = {variable(k): patch.box[k][0] for k in system.signals if _is_flat(patch, k)}
    try:
        for jump in system.sde.jumps:
            own = jump._replace(sizes=tuple((state, substitute(size, pinned)) for state, size in jump.sizes))
            found = [
                (part, (*before, landing))
                for whole, before in found
                for part, landing in _split(system, mesh, cell, whole, own, exteriors)
                if not part.is_empty() and not _is_brief(system, part)
            ]
            if len(found) > MAX_PATCHES:
                raise Unbounded
    except ExpressionError:
        raise Unbounded from None
    # Far outside its own cell, a piece is too large for any witness to be useful.
    found = [(part if part.inequalities == patch.inequalities else part.trimmed(), own) for part, own in found]
    return [(part, own) for part, own in found if not part.is_empty(depth=0)]


def _split(
    system: System, mesh: Mesh, cell: Cell, patch: Patch, jump: Jump, exteriors: Sequence[Exterior]
) -> Iterator[tuple[Patch, Landing]]:
    image, regions = _after(jump, system)
    for part, failing in _by_conditions(system, patch, regions):
        if failing:
            yield part, Landing(jump.rate, image, failing=failing)
            continue
        for wrapped in _wrapped(mesh, image, part):
            for target, box in _targets(system, mesh, cell, wrapped, part):
                pieces = [part]
                for side in itertools.chain.from_iterable(map(_between, wrapped, box)):
                    pieces = [piece for whole in pieces for piece in whole.where(side)]
                taker = next((i for i, own in enumerate(exteriors) if target is None and own.takes(box)), None)
                yield from ((piece, Landing(jump.rate, wrapped, target, exterior=taker)) for piece in pieces)


@lru_cache(maxsize=2**12)
def _between(expr: Expr, interval: Interval) -> tuple[Expr, Expr]:
    return expr - interval[0], interval[1] - expr


@lru_cache(maxsize=2**8)
def _after(jump: Jump, system: System) -> tuple[Image, tuple[Region, ...]]:
    """The variables and the conditions just after a jump."""
    regions = (transformed(condition.region, jump.after) for condition in system.sde.conditions)
    return tuple(jump.after(variable(k)) for k in range(len(system.axes))), tuple(regions)


def _by_conditions(system: System, patch: Patch, regions: tuple[Region, ...]) -> list[tuple[Patch, tuple[int, ...]]]:
    """Parts of the patch, each with the conditions that fail after the jump. Of those with no name, the first."""
    found: list[tuple[Patch, tuple[int, ...]]] = [(patch, ())]
    for i, (condition, region) in enumerate(zip(system.sde.conditions, regions, strict=True)):
        if region == condition.region:  # It held just before.
            continue
        wholes, found = found, []
        for whole, failing in wholes:
            if failing and condition.name is None:
                found.append((whole, failing))
            else:
                found += [(part, failing) for part in cover(region, whole)]
                found += [(part, (*failing, i)) for part in cover(region, whole, outside=True)]
        if len(found) > MAX_PATCHES:
            raise Unbounded
    return found


def _wrapped(mesh: Mesh, image: Image, patch: Patch) -> Iterator[Image]:
    """The image less each number of whole periods that may bring it onto the mesh."""
    turns = [range(1)] * len(image)
    for k in itertools.compress(range(len(image)), mesh.periodic):
        low, high = value_range(image[k], patch.box)
        turns[k] = range(math.ceil(low - mesh.knots[k][-1]), math.floor(high - mesh.knots[k][0]) + 1)
    if math.prod(own.stop - own.start for own in turns) > MAX_PATCHES:
        raise Unbounded
    return (
        tuple(after - n if n else after for after, n in zip(image, own, strict=True))
        for own in itertools.product(*turns)
    )


def _targets(system: System, mesh: Mesh, cell: Cell, image: Image, patch: Patch) -> Iterator[tuple[Cell | None, Box]]:
    """The cells near the image, and boxes that cover the safe part of the missing ones, faces included.

    Along a state that never moves, a path keeps to the slab of its cell.
    """
    near = list(own := mesh.box(cell))
    for k in filter(system.moving, range(len(near))):
        (low, high), margin = value_range(image[k], patch.box), (own[k][1] - own[k][0]) * _MARGIN
        first, last = (mesh.knots[k][0], mesh.knots[k][-1]) if mesh.periodic[k] else (low - margin, high + margin)
        near[k] = max(low - margin, first), min(high + margin, last)
    for target in mesh.meeting(tuple(near)):
        if all(max(a, low) < min(b, high) for (a, b), (low, high) in zip(mesh.box(target), near, strict=True)):
            yield target, mesh.box(target)
    for box in mesh.missing(tuple(near)):
        if not all(piece.is_empty() for piece in cover(system.lifetime, Patch(box))):
            yield None, box


def _is_flat(patch: Patch, axis: int) -> bool:
    return patch.box[axis][0] == patch.box[axis][1]


def _is_brief(system: System, patch: Patch) -> bool:
    """Whether paths spend no time in the patch, whatever the signals are. Then no jump starts from it."""
    whole = replace(patch, box=tuple(system.start[k] if k in system.signals else s for k, s in enumerate(patch.box)))

    def levels(part: Patch) -> list[int]:
        return [k for k in range(len(part.box)) if _is_flat(part, k) and system.moving(k)]

    def is_shaken(part: Patch) -> bool:
        return any(is_crossed(system, level, part) for level in (*map(variable, levels(part)), *part.equalities))

    try:  # A state with no noise stays at one value only where its drift is 0.
        drifts = (system.sde.drift[k] for k in levels(whole) if not system.noisy(k))
        rests = ([end for half in whole.where(b) for end in half.where(-b)] for b in drifts if b != ZERO)
        return is_shaken(whole) or any(all(map(is_shaken, rest)) for rest in rests)
    except Unbounded:
        return False


def at_image(piece: fmpq_mpoly, target: Box, image: Image, box: Box, bits: int) -> Enclosure:
    """The piece of the cell `target` after a jump. It holds at those points of `box` whose image is in that cell."""
    arguments, radii = [], []
    for after, (low, high) in zip(image, target, strict=True):
        own, half = enclose(after, box, bits), rational(high - low) / 2
        arguments.append((own.polynomial - rational(low + high) / 2) / half)
        radii.append(own.radius / half)
    degree = int(max(piece.total_degree(), 0) * max(0, *(own.total_degree() for own in arguments)))
    used = len({k for own, d in zip(arguments, piece.degrees(), strict=True) if d > 0 for k in _axes(own)})
    if math.comb(degree + used, used) > _MAX_TERMS:
        raise Unbounded
    # By the mean value theorem, between the true arguments in [-1, 1] and their polynomials.
    around = [(-1 - reach, 1 + reach) for reach in map(fraction, radii)]
    errors = (radius * magnitude(restricted(piece.derivative(k), around)) for k, radius in enumerate(radii) if radius)
    return Enclosure(piece.compose(*arguments), sum(errors, fmpq(0)))


def _axes(polynomial: fmpq_mpoly) -> list[int]:
    return [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]
