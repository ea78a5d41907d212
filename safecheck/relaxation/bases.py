"""Sets of Chebyshev polynomials, and the sum-of-squares cones on the unit box that they span."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import scipy.linalg

from safecheck.certificate.proof import Basis
from safecheck.solvers.program import Cone, Floats, Indices


@dataclass(frozen=True)
class Degrees:
    """The exponents with at most `caps[k]` along axis k and at most `total` in all.

    Each of `even` is a set of axes, as bits, along which they add up to an even number. Reversing those axes keeps
    the polynomials as they are.
    """

    caps: tuple[int, ...]
    total: int
    even: tuple[int, ...] = ()

    @property
    def basis(self) -> Basis:
        return _basis(self)

    @property
    def array(self) -> Indices:
        return np.array(self.basis, dtype=np.intp)

    @property
    def whole(self) -> "Degrees":
        return replace(self, even=())

    @property
    def size(self) -> int:
        """The number of exponents, counted without listing them."""
        return _class_sizes(self)[0]

    @property
    def class_sizes(self) -> list[int]:
        """How many exponents of the whole there are of each parity."""
        return list(_class_sizes(self).values())

    def parity(self, exponents: tuple[int, ...]) -> int:
        """A bit for each of `even`, set if reversing its axes changes the sign."""
        odd = sum(1 << k for k, degree in enumerate(exponents) if degree % 2)
        return sum(((odd & flips).bit_count() % 2) << i for i, flips in enumerate(self.even))

    def even_along(self, flips: Iterable[int]) -> "Degrees":
        """With the fewest sets of axes that say the same, in a standard form."""
        used = sum(1 << k for k, cap in enumerate(self.caps) if cap)
        rows: list[int] = []
        for row in (axes & used for axes in flips):
            for other in rows:
                row = min(row, row ^ other)
            if row:
                rows = [*(min(other, other ^ row) for other in rows), row]
        return replace(self, even=tuple(sorted(rows)))

    def without(self, axes: set[int]) -> "Degrees":
        caps = tuple(0 if k in axes else cap for k, cap in enumerate(self.caps))
        return replace(self, caps=caps).even_along(self.even)

    def lowered(self, axes: tuple[int, ...], by: int) -> "Degrees":
        caps = tuple(max(0, cap - by) if k in axes else cap for k, cap in enumerate(self.caps))
        return replace(self, caps=caps, total=max(0, self.total - by))

    def halved(self) -> "Degrees":
        return replace(self, caps=tuple(cap // 2 for cap in self.caps), total=self.total // 2)


@cache
def _basis(degrees: Degrees) -> Basis:
    found: list[tuple[int, ...]] = [()]
    for cap in degrees.caps:
        found = [(*e, d) for e in found for d in range(min(cap, degrees.total - sum(e)) + 1)]
    return tuple(sorted((e for e in found if not degrees.parity(e)), key=sum))


@cache
def _class_sizes(degrees: Degrees) -> Counter[int]:
    counts = Counter({(0, 0): 1})
    for k, cap in enumerate(degrees.caps):
        change, before, counts = degrees.parity((0,) * k + (1,)), counts, Counter()
        for (total, parity), count in before.items():
            for d in range(min(cap, degrees.total - total) + 1):
                counts[total + d, parity ^ change * (d % 2)] += count
    sizes: Counter[int] = Counter()
    for (_, parity), count in counts.items():
        sizes[parity] += count
    return sizes


@dataclass(frozen=True, eq=False)
class Block:
    """One sum of squares, weighted by `1 - u^2` along `axis` if any.

    It takes one of the cone's bases for each parity: the Chebyshev polynomials times one of `conversions`.
    """

    basis: Basis
    axis: int | None
    conversions: tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class SquaresCone:
    """`sampling` takes the Chebyshev coefficients of a polynomial to its values at the cone's nodes."""

    cone: Cone
    blocks: tuple[Block, ...]
    sampling: Floats


@lru_cache(maxsize=256)
def squares_cone(degrees: Degrees) -> SquaresCone:
    """The polynomials `s_0 + sum_k (1 - u_k^2) s_k` of the given even degrees, each s a sum of squares.

    A symmetric one needs only squares of polynomials that have one parity each, so its Gram matrices fall apart.
    """
    used = [k for k, cap in enumerate(degrees.caps) if cap] or [0]
    if len(used) < len(degrees.caps):
        return _embedded(degrees, used)
    nodes = _nodes(degrees)
    sampling = _sampled(degrees.array, nodes)
    half = degrees.halved().whole
    weighted = [(k, half.lowered((k,), 1)) for k, cap in enumerate(half.caps) if cap and half.total]
    bases, blocks = [], []
    for axis, squared in [(None, half), *weighted]:
        weight = 1.0 if axis is None else np.sqrt(1 - nodes[:, [axis]] ** 2)
        parities, conversions = np.array([degrees.parity(e) for e in squared.basis]), []
        for members in (parities == parity for parity in np.unique(parities)):
            orthonormal, triangle = np.linalg.qr(weight * _sampled(squared.array[members], nodes))
            bases.append(orthonormal)
            conversions.append(np.eye(len(members))[:, members] @ np.linalg.inv(triangle))
        blocks.append(Block(squared.basis, axis, tuple(conversions)))
    mean = np.linalg.solve(sampling.T, np.eye(1, len(nodes))[0])  # Picks the constant Chebyshev coefficient.
    return SquaresCone(Cone(tuple(bases), mean), tuple(blocks), sampling)


def _embedded(degrees: Degrees, used: list[int]) -> SquaresCone:
    """Faces along different axes share one cone, so that the solver can batch them."""
    even = (sum((flips >> k & 1) << i for i, k in enumerate(used)) for flips in degrees.even)
    plain = squares_cone(Degrees(tuple(degrees.caps[k] for k in used), degrees.total).even_along(even))

    def spread(exponents: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(exponents[used.index(k)] if k in used else 0 for k in range(len(degrees.caps)))

    blocks = (
        Block(tuple(map(spread, b.basis)), None if b.axis is None else used[b.axis], b.conversions)
        for b in plain.blocks
    )
    return replace(plain, blocks=tuple(blocks))


def _sampled(exponents: Indices, points: Floats) -> Floats:
    values = np.ones((len(points), len(exponents)))
    for k, angles in enumerate(np.arccos(points).T):
        values *= np.cos(angles[:, None] * np.arange(exponents[:, k].max() + 1))[:, exponents[:, k]]
    return values


def _nodes(degrees: Degrees) -> Floats:
    """Points at which interpolation is well conditioned, picked greedily from a Chebyshev grid."""
    sides = [min(cap, degrees.total) + 1 for cap in degrees.caps]
    count, most = degrees.size, max(4 * degrees.size, 1000)
    if math.prod(sides) <= most:
        grid = np.indices(sides).reshape(len(sides), -1).T
    else:
        grid = np.random.default_rng(0).integers(0, sides, (most, len(sides)))
    points = np.cos(np.pi * (grid + 0.5) / sides)
    values = _sampled(degrees.array, points)
    if count <= 600:
        return points[scipy.linalg.qr(values.T, mode="r", pivoting=True)[1][:count]]
    return points[np.argsort(scipy.linalg.lu(values, p_indices=True)[0])[:count]]
