"""All the ellipsoids of a tube, for given loops: one spread and one offset for each group of walls and guards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from safecheck.model.algebra.expressions import Expr
from safecheck.search.tube.linear import TINY, Array, Piece, cover, cover_weights, outer_sum, squares
from safecheck.search.tube.riccati import Family, Problem
from safecheck.search.tube.stages import Culprit, Diverged, Stages

Guards = dict[tuple[Expr, int], int]  # The row of each guard, under a name that lasts from one segment to the next.

_ALL_DIRECTIONS = 1e-2  # The cost of the directions that no row asks for. It keeps an ellipsoid from growing thin.
_IN_TIME, _IN_SPACE = 4, 16  # The powers of nearness that weigh one wall's times, and the walls among themselves.
_ALIKE = 0.98  # Walls and guards whose costs have this cosine share their ellipsoids.
_MOST_GROUPS = 24
_CHECKER_WORK = 1.2e7  # Groups times segments times (states + 8)^3: about four seconds of checking.
_GUARDS_IN_NOISE = 0.3  # What the guards together count for, beside the walls, when the noise is covered.


@dataclass(frozen=True)
class Ellipsoids:
    """On each piece, `weights` cover the columns of the noise with the matrix in `noises` (N, n, n)."""

    pieces: Sequence[Piece]
    weights: list[list[Array]]
    noises: Array
    covariance: Family
    spreads: Family
    offsets: Family
    culprit: Culprit | None


def fitted(stages: Stages, guards: Sequence[Guards], start: Array) -> Ellipsoids:
    """Raises Diverged if a whole family cannot be found."""
    pieces, typical = stages.pieces, stages.sizes.mean(axis=0)
    (walls, risks), others = _wall_costs(pieces, stages.sizes, typical), _guard_costs(pieces, guards, typical)
    everything = np.diag(_ALL_DIRECTIONS / len(typical) / np.diag(typical))
    overall = np.tensordot(risks, walls, 1) + _GUARDS_IN_NOISE * others.sum(axis=0) / max(len(others), 1) + everything
    adjoint = stages.backward(single := overall[:, None])
    weights = [[cover_weights(own, metric[0]) for own in p.noise] for p, metric in zip(pieces, adjoint, strict=True)]
    noises = np.array([sum(map(cover, p.noise, own), 0 * typical) for p, own in zip(pieces, weights, strict=True)])
    used = stages.columns.any(axis=-1)
    culprit = _culprit(stages, adjoint, noises)

    def family(costs: Array, start: Array, noises: Array, means: Array, sector: Array) -> Family:
        if (found := Problem(stages, costs, start, noises[:, None], means, sector).solved()) is None:
            raise Diverged(culprit)
        return found

    most = int(np.clip(_CHECKER_WORK / len(pieces) / (len(typical) + 8) ** 3, 3, _MOST_GROUPS))
    costs = (_grouped(np.concatenate([walls, others]), typical, most) + everything).swapaxes(0, 1)
    nothing, sector = np.zeros(used.shape), np.where(stages.sector, 1.0, 0.0)
    covariance = family(single, start[:0], noises, nothing, nothing)
    spreads = family(costs, start[:0], noises, nothing, sector) if sector.any() else covariance
    variances = np.maximum(
        *(squares(stages.signals, end) for end in (covariance.matrices[:-1], covariance.matrices[1:]))
    )
    means = np.where(stages.sector, variances, used)
    offsets = family(costs if used.any() or start.any() else single, start, 0 * noises, means, sector)
    return Ellipsoids(pieces, weights, noises, covariance, spreads, offsets, culprit)


def _culprit(stages: Stages, adjoint: Array, noises: Array) -> Culprit | None:
    """By what each input, and the part of the noise's cover that is not central, adds to the cost of all outputs."""
    sizes = stages.sizes[:, None]
    effects = squares(stages.columns, adjoint) * np.where(stages.sector, squares(stages.signals, sizes), 1)
    inputs = 2 * np.sqrt(effects * (adjoint * sizes).sum(axis=(2, 3))[..., None])[:, 0]
    central = [sum((np.outer(own[0], own[0]) for own in piece.noise), 0 * noises[0]) for piece in stages.pieces]
    noise = (adjoint[:, 0] * (noises - central)).sum(axis=(1, 2)) * [piece.loop.random for piece in stages.pieces]
    costs = np.column_stack([noise, inputs])
    segment, cause = divmod(int(costs.argmax()), costs.shape[1])
    return Culprit(stages.pieces[segment], cause - 1 if cause else None) if costs.max() > 0 else None


def _wall_costs(pieces: Sequence[Piece], sizes: Array, typical: Array) -> tuple[Array, Array]:
    """(walls, N, n, n): the slope of the logarithm of each wall's spread, most where the wall is nearest.

    Also (walls,): each wall's part in the risk, roughly.
    """
    costs = np.zeros((len(pieces[0].walls), *sizes.shape))
    nearness = np.zeros(costs.shape[:2])
    for i, piece in enumerate(pieces):
        usual, now = (np.sqrt(squares(piece.rows, own)) for own in (typical, sizes[i]))
        for j, wall in enumerate(piece.walls):
            if (terms := wall.linear + wall.sizes).any():
                costs[j, i] = outer_sum(piece.rows, terms / usual / (terms @ usual))
                nearness[j, i] = 1 / (1 + abs(wall.low) / (terms @ now))
    nearest = nearness.max(axis=1) + TINY
    risks = (nearest / nearest.max()) ** _IN_SPACE
    return costs * ((nearness / nearest[:, None]) ** _IN_TIME)[..., None, None], risks / risks.sum()


def _guard_costs(pieces: Sequence[Piece], guards: Sequence[Guards], typical: Array) -> Array:
    names = {name: j for j, name in enumerate(dict.fromkeys(name for own in guards for name in own))}
    costs = np.zeros((len(names), len(pieces), *typical.shape))
    for i, (piece, own) in enumerate(zip(pieces, guards, strict=True)):
        for name, number in own.items():
            row = piece.rows[number]
            costs[names[name], i] = np.outer(row, row) / (row @ typical @ row)
    return costs


def _grouped(costs: Array, typical: Array, most: int) -> Array:
    """Add up like costs (count, pieces, n, n). Each new group begins with the cost that is least like any so far."""
    factor = np.linalg.cholesky(typical)
    points = (factor.T @ costs @ factor).reshape(len(costs), -1)
    points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-300
    leaders, unused = [int(points.any(axis=1).argmax())], ~points.any(axis=1)
    while len(leaders) < most and (likeness := (points @ points[leaders].T).max(axis=1) + unused).min() < _ALIKE:
        leaders.append(int(likeness.argmin()))
    groups = (points @ points[leaders].T).argmax(axis=1)
    return np.array([costs[groups == j].sum(axis=0) / max((groups == j).sum(), 1) for j in range(len(leaders))])
