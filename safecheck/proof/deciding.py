"""Whether an exact interval decides a claim."""

from fractions import Fraction

from safecheck.model.algebra.balls import constant_range
from safecheck.model.quantities import Claim


def decide(claim: Claim, lower: Fraction, upper: Fraction | None) -> bool | None:
    """True if the claim holds for every value from `lower` to `upper`, False if for none, else None.

    An `upper` of None is infinity.
    """
    low, high = constant_range(claim.threshold)
    if claim.relation in ("<=", ">"):
        below, above = upper is not None and upper <= low, lower > high
    else:
        below, above = upper is not None and upper < low, lower >= high
    if below == above:
        return None
    return below == (claim.relation in ("<=", "<"))
