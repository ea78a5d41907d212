"""Brownian motion with constant drift on an interval or a half-line, and its exponential."""

import math
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import Any

import mpmath

from safecheck.references.process import (
    HIGH,
    LOW,
    Process,
    Real,
    Reference,
    Transform,
    closed_form,
    gaps,
    mp,
    number,
    positive,
    to_mp,
)

_SERIES_DIGITS = 60


class BrownianMotion(Process):
    """dx = drift dt + sigma dW from `start`, until it reaches `low` or `high`. One of the two may be None."""

    _name = "Brownian motion"
    _inversion = "Laplace transform of the exit time"

    def __init__(self, start: Real, low: Real | None, high: Real | None, *, drift: Real = 0, sigma: Real = 1) -> None:
        sigma = positive("sigma", sigma)
        # In units in which sigma is 1: the distance to each end, and the speed toward it.
        self._gaps = {end: gap / sigma for end, gap in gaps(start, low, high).items()}
        self._speeds = {HIGH: number("drift", drift) / sigma, LOW: -number("drift", drift) / sigma}
        self._width = sum(self._gaps.values(), Fraction(0))
        self._bounded = len(self._gaps) == 2

    def _closed(self, value: Any) -> Reference:
        return Reference.of(value, f"closed form for {self._name}")

    def _moment(self, order: int) -> Reference:
        """Solve u_n''/2 + m u_n' = -n u_(n-1), with u_n = 0 at the ends, as a function of the distance y from one."""
        end, gap = next(iter(self._gaps.items()))
        m = -self._speeds[end]
        if self._bounded and m:
            return self._closed(_moment_with_drift(order, gap, self._width, m))
        if m >= 0 and not self._bounded:
            return self._closed(math.inf)
        u = [Fraction(1)]
        for n in range(1, order + 1):
            u = _particular([-n * c for c in u], m)
            if self._bounded:
                u[1] -= _value(u, self._width) / self._width
        return self._closed(_value(u, gap))

    def _eventually(self, ends: Collection[str]) -> Reference:
        if self._bounded and not self._speeds[HIGH]:
            return self._closed(sum((1 - self._gaps[end] / self._width for end in ends), Fraction(0)))
        return self._closed(self._transform(ends, 0))

    def _transform(self, ends: Collection[str], s: Any) -> Any:
        total, width = mp.zero, to_mp(self._width)
        for end in self._gaps.keys() & ends:
            gap, speed = to_mp(self._gaps[end]), to_mp(self._speeds[end])
            root = mp.sqrt(speed**2 + 2 * s)
            share = mp.expm1(-2 * root * (width - gap)) / mp.expm1(-2 * root * width) if self._bounded else 1
            total += mp.exp((speed - root) * gap) * share
        return total

    def _transforms(self, ends: Collection[str]) -> Iterator[tuple[Transform, int, float]]:
        return closed_form(lambda s: self._transform(ends, s))

    def _distribution(self, time: Any, survival: bool) -> Reference:
        end = next(iter(self._gaps))
        gap, speed, width = to_mp(self._gaps[end]), to_mp(self._speeds[end]), to_mp(self._width)
        if not self._bounded:  # By the reflection principle.
            direct = (speed * time - gap) / mp.sqrt(time)
            mirrored = mp.exp(2 * speed * gap) * mp.ncdf(-(speed * time + gap) / mp.sqrt(time))
            return self._closed(mp.ncdf(-direct) - mirrored if survival else mp.ncdf(direct) + mirrored)
        if time < width**2 / 200 or abs(speed) * width > 40:  # The series would be long, or lose its digits.
            return super()._distribution(time, survival)
        total = mp.zero
        for k in range(1, int(mp.sqrt(2 * math.log(10) * (_SERIES_DIGITS + 20) / time) * width / mp.pi) + 3):
            frequency = k * mp.pi / width
            rate = (frequency**2 + speed**2) / 2
            weight = frequency * (1 - (-1) ** k * mp.exp(-speed * width)) / (rate * width)
            total += weight * mp.sin(frequency * gap) * mp.exp(speed * gap - rate * time)
        source = f"survival series for {self._name}"
        return Reference.of(total if survival else max(1 - total, 0), source, 10.0 ** (10 - _SERIES_DIGITS))


class GeometricBrownianMotion(BrownianMotion):
    """dx = drift x dt + sigma x dW (Ito) from a positive `start`. Its logarithm is a Brownian motion."""

    _name = "geometric Brownian motion"

    def __init__(self, start: Real, low: Real | None, high: Real | None, *, drift: Real = 0, sigma: Real = 1) -> None:
        def logarithm(name: str, value: Real | None) -> Fraction | None:
            if value is None:
                return None
            return Fraction(str(mp.log(to_mp(positive(name, value) / positive("start", start)))))

        slope = number("drift", drift) - positive("sigma", sigma) ** 2 / 2
        if abs(slope) < Fraction(1, 10**45) * positive("sigma", sigma) ** 2:  # All that is left of a rounded root.
            slope = Fraction(0)
        super().__init__(0, logarithm("low", low), logarithm("high", high), drift=slope, sigma=sigma)

    def _closed(self, value: Any) -> Reference:
        return super()._closed(to_mp(value))  # The logarithms were rounded, so no value is exact.


def _moment_with_drift(order: int, gap: Fraction, width: Fraction, drift: Fraction) -> Any:
    """Each moment is p(y) + q(y) exp(-2 m y), with polynomials p and q."""
    if drift < 0:
        gap, drift = width - gap, -drift
    context = mpmath.MPContext()  # For a weak drift the two parts nearly cancel, as they do near an end.
    weakness, nearness = (max(int(-mp.log10(to_mp(x))), 0) for x in (drift * width, gap * (width - gap) / width**2))
    context.dps = 40 + nearness + (2 * order + 2) * (3 + weakness)
    y, far, m = (to_mp(value, context) for value in (gap, width, drift))
    p, q = [context.one], [context.zero]
    for n in range(1, order + 1):
        p, q = _particular([-n * c for c in p], m), _particular([-n * c for c in q], -m)
        p[0] = (_value(p, far) + _value(q, far) * context.exp(-2 * m * far)) / context.expm1(-2 * m * far)
        q[0] = -p[0]
    return _value(p, y) + _value(q, y) * context.exp(-2 * m * y)


def _particular(right: list[Any], m: Any) -> list[Any]:
    """The polynomial u with u''/2 + m u' = right and u(0) = 0, as coefficients from the lowest power up."""
    if not m:
        return [m, m, *(2 * c / ((k + 1) * (k + 2)) for k, c in enumerate(right))]
    slope = [0 * m] * (len(right) + 1)
    for k in reversed(range(len(right))):
        slope[k] = (right[k] - (k + 1) * slope[k + 1] / 2) / m
    return [0 * m, *(c / (k + 1) for k, c in enumerate(slope[:-1]))]


def _value(coefficients: list[Any], y: Any) -> Any:
    return sum(c * y**k for k, c in enumerate(coefficients))
