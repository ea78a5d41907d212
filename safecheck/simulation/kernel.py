"""The inner loop: a block of paths, each taken twice on the same Brownian motion, with steps dt/2 and dt."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from safecheck.simulation.clock import Watch
from safecheck.simulation.compiling import compiled, entry_point
from safecheck.simulation.crossing import DRAWS, FAILED, STAYED, crossing
from safecheck.simulation.jumping import Waits, jump_between_steps, waits_of
from safecheck.simulation.machine import LANES, execute
from safecheck.simulation.scheme import Scheme
from safecheck.simulation.sweeping import SLICE_WORK

FINE, COARSE = 0, 1
STEPS_PER_ROUND = 3  # Two fine steps and a coarse one take a path dt further.
_NORMALS = 2**16  # Drawn at a time, by NumPy.
_USED, _BEGUN, _STEPS, _DRAWN = range(4)


class Ends(NamedTuple):
    """How paths ended. Each array is indexed first by the level, `FINE` or `COARSE`, unless it comes from `level`."""

    time: np.ndarray  # (2, paths)
    wall: np.ndarray  # (2, paths): the wall hit, `STAYED` or `FAILED`.
    before: np.ndarray  # (2, states + 1, paths): the point at which the last step began,
    after: np.ndarray  # and that at which it ended. Around a jump that exits, both have the same time.

    @property
    def jumped(self) -> np.ndarray:
        """Whether each path left by a jump."""
        return (self.wall >= 0) & (self.before[..., -1, :] == self.after[..., -1, :])

    def level(self, level: int) -> Ends:
        return Ends(*(part[level] for part in self))


class Tilt(NamedTuple):
    """A drift in the noises, constant over intervals of `stride` steps of dt, and 0 after the last of them."""

    drifts: np.ndarray  # (paths, intervals, noises)
    increments: np.ndarray  # The same shape, at first 0. It gets each noise's change, drift included, up to the exit.
    stride: int


_UNTILTED = Tilt(np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), 1)


class _Lanes(NamedTuple):
    """The paths under way, one a column."""

    rows: np.ndarray  # (2, the program's rows, lanes)
    live: np.ndarray  # (2, lanes)
    path: np.ndarray  # (lanes,): which path the lane holds,
    age: np.ndarray  # and which round it is in, from 1.
    counts: np.ndarray  # Of lanes in use, paths begun, steps taken and normals used.
    alarm: np.ndarray  # (lanes,): whether the step needs a closer look.
    scratch: np.ndarray
    normals: np.ndarray


class Block:
    """Paths that each take at most their entry of `lengths` steps of dt.

    `starts` are points (states + 1, paths), or (2, states + 1, paths) to give each level its own. A level whose time
    is NaN is not run, and counts as `FAILED`.
    """

    def __init__(
        self,
        scheme: Scheme,
        starts: np.ndarray,
        lengths: np.ndarray | int,
        dt: float,
        rng: np.random.Generator,
        tilt: Tilt = _UNTILTED,
    ) -> None:
        shape = (2, len(scheme.after), paths := starts.shape[-1])
        starts = np.array(np.broadcast_to(starts, shape), float, order="C")
        lengths = np.array(np.broadcast_to(lengths, paths), np.int64)
        self.ends = Ends(np.zeros((2, paths)), np.full((2, paths), FAILED, np.int64), np.zeros(shape), np.zeros(shape))
        noises = scheme.loadings.shape[1]
        self._demand = (2 * noises + STEPS_PER_ROUND * DRAWS) * min(paths, LANES)  # The most normals used in a round.
        self._lanes = _Lanes(
            rows=np.array([scheme.program.fresh_rows()] * 2),
            live=np.zeros((2, LANES), np.bool_),
            path=np.zeros(LANES, np.int64),
            age=np.zeros(LANES, np.int64),
            counts=np.zeros(4, np.int64),
            alarm=np.zeros(LANES, np.bool_),
            scratch=np.zeros((2, len(scheme.logic))),
            normals=rng.standard_normal(min(_NORMALS, self._demand + (2 * noises + 1) * int(lengths.sum()))),
        )
        self._task, self._rng = (scheme, starts, lengths, float(dt), tilt, waits_of(scheme, paths, rng)), rng

    @property
    def steps(self) -> int:
        return int(self._lanes.counts[_STEPS])

    @property
    def first_point(self) -> np.ndarray:
        """Where the fine version of the path in the first lane is."""
        return self._lanes.rows[FINE, : self.ends.before.shape[1], 0].copy()

    def advance(self, rounds: int) -> bool:
        """Take up to `rounds` steps of dt on each lane, and say whether paths remain."""
        normals, counts = self._lanes.normals, self._lanes.counts
        while rounds > 0:
            if counts[_DRAWN] + self._demand > len(normals):
                self._rng.standard_normal(out=normals)
                counts[_DRAWN] = 0
            done = _advance(*self._task, self._lanes, self.ends, rounds, len(normals) - self._demand)
            if done < 0:
                return False
            rounds -= done
        return True

    def finish(self, watch: Watch) -> Ends:
        """Run all paths to their ends, in slices between which Python sees the clock and Ctrl-C."""
        scheme = self._task[0]
        costliest_round = STEPS_PER_ROUND * LANES * (scheme.cost + 8 * (scheme.loadings.size + len(scheme.logic)))
        while self.advance(math.ceil(SLICE_WORK / costliest_round)):
            watch()
        return self.ends


@entry_point
def _advance(
    scheme: Scheme,
    starts: np.ndarray,
    lengths: np.ndarray,
    dt: float,
    tilt: Tilt,
    waits: Waits,
    lanes: _Lanes,
    ends: Ends,
    rounds: int,
    most: int,
) -> int:
    """Run until more than `most` normals are used. Returns the rounds done, or -1 if no path is left."""
    rows, live, path, age, counts, alarm, scratch, normals = lanes
    after, size = scheme.after, len(scheme.after)
    for done in range(rounds):
        if counts[_DRAWN] > most:
            return done
        used = _refill(starts, dt, lanes)
        if used == 0:
            return -1
        for turn in range(STEPS_PER_ROUND):
            level = COARSE if turn == 2 else FINE
            own, length = rows[level], dt if turn == 2 else dt / 2
            if len(scheme.rates) and turn != 1:
                jump_between_steps(scheme, lengths, level, length, True, False, waits, lanes, ends, used)
            if level == FINE:
                _draw(size + 1, scheme.loadings.shape[1], length, turn, tilt, lanes)
            execute(scheme.program, own, used)

            taken = 0
            for i in range(used):
                alarm[i] = False
                taken += live[level, i]
            counts[_STEPS] += taken
            for row in scheme.margins:
                for i in range(used):
                    alarm[i] |= not own[row, i] > 0
            for i in range(used):
                if (alarm[i] or (turn > 0 and age[i] == lengths[path[i]])) and live[level, i]:
                    wall, share = STAYED, 1.0
                    if alarm[i]:
                        wall, share = crossing(scheme, own, i, length, normals[counts[_DRAWN] :], scratch)
                        counts[_DRAWN] += DRAWS
                    if wall != STAYED or (turn > 0 and age[i] == lengths[path[i]]):
                        live[level, i] = False
                        ends.wall[level, path[i]] = wall
                        begin = (age[i] - (0.5 if turn == 1 else 1.0)) * dt
                        lasted = age[i] * dt if wall == STAYED else begin + share * length
                        ends.time[level, path[i]] = starts[level, size - 1, path[i]] + lasted
                        for k in range(size):
                            ends.before[level, k, path[i]] = own[k, i]
                            ends.after[level, k, path[i]] = own[after[k], i]
            for k in range(size):
                row = after[k]
                for i in range(used):
                    own[k, i] = own[row, i]
            if len(scheme.rates):
                jump_between_steps(scheme, lengths, level, length, False, turn > 0, waits, lanes, ends, used)
    return rounds


@compiled
def _draw(first: int, noises: int, length: float, turn: int, tilt: Tilt, lanes: _Lanes) -> None:
    """Put a fine step's increments in the rows from `first` on. The coarse step gets the sum over both turns."""
    rows, counts, root = lanes.rows, lanes.counts, math.sqrt(length)
    used = counts[_USED]
    for k in range(first, first + noises):
        fresh = lanes.normals[counts[_DRAWN] :]
        counts[_DRAWN] += used
        for i in range(used):
            rows[FINE, k, i] = root * fresh[i]
    for i in range(used if len(tilt.drifts) else 0):
        path, interval = lanes.path[i], (lanes.age[i] - 1) // tilt.stride
        for k in range(noises if interval < tilt.drifts.shape[1] else 0):
            rows[FINE, first + k, i] += tilt.drifts[path, interval, k] * length
            tilt.increments[path, interval, k] += rows[FINE, first + k, i]
    for k in range(first, first + noises):
        for i in range(used):
            rows[COARSE, k, i] = turn * rows[COARSE, k, i] + rows[FINE, k, i]


@compiled
def _refill(starts: np.ndarray, dt: float, lanes: _Lanes) -> int:
    """Give idle lanes new paths, or close them up when none are left. Returns the number of lanes in use."""
    rows, live, path, age, counts, _, _, _ = lanes
    _, size, paths = starts.shape
    used = counts[_USED] if counts[_BEGUN] else min(paths, LANES)
    for i in range(used - 1, -1, -1):
        if live[FINE, i] or live[COARSE, i]:
            age[i] += 1
        elif counts[_BEGUN] < paths:
            path[i], age[i] = counts[_BEGUN], 1
            counts[_BEGUN] += 1
            for level in range(2):
                live[level, i] = not math.isnan(starts[level, size - 1, path[i]])
                rows[level, size, i] = dt / 2 if level == FINE else dt
                for k in range(size):
                    rows[level, k, i] = starts[level, k, path[i]]
        else:
            used -= 1
            path[i], age[i] = path[used], age[used]
            for level in range(2):
                live[level, i] = live[level, used]
                for k in range(size):
                    rows[level, k, i] = rows[level, k, used]
    counts[_USED] = used
    return used
