"""The likeliest way to a wall: the push on the noises with the least energy that takes the path beyond it."""

import numpy as np
from scipy.linalg import expm

from safecheck.model.algebra.expressions import Expr
from safecheck.model.regions import AllOf, Positive, Region
from safecheck.numeric import evaluate
from safecheck.search.tube.forecast import PROBES, Forecast
from safecheck.search.tube.linear import TINY, Array, shortened

_NEARLY = 1.01  # The path ends when its margin first comes within this factor of the least. Later would cost guards.
_ROUNDS = 6  # Of the Gauss-Newton method.
_CLOSE = 0.05  # Standard deviations from the wanted depth at which it ends.


def pushed(forecast: Forecast, region: Region, end: float, depth: float) -> Forecast | None:
    """A path that ends `depth` standard deviations outside the region, no later than `end`, if one is found."""
    for _ in range(2):  # The second look is a closer one.
        margins = forecast.margins(region)[forecast.times <= end]
        index = max(int(np.argmax(margins <= margins.min() + (_NEARLY - 1) * abs(margins.min()))), 1)
        forecast = Forecast(forecast.plant, end := float(shortened(forecast.times[index] * (1 - 1e-5))))
    wall, pushes = _deciding(forecast, region), np.zeros((PROBES, len(forecast.plant.columns)))
    for _ in range(_ROUNDS):
        effects = _effects(forecast, wall)
        spread = np.sqrt((effects**2).sum() * PROBES / end)
        miss = evaluate(wall, forecast.values(end, forecast.points[-1])) + depth * spread
        if forecast.end < end or not spread > 0:
            return None
        if abs(miss) < _CLOSE * spread:
            break
        pushes = shortened(effects * ((effects * pushes).sum() - miss) / ((effects**2).sum() + TINY))
        forecast = Forecast(forecast.plant, end, pushes)
    return forecast if forecast.end == end else None


def _deciding(forecast: Forecast, region: Region) -> Expr:
    """The wall that sets the region's margin at the forecast's end."""
    while not isinstance(region, Positive):
        choose = min if isinstance(region, AllOf) else max
        region = choose(region.parts, key=lambda part: forecast.margins(part)[-1])
    return region.expr


def _effects(forecast: Forecast, wall: Expr) -> Array:
    """(PROBES, noises): the slope of the wall's last value in each push, by the adjoint."""
    last, size = forecast.pieces[-1], len(forecast.start)
    adjoint = sum((float(lead) * last.rows[row] for row, lead in last.loop.walls[wall].linear.items()), np.zeros(size))
    effects = []
    for piece in forecast.pieces[::-1]:
        block = np.zeros((size + len(piece.noise),) * 2)
        block[:size] = np.column_stack([piece.matrix, *(vectors[0] for vectors in piece.noise)])
        adjoint, effect = np.split(adjoint @ expm(block * forecast.end / PROBES)[:size], [size])
        effects.append(effect)
    return np.array(effects[::-1])
