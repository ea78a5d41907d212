"""Reflections that leave a task as it is. They are found numerically: a wrong one could only weaken a bound."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from safecheck.model.quantities import ExitThrough, Quantity
from safecheck.model.regions import AllOf, inequalities
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.search.spline.mesh.degrees import bits
from safecheck.search.spline.mesh.extent import outer_wall
from safecheck.search.spline.mesh.points import clearance_at, sample_points, values_at
from safecheck.solvers.program import Floats, Indices

_MOST_CANDIDATES = 2**16  # Each is tried at two points. More would find symmetries in more variables, slowly.
_TURNS = tuple(Fraction(k, 4) for k in range(4))  # The shifts of an angle that are tried.
_ROUNDING, _NEAR_ZERO = 1e-9, 1e-11  # Values agree within these shares of their own and of the mean size.

Move = tuple[int, Fraction]  # Along one axis: z goes to sign * z + shift.
_STAY: Move = (1, Fraction(0))


@dataclass(frozen=True)
class Mirror:
    """A map of the variables that has one move for each axis."""

    moves: tuple[Move, ...]

    @property
    def flips(self) -> int:
        """The axes that it reverses, as bits."""
        return bits(k for k, (sign, _) in enumerate(self.moves) if sign < 0)

    def points(self, points: Floats) -> Floats:
        """The images of points whose coordinates run along the last axis."""
        signs, shifts = np.array(self.moves, dtype=float).T
        return points * signs + shifts

    def spans(self, axis: int, knots: tuple[Fraction, ...], periodic: bool, spans: Indices) -> Indices:
        """The images of intervals, given like them by the numbers of their knots: (intervals, 2)."""
        (sign, shift), place = self.moves[axis], {knot: i for i, knot in enumerate(knots)}
        moved = (sign * knot + shift for knot in knots)
        images = np.array([place[knots[0] + (new - knots[0]) % 1 if periodic else new] for new in moved])[
            spans[:, ::sign]
        ]
        images[images[:, 1] == 0, 1] = len(knots) - 1
        return images

    def cells(self, knots: tuple[tuple[Fraction, ...], ...], periodic: tuple[bool, ...], blocks: Indices) -> Indices:
        """For each of some `blocks` (cells, axes, 2) that the mirror permutes, the number of its image."""
        corners = np.array([self.spans(k, own, periodic[k], blocks[:, k])[:, 0] for k, own in enumerate(knots)])
        images = np.empty(len(blocks), dtype=np.intp)
        images[np.lexsort(corners)] = np.lexsort(blocks[:, :, 0].T)
        return images


@dataclass(frozen=True)
class Symmetry:
    """The group that `mirrors` generate, which has `order` members. Shifts wrap around the `periodic` axes."""

    mirrors: tuple[Mirror, ...] = ()
    order: int = 1
    periodic: tuple[bool, ...] = ()

    def images(self, axis: int, position: Fraction, ends: tuple[Fraction, Fraction]) -> set[Fraction]:
        """Everywhere that the group takes a position, on an axis with these ends."""
        found, fresh = {position}, [position]
        for old in fresh:
            for sign, shift in (mirror.moves[axis] for mirror in self.mirrors):
                new = sign * old + shift
                new = ends[0] + (new - ends[0]) % 1 if self.periodic[axis] else new
                if new not in found:
                    found.add(new)
                    fresh.append(new)
        return found

    def centres(self, axis: int) -> set[Fraction]:
        """The positions about which the axis is reflected, up to whole periods."""
        shifts = {mirror.moves[axis][1] for mirror in self.mirrors if mirror.moves[axis][0] < 0}
        return {(shift + turn) / 2 for shift in shifts for turn in range(1 + self.periodic[axis])}


def symmetry_of(system: System, quantity: Quantity, box: Box, keep_start: bool) -> Symmetry:
    """The reflections about points within the box. With `keep_start`, only those that leave the start in place."""
    periodic = tuple(axis.periodic for axis in system.axes)
    starts = [(low + high) / 2 for low, high in system.start]
    best = Symmetry(periodic=periodic)
    if system.sde.jumps:  # Nothing here compares them with their mirror images.
        return best
    for guesses in [starts] if keep_start else [[Fraction(0)] * len(box), starts]:
        options = [_moves(system, k, box, guess, keep_start) for k, guess in enumerate(guesses)]
        if math.prod(map(len, options)) <= _MOST_CANDIDATES:
            members = _invariant(system, quantity, box, options)
            if len(members) > best.order:
                best = Symmetry(tuple(_generators(members, options, periodic)), len(members), periodic)
    return best


def agree(a: Floats, b: Floats) -> NDArray[np.bool_]:
    """Whether rows of values are the same but for rounding."""
    size = np.nan_to_num(abs(b), posinf=0).mean()
    return np.asarray(np.isclose(a, b, rtol=_ROUNDING, atol=_NEAR_ZERO * size, equal_nan=True).all(axis=-1))


def _moves(system: System, axis: int, box: Box, guess: Fraction, keep_start: bool) -> list[Move]:
    if system.axes[axis].periodic:
        return [(sign, turn) for sign in (1, -1) for turn in _TURNS]
    low, high = (outer_wall(system.lifetime, axis, side) for side in (-1, 1))
    guess = sum(box[axis]) / Fraction(2) if axis in system.signals else guess  # Its range must not grow.
    centre = guess if low is None or high is None or keep_start else (low + high) / 2
    is_clock = system.axes[axis].state == "t"
    return [_STAY, (-1, 2 * centre)] if box[axis][0] < centre < box[axis][1] and not is_clock else [_STAY]


def _invariant(system: System, quantity: Quantity, box: Box, options: list[list[Move]]) -> Indices:
    """The choices of one move for each axis that keep the generator, the safe set and the payoff."""
    chosen = np.indices(tuple(map(len, options))).reshape(len(options), -1).T
    everywhere = sample_points(box)
    for points in (everywhere[:2], everywhere):  # Two points rule out nearly all.
        moves = np.stack([np.array(own, dtype=float)[chosen[:, k]] for k, own in enumerate(options)], axis=1)
        signs = moves[:, None, :, 0]
        images = points * signs + moves[:, None, :, 1]
        kept = np.ones(len(chosen), dtype=bool)
        for axes, coefficient in system.terms.items():
            turned = values_at(system, coefficient, images) * signs[:, :, list(axes)].prod(axis=2)
            kept &= agree(turned, values_at(system, coefficient, points))
        for moved, own in zip(_shapes(system, quantity, images), _shapes(system, quantity, points), strict=True):
            kept &= agree(moved, own)
        chosen = chosen[kept]
    return chosen


def _shapes(system: System, quantity: Quantity, points: Floats) -> Iterator[Floats]:
    """Functions that describe the safe set and the payoff, whatever the order of the conditions."""
    counts = quantity.counts if isinstance(quantity, ExitThrough) else lambda name: name is None
    families = [[abs(values_at(system, fact, points)) for fact in system.identities + system.ranges]]
    families.append([values_at(system, requirement.expr, points) for requirement in system.sde.domain])
    families += [[values_at(system, switch.signal * switch.argument, points)] for switch in system.switches]
    for paid in (True, False):
        region = AllOf(tuple(c.region for c in system.sde.conditions if counts(c.name) == paid))
        families.append([values_at(system, g, points) for g in set(inequalities(region))])
        yield clearance_at(system, region, points)
    yield from itertools.chain.from_iterable(np.sort(family, axis=0) for family in families if family)


def _generators(members: Indices, options: list[list[Move]], periodic: tuple[bool, ...]) -> Iterator[Mirror]:
    """A few of the members, which generate all."""
    tables = [
        np.array([[own.index((a * b, (b * s + t) % 1 if wraps else b * s + t)) for a, s in own] for b, t in own])
        for own, wraps in zip(options, periodic, strict=True)
    ]
    reached = np.zeros(tuple(map(len, options)), dtype=bool)
    reached.flat[0] = True
    chosen = []
    while len(left := members[~reached[tuple(members.T)]]):
        chosen.append(left[0])
        yield Mirror(tuple(map(list.__getitem__, options, left[0])))
        count = 0
        while count < (count := reached.sum()):
            for member in chosen:
                reached |= reached[np.ix_(*(table[i] for table, i in zip(tables, member, strict=True)))]
