"""The checker's loop in floating point, and the linear algebra of the search. Matrices may be stacked in front."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from safecheck.numeric import evaluate_all
from safecheck.proof.tube.forms import Vector
from safecheck.proof.tube.loop import Loop, Output, Plant

Array = NDArray[np.float64]

TINY = 1e-300  # Added to a divisor that may be 0.

_LEAST_WEIGHT = 1e-12
_MOST_FOR_OPERATOR = 8  # Up to this many states, one product with an n^2 by n^2 matrix is quicker than doubling.
_DOUBLINGS = 40  # Enough for rates that differ by a factor of 1e20.
_NEGLIGIBLE = 1e-9  # The size of a power at which the rest of a Lyapunov series is lost in rounding.


class Wall(NamedTuple):
    """An `Output` as the ends of its nominal value, and the sizes (rows,) of its linear part and its remainders."""

    low: float
    high: float
    linear: Array
    sizes: Array


@dataclass(frozen=True)
class Piece:
    """The loop on a segment, for n states, m inputs and r rows."""

    loop: Loop
    length: float
    matrix: Array  # (n, n)
    columns: Array  # (m, n)
    signals: Array  # (m, n): the row of each sector remainder, and 0 for a bounded one.
    noise: list[Array]  # (vectors, n) for each column.
    rows: Array  # (r, n)
    walls: list[Wall]


def piece_of(loop: Loop, length: float) -> Piece:
    size = len(loop.matrix)
    rows = floats(loop.rows, size)
    signals = np.vstack([rows, np.zeros(size)])[[-1 if own.row is None else own.row for own in loop.inputs]]
    columns = floats([own.column for own in loop.inputs], size)
    noise = [floats(vectors, size) for vectors in loop.noise]
    walls = [_wall(output, len(rows)) for output in loop.walls.values()]
    return Piece(loop, length, floats(loop.matrix, size), columns, signals, noise, rows, walls)


def scatter_of(plant: Plant) -> Array:
    """(n, n): the covariance of the normal start."""
    return np.diag(np.array(evaluate_all(plant.scatter), dtype=float) ** 2)


def _wall(output: Output, count: int) -> Wall:
    parts = (np.array([abs(float(own.get(row, 0))) for row in range(count)]) for own in (output.linear, output.sizes))
    return Wall(float(output.nominal.low), float(output.nominal.high), *parts)


def floats(vectors: Sequence[Vector], size: int) -> Array:
    return np.array([[float(entry) if entry else 0.0 for entry in own] for own in vectors]).reshape(-1, size)


def rational(value: float | Fraction) -> fmpq:
    return fmpq(*(value if isinstance(value, Fraction) else float(value)).as_integer_ratio())


def vector(values: Array) -> Vector:
    return tuple(map(rational, values))


def shortened(values: Array | float) -> Array:
    """Rounded to 20 bits, which keeps the certificate small."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * 2.0**20), exponents - 20)


def squares(rows: Array, matrices: Array) -> Array:
    """|row M row'| for each of the rows (..., r, n) and each matrix (..., n, n), as (..., r)."""
    return np.abs(np.einsum("...i,...i->...", rows @ matrices, rows))


def outer_sum(rows: Array, weights: Array) -> Array:
    """The sum of weight * row' row over rows (..., r, n), for weights (..., r)."""
    return (rows.mT * weights[..., None, :]) @ rows


def cover_weights(vectors: Array, adjoint: Array) -> Array:
    """The weights for which `cover` has the least trace with `adjoint`."""
    sizes = np.sqrt(squares(vectors, adjoint))
    return shortened(sizes / (sizes.sum(axis=-1, keepdims=True) + TINY) + _LEAST_WEIGHT)


def cover(vectors: Array, weights: Array) -> Array:
    return outer_sum(vectors, weights.sum(axis=-1, keepdims=True) / weights)


class Lyapunov:
    """Solves A X + X A' - X/step + F = 0 for many F: a step of the implicit Euler method, or rest if `step` is inf.

    It sums the series of the Cayley transform by doubling, in units of `scales`. A - 1/(2 step) must be stable.
    """

    def __init__(self, matrix: Array, step: float, scales: Array) -> None:
        size = len(matrix)
        shifted = matrix * scales / scales[:, None] - np.eye(size) / (2 * step)
        shift = np.exp(np.linalg.slogdet(shifted)[1] / size)  # The geometric mean of the rates makes it shortest.
        inverse = np.linalg.inv(shift * np.eye(size) - shifted)
        factors = [inverse * np.sqrt(2 * shift), 2 * shift * inverse - np.eye(size)]
        while len(factors) < _DOUBLINGS and np.abs(factors[-1]).max() > _NEGLIGIBLE:
            factors.append(factors[-1] @ factors[-1])
        self._factors = [factor * scales[:, None] / scales for factor in factors[:-1]]
        self._operator = None
        if size <= _MOST_FOR_OPERATOR:
            self._operator = self(np.eye(size**2).reshape(-1, size, size)).reshape(size**2, -1)

    def __call__(self, forcing: Array, adjoint: bool = False) -> Array:
        """With `adjoint`, A' takes the place of A."""
        if self._operator is not None:
            operator = self._operator.T if adjoint else self._operator
            return (forcing.reshape(-1, len(operator)) @ operator).reshape(forcing.shape)
        first, *powers = (factor.T for factor in self._factors) if adjoint else self._factors
        total = first @ forcing @ first.T
        for power in powers:
            total += power @ total @ power.T
        return (total + total.mT) / 2
