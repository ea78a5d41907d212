"""Bisecting the start box to find on which side of the boundary the starts lie. Every answer is rigorous."""

import functools
from collections import deque
from collections.abc import Mapping
from fractions import Fraction

from safecheck.errors import InputError
from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import (
    TIME,
    ZERO,
    Expr,
    ExpressionError,
    Symbol,
    add,
    derivative,
    split_coefficient,
    substitute,
    terms_of,
)
from safecheck.model.algebra.intervals import Interval, cost, enclose, holds
from safecheck.model.limits import Allowance, work_to_differentiate
from safecheck.model.parsing.places import brief, quoted
from safecheck.model.regions import AnyOf, Positive, Region, inequalities
from safecheck.model.sde import Sde
from safecheck.model.spans import Span

Box = Mapping[str, Span]
Point = Mapping[str, Expr]

_MAX_WORK = 300_000  # In the units of `cost`: under a second. More would decide starts that are closer to a wall.
_SET_WORK = 5  # Times as much for a set of starts, whose edge may run all along a curved wall.
_WALLED = 8  # The states of the wall in doubt are cut this much finer than those that only shape the set.
_WIDEN = "Give each state that they name an interval in 'initial' that holds the set, and give the set an interior."


class StartError(InputError):
    """A start that is neither wholly inside nor wholly outside. `condition` is the index of the one at fault.

    It is None if the fault lies with `starts`.
    """

    def __init__(self, cause: str, remedy: str, condition: int | None) -> None:
        super().__init__(cause, remedy, condition)
        self.cause, self.remedy, self.condition = cause, remedy, condition

    def __str__(self) -> str:
        return f"{self.cause}. {self.remedy}"


def written_point(point: Point) -> str:
    """Coordinates for a message: exact where that is short."""
    shown = {name: str(v) if len(str(v)) < 12 else f"{float(constant_range(v)[0]):.6g}" for name, v in point.items()}
    return brief(", ".join(f"{name} = {value}" for name, value in shown.items()), 200)


