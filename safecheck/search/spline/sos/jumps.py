"""The term `rate * W(after the jump)` of the generator, as rows that are linear in the unknowns of another cell."""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse.csgraph import connected_components

from safecheck.model.algebra.expressions import ONE, Expr
from safecheck.proof.enclosures.enclosure import axes_of, enclose
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.landings import Landing
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Obligation
from safecheck.search.spline.mesh.points import values_at
from safecheck.search.spline.sos.operators import tensor_entries
from safecheck.solvers.program import Floats, Indices

_MOST_DEGREE = 64  # Of the rows along one axis. Higher terms are left to the checker, which charges for them.
_ROUNDING = 3e-14  # Of a function's largest coefficient: smaller ones are the rounding of zeros.


def jump_shape(system: System, mesh: Mesh, obligation: Obligation) -> tuple:
    """What obligations must share in order to have the same columns and the same known part."""
    kinds = ((own.cell is None, own.cell == obligation.cell, own.failing, own.exterior) for own in obligation.landings)
    return *kinds, overshot_face(system, mesh, obligation)


def overshot_face(system: System, mesh: Mesh, obligation: Obligation) -> tuple[int, int] | None:
    """The axis and the side on which a jump to the frontier lands furthest out, if there is such a jump."""
    centre, beyond = np.array(obligation.patch.box, dtype=float).mean(axis=1), {}
    for landing in (own for own in obligation.landings if own.cell is None and not own.failing):
        for k in filter(system.jumping, range(len(centre))):
            low, high = float(mesh.knots[k][0]), float(mesh.knots[k][-1])
            share = (values_at(system, landing.image[k], centre) - low) / (high - low) - 0.5
            beyond[k, 1 if share > 0 else -1] = float(abs(share))
    return max(beyond, key=beyond.__getitem__, default=None)


def arrival(
    system: System, landing: Landing, box: Box, target: Box, bases: list[Floats], local: Indices, bits: int
) -> tuple[Indices, Indices, Floats]:
    """The Chebyshev coefficients on `box` of the rate times each function of the cell `target`, after the jump.

    Function i is the product over the axes k of column `local[i, k]` of `bases[k]`, which holds Chebyshev coefficients.
    The result lists the entries that are not 0: their exponents (entries, axes), their functions and their values.
    """
    linked = np.eye(len(box), dtype=bool)  # Axes that the jump does not link are expanded apart, which is far cheaper.
    linked[np.ix_(axes_of(landing.rate), axes_of(landing.rate))] = True
    for k, after in enumerate(landing.image):
        linked[k, list(axes_of(after))] = True
    count, labels = connected_components(linked, directed=False)
    with_rate = labels[(*axes_of(landing.rate), 0)[0]]
    groups, factors, columns, shapes = [np.flatnonzero(labels == c).tolist() for c in range(count)], [], [], []
    for c, axes in enumerate(groups):
        rate = landing.rate if c == with_rate else ONE
        functions, column = np.unique(local[:, axes], axis=0, return_inverse=True)
        degrees = _degrees(rate, box, bits) + sum(
            (len(bases[k]) - 1) * _degrees(landing.image[k], box, bits) for k in axes
        )
        nodes = [chebyshev.chebpts1(1 + min(degree, _MOST_DEGREE)) for degree in degrees[axes]]
        points = np.zeros((*map(len, nodes), len(box)))
        for k, u in zip(axes, np.meshgrid(*nodes, indexing="ij"), strict=True):
            points[..., k] = float(sum(box[k]) / 2) + float((box[k][1] - box[k][0]) / 2) * u
        series = values_at(system, rate, points)[..., None]
        for k, own in zip(axes, functions.T, strict=True):
            middle, half = float(sum(target[k]) / 2), float((target[k][1] - target[k][0]) / 2)
            u = (values_at(system, landing.image[k], points) - middle) / half
            series = series * (chebyshev.chebvander(u, len(bases[k]) - 1) @ bases[k][:, own])
        for i, u in enumerate(nodes):
            series = np.moveaxis(np.tensordot(np.linalg.inv(chebyshev.chebvander(u, len(u) - 1)), series, (1, i)), 0, i)
        shapes.append(series.shape[:-1])
        series = series.reshape(math.prod(shapes[-1]), -1)
        factors.append(np.where(abs(series) > _ROUNDING * abs(series).max(axis=0), series, 0))
        columns.append(column.ravel())
    rows, positions, values = tensor_entries(factors, np.column_stack(columns))
    exponents = np.zeros((len(rows), len(box)), dtype=np.intp)
    for axes, shape, own in zip(groups, shapes, rows.T, strict=True):
        exponents[:, axes] = np.column_stack(np.unravel_index(own, shape))
    return exponents, positions, values


def _degrees(expr: Expr, box: Box, bits: int) -> Indices:
    return np.array([max(int(degree), 0) for degree in enclose(expr, box, bits).polynomial.degrees()])
