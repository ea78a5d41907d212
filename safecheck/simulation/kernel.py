"""The inner loop: a block of paths, each taken twice on the same Brownian motion, with steps dt/2 and dt."""

import math
from typing import NamedTuple

import numpy as np

from safecheck.simulation.crossing import STAYED, crossing
from safecheck.simulation.machine import compiled, entry_point, execute
from safecheck.simulation.scheme import Scheme

FINE, COARSE = 0, 1
_LANES = 128
_PADDING = 8  # Keeps rows from competing for the same cache sets.
_ROUNDS = 1024


class Ends(NamedTuple):
    """How paths ended, indexed first by `FINE` or `COARSE` and last by path.

    `wall` is the wall hit, `STAYED` or `FAILED`. The last step went from `before` to `after`: states, then time.
    """

    time: np.ndarray
    wall: np.ndarray
    before: np.ndarray
    after: np.ndarray


class _Lanes(NamedTuple):
    """The paths under way, one a column. `counts` holds the lanes in use, the paths begun and the steps taken."""

    rows: np.ndarray
    live: np.ndarray
    path: np.ndarray
    age: np.ndarray
    counts: np.ndarray
    alarm: np.ndarray
    scratch: np.ndarray


class Block:
    """Paths from the columns of `starts`, each for at most its entry of `lengths` steps of dt."""

    def __init__(self, scheme: Scheme, starts: np.ndarray, lengths: np.ndarray, dt: float, rng: np.random.Generator):
        size, paths = len(scheme.after), len(lengths)
        self.ends = Ends(
            np.zeros((2, paths)), np.zeros((2, paths), np.int64), np.zeros((2, size, paths)), np.zeros((2, size, paths))
        )
        self._lanes = _Lanes(
            rows=np.tile(scheme.presets[:, None], (2, 1, _LANES + _PADDING)),
            live=np.zeros((2, _LANES), np.bool_),
            path=np.zeros(_LANES, np.int64),
            age=np.zeros(_LANES, np.int64),
            counts=np.zeros(3, np.int64),
            alarm=np.zeros(_LANES, np.bool_),
            scratch=np.zeros((2, len(scheme.logic))),
        )
        self._task = scheme, np.array(starts, float, order="C"), np.array(lengths, np.int64), float(dt), rng

    @property
    def steps(self) -> int:
        return int(self._lanes.counts[2])

    @property
    def first_point(self) -> np.ndarray:
        """Where the fine version of the path in the first lane is."""
        return self._lanes.rows[FINE, : self.ends.before.shape[1], 0].copy()

    def advance(self, rounds: int = _ROUNDS) -> bool:
        """Take up to `rounds` steps of dt on each lane, and say whether paths remain. Python sees Ctrl-C in between."""
        return bool(_advance(*self._task, self._lanes, self.ends, rounds))


@entry_point
def _advance(
    scheme: Scheme,
    starts: np.ndarray,
    lengths: np.ndarray,
    dt: float,
    rng: np.random.Generator,
    lanes: _Lanes,
    ends: Ends,
    rounds: int,
) -> bool:
    rows, live, path, age, counts, alarm, scratch = lanes
    after, margins = scheme.after, scheme.margins
    size, noises, root = len(after), scheme.loadings.shape[1], math.sqrt(dt / 2)
    for _ in range(rounds):
        used = _refill(starts, dt, lanes)
        if used == 0:
            return False
        for turn in range(3):
            level = COARSE if turn == 2 else FINE
            own, length = rows[level], dt if turn == 2 else dt / 2
            if level == FINE:
                for k in range(size + 1, size + 1 + noises):
                    for i in range(used):
                        own[k, i] = root * rng.standard_normal()
                    for i in range(used):
                        rows[COARSE, k, i] = turn * rows[COARSE, k, i] + own[k, i]
            execute(scheme.code, own, used)

            taken = 0
            for i in range(used):
                alarm[i] = False
                taken += live[level, i]
            counts[2] += taken
            for row in margins:
                for i in range(used):
                    alarm[i] |= not own[row, i] > 0
            for i in range(used):
                if (alarm[i] or (turn > 0 and age[i] == lengths[path[i]])) and live[level, i]:
                    wall, share = crossing(scheme, own, i, length, rng, scratch) if alarm[i] else (STAYED, 0.0)
                    if wall != STAYED or (turn > 0 and age[i] == lengths[path[i]]):
                        live[level, i] = False
                        ends.wall[level, path[i]] = wall
                        begin = (age[i] - (0.5 if turn == 1 else 1.0)) * dt
                        ends.time[level, path[i]] = age[i] * dt if wall == STAYED else begin + share * length
                        for k in range(size):
                            ends.before[level, k, path[i]] = own[k, i]
                            ends.after[level, k, path[i]] = own[after[k], i]
            for k in range(size):
                row = after[k]
                for i in range(used):
                    own[k, i] = own[row, i]
    return True


@compiled
def _refill(starts: np.ndarray, dt: float, lanes: _Lanes) -> int:
    """Give idle lanes new paths, or close them up when none are left. Returns the number of lanes in use."""
    rows, live, path, age, counts, _, _ = lanes
    states, paths = starts.shape
    used = counts[0] if counts[1] else min(paths, _LANES)
    for i in range(used - 1, -1, -1):
        if live[FINE, i] or live[COARSE, i]:
            age[i] += 1
        elif counts[1] < paths:
            path[i], age[i] = counts[1], 1
            counts[1] += 1
            for level in range(2):
                live[level, i], rows[level, states, i] = True, 0.0
                rows[level, states + 1, i] = dt / 2 if level == FINE else dt
                for k in range(states):
                    rows[level, k, i] = starts[k, path[i]]
        else:
            used -= 1
            path[i], age[i] = path[used], age[used]
            for level in range(2):
                live[level, i] = live[level, used]
                for k in range(states + 1):
                    rows[level, k, i] = rows[level, k, used]
    counts[0] = used
    return used
