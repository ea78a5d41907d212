"""Ellipsoids that meet the checker's matrix inequality, and are small along given rows. Shapes are as in `stages`.

Each multiplier is tied to its ellipsoid M by a rate: T = C M C' / rate, and S = u^2 / rate. For a given adjoint the
best rates have a closed form, so the search alternates between a Riccati equation forward in time and its adjoint
backward. In T itself the optimum often lies where the Riccati equation ceases to have a solution; in the rates it is
an ordinary minimum.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safecheck.search.tube.linear import TINY, Array, cover, cover_weights, outer_sum, shortened, squares
from safecheck.search.tube.stages import Stages

_ROUNDS = 40  # The most alternations. Loops that are close to instability need them all.
_SETTLED = 1e-3  # They end when no cost changes by more than this part.
_DAMPING = 0.5  # The part of the way to the best rates that one round goes, in logarithms.
_STRIDE = 4.0  # The best rates count as at most this factor away.
_ATTEMPTS = 48  # To meet the inequality exactly, each with more room than the one before.
_FIRST_ROOM, _MORE_ROOM = 4e-6, 1.25
_LEAST_RATE = 1e-30  # Times the pace: it keeps each multiplier finite.
_BLOWN_UP = 1e8  # Times the rough covariance.


class Multipliers(NamedTuple):
    """The checker's T and S, each (N, k, m) and 0 where there is none, and alpha (N, k)."""

    sectors: Array
    shares: Array
    rates: Array


class Family(NamedTuple):
    """Ellipsoids (N + 1, k, n, n), their multipliers, and the weights (k, vectors) that cover the start."""

    matrices: Array
    multipliers: Multipliers
    weights: Array


