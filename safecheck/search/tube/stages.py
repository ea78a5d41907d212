"""The loops of all segments as stacked arrays, with the linear flows forward and backward in time.

Shapes are in N segments, k ellipsoids, m inputs and n states. A segment with fewer inputs is padded with zeros.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from safecheck.search.tube.linear import Array, Lyapunov, Piece, outer_sum, squares

_MARGIN = 1e-8  # The room in each inequality, relative to the states' sizes. Its root is lost from each margin.
_ROUNDING = 1e-12  # More room, relative to the fastest rate.
_FLOOR = 1e-6  # No state counts as smaller than this part of its largest size.


class Culprit(NamedTuple):
    """What widens a tube most: an input of the loop on some piece, or with None, the range of the noise."""

    piece: Piece
    input: int | None


class Diverged(Exception):
    """No ellipsoid holds the loop."""

    def __init__(self, culprit: Culprit | None = None) -> None:
        super().__init__()
        self.culprit = culprit


class Stages:
    """With `at_rest` there is one segment, on which the ellipsoids are constant. `start` holds the start's vectors.

    `scatter` (n, n) is the covariance of a normal start.
    `sizes` (N, n, n) is a rough covariance under all that moves the states. It sets the units.
    """

    def __init__(self, pieces: Sequence[Piece], start: Array, scatter: Array, at_rest: bool) -> None:
        self.pieces, self.scatter, self.at_rest = pieces, scatter, at_rest
        lengths = np.array([piece.length for piece in pieces])
        self.steps = np.full(1, np.inf) if at_rest else lengths  # (N,)
        self.matrices = np.array([piece.matrix for piece in pieces])[:, None]  # (N, 1, n, n)
        self.columns = padded([piece.columns for piece in pieces])[:, None]  # (N, 1, m, n)
        self.signals = padded([piece.signals for piece in pieces])[:, None]  # (N, 1, m, n)
        self.sector = self.signals.any(axis=-1)  # (N, 1, m)
        rates = np.linalg.eigvals(self.matrices[:, 0])
        slowest, fastest = -rates.real.max(axis=1), np.abs(rates).max(axis=1)
        if (2 * slowest + 1 / self.steps <= 0).any():
            raise Diverged
        # (N, 1, 1, 1): the rate at which the past is forgotten, or at which it grows longer.
        self.paces = np.maximum(slowest, 0 if at_rest else 1 / lengths.cumsum())[:, None, None, None]
        scales = np.ones((len(pieces), start.shape[1]))
        self._solvers = list(map(Lyapunov, self.matrices[:, 0], self.steps, scales))
        sizes = self._rough_covariance(start)
        scales = np.sqrt(np.abs(np.einsum("kii->ki", sizes)))
        widest = scales.max(axis=0)
        # A state that nothing moves has no size of its own.
        scales = np.maximum(scales, _FLOOR * np.where(widest > 1e-12 * widest.max(), widest, widest.max() or 1))
        self._solvers = list(map(Lyapunov, self.matrices[:, 0], self.steps, scales))
        self.units = (scales[:, :, None] * scales[:, None])[:, None]  # (N, 1, n, n)
        diagonal = self.units * np.eye(start.shape[1])
        self.sizes = sizes + _FLOOR * diagonal[:, 0]
        self.margins = diagonal * (_MARGIN * self.paces + _ROUNDING * fastest[:, None, None, None])
        self.least = diagonal[0] * _MARGIN * self.paces[0] / (self.paces[0] + fastest[0])  # A start of no size.

    def forward(self, first: Array, forcing: Array) -> Array:
        """(N + 1, k, n, n): implicit Euler steps of dM/dt = A M + M A' + forcing. At rest, `first` plays no part."""
        found = [first]
        for solve, step, own in zip(self._solvers, self.steps, forcing, strict=True):
            found.append(solve(own + found[-1] / step))
        return np.array(found[1:] * 2 if self.at_rest else found)

    def backward(self, costs: Array) -> Array:
        """(N, k, n, n): the adjoint, which tells what more forcing on each segment adds to the costs."""
        found, later = [], 0 * costs[0]
        for solve, step, own in zip(self._solvers[::-1], self.steps[::-1], costs[::-1], strict=True):
            found.append(solve(own + later, adjoint=True))
            later = found[-1] / step
        return np.array(found[::-1])

    def _rough_covariance(self, start: Array) -> Array:
        first = (start.T @ start + self.scatter)[None]
        noise = np.array([sum((own.T @ own for own in piece.noise), 0 * first) for piece in self.pieces])
        noise += first * self.paces * self.at_rest
        sizes = 0 * noise
        for _ in range(3):  # A remainder may move a state that drives another remainder.
            means = np.where(self.sector, squares(self.signals, sizes), 1)
            sizes = self.forward(first, noise + outer_sum(self.columns, means) / self.paces)[1:]
        if not np.isfinite(sizes).all():
            raise Diverged
        return sizes[:, 0]


def padded(arrays: Sequence[Array]) -> Array:
    stack = np.zeros((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]))
    for row, own in zip(stack, arrays, strict=True):
        row[: len(own)] = own
    return stack
