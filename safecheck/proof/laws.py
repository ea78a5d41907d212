"""The moments of a random start over an interval, in ball arithmetic (lemma S3)."""

from fractions import Fraction
from functools import lru_cache

from flint import arb, ctx

from safecheck.model.algebra.balls import ball, to_ball
from safecheck.model.spans import Draw, Normal
from safecheck.proof.enclosures.polynomials import Interval

# Any precision is sound. The recurrence loses bits at each step, so it runs again until the balls are this narrow.
_PRECISIONS, _ACCURATE_BITS = (256, 1024, 4096), 128


@lru_cache(maxsize=2**13)
def moments(draw: Draw, part: Interval, whole: Interval, degree: int) -> list[arb]:
    """E[u^k; the draw lies in `part`] for k up to `degree`, where u runs from -1 to 1 across `whole`."""
    centre, radius = (whole[0] + whole[1]) / 2, (whole[1] - whole[0]) / 2
    for precision in _PRECISIONS:
        with ctx.workprec(precision):
            a, b = (to_ball((end - centre) / radius) for end in part)
            low, high = ((ball(end) - to_ball(centre)) / to_ball(radius) for end in (draw.low, draw.high))
            if isinstance(draw, Normal):
                found = _normal(low, ball(draw.sd) / to_ball(radius), a, b, degree)
            else:
                a = a.max(low)
                b = b.min(high).max(a)
                found = [(b**k - a**k) / k / (high - low) for k in range(1, degree + 2)]
        if found[-1].rad() <= abs(found[0].mid()) * arb(2) ** -_ACCURATE_BITS:
            break
    return found


def chance_beyond(draw: Normal, end: Fraction, side: int) -> arb:
    """The chance of a draw above `end` (`side` 1) or below it (-1)."""
    return _tail(side * (to_ball(end) - ball(draw.low)) / ball(draw.sd))


def _normal(mean: arb, sd: arb, a: arb, b: arb, degree: int) -> list[arb]:
    """Integration by parts, since the density f has `sd^2 f'(u) = (mean - u) f(u)`."""
    first, last = (a - mean) / sd, (b - mean) / sd
    found = [_tail(first) - _tail(last) if first > 0 else _tail(-last) - _tail(-first)]
    at_a, at_b = (sd * (-z * z / 2).exp() / (2 * arb.pi()).sqrt() for z in (first, last))
    for k in range(degree):
        found.append(mean * found[k] + k * sd * sd * found[k - 1] + at_a - at_b)
        at_a, at_b = at_a * a, at_b * b
    return found


def _tail(z: arb) -> arb:
    return (z / arb(2).sqrt()).erfc() / 2
