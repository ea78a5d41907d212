"""Whether and when one step left the safe set.

Between the ends of a step, the height above each wall is a Brownian bridge. That is exact for flat walls and constant
coefficients, and without noise it is linear interpolation.
"""

import math

import numpy as np

from safecheck.simulation.compiling import compiled
from safecheck.simulation.scheme import AND, TOUCH, Scheme

STAYED, FAILED = -1, -2
DRAWS = 4


@compiled
def _passage(first: float, last: float, variance: float, normals: np.ndarray) -> float:
    """The share s of the step at which a bridge first meets 0, given that it does. s/(1 - s) is inverse Gaussian."""
    ratio = abs(last) / first
    if not variance > 0:
        return 1 / (1 + ratio)
    # Michael, Schucany and Haas's sampler, for the reciprocal, which stays finite when the step ends on the wall.
    half = normals[2] * normals[2] * (variance / first) / (2 * first)
    odds = ratio + half + math.sqrt(half * (half + 2 * ratio))
    if math.erfc(normals[3] / math.sqrt(2)) / 2 * (odds + ratio) > odds:
        odds = ratio * ratio / odds
    return 1 / (1 + odds)


@compiled
def inside(logic: np.ndarray, levels: np.ndarray, floor: float, stack: np.ndarray) -> bool:
    """Whether a point is safe, if the walls whose level is above `floor` hold."""
    top = -1
    for item in logic:
        if item >= 0:
            top += 1
            stack[top] = levels[item]
        else:
            top -= 1
            stack[top] = min(stack[top], stack[top + 1]) if item == AND else max(stack[top], stack[top + 1])
    return stack[0] > floor


@compiled
def _covariance(loadings: np.ndarray, rows: np.ndarray, lane: int, one: int, other: int) -> float:
    total = 0.0
    for k in range(loadings.shape[1]):
        total += rows[loadings[one, k], lane] * rows[loadings[other, k], lane]
    return total if abs(total) < math.inf else 0.0


@compiled
def crossing(
    scheme: Scheme, rows: np.ndarray, lane: int, dt: float, normals: np.ndarray, scratch: np.ndarray
) -> tuple[int, float]:
    """The wall through which the step left, or `STAYED` or `FAILED`, and the share of the step before it did.

    All walls share the first `DRAWS` of `normals`, so that a wall written twice is not hit twice as often.
    """
    heights, loadings, levels, stack = scheme.heights, scheme.loadings, scratch[0], scratch[1]
    if rows[scheme.health, lane] != 0:
        return FAILED, 0.0
    for wall in range(len(heights)):
        levels[wall] = rows[heights[wall, 1], lane]
        if math.isnan(levels[wall]):
            return FAILED, 0.0
    ends_inside = inside(scheme.logic, levels, 0.0, stack)
    hit, when, best = STAYED, 0.0, math.inf
    depth = (normals[0] * normals[0] + normals[1] * normals[1]) / 4  # Half of an exponential variable.
    for wall in range(len(heights)):
        first, last = rows[heights[wall, 0], lane], rows[heights[wall, 1], lane]
        rate = _covariance(loadings, rows, lane, wall, wall)
        if first <= 0:  # If the step ends outside and crosses nothing, it began past a wall that was out of reach.
            if last <= 0 and not ends_inside and hit == STAYED:
                hit = wall
            continue
        control = rows[heights[wall, 2], lane]
        if last <= TOUCH * first or last < depth * (rate * dt / first):
            share = _passage(first, last, rate * dt, normals)
        elif control < 0 and control * control >= first * last:
            share = first / (first - control + math.sqrt(control * control - first * last))
        else:
            continue
        # Where the other walls stand at that moment, given that this one is met, decides whether that is an exit.
        shortfall = (first + share * (last - first)) / rate if rate > 0 else 0.0
        for other in range(len(heights)):
            begin, end = rows[heights[other, 0], lane], rows[heights[other, 1], lane]
            level = begin + share * (end - begin) - shortfall * _covariance(loadings, rows, lane, wall, other)
            levels[other] = level / (abs(begin) + abs(end)) if level != 0 else 0.0
        levels[wall] = 0.0
        if inside(scheme.logic, levels, TOUCH, stack):
            rank = math.inf if ends_inside else 3 - share  # It left at a corner: by the last wall to give way.
        else:
            rank = share if inside(scheme.logic, levels, -TOUCH, stack) else 1 + share  # Else it was already out.
        if rank < best:
            hit, when, best = wall, share, rank
    return hit, when
