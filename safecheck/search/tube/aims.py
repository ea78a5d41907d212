"""What a tube must show for a quantity: that paths stay until some time, or that they have left by then."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from safecheck.model.algebra.balls import constant_range
from safecheck.model.quantities import ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.regions import AllOf, Region
from safecheck.model.sde import Sde
from safecheck.proof.tube.checker import split_by_name
from safecheck.search.tube.forecast import Forecast
from safecheck.search.tube.linear import Array, shortened

_SURE = 10.0  # Standard deviations beyond a wall at which following the path further gains nothing.
_LIKELY_SAFE = (4.4, 3.5)  # A mean exit time is bounded by following the path while it keeps such a margin.


@dataclass(frozen=True)
class Aim:
    """A tube that ends at `end` is to bound the quantity from above (`sign` 1) or below (-1).

    It shows that paths stay in `region`. It may also, or only, show that they are outside `target` when it ends.
    The linearised model expects the bound to rest on a margin of `margin` standard deviations, negative if outside.
    """

    stays: bool  # Whether it bounds the chance of an exit from above.
    sign: int
    end: Fraction
    region: Region
    margin: float
    target: Region | None = None

    @property
    def arrives(self) -> bool:
        return self.target is not None


def time_range(sde: Sde, quantity: Quantity) -> tuple[Fraction, Fraction] | None:
    """Numbers below and above the last time that the quantity depends on, if there is one."""
    limit = quantity.time if isinstance(quantity, ExitBy) else sde.horizon
    return None if limit is None else constant_range(limit)


def aims(forecast: Forecast, quantity: Quantity) -> Iterator[Aim]:
    """The aim that bounds the chance of an exit from above comes first."""
    sde, times = forecast.plant.sde, forecast.times
    limits, margins = time_range(sde, quantity), forecast.margins(sde.safe_set)
    is_whole = limits is not None and forecast.end == float(limits[1])

    def time(index: int) -> Fraction:
        chosen = Fraction(float(shortened(times[max(index, 1)])))
        return chosen if limits is None else limits[0] if times[index] == float(limits[1]) else min(chosen, limits[0])

    def deepest(depths: Array) -> int:
        depths = np.maximum(depths[1:], -_SURE)
        return 1 + int(depths.argmin() if depths.min() < 0 else np.flatnonzero(depths <= depths.min() * (1 + 1e-9))[-1])

    match quantity:
        case ExitBy(_, survival):
            sign, index = -1 if survival else 1, deepest(margins)
            if limits and is_whole:
                yield Aim(True, sign, limits[1], sde.safe_set, margins.min())
            yield Aim(False, -sign, time(index), AllOf(()), margins[index], sde.safe_set)
        case ExitThrough():
            named, others = split_by_name(sde, quantity)
            own, rivals = forecast.margins(named), np.minimum.accumulate(forecast.margins(others))
            if margins[index := deepest(margins)] < -max(_LIKELY_SAFE) or not (limits and is_whole):
                margin = min(own[: index + 1].min(), -margins[index])
                yield Aim(True, 1, time(index), named, margin, sde.safe_set)
            else:
                yield Aim(True, 1, limits[1], named, own.min())
            index = deepest(np.where(rivals > 0, np.maximum(own, -rivals), np.inf))
            if rivals[index] > 0:
                yield Aim(False, -1, time(index), others, max(own[index], -rivals[index]), named)
        case Moment(order):
            nearest = np.minimum.accumulate(margins)
            for index in dict.fromkeys(int(np.flatnonzero(nearest > own).max(initial=0)) for own in _LIKELY_SAFE):
                if index > 0:
                    yield Aim(True, -1, time(index), sde.safe_set, max(nearest[-1], min(_LIKELY_SAFE)))
            if limits:
                outside = np.vectorize(math.erfc)(margins / math.sqrt(2))  # Twice the chance, without importing ndtr.
                index = 1 + int(((float(limits[1]) ** order - times**order) * outside)[1:].argmax())
                yield Aim(False, 1, time(index), AllOf(()), margins[index], sde.safe_set)
