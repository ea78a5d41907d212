"""What a tube certificate holds, and its form in the file. Nothing here is believed until `checker` has passed it."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from safecheck.proof.reading import Tables, each, integer, rational, require

FORMAT = 3
MAX_SEGMENTS = 4096
MAX_ELLIPSOIDS = 256
MAX_NUMBER_BITS = 1200  # Enough for any float. It keeps the exact arithmetic on a hostile file short.

Numbers = tuple[Fraction, ...]


@dataclass(frozen=True)
class Segment:
    """A stretch of time, from the end of the segment before it to `end`.

    The nominal path ends at `point`. At the fraction f of the way it is the straight line plus `bend * f * (1 - f)`.
    `ranks` order the factors of products, `levels` are the half-widths of the guards, and `weights` cover the noise.
    Each is used up in the order in which the checker needs it. `push` is empty, or adds a drift to each noise.
    """

    end: Fraction
    point: Numbers
    bend: Numbers
    ranks: tuple[int, ...]
    levels: Numbers
    weights: Numbers
    push: Numbers = ()


@dataclass(frozen=True)
class Ellipsoid:
    """A symmetric matrix that is linear in time on each segment, and the multipliers of its matrix inequality.

    `matrices` has the lower triangle, row by row, at time 0 and at the end of each segment. For each segment,
    `multipliers` has one number for each sector remainder and `shares` one for each remainder. `weights` cover the
    start box. The covariance leaves the last three empty, and a spread the last two.
    """

    matrices: tuple[Numbers, ...]
    multipliers: tuple[Numbers, ...] = ()
    shares: tuple[Numbers, ...] = ()
    weights: Numbers = ()


@dataclass(frozen=True)
class Tube:
    """A nominal path from `origin`, guards around it, and ellipsoids that bound how far paths stray from it."""

    origin: Numbers
    segments: tuple[Segment, ...]
    covariance: Ellipsoid
    spreads: tuple[Ellipsoid, ...]
    offsets: tuple[Ellipsoid, ...]


def encode(value: Any, tables: Tables) -> Any:
    if isinstance(value, Tube | Segment | Ellipsoid):
        return {key: encode(field, tables) for key, field in vars(value).items()}
    if isinstance(value, tuple):
        return [encode(item, tables) for item in value]
    return str(value) if isinstance(value, Fraction) else value


def decode(data: Any, tables: Tables) -> Tube:
    require(tables["format"] >= FORMAT, f"a tube needs format {FORMAT}")
    integer(len(data["segments"]), 1, MAX_SEGMENTS, "the number of segments")
    for key in ("spreads", "offsets"):
        integer(len(data[key]), 1, MAX_ELLIPSOIDS, f"the number of {key}")
    spreads, offsets = (each(data[key], _ellipsoid) for key in ("spreads", "offsets"))
    segments = each(data["segments"], _segment)
    return Tube(_numbers(data["origin"]), segments, _ellipsoid(data["covariance"]), spreads, offsets)


def _segment(data: Any) -> Segment:
    point, bend, levels, weights, push = (_numbers(data[key]) for key in ("point", "bend", "levels", "weights", "push"))
    ranks = each(data["ranks"], lambda rank: integer(rank, 0, 2**16, "a rank"))
    return Segment(_number(data["end"]), point, bend, ranks, levels, weights, push)


def _ellipsoid(data: Any) -> Ellipsoid:
    matrices, multipliers, shares = (each(data[key], _numbers) for key in ("matrices", "multipliers", "shares"))
    return Ellipsoid(matrices, multipliers, shares, _numbers(data["weights"]))


def _numbers(data: Any) -> Numbers:
    return each(data, _number)


def _number(text: Any) -> Fraction:
    value = rational(text)
    require(
        max(value.numerator.bit_length(), value.denominator.bit_length()) <= MAX_NUMBER_BITS, "a number is too long"
    )
    return value
