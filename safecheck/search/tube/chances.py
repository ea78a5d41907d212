"""Floating-point estimates of the checker's chances, and the guard levels that give a wanted chance."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from safecheck.model.regions import AllOf, Positive, Region
from safecheck.search.tube.ellipsoids import Ellipsoids
from safecheck.search.tube.linear import TINY, Array, Wall, squares

_STEPS = np.unique(np.round(2 ** np.arange(0, 100, 0.5)))  # The numbers of steps that are tried on a segment.
_MEAN_SIZE = math.sqrt(2 / math.pi)


class Motion(NamedTuple):
    """An output on one segment: its spread, and its mean over a step for each of `_STEPS`."""

    spread: float
    means: Array


class Chances:
    """The estimates for one set of ellipsoids."""

    def __init__(self, ellipsoids: Ellipsoids) -> None:
        self.ellipsoids = ellipsoids
        self.factor = math.e if any(piece.loop.random for piece in ellipsoids.pieces) else 1.0
        families = ellipsoids.covariance, ellipsoids.spreads, ellipsoids.offsets
        self._covariance, self._spreads, self._offsets = (family.matrices for family in families)

    def level(self, index: int, row: Array, chance: float) -> float:
        """The level that either side of a guard on this row reaches with about that chance."""
        spread, means = self._motion(index, row[None], np.ones(1), np.zeros(1))
        return float((means - spread * ndtri(np.minimum(chance / (2 * self.factor * _STEPS), 0.1))).min())

    def pace(self, index: int, row: Array) -> float:
        """The rate at which the row forgets its value, without the remainders; 0 if it does not vary."""
        covariance, moved = self._covariance[index + 1, 0], row @ self.ellipsoids.pieces[index].matrix
        variance = row @ covariance @ row + TINY
        return float(
            row @ self.ellipsoids.noises[index] @ row / variance + np.sqrt(moved @ covariance @ moved / variance)
        )

    @functools.cached_property
    def guards(self) -> float:
        return 2 * sum(
            self._crossing(self._motion(index, piece.rows[[row]], np.ones(1), np.zeros(1)), float(level))
            for index, piece in enumerate(self.ellipsoids.pieces)
            for row, level in piece.loop.levels.items()
        )

    def leaving(self, region: Region) -> float:
        return float(self._leaving(region).sum())

    def _leaving(self, region: Region) -> Array:
        pieces = self.ellipsoids.pieces
        if isinstance(region, Positive):
            number = list(pieces[0].loop.walls).index(region.expr)
            return np.array([self._wall(index, piece.walls[number]) for index, piece in enumerate(pieces)])
        parts = np.reshape([self._leaving(part) for part in region.parts], (-1, len(pieces)))
        return parts.sum(axis=0) if isinstance(region, AllOf) else parts.min(axis=0, initial=1)

    def _wall(self, index: int, wall: Wall) -> float:
        if not len(used := np.flatnonzero(wall.linear + wall.sizes)):
            return float(wall.low <= 0)
        rows = self.ellipsoids.pieces[index].rows[used]
        return self._crossing(self._motion(index, rows, wall.linear[used], wall.sizes[used]), wall.low)

    def _crossing(self, motion: Motion, level: float) -> float:
        return float(min((_STEPS * ndtr((motion.means - level) / motion.spread)).min() * self.factor, 1))

    def _motion(self, index: int, rows: Array, linear: Array, sizes: Array) -> Motion:
        piece, terms = self.ellipsoids.pieces[index], linear + sizes
        spreads, offsets = (
            np.sqrt((np.abs(rows @ own[index : index + 2] @ rows.T) @ terms @ terms).max(axis=0))
            for own in (self._spreads, self._offsets)
        )
        rate = self.ellipsoids.offsets.multipliers.rates[index, offsets.argmin()]
        covariance, step = self._covariance[index : index + 2, 0], piece.length / _STEPS
        usual, speed = (np.sqrt(squares(own, covariance).max(axis=0)) for own in (rows, rows @ piece.matrix))
        rough = np.sqrt(squares(rows, self.ellipsoids.noises[index]))
        rise = (terms + sizes) @ rough * np.sqrt(step) + (terms + sizes) @ speed * step / 2
        return Motion(spreads.min(), offsets.min() * np.sqrt(1 + rate * step) + _MEAN_SIZE * (sizes @ usual + rise))