class SideSearch:
    """Bisects the start box until each piece is on one side, or two points are found on different sides."""

    def __init__(self, sde: Sde) -> None:
        self._sde = sde
        self._allowance = Allowance(_MAX_WORK * (_SET_WORK if sde.excluded else 1))
        self._doubtful: int | None = None
        self.witnesses: dict[bool, Point] = {}

    def run(self) -> bool:
        start = {**dict(zip(self._sde.states, self._sde.start, strict=True)), TIME.name: Span(ZERO, ZERO)}
        pending = deque([start])
        unresolved = False
        while pending:
            box = pending.popleft()
            if self._visit(box):
                continue
            walls = [] if self._doubtful is None else list(inequalities(self._sde.conditions[self._doubtful].region))
            sides = [*self._sde.start_sides, *walls]
            free = [name for name, span in box.items() if span.low != span.high and any(name in e.names for e in sides)]
            if not free:
                unresolved = True
                continue
            is_probed = not (self._sde.excluded and self.witnesses)  # Along a set's edge, middles are enough.
            for end in ("low", "high") if is_probed else ():
                self._visit_point({name: getattr(span, end) for name, span in box.items()})
            if self._sde.excluded:
                self._visit_point(_centre(box))
            for side in sides if is_probed else ():
                if self._sign(side, box) is None:  # Where it is monotone, its extremes are the telling points.
                    for lowest in (True, False):
                        self._visit_point(_centre(self._pinned(side, box, lowest)))
            weights = {name: _WALLED if any(name in wall.names for wall in walls) else 1 for name in free}
            name = max(free, key=lambda name: weights[name] * _width(box[name]) / _width(start[name]))
            middle = _centre(box)[name]
            pending += [{**box, name: Span(box[name].low, middle)}, {**box, name: Span(middle, box[name].high)}]
        if unresolved:
            raise self.undecided()
        if not self.witnesses:
            raise StartError("no point of the box in 'initial' meets the conditions on the start", _WIDEN, None)
        return True in self.witnesses

    def undecided(self) -> StartError:
        if self._doubtful is None or (self._sde.excluded and not self.witnesses):
            return StartError("cannot tell which points meet the conditions on the start", _WIDEN, None)
        cause = f"cannot tell on which side of {self._label(self._doubtful)} the start lies"
        remedy = "It is on the boundary, very close to it, or where the condition is undefined. Move the start inside."
        return StartError(cause, remedy, self._doubtful)

    def _label(self, index: int) -> str:
        name = self._sde.conditions[index].name
        return f"condition {index + 1}" if name is None else f"the condition {quoted(name)}"

    def _visit_point(self, point: Point) -> None:
        self._visit({name: Span(value, value) for name, value in point.items()})

    def _visit(self, box: Box) -> bool:
        """Whether the starts in the box are proved to lie on one side. Only a point that is a start is a witness."""
        self._spend(_size(box))
        is_excluded = self._sde.excluded is not None and holds(self._sde.excluded, lambda expr: self._sign(expr, box))
        if is_excluded:
            return True
        verdicts = self._verdicts(box)
        if False not in verdicts and None in verdicts:
            self._doubtful = verdicts.index(None)
            return False
        if is_excluded is None:
            return (False not in verdicts) in self.witnesses
        if (False not in verdicts) not in self.witnesses:
            self.witnesses[False not in verdicts] = _centre(box)
        if len(self.witnesses) == 2:
            outside = self.witnesses[False]
            index = self._verdicts({name: Span(value, value) for name, value in outside.items()}).index(False)
            point = written_point({name: outside[name] for name in self._sde.states})
            whole, parts = ("set of starts", "set") if self._sde.excluded else ("start box", "box")
            cause = f"the {whole} crosses or touches the boundary of {self._label(index)}, which fails at {point}"
            raise StartError(cause, f"Shrink the intervals until the whole {parts} is strictly inside.", index)
        return True

    def _verdicts(self, box: Box) -> list[bool | None]:
        return [holds(condition.region, lambda expr: self._at_starts(expr, box)) for condition in self._sde.conditions]

    def _at_starts(self, side: Expr, box: Box) -> bool | None:
        """`_sign` for the starts in a box. Each has `limit <= 0`, so adding a multiple of that only lowers a side."""
        if (sign := self._sign(side, box)) is not None or self._sde.excluded is None:
            return sign
        return any(self._sign(lowered, box) for lowered in _lowered(side, self._sde.excluded)) or None

    def _spend(self, work: int) -> None:
        self._allowance.spend(work + 10)  # Even the smallest step costs something.

    def _sign(self, expr: Expr, box: Box) -> bool | None:
        """True if `expr > 0` on the whole box, False if nowhere on it, and None if neither is proved."""
        whole = self._range(expr, box)
        if whole is None:
            return None
        if whole[0] > 0 or whole[1] <= 0:
            return whole[0] > 0
        if (lowest := self._range(expr, self._pinned(expr, box, True))) and lowest[0] > 0:
            return True
        if (highest := self._range(expr, self._pinned(expr, box, False))) and highest[1] <= 0:
            return False
        return None

    def _range(self, expr: Expr, box: Box) -> Interval | None:
        """Points are substituted and not enclosed, so that pi/4 - pi/4 is exactly 0."""
        spans = {name: box[name] for name in expr.names}
        self._spend(cost(expr) + _size(spans))
        ranges = {name: (constant_range(span.low)[0], constant_range(span.high)[1]) for name, span in spans.items()}
        found = enclose(expr, ranges)
        points: dict[Expr, Expr] = {Symbol(name): span.low for name, span in spans.items() if span.low == span.high}
        if not points or (found is not None and (found[0] > 0 or found[1] <= 0)):
            return found
        self._spend(cost(expr) * (2 + max(value.length for value in points.values()) // 10))
        try:
            return enclose(substitute(expr, points), ranges) or found
        except ExpressionError:
            return found

    def _pinned(self, expr: Expr, box: Box, lowest: bool) -> Box:
        """The face of the box on which `expr` is lowest or highest, as far as monotonicity shows."""
        face = dict(box)
        for name in sorted(expr.names):
            if (span := box[name]).low != span.high:
                self._spend(work_to_differentiate(expr, name))
                slope = self._range(derivative(expr, name), face)
                if slope is not None and (slope[0] >= 0 or slope[1] <= 0):
                    end = span.low if (slope[0] >= 0) == lowest else span.high
                    face[name] = Span(end, end)
        return face


@functools.lru_cache(maxsize=64)
def _lowered(side: Expr, excluded: Region) -> list[Expr]:
    """The side plus each positive multiple of a joint limit on the start that cancels one of its terms."""
    if not isinstance(excluded, Positive):
        return [own for part in excluded.parts for own in _lowered(side, part)] if isinstance(excluded, AnyOf) else []
    own = {rest: size for size, rest in map(split_coefficient, terms_of(side)) if rest.names}
    terms = [split_coefficient(term) for term in terms_of(excluded.expr)]
    ratios = sorted({-own[rest] / size for size, rest in terms if own.get(rest, 0) * size < 0})
    return [add(side, *(ratio * size * rest for size, rest in terms)) for ratio in ratios]


def _centre(box: Box) -> Point:
    return {name: span.low if span.low == span.high else (span.low + span.high) / 2 for name, span in box.items()}


def _size(box: Box) -> int:
    return sum(span.low.length + span.high.length + 10 for span in box.values())


def _width(span: Span) -> Fraction:
    return constant_range(span.high - span.low)[1]
