"""Confidence intervals from sums. `risk` is the probability of missing the true value, half of it on each side."""

import math

import numpy as np
from scipy.special import betainccinv, betaincinv, stdtrit

from safecheck.simulation.tallies import Tally

_STAKES = np.array([*(2.0**-k for k in range(1, 24)), 0.75, 0.9, 0.99])


def binomial(least: float, most: float, paths: int, risk: float) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval, if between `least` and `most` paths were hits."""
    low = betaincinv(least, paths - least + 1, risk / 2) if least > 0 else 0.0
    high = betainccinv(most + 1, paths - most, risk / 2) if most < paths else 1.0
    return float(low), float(high)


def student(tally: Tally, ceiling: float, risk: float) -> tuple[float, float]:
    """Student's interval for a mean in [0, ceiling], widened for skewness and for outcomes too rare to be seen."""
    if tally.paths < 2:
        return 0.0, ceiling
    quantile = float(stdtrit(tally.paths - 1, 1 - risk / 2))
    unseen = min(-math.log(risk / 2) / tally.paths, 1.0)

    def margin(sums: np.ndarray, side: int, room: float) -> float:
        mean, stderr = tally.mean(sums), tally.stderr(sums)
        if not math.isfinite(sums[2]):
            return math.inf
        variance = stderr**2 * tally.paths
        third = sums[2] / tally.paths - 3 * mean * variance - mean**3
        # The first Cornish-Fisher term. A variance at the level of rounding error has no skewness to speak of.
        shift = third / variance * (2 * quantile**2 + 1) / (6 * tally.paths) if variance > 1e-8 * mean**2 else 0.0
        return max(quantile * stderr + max(side * float(shift), 0.0), unseen * room)

    least, most = tally.mean(tally.least), tally.mean(tally.most)
    low = least - margin(tally.least, -1, least) if math.isfinite(least) else 0.0
    high = most + margin(tally.most, 1, min(ceiling - most, most)) if math.isfinite(most) else math.inf
    return max(low, 0.0), min(high, ceiling)


def distribution_free(tally: Tally, ceiling: float, risk: float) -> tuple[float, float]:
    """An interval for the mean of any distribution on [0, ceiling], for any number of paths. `ceiling` may be inf."""
    low = _lowest_mean(float(tally.least[0]), float(tally.least[1]), tally.paths, risk / 2)
    if not 0 < ceiling < 1e150:
        return low, ceiling
    total, squares = float(tally.most[0]) / ceiling, float(tally.most[1]) / ceiling**2
    return low, ceiling * (
        1 - _lowest_mean(tally.paths - total, tally.paths - 2 * total + squares, tally.paths, risk / 2)
    )


def _lowest_mean(total: float, squares: float, paths: int, risk: float) -> float:
    """A lower confidence bound on the mean of values that are not negative, however heavy their tail.

    If m is the true mean and y = value/m - 1, then the product of 1 + stake*y has expectation 1, so by Markov's
    inequality it is rarely large. Its logarithm is at least stake*sum(y) - loss*sum(y^2), a quadratic in 1/m.
    """
    if not 0 < squares < 1e250 or total <= 0:
        return 0.0
    loss = -np.log1p(-_STAKES) - _STAKES
    linear = (_STAKES + 2 * loss) * total
    constant = (_STAKES + loss) * paths + math.log(len(_STAKES) / risk)
    discriminant = linear**2 - 4 * loss * squares * constant
    means = (linear + np.sqrt(np.abs(discriminant))) / (2 * constant)
    return float(np.max(means, where=discriminant >= 0, initial=0.0))
