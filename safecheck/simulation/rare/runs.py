"""What one estimator of a rare event is given, and what it finds."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from safecheck.simulation.blocks import Runner, Task
from safecheck.simulation.kernel import COARSE, FINE
from safecheck.simulation.planning import WORK
from safecheck.simulation.tallies import Tally, power_sums


class Effort(NamedTuple):
    """Each estimator stops at `work`, or sooner at its relative standard error."""

    work: float
    tilting_error: float
    splitting_error: float


THOROUGH = Effort(16 * WORK, 0.02, 0.1)  # For an estimate that is wanted for itself.
QUICK = Effort(2 * WORK, 0.05, 0.2)  # For a cross-check, where the order of magnitude matters.


@dataclass(frozen=True)
class Run:
    """Independent, unbiased samples of the probability, in multiples of `unit`. Each took `paths` paths."""

    method: str
    tally: Tally
    unit: float
    dt: float
    paths: int = 1


def tally_of(happened: np.ndarray, unknown: np.ndarray, failed: int = 0) -> Tally:
    """From each sample's weight of paths with the event (2, samples), and of those whose fate is unknown (samples)."""
    with np.errstate(all="ignore"):
        values, gaps = power_sums(happened[FINE]), power_sums(happened[COARSE] - happened[FINE])
        most, lost = power_sums(happened[FINE] + unknown), int(np.count_nonzero(unknown))
    return Tally(len(unknown), values, values, most, gaps, max(lost - failed, 0), failed, float(happened[FINE].max()))


def relative_error(tally: Tally) -> float:
    return tally.stderr(tally.values) / mean if (mean := tally.mean(tally.values)) else math.inf


def sampled(runner: Runner, tasks: Iterable[Task[Tally]], fewest: int, error: float) -> Tally:
    """The tasks' total, until it has the `fewest` samples and a relative standard error of at most `error`."""
    with contextlib.closing(runner.summaries(tasks)) as tallies:
        total = next(tallies)
        while (total.paths < fewest or relative_error(total) > error) and (more := next(tallies, None)):
            total += more
    return total
