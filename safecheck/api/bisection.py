"""Which value of a parameter to try next, when a value may be proved, refuted or neither."""

import math
from dataclasses import dataclass, field

from safecheck.api.findings import Verdict

_NEAR_ZERO = 1e-4  # Of the whole range: no relative tolerance is ever met at 0. A tenth of it costs three more trials.
_FINEST = 1e-12  # Relative. Floats with few digits still lie between values this close.
_LEEWAY = 0.1  # How far from the middle a value may be, in return for fewer digits, as a share of the way to an end.
_PROOFS_BEFORE_THE_END = 3  # The far end is seldom proved and costly to fail, so it waits until this many values are.


@dataclass
class Bisection:
    """The verdicts on values from `start` toward `end`. Two values are close if they differ by `atol + rtol * size`.

    Proved values are expected first, then inconclusive ones, then refuted ones. That only steers: whatever the
    verdicts, `proved` and `refuted` are values that got them.
    """

    start: float
    end: float
    rtol: float
    atol: float
    verdicts: dict[float, Verdict] = field(default_factory=dict)

    @property
    def proved(self) -> float | None:
        return next(reversed(self._with(Verdict.PROVED)), None)

    @property
    def refuted(self) -> float | None:
        return next(iter(self._with(Verdict.REFUTED)), None)

    @property
    def undecided(self) -> list[float]:
        """The inconclusive values between the furthest proved and the nearest refuted one, from the start on."""
        order = self._with(*Verdict)
        first = 0 if self.proved is None else order.index(self.proved) + 1
        return order[first : None if self.refuted is None else order.index(self.refuted)]

    @property
    def is_complete(self) -> bool:
        """Whether more trials could add nothing."""
        if self.proved is None or self.refuted is None:
            return self.proved == self.end or self.refuted == self.start
        return self.halvings(self.proved, self.refuted) <= 0

    def next_value(self) -> float | None:
        """The edge of the proved values comes first, since it is the answer, and then that of the refuted ones."""
        if self.start not in self.verdicts:
            return self.start
        if self.is_complete:
            return None
        inner, outer = self._gaps()
        end_is_open = self.refuted is None and self.end not in self.verdicts
        all_proved = not self.undecided and len(self.verdicts) >= _PROOFS_BEFORE_THE_END
        if end_is_open and (all_proved or self.halvings(*inner) <= 0):
            return self.end
        for gap in (inner, outer):
            if self.halvings(*gap) > 0:
                return _between(*gap)
        # Both edges are found. If little lies between them, two more halvings of each may bring them close.
        if self.proved is not None and self.refuted is not None and self.halvings(inner[1], outer[0]) <= 0:
            wider = max(inner, outer, key=lambda gap: self.halvings(*gap))
            return _between(*wider) if self.halvings(*wider) > -2 else None
        return None

    def trials_left(self) -> float:
        """About how many it takes to find the edge of the proved values."""
        return max(self.halvings(*self._gaps()[0]), 0)

    def halvings(self, a: float, b: float) -> float:
        """How often the gap must be halved until its ends are close: not positive if they are already."""
        if a == b:
            return -math.inf
        small, large = sorted((abs(a), abs(b)))
        if not _one_sign(a, b):
            tolerance = self.atol + self.rtol * small + _NEAR_ZERO * abs(self.end - self.start)
            return math.log2(abs(a - b) / tolerance)
        tolerance = max(self.atol / small + self.rtol, _FINEST)
        return math.log2(max(math.log(large) - math.log(small), _FINEST / 8) / math.log1p(min(tolerance, 1e300)))

    def _gaps(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """From the furthest proved value to the next one, and from the one before the nearest refuted value to that."""
        near = self.start if self.proved is None else self.proved
        far = self.end if self.refuted is None else self.refuted
        between = [value for value in self.undecided if value != self.start]
        return (near, [*between, far][0]), ([near, *between][-1], far)

    def _with(self, *verdicts: Verdict) -> list[float]:
        found = (value for value, verdict in self.verdicts.items() if verdict in verdicts)
        return sorted(found, reverse=self.end < self.start)


def _one_sign(a: float, b: float) -> bool:
    return min(a, b) > 0 or max(a, b) < 0


def _between(a: float, b: float) -> float:
    """A short decimal near the middle, which is the geometric one where there is one, as the tolerance is relative."""
    middle = math.copysign(math.sqrt(abs(a)) * math.sqrt(abs(b)), a) if _one_sign(a, b) else a / 2 + b / 2
    leeway = _LEEWAY * min(abs(middle - a), abs(middle - b))
    shortened = (float(f"{middle:.{digits}e}") for digits in range(17))
    return next(value for value in shortened if abs(value - middle) <= leeway)
