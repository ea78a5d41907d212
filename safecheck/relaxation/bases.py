"""Sets of Chebyshev polynomials, and the sum-of-squares cones on the unit box that they span."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import scipy.linalg

from safecheck.certificate.proof import Basis
from safecheck.solvers.program import Cone, Floats, Indices


@dataclass(frozen=True)
class Degrees:
    """The exponents with at most `caps[k]` along axis k and at most `total` in all."""

    caps: tuple[int, ...]
    total: int

    @property
    def basis(self) -> Basis:
        return _basis(self)

    @property
    def array(self) -> Indices:
        return np.array(self.basis, dtype=np.intp)

    @property
    def size(self) -> int:
        """The number of exponents, counted without listing them."""
        counts = [1] + [0] * self.total
        for cap in self.caps:
            counts = [sum(counts[max(0, n - cap) : n + 1]) for n in range(self.total + 1)]
        return sum(counts)

    def without(self, axes: set[int]) -> "Degrees":
        return Degrees(tuple(0 if k in axes else cap for k, cap in enumerate(self.caps)), self.total)

    def lowered(self, axes: tuple[int, ...], by: int) -> "Degrees":
        caps = tuple(max(0, cap - by) if k in axes else cap for k, cap in enumerate(self.caps))
        return Degrees(caps, max(0, self.total - by))


@cache
def _basis(degrees: Degrees) -> Basis:
    found: list[tuple[int, ...]] = [()]
    for cap in degrees.caps:
        found = [(*e, d) for e in found for d in range(min(cap, degrees.total - sum(e)) + 1)]
    return tuple(sorted(found, key=sum))


@dataclass(frozen=True, eq=False)
class Block:
    """One sum of squares, weighted by `1 - u^2` along `axis` if any. The cone's basis is `chebyshev @ conversion`."""

    basis: Basis
    axis: int | None
    conversion: Floats


@dataclass(frozen=True, eq=False)
class SquaresCone:
    """`sampling` takes the Chebyshev coefficients of a polynomial to its values at the cone's nodes."""

    cone: Cone
    blocks: tuple[Block, ...]
    sampling: Floats


@lru_cache(maxsize=256)
def squares_cone(degrees: Degrees) -> SquaresCone:
    """The polynomials `s_0 + sum_k (1 - u_k^2) s_k` of the given even degrees, each s a sum of squares."""
    used = [k for k, cap in enumerate(degrees.caps) if cap] or [0]
    if len(used) < len(degrees.caps):  # Faces along different axes share one cone, so that the solver can batch them.
        plain = squares_cone(Degrees(tuple(degrees.caps[k] for k in used), degrees.total))
        blocks = [
            Block(
                tuple(
                    tuple(dict(zip(used, e, strict=True)).get(k, 0) for k in range(len(degrees.caps))) for e in b.basis
                ),
                None if b.axis is None else used[b.axis],
                b.conversion,
            )
            for b in plain.blocks
        ]
        return SquaresCone(plain.cone, tuple(blocks), plain.sampling)
    nodes = _nodes(degrees)
    sampling = _sampled(degrees.array, nodes)
    half = Degrees(tuple(cap // 2 for cap in degrees.caps), degrees.total // 2)
    weighted = [(k, half.lowered((k,), 1)) for k, cap in enumerate(half.caps) if cap and half.total]
    bases, blocks = [], []
    for axis, squared in [(None, half), *weighted]:
        weight = 1.0 if axis is None else np.sqrt(1 - nodes[:, [axis]] ** 2)
        orthonormal, triangle = np.linalg.qr(weight * _sampled(squared.array, nodes))
        bases.append(orthonormal)
        blocks.append(Block(squared.basis, axis, np.linalg.inv(triangle)))
    mean = np.linalg.solve(sampling.T, np.eye(len(nodes))[0])  # Picks the constant Chebyshev coefficient.
    return SquaresCone(Cone(tuple(bases), mean), tuple(blocks), sampling)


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
