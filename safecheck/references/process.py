"""What all reference processes share: the result, and the step from a Laplace transform to finite horizons."""

from __future__ import annotations

import abc
import math
import numbers
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import mpmath

from safecheck.errors import InputError

Real = float | Fraction
Transform = Callable[[Any], Any]
LOW, HIGH = "low", "high"
MAX_ORDER = 64

_GOAL, _ENOUGH = 1e-13, 1e-3  # Relative errors: at which to stop improving, and past which to give no value.

mp = mpmath.MPContext()
mp.dps = 80


class NoReference(InputError):
    """The method does not reach a useful accuracy on this problem."""


@dataclass(frozen=True)
class Reference:
    """The true value lies within `error` of `value`, which may be infinite. `exact` is given if it is rational.

    For numerical methods `error` is an estimate from two resolutions, not a proof.
    """

    value: float
    error: float
    source: str
    exact: Fraction | None = None

    @classmethod
    def of(cls, value: Any, source: str, error: Any = 0.0) -> Reference:
        rounded = float(to_mp(value))
        if math.isinf(rounded) and value != math.inf:
            raise NoReference("the value is too large for a float. Change the unit of time.")
        rounding = math.ulp(rounded) if math.isfinite(rounded) else 0.0
        return cls(rounded, float(error) + rounding, source, value if isinstance(value, Fraction) else None)

    def within(self, lower: Real | None, upper: Real | None) -> bool:
        """Whether the value may lie from `lower` to `upper`. None stands for no bound."""
        low, high = (self.value - self.error, self.value + self.error) if self.exact is None else (self.exact,) * 2
        return (lower is None or lower <= high) and (upper is None or upper >= low)


class Process(abc.ABC):
    """A process with a known exit time tau. Methods raise `NoReference` rather than give an inaccurate value."""

    _inversion: ClassVar[str]

    def moment(self, order: int = 1, horizon: Real | None = None) -> Reference:
        """E[tau^order], or the same of min(tau, horizon)."""
        if not isinstance(order, numbers.Integral) or not 1 <= order <= MAX_ORDER:
            raise InputError(f"the order is {order!r}. Give a whole number from 1 to {MAX_ORDER}.")
        if horizon is None:
            return self._moment(order)
        time = to_mp(positive("the horizon", horizon))

        # T^n - integral of n t^(n-1) P(tau <= t), integrated by parts until only integrals of P are left.
        parts = [(-1) ** k * math.perm(order, k) * time ** (order - k) for k in range(order, 0, -1)]

        def truncated(transform: Transform, s: Any) -> Any:
            return (time**order + transform(s) * mp.polyval(parts, 1 / s) / s) / s

        return self._best(self._inverted(truncated, time, (LOW, HIGH)), self._untruncated(order, time))

    def exit_by(self, time: Real) -> Reference:
        """P(tau <= time)."""
        return self._by(time, survival=False)

    def survival(self, time: Real) -> Reference:
        """P(tau > time)."""
        return self._by(time, survival=True)

    def exit_through(self, *ends: str, horizon: Real | None = None) -> Reference:
        """The probability of leaving through one of the `ends`, "low" and "high", within the horizon."""
        if not ends or not set(ends) <= {LOW, HIGH}:
            raise InputError(f"the ends are {ends!r}. Name 'low', 'high' or both.")
        if horizon is None:
            return self._eventually(set(ends))
        time = to_mp(positive("the horizon", horizon))
        return self._best(self._inverted(lambda transform, s: transform(s) / s, time, set(ends)))

    @abc.abstractmethod
    def _moment(self, order: int) -> Reference: ...

    @abc.abstractmethod
    def _eventually(self, ends: Collection[str]) -> Reference: ...

    @abc.abstractmethod
    def _transforms(self, ends: Collection[str]) -> Iterator[tuple[Transform, int, float]]:
        """Ever better versions of s -> E[exp(-s tau); exit at `ends`], with a number of nodes and a relative error."""

    def _by(self, time: Real, survival: bool) -> Reference:
        if time == 0:
            return Reference.of(Fraction(survival), "no time has passed")
        return self._distribution(to_mp(positive("the time", time)), survival)

    def _distribution(self, time: Any, survival: bool) -> Reference:
        def image(transform: Transform, s: Any) -> Any:
            return (1 - transform(s) if survival else transform(s)) / s

        return self._best(self._inverted(image, time, (LOW, HIGH)))

    def _inverted(
        self, image: Callable[[Transform, Any], Any], time: Any, ends: Collection[str]
    ) -> Iterator[Reference]:
        previous = None
        for transform, nodes, accuracy in self._transforms(ends):
            terms = [weight * image(transform, node / time) / time for node, weight in _talbot(nodes)]
            value = mp.fsum(term.imag for term in terms)
            if previous is not None and abs(value) < 1e300:
                error = 2 * abs(value - previous) + accuracy * mp.fsum(abs(term) for term in terms)
                yield Reference.of(value, self._inversion, error)
            previous = value

    def _untruncated(self, order: int, time: Any) -> Iterator[Reference]:
        """A horizon T takes at most E[tau^(n + k)] / T^k from the n-th moment, which is nothing if T is far off."""
        try:
            whole = self._moment(order)
            cut = min(self._moment(order + k).value / time**k for k in (4, 16))
        except NoReference:
            return
        yield Reference(whole.value, whole.error + 2 * float(cut), whole.source)

    @staticmethod
    def _best(*attempts: Iterator[Reference]) -> Reference:
        found = []
        for attempt in attempts:
            for candidate in attempt:
                if candidate.error <= _GOAL * candidate.value < math.inf:
                    return candidate
                if candidate.error <= _ENOUGH * candidate.value < math.inf:
                    found.append(candidate)
        if not found:
            raise NoReference("two resolutions disagree, so there is no reference value. Simulate instead.")
        return min(found, key=lambda candidate: candidate.error)