@dataclass(frozen=True)
class Problem:
    """Ellipsoids that hold the `start` vectors or else the scatter, and have a small trace with `costs` (N, k, n, n).

    They are driven by `noises` (N, 1, n, n), and by remainders with the mean `squares` (N, 1, m). Only the remainders
    in `sector` (N, 1, m) act as gains.
    """

    stages: Stages
    costs: Array
    start: Array
    noises: Array
    squares: Array
    sector: Array

    def solved(self) -> Family | None:
        """Those of the ellipsoids that were found. None if there are none."""
        stages, adjoint = self.stages, self.stages.backward(self.costs)
        weights = cover_weights(self.start, adjoint[0])
        start = cover(self.start, weights) if len(self.start) else stages.scatter + 0 * adjoint[0]
        first = start * (1 + _FIRST_ROOM) + stages.least
        metric = _Metric(adjoint)
        matrices, rates = self._optimised(first, adjoint, metric)
        slack = np.zeros_like(adjoint)
        for attempt in range(_ATTEMPTS):
            multipliers = self._multipliers(matrices, rates)
            slope = np.diff(matrices, axis=0) / stages.steps[:, None, None, None] - stages.margins / 2
            near, far = (self._forcing(end, multipliers) for end in (matrices[:-1], matrices[1:]))
            excess = np.array([near + self._flow(matrices[:-1]), far + self._flow(matrices[1:])]) - slope
            met = (np.linalg.eigvalsh(excess / stages.units)[..., -1] < 0).all(axis=(0, 1))
            met &= np.linalg.eigvalsh((matrices[0] - start) / stages.units[0])[..., 0] > 0
            if met.all():
                break
            forcing = far + (far + stages.paces * matrices[1:]) * _FIRST_ROOM * _MORE_ROOM**attempt + stages.margins
            if not stages.at_rest:  # An implicit step meets the inequality at its far end. Slack is for the near one.
                slack += metric.positive_part(excess[0]) * (1 + attempt / 8)
            matrices = np.where(met[:, None, None], matrices, self._advanced(first, forcing + slack, metric))
        found = Multipliers(*(part[:, met] for part in multipliers))
        return Family(matrices[:, met], found, weights[met]) if met.any() else None

    def _optimised(self, first: Array, adjoint: Array, metric: "_Metric") -> tuple[Array, Array]:
        """Ellipsoids that nearly meet the inequality, and the rates (2, N, k, m) of T and of S."""
        stages = self.stages
        forcing = self.noises + outer_sum(stages.columns, self.squares) / stages.paces + stages.margins
        matrices = self._advanced(first, forcing + 0 * adjoint, metric)
        rates = self._best_rates(matrices, adjoint)
        # Rates that add up to less than the pace cannot make the loop unstable by themselves.
        limit = stages.paces[..., 0] / 2
        rates = np.minimum(rates, limit / np.maximum((rates * rates.shape[-1] > limit).sum(axis=-1, keepdims=True), 1))
        cost = np.inf
        for _ in range(_ROUNDS if self.sector.any() or self.squares.any() else 0):
            multipliers = self._multipliers(matrices, rates)
            adjoint = stages.backward(self.costs + self._sensitivity(matrices[1:], multipliers, rates, adjoint))
            matrices = self._advanced(first, self._forcing(matrices[1:], multipliers) + stages.margins, metric)
            rates *= np.clip(self._best_rates(matrices, adjoint) / rates, 1 / _STRIDE, _STRIDE) ** _DAMPING
            before, cost = cost, (self.costs * matrices[1:]).sum(axis=(0, 2, 3))
            if np.allclose(cost, before, rtol=_SETTLED, atol=0):
                break
        return matrices, rates

    def _advanced(self, first: Array, forcing: Array, metric: "_Metric") -> Array:
        stages = self.stages
        # The part beyond the start must have a forcing that is not negative.
        if stages.at_rest and (self.start if len(self.start) else stages.scatter).any():
            forcing = forcing + metric.positive_part(stages.margins - forcing - self._flow(first))
        matrices = stages.forward(first, forcing)
        # One that has blown up is put back, so that it does no harm to its stack. It will fail the last test.
        lost = ~(np.abs(matrices[1:] / stages.units).max(axis=(0, 2, 3)) < _BLOWN_UP)
        matrices[:, lost] = stages.least
        return matrices

    def _best_rates(self, matrices: Array, adjoint: Array) -> Array:
        far, signals = matrices[1:], self.stages.signals
        effects, size = squares(self.stages.columns, adjoint), np.abs((adjoint * far).sum(axis=(2, 3)))[..., None]
        sectors = squares(signals, far) * np.sqrt(effects / (squares(signals @ far, adjoint) + TINY))
        shares = np.sqrt(self.squares * effects / (size + TINY))
        return np.nan_to_num([sectors * self.sector, shares]) + _LEAST_RATE * self.stages.paces[..., 0]

    def _multipliers(self, matrices: Array, rates: Array) -> Multipliers:
        sectors = shortened(squares(self.stages.signals, matrices[1:]) * self.sector / rates[0])
        shares = shortened(self.squares / rates[1])
        return Multipliers(sectors, shares, (self.squares / (shares + TINY)).sum(axis=-1))

    def _feedback(self, multipliers: Multipliers) -> Array:
        """C' T^-1 C."""
        return outer_sum(self.stages.signals, self.sector / (multipliers.sectors + TINY))

    def _flow(self, matrices: Array) -> Array:
        flow = self.stages.matrices @ matrices
        return flow + flow.mT

    def _forcing(self, matrices: Array, multipliers: Multipliers) -> Array:
        """The right-hand side of the matrix inequality, but for the flow."""
        driven = self.noises + outer_sum(self.stages.columns, multipliers.sectors + multipliers.shares)
        return (
            driven + matrices @ self._feedback(multipliers) @ matrices + multipliers.rates[..., None, None] * matrices
        )

    def _sensitivity(self, matrices: Array, multipliers: Multipliers, rates: Array, adjoint: Array) -> Array:
        """The gradient in M of the trace of the forcing with the adjoint, while the rates stay as they are."""
        signals = self.stages.signals
        gains = signals @ matrices * (self.sector / (multipliers.sectors + TINY))[..., None]
        through_multipliers = (squares(self.stages.columns, adjoint) - squares(gains, adjoint)) * self.sector / rates[0]
        direct = adjoint @ gains.mT @ signals + multipliers.rates[..., None, None] * adjoint / 2
        return np.nan_to_num(direct + direct.mT + outer_sum(signals, through_multipliers), posinf=0, neginf=0)


class _Metric:
    """Measures a forcing by its trace with an adjoint."""

    def __init__(self, adjoint: Array) -> None:
        self.factor = np.linalg.cholesky(adjoint)
        self.inverse = np.linalg.inv(self.factor)

    def positive_part(self, matrices: Array) -> Array:
        """The least matrix above both M and 0."""
        values, vectors = np.linalg.eigh(self.factor.mT @ matrices @ self.factor)
        return outer_sum(vectors.mT @ self.inverse, np.maximum(values, 0))
