"""Sets of exponents: which products of Chebyshev polynomials a polynomial may hold."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from safecheck.proof.spline.data import Basis
from safecheck.solvers.program import Indices


@dataclass(frozen=True)
class Degrees:
    """The exponents with at most `caps[k]` along axis k and at most `total` in all.

    Sets of axes are given as bits. Along each of `even` the exponents add up to an even number, so reversing those axes
    changes no polynomial. If there are `cliques`, each product keeps to the axes of one.
    """

    caps: tuple[int, ...]
    total: int
    even: tuple[int, ...] = ()
    cliques: tuple[int, ...] = ()

    @property
    def basis(self) -> Basis:
        return _basis(self)

    @property
    def array(self) -> Indices:
        return np.array(self.basis, dtype=np.intp)

    @property
    def size(self) -> int:
        """The number of exponents, counted without listing them."""
        return _size(self)

    @property
    def whole(self) -> Degrees:
        """With every parity."""
        return replace(self, even=())

    @property
    def members(self) -> list[Degrees]:
        """The sets without cliques of which this one is the union."""
        return list(dict.fromkeys(map(self._within, self.cliques))) or [self]

    def parity(self, exponents: tuple[int, ...]) -> int:
        """A bit for each of `even`, set if reversing its axes changes the sign."""
        odd = bits(k for k, degree in enumerate(exponents) if degree % 2)
        return bits(i for i, flips in enumerate(self.even) if (odd & flips).bit_count() % 2)

    def even_along(self, flips: Iterable[int]) -> Degrees:
        """With the fewest sets of axes that say the same, in a standard form."""
        used = bits(k for k, cap in enumerate(self.caps) if cap)
        rows: list[int] = []
        for row in (axes & used for axes in flips):
            for other in rows:
                row = min(row, row ^ other)
            if row:
                rows = [*(min(other, other ^ row) for other in rows), row]
        return replace(self, even=tuple(sorted(rows)))

    def without(self, axes: set[int]) -> Degrees:
        caps = tuple(0 if k in axes else cap for k, cap in enumerate(self.caps))
        return replace(self, caps=caps).even_along(self.even)

    def lowered(self, axes: tuple[int, ...], by: int) -> Degrees:
        """Room for a factor of degree `by` in these axes."""
        caps = tuple(max(0, cap - by) if k in axes else cap for k, cap in enumerate(self.caps))
        cliques = tuple(clique for clique in self.cliques if not bits(axes) & ~clique) or self.cliques
        return Degrees(caps, max(0, self.total - by), self.even, cliques)

    def halved(self) -> Degrees:
        return replace(self, caps=tuple(cap // 2 for cap in self.caps), total=self.total // 2)

    def _within(self, clique: int) -> Degrees:
        return Degrees(tuple(cap * (clique >> k & 1) for k, cap in enumerate(self.caps)), self.total, self.even)


def bits(axes: Iterable[int]) -> int:
    return sum(1 << k for k in axes)


@cache
def _basis(degrees: Degrees) -> Basis:
    if degrees.cliques:
        return tuple(sorted({e for member in degrees.members for e in member.basis}, key=lambda e: (sum(e), e)))
    found: list[tuple[int, ...]] = [()]
    for cap in degrees.caps:
        found = [(*e, d) for e in found for d in range(min(cap, degrees.total - sum(e)) + 1)]
    return tuple(sorted((e for e in found if not degrees.parity(e)), key=sum))


@cache
def _size(degrees: Degrees) -> int:
    if degrees.cliques:  # Inclusion and exclusion.
        signs: Counter[int] = Counter()
        for clique in degrees.cliques:
            for other, sign in list(signs.items()):
                signs[other & clique] -= sign
            signs[clique] += 1
        return sum(sign * degrees._within(clique).size for clique, sign in signs.items() if sign)
    counts = Counter({(0, 0): 1})
    for k, cap in enumerate(degrees.caps):
        change, before, counts = degrees.parity((0,) * k + (1,)), counts, Counter()
        open_bits = bits(i for i, flips in enumerate(degrees.even) if flips >> (k + 1))  # The others must be even now.
        for (total, parity), count in before.items():
            for d in range(min(cap, degrees.total - total) + 1):
                if not (new := parity ^ change * (d % 2)) & ~open_bits:
                    counts[total + d, new] += count
    return counts.total()
