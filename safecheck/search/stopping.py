"""When an interval is good enough."""

import math
from dataclasses import dataclass
from fractions import Fraction

from safecheck.model.quantities import Claim
from safecheck.numeric import evaluate
from safecheck.proof.deciding import decide

_CLAIM_SHARE = 0.01  # The width to plan for while it is unknown how close a claim is.


@dataclass(frozen=True)
class StoppingRule:
    """To decide every claim; or, with none, to reach the tolerances."""

    rtol: float
    atol: float
    claims: tuple[Claim, ...] = ()

    def met(self, lower: Fraction, upper: Fraction | None) -> bool:
        if self.claims:
            return not self._undecided(lower, upper)
        if upper is None:
            return False
        # A hair to spare, so that the tolerance still holds once the ends are rounded outward to floats.
        spare = 0 if lower == upper else abs(upper) / 2**50
        return upper - lower + spare <= Fraction(self.atol) + Fraction(self.rtol) * max(abs(lower), abs(upper))

    def first_width(self, magnitude: float) -> float:
        """The width to plan for, given only the rough size of the value."""
        return magnitude * _CLAIM_SHARE if self.claims else self.width(magnitude, magnitude)

    def width(self, lower: float, upper: float) -> float:
        """The width to aim for, given a finite interval that holds the value."""
        if not self.claims:
            return self.atol + self.rtol * (lower + upper) / 2
        thresholds = [float(evaluate(c.threshold)) for c in self._undecided(Fraction(lower), Fraction(upper))]
        distance = min((abs(threshold - (lower + upper) / 2) for threshold in thresholds), default=math.inf)
        return min(max(1.5 * distance, (upper - lower) / 10), (upper - lower) / 2)

    def _undecided(self, lower: Fraction, upper: Fraction | None) -> list[Claim]:
        return [claim for claim in self.claims if decide(claim, lower, upper) is None]
