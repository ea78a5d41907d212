"""A diffusion with one state and one wall, cut off so far out that the cut changes nothing."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction

import numpy as np

from safecheck.references.diffusion import Coefficient, Diffusion
from safecheck.references.process import LOW, NoReference, Process, Real, Reference, Transform, gaps

_DEPTHS = (36.0, 50.0)  # Powers of e by which the scale density changes up to each cut. The two results are compared.
_SCAN = np.r_[np.linspace(-1, 0, 4096), np.geomspace(1e-6, 1e6, 2**15)]  # Outward, in gaps between start and wall.


class HalfLine(Process):
    """As `Diffusion`, but one of `low` and `high` is None. Far out the drift must hold paths back or carry them off."""

    _inversion = "collocation for one state"

    def __init__(
        self,
        drift: Coefficient,
        sigma: Coefficient,
        start: Real,
        low: Real | None,
        high: Real | None,
        kinks: Sequence[Real] = (),
    ) -> None:
        (self._end, gap), *others = gaps(start, low, high).items()
        if others:
            raise NoReference("a half-line has one end. Use Diffusion for an interval.")
        x = float(start) + float(gap) * _SCAN * (1 if self._end == LOW else -1)
        with np.errstate(all="ignore"):  # The logarithm of the scale density, from 0 at the start.
            middles = (x[1:] + x[:-1]) / 2
            potential = np.r_[0, np.cumsum(-2 * drift(middles) / sigma(middles) ** 2 * np.diff(x))]
            inner, outer = (potential[side] - potential[_SCAN == 0] for side in (_SCAN <= 0, _SCAN > 0))
            self._recurrent = bool(outer[~np.isnan(outer)][-1:].sum() > 0)
            depth = outer - inner.max() if self._recurrent else -outer
        self._cuts = []
        for least in _DEPTHS:
            beyond = np.flatnonzero(depth > least)
            if not len(beyond) or np.any(depth[beyond[0] :] <= least):
                raise NoReference("the drift far from the wall is too weak, or turns, so there is no reference value.")
            cut = float(x[_SCAN > 0][beyond[0]])
            ends = cut if low is None else low, cut if high is None else high
            self._cuts.append(Diffusion(drift, sigma, start, *ends, kinks))

    def _moment(self, order: int) -> Reference:
        if not self._recurrent:
            return Reference.of(float("inf"), "some paths never exit")
        return self._agreed(*(cut.moment(order) for cut in self._cuts))

    def _eventually(self, ends: Collection[str]) -> Reference:
        if self._end not in ends or self._recurrent:
            return Reference.of(Fraction(self._end in ends), "the scale function")
        return self._agreed(*(cut.exit_through(self._end) for cut in self._cuts))

    def _agreed(self, near: Reference, far: Reference) -> Reference:
        return self._best(iter([Reference.of(far.value, far.source, far.error + 2 * abs(far.value - near.value))]))

    def _transforms(self, ends: Collection[str]) -> Iterator[tuple[Transform, int, float]]:
        """The cuts take turns, so that the difference between two resolutions shows their effect too."""
        versions = zip(*(cut._transforms({self._end} & set(ends)) for cut in self._cuts), strict=True)
        return (pair[turn] for pair, turn in zip(versions, itertools.cycle((1, 0))))
