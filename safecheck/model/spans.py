"""The values that a start, an interval parameter or a disturbance can take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import Expr
from safecheck.model.algebra.intervals import EVERYTHING, Interval


@dataclass(frozen=True)
class Span:
    """The closed interval between two constant expressions; a point if they are equal."""

    low: Expr
    high: Expr

    @property
    def support(self) -> Interval:
        """An interval that holds every possible value."""
        return constant_range(self.low)[0], constant_range(self.high)[1]

    def in_units(self, offset: Expr, scale: Expr) -> Span:
        """The same for `(value - offset) / scale`, with a positive scale."""
        return replace(self, low=(self.low - offset) / scale, high=(self.high - offset) / scale)


@dataclass(frozen=True)
class Draw(Span):
    """A start that is drawn at random, independently of the other draws and of the noise."""

    @property
    def spread(self) -> Expr:
        """How far a draw typically lies from the middle."""
        return (self.high - self.low) / 4

    def likely(self, walls: Interval) -> Fraction:
        """The middle, or else a value just between the walls. Searches begin there, and no proof rests on it."""
        middle, step = constant_range((self.low + self.high) / 2)[0], constant_range(self.spread)[1]
        step = min(step, (walls[1] - walls[0]) / 4)  # type: ignore[assignment]
        return middle if walls[0] < middle < walls[1] else Fraction(min(max(middle, walls[0] + step), walls[1] - step))


@dataclass(frozen=True)
class Uniform(Draw):
    """Drawn evenly from between `low` and a greater `high`."""


@dataclass(frozen=True)
class Normal(Draw):
    """Drawn with the standard deviation `sd` > 0. Both `low` and `high` are the mean, and so bound nothing."""

    sd: Expr

    @property
    def support(self) -> Interval:
        return EVERYTHING

    @property
    def spread(self) -> Expr:
        return self.sd

    def in_units(self, offset: Expr, scale: Expr) -> Span:
        mean = (self.low - offset) / scale
        return Normal(mean, mean, self.sd / scale)