def _talbot(nodes: int) -> Iterator[tuple[Any, Any]]:
    """The upper half of Weideman's cotangent contour, for time 1. Each node gains about 0.6 digits."""
    a, b, c, d = (mp.mpf(text) for text in ("0.5017", "0.6407", "0.6122", "0.2645"))
    for k in range(nodes // 2):
        angle = (2 * k + 1) * mp.pi / nodes
        cotangent = mp.cot(b * angle)
        node = nodes * mp.mpc(a * angle * cotangent - c, d * angle)
        yield node, 2 * mp.exp(node) * mp.mpc(a * cotangent - a * b * angle * (1 + cotangent**2), d)


def closed_form(transform: Transform) -> Iterator[tuple[Transform, int, float]]:
    return ((transform, nodes, 1e-70) for nodes in (32, 44, 80, 112))


def to_mp(value: Any, context: Any = mp) -> Any:
    return context.mpf(value.numerator) / value.denominator if isinstance(value, Fraction) else context.mpf(value)


def number(name: str, value: Any) -> Fraction:
    """A float means its shortest decimal form, as in a model."""
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} is {value!r}. Give a finite number.")
    return Fraction(repr(float(value)))


def positive(name: str, value: Any) -> Fraction:
    if (exact := number(name, value)) <= 0:
        raise InputError(f"{name} is {value!r}. Give a positive number.")
    return exact


def gaps(start: Real, low: Real | None, high: Real | None) -> dict[str, Fraction]:
    """The distance from the start to each end that there is."""
    found = {
        end: sign * (number(end, wall) - number("start", start))
        for end, wall, sign in ((LOW, low, -1), (HIGH, high, 1))
        if wall is not None
    }
    if not found or min(found.values()) <= 0:
        raise InputError("the start must lie strictly between low and high, and at most one of these may be None.")
    return found
