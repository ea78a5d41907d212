"""The inner loop: a block of paths, each taken twice on the same Brownian motion, with steps dt/2 and dt."""

import math
from typing import NamedTuple

import numpy as np

from safecheck.simulation.compiling import compiled, entry_point
from safecheck.simulation.crossing import DRAWS, STAYED, crossing
from safecheck.simulation.machine import execute
from safecheck.simulation.scheme import Scheme

FINE, COARSE = 0, 1
_LANES = 128
_PADDING = 8  # Keeps rows from competing for the same cache sets.
_ROUNDS = 1024
_NORMALS = 2**16  # Drawn at a time, by NumPy.
_USED, _BEGUN, _STEPS, _DRAWN = range(4)


class Ends(NamedTuple):
    """How paths ended, indexed first by `FINE` or `COARSE` and last by path.

    `wall` is the wall hit, `STAYED` or `FAILED`. The last step went from `before` to `after`: states, then time.
    """

    time: np.ndarray
    wall: np.ndarray
    before: np.ndarray
    after: np.ndarray


class _Lanes(NamedTuple):
    """The paths under way, one a column. `counts` counts lanes in use, paths begun, steps taken and normals used."""

    rows: np.ndarray
    live: np.ndarray
    path: np.ndarray
    age: np.ndarray
    counts: np.ndarray
    alarm: np.ndarray
    scratch: np.ndarray
    normals: np.ndarray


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
            counts=np.zeros(4, np.int64),
            alarm=np.zeros(_LANES, np.bool_),
            scratch=np.zeros((2, len(scheme.logic))),
            normals=rng.standard_normal(min(_NORMALS, 64 * paths * _demand(scheme))),
        )
        self._task = scheme, np.array(starts, float, order="C"), np.array(lengths, np.int64), float(dt)
        self._rng = rng

    @property
    def steps(self) -> int:
        return int(self._lanes.counts[_STEPS])

    @property
    def first_point(self) -> np.ndarray:
        """Where the fine version of the path in the first lane is."""
        return self._lanes.rows[FINE, : self.ends.before.shape[1], 0].copy()

    def advance(self, rounds: int = _ROUNDS) -> bool:
        """Take up to `rounds` steps of dt on each lane, and say whether paths remain. Python sees Ctrl-C in between."""
        normals, counts = self._lanes.normals, self._lanes.counts
        demand = _demand(self._task[0]) * min(_LANES, self.ends.time.shape[1])
        while rounds > 0:
            if counts[_DRAWN] + demand > len(normals):
                self._rng.standard_normal(out=normals)
                counts[_DRAWN] = 0
            done = _advance(*self._task, self._lanes, self.ends, rounds, len(normals) - demand)
            if done < 0:
                return False
            rounds -= done
        return True


def _demand(scheme: Scheme) -> int:
    """The most normals that one path can use in a round."""
    return 2 * scheme.loadings.shape[1] + 3 * DRAWS


@entry_point
def _advance(
    scheme: Scheme,
    starts: np.ndarray,
    lengths: np.ndarray,
    dt: float,
    lanes: _Lanes,
    ends: Ends,
    rounds: int,
    most: int,
) -> int:
    """Run until more than `most` normals are used. Returns the rounds done, or -1 if no path is left."""
    rows, live, path, age, counts, alarm, scratch, normals = lanes
    after, margins = scheme.after, scheme.margins
    size, noises, root = len(after), scheme.loadings.shape[1], math.sqrt(dt / 2)
    for done in range(rounds):
        if counts[_DRAWN] > most:
            return done
        used = _refill(starts, dt, lanes)
        if used == 0:
            return -1
        for turn in range(3):
            level = COARSE if turn == 2 else FINE
            own, length = rows[level], dt if turn == 2 else dt / 2
            if level == FINE:
                for k in range(size + 1, size + 1 + noises):
                    fresh = normals[counts[_DRAWN] :]
                    counts[_DRAWN] += used
                    for i in range(used):
                        own[k, i] = root * fresh[i]
                    for i in range(used):
                        rows[COARSE, k, i] = turn * rows[COARSE, k, i] + own[k, i]
            execute(scheme.code, own, used if used < 4 else (used + 15) // 16 * 16)  # Whole vectors are faster.

            taken = 0
            for i in range(used):
                alarm[i] = False
                taken += live[level, i]
            counts[_STEPS] += taken
            for row in margins:
                for i in range(used):
                    alarm[i] |= not own[row, i] > 0
            for i in range(used):
                if (alarm[i] or (turn > 0 and age[i] == lengths[path[i]])) and live[level, i]:
                    wall, share = crossing(scheme, own, i, length, normals[counts[_DRAWN] :], scratch)
                    counts[_DRAWN] += DRAWS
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
    return rounds


@compiled
def _refill(starts: np.ndarray, dt: float, lanes: _Lanes) -> int:
    """Give idle lanes new paths, or close them up when none are left. Returns the number of lanes in use."""
    rows, live, path, age, counts, _, _, _ = lanes
    states, paths = starts.shape
    used = counts[_USED] if counts[_BEGUN] else min(paths, _LANES)
    for i in range(used - 1, -1, -1):
        if live[FINE, i] or live[COARSE, i]:
            age[i] += 1
        elif counts[_BEGUN] < paths:
            path[i], age[i] = counts[_BEGUN], 1
            counts[_BEGUN] += 1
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
    counts[_USED] = used
    return used
