"""Smooth densities that stand for the occupation and exit measures, and points to integrate against them."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import repeat

import numpy as np
from numpy.polynomial import chebyshev, legendre

from safecheck.proof.enclosures.enclosure import axes_of
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.obligations import Kind, Obligation
from safecheck.proof.spline.patches import Patch
from safecheck.search.spline.mesh.folding import folded
from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.mesh.pilot import Tracks
from safecheck.search.spline.mesh.points import values_at
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import Stage
from safecheck.solvers.dense import times, transposed
from safecheck.solvers.program import Floats, Indices

_EDGE_WEIGHT = 0.1  # Of a point moved onto a patch's edge. More would fit the edge at the cost of the inside.
_NEWTON_STEPS, _NUDGE, _ARRIVED = 4, 1e-6, 0.05  # A point that still moves by this share of its cell is dropped.
_DENSITY_DEGREE = 3  # The higher moments of a dual solution are not those of the true measure.
_FIT_POINTS, _FIT_STEPS, _FIT_RIDGE = 7, 8, 3e-3  # Along each axis. Less ridge lets a density fall more steeply.
_EVEN_SHARE = 0.2  # Of each piece's mass is spread evenly: its inequality must hold where no path goes, too.
_GUESS_POINTS = 4  # A guess counts as so many simulated points. The solver's measure crowds where the function is poor.
_MOST_POINTS = 1500  # In one piece, enough for its low moments.


@dataclass(frozen=True, eq=False)
class Measure:
    """The measure of one obligation and its mirror images, which has this `mass` and lies in the `box` (axes, 2).

    Its density's logarithm has the Chebyshev `series` (terms,) with these `exponents` (terms, axes). It has a `share`
    of the simulated `points` (count, axes) in its cell, each of which stands for the mass `per_point`.
    """

    obligation: Obligation
    box: Floats
    mass: float
    exponents: Indices
    series: Floats
    points: Floats
    per_point: float
    share: float

    def count(self, box: Floats) -> float:
        """Its share of the simulated points in a `box` (axes, 2) within its cell."""
        return self.share * float(((box[:, 0] <= self.points) & (self.points <= box[:, 1])).all(axis=1).sum())

    def density(self, points: Floats) -> Floats:
        """The density at `points` (count, axes), scaled so that its mean on the patch is about 1."""
        return np.exp((_terms(self.box, points, self.exponents) @ self.series).clip(None, 10)) + _EVEN_SHARE


def posterior(guess: Floats, counts: Floats, per_point: Floats | float) -> Floats:
    """Masses, from a guess at them and from counts of simulated points."""
    return (counts + _GUESS_POINTS) * guess / (guess / per_point + _GUESS_POINTS)


def measures_of(relaxation: Relaxation, grid: Grid, stages: list[Stage], tracks: Tracks) -> list[Measure]:
    """For each piece at which paths run or stop, the density of most entropy that has its low moments.

    They are those of the tracks where these have many points, and otherwise the mean over the stages' dual solutions.
    The frontier counts only if there are no tracks, since it is moved until next to no path gets there.
    """
    pairs = zip(relaxation.parts, relaxation.positions(), strict=True)
    kinds = tracks.keys() or {Kind.INSIDE, Kind.EXIT, Kind.DEADLINE, Kind.FRONTIER}
    parts = [(part, position) for part, position in pairs if part.family.kind in kinds]
    cells = {part: [grid.index[own.cell] for own in part.family.obligations] for part, _ in parts}
    duals, totals = {}, {kind: np.zeros(grid.cells) for kind in Kind}
    for part, position in parts:
        low = (part.family.head.array.sum(axis=1) <= _DENSITY_DEGREE).sum()
        duals[part] = np.mean([stage.solution.duals[position][:, :low] for stage in stages], axis=0) / part.norm
        np.add.at(totals[part.family.kind], cells[part], duals[part][:, 0].clip(1e-300))
    clouds = {kind: folded(points, grid, totals[kind] > 0) for kind, (points, _) in tracks.items()}
    found: list[Measure] = []
    for part, _ in parts:
        kind, obligations, head = part.family.kind, part.family.obligations, part.family.head
        exponents, masses = head.array[: duals[part].shape[1]], duals[part][:, 0].clip(1e-300)
        moments = (duals[part] / masses[:, None]).clip(-1, 1)
        boxes = np.array([own.patch.box for own in obligations], dtype=float)
        points, places = clouds.get(kind, (boxes[:0, :, 0], []))
        seen = [points[np.equal(places, cell)] for cell in cells[part]]
        per_point = tracks[kind][1] if kind in tracks else math.inf
        # The pieces of a cell share its points as they do the solver's mass.
        shares = masses / totals[kind][cells[part]]
        masses = posterior(masses, shares * list(map(len, seen)), per_point)
        for i, (own, share) in enumerate(zip(seen, shares, strict=True)):
            if count := len(own) * share:
                mean = _terms(boxes[i], own[:: 1 + len(own) // _MOST_POINTS], exponents).mean(axis=0)
                moments[i] += (mean - moments[i]) * share * count / (count + _GUESS_POINTS * len(exponents))
        counts = tuple(_FIT_POINTS if cap else 1 for cap in head.caps)
        points, weights = samples(relaxation.system, obligations[0].patch, boxes, counts)
        series = _fitted(_terms(boxes[:, None], points, exponents), weights, moments)
        found += map(Measure, obligations, boxes, masses, repeat(exponents), series, seen, repeat(per_point), shares)
    return found


def _fitted(terms: Floats, weights: Floats, moments: Floats) -> Floats:
    """Damped Newton steps toward the moments (pieces, terms), from `terms` (pieces, points, terms)."""
    series, weights = np.zeros(moments.shape), weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    ridge = np.diag([1e-9] + [_FIT_RIDGE] * (moments.shape[1] - 1))
    for _ in range(_FIT_STEPS):
        weighted = transposed(terms) * (weights * np.exp(times(terms, series).clip(None, 10)))[:, None]
        misfit = moments - weighted.sum(axis=2) - series @ ridge
        step = np.linalg.solve(weighted @ terms + ridge, misfit[..., None])[..., 0]
        series += step / np.maximum(times(terms, step).max(axis=1, keepdims=True) / 2, 1)
    return np.nan_to_num(series)


def _terms(box: Floats, points: Floats, exponents: Indices) -> Floats:
    """The Chebyshev polynomials of a box (..., axes, 2) at points (..., axes): (..., terms)."""
    local = (2 * points - box.sum(axis=-1)) / np.diff(box)[..., 0].clip(1e-300)
    values = chebyshev.chebvander(local.clip(-1, 1), _DENSITY_DEGREE)
    return np.asarray(math.prod(values[..., k, own] for k, own in enumerate(exponents.T)))


@cache
def _gauss_points(counts: tuple[int, ...]) -> tuple[Floats, Floats]:
    """(points, axes) in the unit box, and weights that add up to 1."""
    rules = zip(*map(legendre.leggauss, counts), strict=True)
    nodes, weights = (np.stack(np.meshgrid(*rule, indexing="ij"), axis=-1).reshape(-1, len(counts)) for rule in rules)
    return nodes, (weights / 2).prod(axis=1)


def samples(system: System, patch: Patch, boxes: Floats, counts: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Gauss points (boxes, points, axes) that are moved onto the constraints of a patch, and their volumes.

    Those that come from beyond an inequality count for little. They keep a fit from hiding its misfit along the edge,
    and find a patch that is no more than a corner.
    """
    (nodes, volumes), centres, radii = (
        _gauss_points(counts),
        boxes.mean(axis=2)[:, None],
        transposed(np.diff(boxes)) / 2,
    )
    points = centres + radii * nodes
    weights, moved = volumes * np.where(radii > 0, radii, 1).prod(axis=2), points.copy()
    for expr in patch.inequalities:
        weights[~(values_at(system, expr, points) >= 0)] *= _EDGE_WEIGHT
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
