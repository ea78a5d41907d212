"""Nominal paths for the checker: a rest point, or the forecast's path cut into segments."""

import itertools
from fractions import Fraction

import numpy as np
from flint import fmpq

from safecheck.model.algebra.expressions import Call, Expr, Power, Product, walk
from safecheck.model.regions import Positive
from safecheck.numeric import evaluate_all
from safecheck.proof.tube.loop import Stretch
from safecheck.search.tube.drafts import Route
from safecheck.search.tube.forecast import PROBES, Forecast
from safecheck.search.tube.linear import Array, rational, shortened, vector

# The number of segments in a unit of time is the sum of three needs, each times the fineness.
_PER_CURVATURE = 1.2  # Times sqrt(acceleration / standard deviation): it keeps the path's defect small.
_PER_CHANGE = 8  # Times the relative speed of any nonlinear term or near wall: it keeps their ranges narrow.
_NEAR = 15  # Standard deviations within which a wall counts as near.
_PER_AGE = 3  # Over the time since the start: it follows the ellipsoids as they settle.
_MOST_SEGMENTS = 600


def resting(forecast: Forecast, point: Array, end: Fraction) -> Route:
    stretch = Stretch(fmpq(0), rational(end), vector(point), vector(point), vector(0 * point))
    return Route(forecast.plant, [stretch], at_rest=True)


def moving(forecast: Forecast, end: Fraction, fineness: float, sharp_end: bool) -> Route:
    """With `sharp_end` the last segment is short, so that the path's place is known when the tube ends."""
    rates = np.array([np.linalg.eigvals(piece.matrix) for piece in forecast.pieces])
    youth = 1 / (3 * np.abs(rates).max() + 20 / float(end))
    need = fineness * _restlessness(forecast) + 4 * max(rates.real.max(), 0)
    times = np.union1d(forecast.times, np.geomspace(youth / 8, forecast.end, 200))
    counts = np.interp(times, forecast.times, np.cumsum(need) - need[0]) * forecast.times[1]
    counts += fineness * _PER_AGE * np.log1p(times / youth)
    total = np.interp(float(end), times, counts)
    cuts = np.interp(np.linspace(0, total, int(min(total + 2, _MOST_SEGMENTS)) + 1), counts, times)[:-1]
    if forecast.pushes is not None:  # A push is constant on each segment.
        changes = np.linspace(0, forecast.end, PROBES + 1)
        parts = np.ceil(np.diff(np.interp(changes, times, counts)).clip(1, _MOST_SEGMENTS / PROBES)).astype(int)
        cuts = np.concatenate(
            [np.linspace(*pair, n, endpoint=False) for pair, n in zip(itertools.pairwise(changes), parts, strict=True)]
        )
    if sharp_end:
        cuts = np.append(cuts, float(end) - (float(end) - cuts[-1]) / 64)
    knots = [*map(rational, np.unique(shortened(cuts[cuts < float(end) * (1 - 1e-5)]))), rational(end)]
    times = np.array([float(knot) for knot in knots])
    halfway = (times[:-1] + times[1:]) / 2
    points = forecast.path(times).T
    points[0] = forecast.start
    bends = shortened(4 * forecast.path(halfway).T - 2 * (points[:-1] + points[1:]))
    stretches = [
        Stretch(knots[i], knots[i + 1], *map(vector, (points[i], points[i + 1], bends[i], forecast.push(time))))
        for i, time in enumerate(halfway)
    ]
    return Route(forecast.plant, stretches, at_rest=False)


def _restlessness(forecast: Forecast) -> Array:
    """The segments that a unit of time needs at each of `times`, for the path's curvature and the terms' change."""
    step, sde = forecast.times[1], forecast.plant.sde
    acceleration = np.abs(np.gradient(np.gradient(forecast.points, step, axis=0), step, axis=0))
    curvature = np.sqrt(acceleration / np.where(forecast.scales > 0, forecast.scales, np.inf)).max(axis=1)
    terms: list[Expr] = [node for node in walk(*sde.expressions) if isinstance(node, Call | Power) and node.names]
    terms += [part for node in walk(*sde.expressions) if _is_bilinear(node) for part in node.children if part.names]
    terms += [entry for column in forecast.plant.columns for entry in column if entry.names]
    # Irregular multiples of the states' sizes show how much each term varies anyway.
    shaken = forecast.points + forecast.scales * (2 + np.cos(np.arange(len(forecast.scales))))
    values, others = (evaluate_all(terms, forecast.values(forecast.times, own.T)) for own in (forecast.points, shaken))
    change = np.zeros_like(forecast.times)
    for value, other in zip(values, others, strict=True):
        if np.ndim(value):
            size = np.nanmax(np.abs([value, other]), initial=1e-300)
            change = np.fmax(change, np.abs(np.gradient(value, step)) / size)
    for wall, spread in zip(forecast.plant.walls, forecast.spreads, strict=True):
        distance = forecast.margins(Positive(wall)) * spread
        approach = np.abs(np.gradient(distance, step)) / (np.abs(distance) + _NEAR * spread / 4)
        change = np.fmax(change, np.where(np.abs(distance) < _NEAR * spread, approach, 0))
    return _PER_CURVATURE * curvature + _PER_CHANGE * change


def _is_bilinear(node: object) -> bool:
    return isinstance(node, Product) and sum(bool(part.names) for part in node.children) > 1
