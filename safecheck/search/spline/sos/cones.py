"""Cones of sums of squares on the unit box, in Chebyshev polynomials."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.linalg

from safecheck.proof.spline.data import Basis
from safecheck.search.spline.mesh.degrees import Degrees, bits
from safecheck.solvers.program import Cone, Floats, Indices

_CANDIDATES_EACH, _LEAST_CANDIDATES = 4, 1000  # More points to pick nodes from condition better, and take longer.
_MOST_BY_QR = 600  # Pivoted QR picks better nodes than LU, but is too slow for more.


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
    """A cone whose head has the Chebyshev coefficients of a polynomial, and what its bases stand for."""

    cone: Cone
    blocks: tuple[Block, ...]


@lru_cache(maxsize=256)
def squares_cone(degrees: Degrees) -> SquaresCone:
    """The polynomials `s_0 + sum_k (1 - u_k^2) s_k` of the given even degrees, each s a sum of squares.

    A symmetric one needs only squares of polynomials that have one parity each, so its Gram matrices fall apart.
    Each clique has squares of its own.
    """
    used = [k for k, cap in enumerate(degrees.caps) if cap] or [0]
    if len(used) < len(degrees.caps):
        return _embedded(degrees, used)
    nodes = _nodes(degrees)
    sampling = _sampled(degrees.array, nodes)
    sums: list[tuple[int | None, Degrees]] = []
    for half in (member.halved().whole for member in degrees.members):
        sums += [(None, half), *((k, half.lowered((k,), 1)) for k, cap in enumerate(half.caps) if cap and half.total)]
    bases, blocks = [], []
    for axis, squared in sums:
        weight = 1.0 if axis is None else np.sqrt(1 - nodes[:, [axis]] ** 2)
        parities, conversions = np.array([degrees.parity(e) for e in squared.basis]), []
        for members in (parities == parity for parity in np.unique(parities)):
            orthonormal, triangle = np.linalg.qr(weight * _sampled(squared.array[members], nodes))
            bases.append(orthonormal)
            conversions.append(np.eye(len(members))[:, members] @ np.linalg.inv(triangle))
        blocks.append(Block(squared.basis, axis, tuple(conversions)))
    mean = np.linalg.solve(sampling.T, np.eye(1, len(nodes))[0])  # Picks the constant Chebyshev coefficient.
    return SquaresCone(Cone(tuple(bases), mean, sampling), tuple(blocks))


def _embedded(degrees: Degrees, used: list[int]) -> SquaresCone:
    """Faces along different axes share one cone, so that the solver can batch them."""
    even, cliques = (
        [bits(i for i, k in enumerate(used) if axes >> k & 1) for axes in sets]
        for sets in (degrees.even, degrees.cliques)
    )
    largest = tuple(sorted({own for own in cliques if not any(own | other == other != own for other in cliques)}))
    plain = squares_cone(Degrees(tuple(degrees.caps[k] for k in used), degrees.total, (), largest).even_along(even))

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
    count, most = degrees.size, max(_CANDIDATES_EACH * degrees.size, _LEAST_CANDIDATES)
    if math.prod(sides) <= most:
        grid = np.indices(sides).reshape(len(sides), -1).T
    else:
        grid = np.random.default_rng(0).integers(0, sides, (most, len(sides)))
    points = np.cos(np.pi * (grid + 0.5) / sides)
    values = _sampled(degrees.array, points)
    if count <= _MOST_BY_QR:
        return points[scipy.linalg.qr(values.T, mode="r", pivoting=True)[1][:count]]
    return points[np.argsort(scipy.linalg.lu(values, p_indices=True)[0])[:count]]
