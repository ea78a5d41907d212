"""Weighted points that stand for the solver's occupation and exit measures, in the cells of a finer grid."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from safecheck.proof.enclosures.enclosure import axes_of
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.obligations import Obligation
from safecheck.proof.spline.patches import Patch
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Knots
from safecheck.search.spline.mesh.points import values_at
from safecheck.solvers.program import Floats, Indices

_EDGE_WEIGHT = 0.1  # Of a point moved onto a patch's edge. More would fit the edge at the cost of the inside.
_NEWTON_STEPS, _NUDGE, _ARRIVED = 4, 1e-6, 0.05  # A point that still moves by this share of its cell is dropped.
_LEAST_DENSITY = 0.1  # Beside a mean of 1, so that a fit neglects no part of a cell.
_SOFT_EDGE = 1.02  # Keeps the Chebyshev weight finite on a cell's faces.
_DENSITY_DEGREE = 4  # The higher moments of a dual solution are not those of the true measure.


@dataclass(frozen=True, eq=False)
class Measures:
    """For each obligation of one family, like `obligation`: its cell, its box, and its measure's Chebyshev moments."""

    obligation: Obligation
    cells: Indices  # (pieces, axes)
    boxes: Floats  # (pieces, axes, 2)
    exponents: Indices  # (terms, axes)
    moments: Floats  # (pieces, terms)


@dataclass(frozen=True, eq=False)
class Samples:
    """For each part of an obligation in one of the finer cells: the obligation, the cell, and points.

    The weights of a part add up to 1, or to 0 if it is empty. `fractions` are the parts' shares of their owner's mass.
    """

    owners: Indices  # (parts,)
    cells: Indices  # (parts, axes)
    points: Floats  # (parts, points, axes)
    weights: Floats  # (parts, points)
    fractions: Floats  # (parts,)


def sampled(
    system: System, measures: Measures, coarse: tuple[Knots, ...], fine: tuple[Knots, ...], degrees: Degrees
) -> Samples:
    """Gauss points, enough to tell apart the polynomials of these degrees."""
    owners, cells, parts = _cut(measures.boxes, measures.cells, coarse, fine)
    patch = measures.obligation.patch
    counts = [1 if low == high else cap + 2 for (low, high), cap in zip(patch.box, degrees.caps, strict=True)]
    rules = zip(*map(legendre.leggauss, counts), strict=True)
    nodes, volumes = (np.stack(np.meshgrid(*rule), axis=-1).reshape(-1, len(counts)) for rule in rules)
    centres, radii = parts.mean(axis=2)[:, None], np.diff(parts, axis=2).swapaxes(1, 2) / 2
    points, found = _on_patch(system, patch, centres + radii * nodes, centres, radii)
    weights = found * volumes.prod(axis=1) * np.where(radii > 0, radii, 1).prod(axis=2)
    weights *= _density(measures, owners, points)
    totals = weights.sum(axis=1)
    fractions = totals / (np.bincount(owners, totals)[owners] + 1e-300)
    return Samples(owners, cells, points, weights / (totals[:, None] + 1e-300), fractions)


def _cut(
    boxes: Floats, cells: Indices, knots: tuple[Knots, ...], finer: tuple[Knots, ...]
) -> tuple[Indices, Indices, Floats]:
    """The parts of boxes in the cells of a finer grid: the box of each, its cell, and its own box."""
    owners, cells = np.arange(len(boxes)), cells.copy()
    for k, (coarse, fine) in enumerate(zip(knots, finer, strict=True)):
        firsts, ends = np.array([fine.index(knot) for knot in coarse]), np.array(fine, dtype=float)
        counts = np.diff(firsts)[cells[:, k]]
        old, offsets = np.nonzero(np.arange(counts.max()) < counts[:, None])
        owners, cells, boxes = owners[old], cells[old], boxes[old]
        flat = boxes[:, k, 0] == boxes[:, k, 1]
        cells[:, k] = firsts[cells[:, k]] + offsets
        boxes[:, k, 0] = np.maximum(boxes[:, k, 0], ends[cells[:, k]])
        boxes[:, k, 1] = np.minimum(boxes[:, k, 1], ends[cells[:, k] + 1])
        kept = np.where(flat, boxes[:, k, 0] == boxes[:, k, 1], boxes[:, k, 0] < boxes[:, k, 1])
        owners, cells, boxes = owners[kept], cells[kept], boxes[kept]
    return owners, cells, boxes


def _on_patch(system: System, patch: Patch, points: Floats, centres: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """Move points within their boxes onto the patch, by Newton's method, and weigh them.

    Those that come from beyond an inequality count for little. They keep a fit from hiding its misfit along the edge,
    and find a patch that is no more than a corner.
    """
    weights, moved = np.ones(points.shape[:2]), points.copy()
    for expr in patch.inequalities:
        weights[~(values_at(system, expr, points) >= 0)] = _EDGE_WEIGHT
    for last in [False] * _NEWTON_STEPS + [True]:
        for expr in patch.equalities + patch.inequalities:
            axes, value = list(axes_of(expr)), values_at(system, expr, moved)[..., None]
            nudged = [values_at(system, expr, moved + _NUDGE * radii * unit) for unit in np.eye(radii.shape[2])[axes]]
            slope = (np.stack(nudged, axis=2) - value) / _NUDGE
            wrong = value if expr in patch.equalities else value.clip(None, 0)
            step = np.where(wrong == 0, 0, wrong * slope / (slope**2).sum(axis=2, keepdims=True))
            moved[..., axes] -= step * radii[..., axes]
            moved = moved.clip(centres - radii, centres + radii)
            weights *= abs(step).max(axis=2) < _ARRIVED if last else 1
    return np.where(weights[..., None] > 0, moved, points), weights


def _density(measures: Measures, owners: Indices, points: Floats) -> Floats:
    """Up to a factor, a density with about the low moments, smoothed so that it is positive."""
    boxes, low = measures.boxes[owners], measures.exponents.sum(axis=1) <= _DENSITY_DEGREE
    widths = np.diff(boxes, axis=2).swapaxes(1, 2)
    local = ((2 * points - boxes.sum(axis=2)[:, None]) / np.where(widths > 0, widths, 1)).clip(-1, 1)
    exponents, moments = measures.exponents[low], measures.moments[owners][:, low]
    damping = np.where(exponents, 1 + np.cos(exponents * np.pi / (_DENSITY_DEGREE + 1)), 1).prod(axis=1)
    local = local[:1] if np.allclose(local, local[:1]) else local
    terms = np.ones((*local.shape[:2], len(exponents)))
    for k, degrees in enumerate(exponents.T):
        terms *= chebyshev.chebvander(local[..., k], _DENSITY_DEGREE)[..., degrees]
    series = terms @ (damping * moments / moments[:, :1])[..., None]
    return series[..., 0].clip(_LEAST_DENSITY) / np.sqrt(_SOFT_EDGE - local**2).prod(axis=2)
