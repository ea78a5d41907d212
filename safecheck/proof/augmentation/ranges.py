"""The values that an expression can take along a path, up to and including its exit."""

import math
from collections import deque
from fractions import Fraction

from safecheck.model.algebra.expressions import Expr
from safecheck.model.algebra.intervals import EVERYTHING, End, Interval, enclose, halves
from safecheck.model.emptiness import holds_on
from safecheck.model.regions import inequalities
from safecheck.model.sde import Sde
from safecheck.proof.walls import hull

Box = dict[str, Interval]

_MAX_WORK = 100_000
# How often each variable is halved to rule out a pole, and to make a range finite.
_POLE_SPLITS = 60
_RANGE_SPLITS = 4
_BITS = 16


def split(box: Box, name: str) -> list[Box]:
    """Two closed boxes that cover the box."""
    return [box | {name: half} for half in halves(box[name])]


def range_along_paths(sde: Sde, expr: Expr) -> Interval | None:
    """An interval that holds `expr` on the closed safe set, or None unless it is proved to be defined there.

    Closed boxes cover the hull. Those that miss the safe set are dropped; the others are finitely many and closed, so
    they still cover its closure.
    """
    sides = list(inequalities(sde.safe_set))
    names = sorted(expr.names.union(*(side.names for side in sides if side.names & expr.names)))
    splits = _MAX_WORK // (20 + sum(len(e.text) for e in (expr, *sides)))
    pending = deque([(hull(sde), 0)])
    found: list[End] = []
    while pending:
        box, depth = pending.popleft()
        if holds_on(sde.safe_set, box) is False:
            continue
        values = enclose(expr, box)
        spent = splits <= 0 or depth >= (_POLE_SPLITS if values is None else _RANGE_SPLITS) * len(names)
        if values is not None and (spent or all(isinstance(end, Fraction) for end in values)):
            found += values
        elif spent:
            return None
        else:  # A possible pole is followed down first, so that a real one is met soon.
            splits -= 1
            extend = pending.extendleft if values is None else pending.extend
            extend((half, depth + 1) for half in split(box, names[depth % len(names)]))
    return widened(min(found), max(found)) if found else EVERYTHING


def widened(low: End, high: End) -> Interval:
    """The interval rounded outward to short numbers."""
    ends = [end for end in (low, high) if isinstance(end, Fraction)]
    size = ends[1] - ends[0] if len(ends) == 2 else sum(map(abs, ends), Fraction(0))
    if not size:
        return low, high
    grain = Fraction(2) ** (size.numerator.bit_length() - size.denominator.bit_length() - _BITS)
    return (
        math.floor(low / grain) * grain if isinstance(low, Fraction) else low,
        math.ceil(high / grain) * grain if isinstance(high, Fraction) else high,
    )
