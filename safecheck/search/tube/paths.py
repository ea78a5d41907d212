"""Solving for the path without noise: roughly, to tell whether a tube is worth trying, or well enough to build one."""

from collections.abc import Callable

import numpy as np

from safecheck.search.tube.linear import TINY, Array

Drift = Callable[[float, Array], Array]
Path = Callable[[Array], Array]  # From times (k,) to points (states, k).
# From the drift, the start, the end time, the states' sizes and the longest step, to the path and how far it goes.
Solver = Callable[[Drift, Array, float, Array, float], tuple[Path, float]]

_MOST_STEPS = 3000  # A relay that chatters would need any number.
_MOST_ROUGH_STEPS = 400  # A stiff model would need more, and is then solved sooner by the accurate method.
_ROUGH_TOLERANCE = 1e-4  # Of a step's error, in how far each state has moved. Less costs more steps.


def accurate(drift: Drift, start: Array, end: float, sizes: Array, longest: float) -> tuple[Path, float]:
    from scipy.integrate import LSODA, DenseOutput, OdeSolution  # The import costs ten rough forecasts.

    least = sizes[sizes > 0].min(initial=sizes.max() or 1)
    solver = LSODA(drift, 0, start, end, rtol=1e-7, atol=1e-8 * least, max_step=longest)
    times = [0.0]
    parts: list[DenseOutput] = []
    while solver.status == "running" and len(parts) < _MOST_STEPS:
        if solver.step() is not None or not np.isfinite(solver.y).all() or solver.t <= times[-1]:
            break
        times.append(solver.t)
        parts.append(solver.dense_output())
    if not parts:
        raise ArithmeticError("the path without noise cannot be followed")
    return OdeSolution(times, parts), times[-1]


def rough(drift: Drift, start: Array, end: float, sizes: Array, longest: float) -> tuple[Path, float]:
    """The explicit pair of Bogacki and Shampine, with straight lines between its steps."""
    times, points, step, first, moved = [0.0], [start], longest, drift(0, start), 0 * start
    for _ in range(_MOST_ROUGH_STEPS):
        time, point = times[-1], points[-1]
        second = drift(time + step / 2, point + step / 2 * first)
        third = drift(time + 0.75 * step, point + 0.75 * step * second)
        last = drift(time + step, ahead := point + step * (2 * first + 3 * second + 4 * third) / 9)
        errors = step * abs(-5 * first + 6 * second + 8 * third - 9 * last) / 72
        reach = np.maximum(moved, abs(ahead - start))
        excess = (errors / (_ROUGH_TOLERANCE * (reach + _ROUGH_TOLERANCE * sizes) + TINY)).max()
        if excess <= 1:
            times, points, first, moved = [*times, time + step], [*points, ahead], last, reach
        if times[-1] >= end:
            break
        step = min(step * np.fmax(0.9 / np.cbrt(excess + 0.01), 0.2), longest)
    else:
        raise ArithmeticError("the model is too stiff for an explicit method")
    return lambda at: np.array([np.interp(at, times, own) for own in np.transpose(points)]), end
