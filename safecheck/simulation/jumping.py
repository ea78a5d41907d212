"""Jumps in the inner loop. They take turns with the steps, as in Strang's splitting, which keeps weak order 2.

Between two steps the path jumps for half the length of each, exactly, by Gillespie's method. A jump comes when the
integral of its rate has used up an exponential wait. Both levels of a path draw the same waits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from safecheck.simulation.compiling import compiled
from safecheck.simulation.crossing import FAILED, STAYED, inside
from safecheck.simulation.machine import execute
from safecheck.simulation.scheme import TOUCH, Scheme

_MOST_JUMPS = 1000  # Between two steps. A path with more counts as blown up.
_GAMMA, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))  # SplitMix64's.


class Waits(NamedTuple):
    """The random state of each jump on each path, and room to work out one path's jumps."""

    left: np.ndarray  # (2, paths, jumps): how much of its rate's integral remains until it comes.
    seeds: np.ndarray  # The same shape: the state of the generator of its later waits.
    rows: np.ndarray  # Of the program `Jumps.program`, of which one lane is used.
    before: np.ndarray  # (states + 1,): the point just before the last jump.
    heights: np.ndarray  # (walls,): those at that point.


def waits_of(scheme: Scheme, paths: int, rng: np.random.Generator) -> Waits:
    shape = paths, len(scheme.jumps.rates)
    left, seeds = rng.standard_exponential(shape), rng.integers(2**64, size=shape, dtype=np.uint64)
    room = np.zeros(len(scheme.after)), np.zeros(len(scheme.heights))
    return Waits(np.array([left] * 2), np.array([seeds] * 2), scheme.jumps.program.fresh_rows(), *room)


@compiled
def _exponential(seeds: np.ndarray, jump: int) -> float:
    seeds[jump] += _GAMMA
    z = seeds[jump]
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return -math.log((float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) + 0.5) / 2.0**53)


@compiled
def jump_between_steps(
    scheme: Scheme,
    lengths: np.ndarray,
    level: int,
    length: float,
    is_first: bool,
    may_be_last: bool,
    waits: Waits,
    lanes: Any,
    ends: Any,
    used: int,
) -> None:
    """The jumps before a path's first step, or else those after a step of this length and before the next, if any.

    `lanes` and `ends` are the kernel's.
    """
    own, size, rates, left = lanes.rows[level], len(scheme.after), scheme.rates, waits.left[level]
    for i in range(used):
        path = lanes.path[i]
        is_last = may_be_last and lanes.age[i] == lengths[path] and ends.wall[level, path] == STAYED
        if not (lanes.live[level, i] or is_last) or (is_first and lanes.age[i] > 1):
            continue
        span, is_quiet = length / 2 if is_first or is_last else length, not is_first
        for jump in range(len(rates)):  # Mostly no jump comes at the rates that the step ended with.
            is_quiet &= own[rates[jump], i] * span < left[path, jump]
        if is_quiet:
            for jump in range(len(rates)):
                left[path, jump] -= max(own[rates[jump], i], 0.0) * span
            continue
        for k in range(size):
            waits.rows[k, 0] = waits.before[k] = own[k, i]
        wall, elapsed = _jump_for(scheme, waits, left[path], waits.seeds[level, path], span, lanes.scratch)
        for k in range(size):
            own[k, i] = ends.after[level, k, path] = waits.rows[k, 0]
        if wall != STAYED:
            time = own[size - 1, i] + elapsed - (0.0 if is_first else length / 2)
            lanes.live[level, i], ends.wall[level, path], ends.time[level, path] = False, wall, time
            for k in range(size):
                ends.before[level, k, path] = waits.before[k]
            ends.before[level, size - 1, path] = ends.after[level, size - 1, path] = time


@compiled
def _jump_for(
    scheme: Scheme, waits: Waits, left: np.ndarray, seeds: np.ndarray, length: float, scratch: np.ndarray
) -> tuple[int, float]:
    """Move the point in `waits.rows` by the jumps of this long. Returns a wall, `STAYED` or `FAILED`, and the time."""
    (program, rates, images, heights), rows = scheme.jumps, waits.rows
    elapsed, was_negative = 0.0, True  # A step may overshoot the zero of a rate, but a jump may not.
    for count in range(_MOST_JUMPS):
        execute(program, rows, 1)
        hit = _passed(scheme, waits, scratch) if count else STAYED
        if hit != STAYED:
            return hit, elapsed
        first, wait, is_negative = -1, length - elapsed, False
        for jump in range(len(rates)):
            rate = rows[rates[jump], 0]
            if not rate < math.inf or (rate < 0 and not was_negative):
                return FAILED, elapsed
            is_negative |= rate < 0
            if rate * wait > left[jump]:
                first, wait = jump, left[jump] / rate
        for jump in range(len(rates)):
            left[jump] = max(left[jump] - max(rows[rates[jump], 0], 0.0) * wait, 0.0)
        if first < 0:
            return STAYED, length
        elapsed, was_negative, left[first] = elapsed + wait, is_negative, _exponential(seeds, first)
        for wall in range(len(heights)):
            waits.heights[wall] = rows[heights[wall], 0]
        for k in range(len(waits.before)):  # An image may be the row of another state, so all are read first.
            waits.before[k] = rows[images[first, k], 0]
        for k in range(len(waits.before)):
            waits.before[k], rows[k, 0] = rows[k, 0], waits.before[k]
            if not abs(rows[k, 0]) < math.inf:
                return FAILED, elapsed
    return FAILED, elapsed


@compiled
def _passed(scheme: Scheme, waits: Waits, scratch: np.ndarray) -> int:
    """A wall that the last jump reached, if it left the safe set. An undefined wall matters only if none decides."""
    levels, hit, is_undefined = scratch[0], FAILED, False
    for wall in range(len(waits.heights)):
        level = waits.rows[scheme.jumps.heights[wall], 0] - TOUCH * abs(waits.heights[wall])
        is_undefined |= math.isnan(level)
        levels[wall] = 1.0 if math.isnan(level) else level
        if level <= 0 and (waits.heights[wall] > 0 or hit == FAILED):
            hit = wall
    if inside(scheme.logic, levels, 0.0, scratch[1]):
        return FAILED if is_undefined else STAYED
    return hit
