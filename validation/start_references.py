"""True values for a one-state model from any kind of start, out of the references from single points."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.stats import norm

import safecheck
from safecheck.model.spans import Draw, Normal
from safecheck.model.start import starts_safe
from safecheck.numeric import clearance, evaluate
from safecheck.references import reference

REACH = 6  # Standard deviations of a normal draw that are integrated.
NODES = 12  # Of the Gauss rule between two walls. The references are smooth there.
GRID = 4097  # Points at which walls and the edges of a set are looked for, before bisection.


def from_point(model, quantity, x):
    """The reference from one start, or None if there is none."""
    x = Fraction(x).limit_denominator(10**9)
    data = {key: value for key, value in model.to_data().items() if key != "starts"}
    point = safecheck.Model.from_data(data | {"initial": {model.sde.states[0]: x}})
    if (found := reference(point, quantity)) is not None:
        return found.value
    if starts_safe(point.sde):
        return None
    failed = [own.name for own in model.sde.conditions if not starts_safe(replace(point.sde, conditions=(own,)))]
    return float(quantity.startswith("P(tau <") or any(quantity == f"P(exit = {name})" for name in failed))


def changes(model, regions, low, high):
    """The ends of an interval, and the points between them at which a path enters or leaves one of the regions."""
    found, grid = [low, high], np.linspace(low, high, GRID)
    for region in regions:

        def holds(x, region=region):
            return clearance(region, {model.sde.states[0]: x}) > 0

        for i in np.flatnonzero(np.diff(holds(grid))):
            a, b = grid[i : i + 2]
            for _ in range(40):
                a, b = ((a + b) / 2, b) if holds((a + b) / 2) == holds(a) else (a, (a + b) / 2)
            found.append(a)
    return np.unique(found)


def true_range(model, quantity):
    """The mean over the draw, twice; or the least and the greatest value at some starts of the set. None if unknown."""
    (span,), sde = model.sde.start, model.sde
    low, high = float(evaluate(span.low)), float(evaluate(span.high))
    if isinstance(span, Draw):
        sd = float(evaluate(span.sd)) if isinstance(span, Normal) else 0
        ends = changes(model, [own.region for own in sde.conditions], low - REACH * sd, high + REACH * sd)
        ends = np.union1d(ends, low + sd * np.array([-2, 2]))
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        starts = (ends[:-1, None] + np.diff(ends)[:, None] * (1 + nodes) / 2).ravel()
        chances = np.outer(np.diff(ends) / 2, weights).ravel() * (norm.pdf(starts, low, sd) if sd else 1 / (high - low))
    else:
        ends = changes(model, [sde.excluded], low, high)
        starts = (ends[:-1, None] + np.diff(ends)[:, None] * [0.01, 0.5, 0.99]).ravel()
        starts = starts[~(clearance(sde.excluded, {sde.states[0]: starts}) > 0)]
    values = [from_point(model, quantity, x) for x in starts.tolist()]
    if None in values:
        return None
    return (chances @ values,) * 2 if isinstance(span, Draw) else (min(values), max(values))
