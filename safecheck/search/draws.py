"""Random starts in floating point, for steering searches."""

import itertools
from functools import lru_cache

import numpy as np
import scipy  # It loads `special` on first use, so only normal draws pay for that.
from numpy.polynomial import chebyshev, legendre

from safecheck.model.spans import Draw, Normal
from safecheck.numeric import evaluate
from safecheck.solvers.program import Floats

_NODES = legendre.leggauss(64)  # Enough for a whole bell times a polynomial of the highest degree in use.
_NEGLIGIBLE = 60  # In squared standard deviations: the density is then 1e-13 of its greatest on the interval.


@lru_cache(maxsize=2**12)
def gauss_rule(draw: Draw, low: float, high: float, count: int = len(_NODES[0])) -> tuple[Floats, Floats]:
    """Points of an interval, and weights that add up to the chance of a draw there: each (count,)."""
    first, last = float(evaluate(draw.low)), float(evaluate(draw.high))
    if isinstance(draw, Normal):
        sd = float(evaluate(draw.sd))
        a, b = (low - first) / sd, (high - first) / sd
        chance = np.diff(scipy.special.ndtr([-b, -a] if a > 0 else [a, b]))[0]
        nearest = min(max(0.0, a), b)
        a, b = max(a, -(reach := np.sqrt(nearest**2 + _NEGLIGIBLE))), min(b, reach)
        weights = _NODES[1] * np.exp((nearest**2 - ((a + b) / 2 + (b - a) / 2 * _NODES[0]) ** 2) / 2)
        low, high = first + sd * a, first + sd * b
    else:
        low, high = np.clip([first, last], low, high)
        chance, weights = (high - low) / (last - first), _NODES[1]
    nodes = _NODES[0]
    if count < len(nodes):  # Golub and Welsch's method, on the orthogonal polynomials of the finer rule.
        basis = np.linalg.qr(np.sqrt(weights)[:, None] * chebyshev.chebvander(nodes, count - 1))[0]
        nodes, vectors = np.linalg.eigh(basis.T * nodes @ basis)
        weights = vectors[0] ** 2
    return (low + high) / 2 + (high - low) / 2 * nodes, chance * weights / weights.sum()


def quantiles(draw: Draw, chances: Floats) -> Floats:
    """The values below which a draw lies with these chances."""
    low, high = evaluate(draw.low), evaluate(draw.high)
    step = evaluate(draw.sd) * scipy.special.ndtri(chances) if isinstance(draw, Normal) else (high - low) * chances
    return np.asarray(low + step, dtype=float)


def bulk(draw: Draw, chance: float) -> tuple[float, float]:
    """An interval that a draw misses with at most this chance on each side."""
    if not isinstance(draw, Normal):
        return float(evaluate(draw.low)), float(evaluate(draw.high))
    low = float(quantiles(draw, np.array(chance)))
    return low, 2 * float(evaluate(draw.low)) - low


def line_rule(draw: Draw, knots: Floats) -> tuple[Floats, Floats]:
    """Points and weights for a whole draw, in which those beyond the knots count as at the first or the last."""
    low, high = bulk(draw, 1e-300)
    ends = [min(low, knots[0]), *knots, max(high, knots[-1])]
    rules = (gauss_rule(draw, a, b) for a, b in itertools.pairwise(ends) if a < b)
    points, weights = map(np.concatenate, zip(*rules, strict=True))
    return points.clip(knots[0], knots[-1]), weights
