"""A system's functions at floating-point points, whose coordinates run along the last axis."""

from collections.abc import Sequence

import numpy as np

from safecheck.model.algebra.expressions import Expr, add, call, substitute
from safecheck.model.regions import Region
from safecheck.numeric import clearance, evaluate, evaluate_all
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.solvers.program import Floats

_SAMPLES = 24  # Enough to tell two functions apart, and few enough to try every reflection on.


def sample_points(box: Box, count: int = _SAMPLES) -> Floats:
    """The same random points on every run: (count, axes)."""
    low, high = np.array(box, dtype=float).T
    return low + (high - low) * np.random.default_rng(0).random((count, len(box)))


def values_at(system: System, expr: Expr, points: Floats) -> Floats:
    return np.broadcast_to(evaluate(expr, _named(system, points)), points.shape[:-1])


def all_values_at(system: System, expressions: Sequence[Expr], points: Floats) -> Floats:
    """One row for each expression: (expressions, ...)."""
    rows = np.empty((len(expressions), *points.shape[:-1]))
    for i, values in enumerate(evaluate_all(expressions, _named(system, points))):
        rows[i] = values
    return rows


def clearance_at(system: System, region: Region, points: Floats) -> Floats:
    return np.broadcast_to(clearance(region, _named(system, points)), points.shape[:-1])


def with_kinks(system: System, expr: Expr) -> Expr:
    """The expression as paths see it, with each switch set by the signs of its argument."""
    for signal, function, argument in reversed(system.switches):
        signs = [call("sign", argument - point) for point in function.breakpoints]
        expr = substitute(expr, {signal: add(*signs) / len(signs)})
    return expr


def _named(system: System, points: Floats) -> dict[str, Floats]:
    return dict(zip(system.sde.states, np.moveaxis(points, -1, 0), strict=True))
