"""Covering the part of a box that lies in a region, or outside it, by patches."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from safecheck.model.algebra import intervals
from safecheck.model.algebra.expressions import ZERO, Expr, Number, Symbol, split_coefficient, terms_of
from safecheck.model.regions import AllOf, Positive, Region
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import axes_of, value_range, variable
from safecheck.proof.enclosures.polynomials import Box, Interval

MAX_PATCHES = 256
_HALVINGS = 12  # In trimming a box. More would leave less of it empty, and change the format.


@lru_cache(maxsize=2**12)
def flat_wall(expr: Expr) -> tuple[int, int, Fraction] | None:
    """`(axis, sign, position)` if `expr` is a positive multiple of `sign * (variable(axis) - position)`."""
    first, *rest = terms_of(expr)
    slope, symbol = split_coefficient(first)
    constant = rest[0] if rest else ZERO
    if not isinstance(symbol, Symbol) or len(rest) > 1 or not isinstance(constant, Number):
        return None
    return axes_of(symbol)[0], 1 if slope > 0 else -1, -constant.value / slope


def with_interval(box: Box, axis: int, interval: Interval) -> Box:
    return (*box[:axis], interval, *box[axis + 1 :])


@dataclass(frozen=True)
class Patch:
    """The points of a closed box at which each of `inequalities` is at least 0 and each of `equalities` is 0."""

    box: Box
    inequalities: tuple[Expr, ...] = ()
    equalities: tuple[Expr, ...] = ()

    def where(self, expr: Expr, strict: bool = False) -> list[Patch]:
        """At most one patch, which holds every point of this one with `expr >= 0`, or with `expr > 0` if strict."""
        if wall := flat_wall(expr):
            axis, sign, position = wall
            low, high = self.box[axis]
            room = high - position if sign > 0 else position - low
            if room < 0 or (strict and room == 0):
                return []
            kept = (max(low, position), high) if sign > 0 else (low, min(high, position))
            return [replace(self, box=with_interval(self.box, axis, kept))]
        low, high = value_range(expr, self.box)
        if high < 0 or (strict and high == 0):
            return []
        if (
            low > 0
            or expr in self.inequalities
            or expr in self.equalities
            or -expr in self.equalities
            or (low == 0 and not strict)
        ):
            return [self]
        if -expr in self.inequalities:
            return [Patch(self.box, tuple(g for g in self.inequalities if g != -expr), (*self.equalities, -expr))]
        return [replace(self, inequalities=(*self.inequalities, expr))]

    def is_empty(self, depth: int = 4) -> bool:
        """True only if no point is left, which is tried on the box and then on its halves."""
        for expr in self.inequalities + self.equalities:
            low, high = value_range(expr, self.box)
            if high < 0 or (low > 0 and expr in self.equalities):
                return True
        axes = sorted(
            {
                k
                for expr in self.inequalities + self.equalities
                for k in axes_of(expr)
                if self.box[k][0] < self.box[k][1]
            }
        )
        if not depth or not axes:
            return False
        axis = axes[depth % len(axes)]
        low, high = self.box[axis]
        halves = ((low, (low + high) / 2), ((low + high) / 2, high))
        return all(replace(self, box=with_interval(self.box, axis, half)).is_empty(depth - 1) for half in halves)

    def trimmed(self) -> Patch:
        """The same points, in a box from which slices are cut wherever an inequality fails all over them."""
        box = list(self.box)

        def is_lost(axis: int, a: Fraction, b: Fraction) -> bool:
            spans = with_interval(tuple(box), axis, (min(a, b), max(a, b)))
            named = {variable(k).name: span for k, span in enumerate(spans)}
            return any((values := intervals.enclose(expr, named)) and values[1] < 0 for expr in self.inequalities)

        for axis, side in itertools.product(sorted({k for expr in self.inequalities for k in axes_of(expr)}), (0, 1)):
            end, other = box[axis][side], box[axis][1 - side]
            step = other - end
            for _ in range(_HALVINGS if is_lost(axis, end, end) else 0):
                step /= 2
                end += step * is_lost(axis, end, end + step)
            box[axis] = min(end, other), max(end, other)
        return replace(self, box=tuple(box))


def cover(region: Region, patch: Patch, outside: bool = False) -> list[Patch]:
    """Patches that together hold every point of `patch` in the open region, or every point `outside` it."""
    if isinstance(region, Positive):
        return patch.where(-region.expr) if outside else patch.where(region.expr, strict=True)
    if isinstance(region, AllOf) == outside:  # A union, by De Morgan's law if outside.
        found = [piece for part in region.parts for piece in cover(part, patch, outside)]
        return [patch] if patch in found else list(dict.fromkeys(found))
    found = [patch]
    for part in sorted(region.parts, key=_is_curved):  # Flat walls first: they may cut off a pole of the others.
        found = list(dict.fromkeys(piece for whole in found for piece in cover(part, whole, outside)))
        if len(found) > MAX_PATCHES:
            raise Unbounded
    return found


def _is_curved(region: Region) -> bool:
    return flat_wall(region.expr) is None if isinstance(region, Positive) else any(map(_is_curved, region.parts))
