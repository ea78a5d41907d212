"""The shape of a tube certificate in floating point, for plots."""

from dataclasses import dataclass

import numpy as np

from safecheck.model.sde import Sde
from safecheck.proof.tube.data import Tube
from safecheck.proof.tube.loop import Plant
from safecheck.proof.tube.sections import loops


@dataclass(frozen=True)
class Outline:
    """The nominal path of the n `states` that move, at the N + 1 `times` at which segments begin and end.

    A state is further from the path than its offset plus k times its spread with a chance that falls as a normal tail
    in k. On each segment, `guards` has a row (n,) and a level for each guard: |row . (state - path)| <= level.
    """

    states: tuple[str, ...]
    times: np.ndarray  # (N + 1,)
    path: np.ndarray  # (N + 1, n)
    spreads: np.ndarray  # (N + 1, n)
    offsets: np.ndarray  # (N + 1, n)
    guards: list[list[tuple[np.ndarray, float]]]


def outline(tube: Tube, sde: Sde) -> Outline:
    plant = Plant(sde)
    diagonal = np.cumsum(np.arange(1, len(plant.states) + 1)) - 1
    spreads, offsets = (
        np.sqrt(np.array([own.matrices for own in family], float)[..., diagonal].min(axis=0))
        for family in (tube.spreads, tube.offsets)
    )
    guards = [
        [(np.array([*map(float, loop.rows[row])]), float(level)) for row, level in loop.levels.items()]
        for _, loop in loops(tube, plant)
    ]
    times = np.array([0, *(segment.end for segment in tube.segments)], float)
    path = np.array([tube.origin, *(segment.point for segment in tube.segments)], float)
    return Outline(plant.states, times, path, spreads, offsets, guards)
