"""Brownian motion in a ball."""

from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import Any

from safecheck.errors import InputError
from safecheck.references.process import (
    HIGH,
    Process,
    Real,
    Reference,
    Transform,
    closed_form,
    mp,
    number,
    positive,
    to_mp,
)

_SOURCE = "closed form for Brownian motion in a ball"


class Ball(Process):
    """dx_i = sigma dW_i in `dimension` dimensions, from `distance` off the centre until `radius`, the "high" end."""

    _inversion = "Laplace transform of the exit time from a ball"

    def __init__(self, dimension: int, radius: Real = 1, *, distance: Real = 0, sigma: Real = 1) -> None:
        self._dimension = positive("the dimension", dimension)
        sigma = positive("sigma", sigma)
        # Only the squares matter, in units in which sigma is 1.
        self._start, self._wall = (number("distance", distance) / sigma) ** 2, (positive("radius", radius) / sigma) ** 2
        if self._start >= self._wall:
            raise InputError("the start must lie inside the ball. Give a distance below the radius.")

    def _moment(self, order: int) -> Reference:
        """Each moment is a polynomial in r^2, since the generator takes r^(2k) to k (2k + d - 2) r^(2k - 2)."""
        u = [Fraction(1)]
        for n in range(1, order + 1):
            u = [Fraction(0), *(-n * c / (k * (2 * k + self._dimension - 2)) for k, c in enumerate(u, 1))]
            u[0] = -sum((c * self._wall**k for k, c in enumerate(u)), Fraction(0))
        return Reference.of(sum(c * self._start**k for k, c in enumerate(u)), _SOURCE)

    def _eventually(self, ends: Collection[str]) -> Reference:
        return Reference.of(Fraction(HIGH in ends), _SOURCE)

    def _transforms(self, ends: Collection[str]) -> Iterator[tuple[Transform, int, float]]:
        def transform(s: Any) -> Any:
            start, wall = (mp.hyp0f1(to_mp(self._dimension / 2), s * to_mp(r2 / 2)) for r2 in (self._start, self._wall))
            return start / wall * (HIGH in ends)

        return closed_form(transform)
