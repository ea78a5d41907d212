"""Where paths spend their time, from a Markov chain on a grid.

Its numbers are never negative and are roughly right however small, which neither a simulation nor a polynomial is.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel

from safecheck.search.draws import line_rule
from safecheck.search.marching.problem import UNSUITED, Problem
from safecheck.solvers.program import Floats

NODES_PER_CELL = 8  # Too few nodes or steps overstate the tails, which only makes the mesh larger than it need be.
_STEPS, _STEP_GROWTH = 300, 1.15  # The steps grow by this factor, up to the whole time over that number.
_FIRST_STEP = 1e-15  # Of the whole time: a shorter one would vanish in the rounding of the time that remains.


@dataclass(frozen=True, eq=False)
class Occupation:
    """The chain's law after each step, the rates at which it then leaves by each end, and its visits to each node.

    The visits are at least the chance of ever getting there. `collected` is the mean integral of the source.
    """

    times: Floats  # (steps + 1,)
    law: Floats  # (steps, nodes)
    outflow: Floats  # (steps, 2)
    visits: Floats  # (nodes,)
    collected: float

    @property
    def stopped(self) -> Floats:
        """The chances of stopping at the low end, at the high end, and when time is up."""
        return np.append(self.visits[[0, -1]], self.law[-1].sum())

    def masses(self, remaining: Floats) -> Floats:
        """The mean time in each cell, given the knots in the time that remains: (cells, slabs)."""
        edges = self.times[-1] - self.times
        overlaps = np.minimum(edges[:-1, None], remaining[1:]) - np.maximum(edges[1:, None], remaining[:-1])
        between = (self.law[:, :-1] + self.law[:, 1:]) / 2
        return between.reshape(len(between), -1, NODES_PER_CELL).sum(axis=2).T @ overlaps.clip(0)


def occupation_of(problem: Problem, knots: Floats, last: float) -> Occupation:
    """Implicit Euler steps up to the time `last`, with the exponentially fitted rates of Scharfetter and Gummel."""
    gaps = np.repeat(np.diff(knots) / NODES_PER_CELL, NODES_PER_CELL)
    nodes = np.interp(np.arange(len(gaps) + 1) / NODES_PER_CELL, np.arange(len(knots)), knots)
    down, up, _ = _rates(problem, nodes, gaps, np.zeros(1))
    first = min(max(1 / (down + up).max(), _FIRST_STEP * last), last / _STEPS)
    growing = first * _STEP_GROWTH ** np.arange(math.log(last / _STEPS / first, _STEP_GROWTH))
    steps = np.concatenate([growing, np.full(_STEPS, (last - growing.sum()) / _STEPS)])
    times = np.append(0, steps.cumsum())
    down, up, source = _rates(problem, nodes, gaps, times[1:])
    starts = np.linspace(float(problem.start[0]), float(problem.start[1]), len(nodes))
    chances = np.full(len(starts), 1 / len(starts))
    if draw := problem.system.draws.get(0):
        starts, chances = line_rule(draw, knots)
    below, share = np.divmod(np.interp(starts, nodes, np.arange(len(nodes))), 1)
    around = np.append(below, below + 1).astype(int)
    initial = np.bincount(around, np.append((1 - share) * chances, share * chances), len(nodes) + 1)[:-1].astype(float)
    law, now = np.zeros((len(steps), len(nodes))), initial[1:-1]
    for row, falls, rises in zip(law, down * steps[:, None], up * steps[:, None], strict=True):
        row[1:-1] = now = dgtsv(-rises[:-1], 1 + falls + rises, -falls[1:], now)[3].clip(0)
    spent = law[:, 1:-1] * steps[:, None]
    outflow = np.column_stack([law[:, 1] * down[:, 0], law[:, -2] * up[:, -1]])
    visits = np.pad((spent * (down + up)).sum(axis=0), 1) + initial
    visits[[0, -1]] += steps @ outflow
    if not np.isfinite(visits).all():
        raise UNSUITED
    return Occupation(times, law, outflow, visits, float((spent * source).sum()))


def _rates(problem: Problem, nodes: Floats, gaps: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The rates of jumps down and up from each inner node, and the source there: each (times, nodes - 2)."""
    drift, diffusion, source = problem.coefficients(nodes[1:-1], times[:, None])
    if not (np.isfinite(drift + diffusion).all() and (diffusion >= 0).all() and diffusion.any()):
        raise UNSUITED
    rows = slice(1 if problem.is_steady else None)
    drift, diffusion, span = drift[rows], diffusion[rows] + 1e-200, (gaps[:-1] + gaps[1:]) / 2
    down, up = (diffusion / (abs(gap) * span * exprel(drift * gap / diffusion)) for gap in (gaps[:-1], -gaps[1:]))
    return np.broadcast_to(down, source.shape), np.broadcast_to(up, source.shape), source
