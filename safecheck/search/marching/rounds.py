"""Refine the layout in floating point until the goal is in sight, and only then ask the checker."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from safecheck.model.quantities import Moment
from safecheck.proof.bound import Stop
from safecheck.search import endings
from safecheck.search.marching.aim import Aim, Outcome, outcome_of
from safecheck.search.marching.barriers import Barriers, barriers_on
from safecheck.search.marching.chain import Occupation, occupation_of
from safecheck.search.marching.layout import first_layout, fitted
from safecheck.search.marching.problem import SIGNS, UNSUITED, Problem
from safecheck.search.marching.remeshing import deepened, remeshed
from safecheck.search.marching.witnesses import Prover
from safecheck.search.method import Job, Steps
from safecheck.search.spline.refinement.diagnosis import SPREAD

_ROUND_SECONDS, _CHECK_SECONDS = 7e-4, 7e-3  # Estimates for one cell: of a round, and of checking both sides.
_MOST_CELLS = 4000, 1500  # With steady coefficients and without. More would take a gigabyte.
_MOST_ROUNDS, _PATIENCE, _PROGRESS = 40, 5, 0.7  # It gives up after so many rounds that leave more of the gap.
_MARGIN_SHARE, _LAYER_SHARE = 0.25, 0.1  # Of the aim, what one side's margin may cost, and one layer.
_NEGLIGIBLE = 1e-3  # Of the aim, the cost of the least margin. More makes the margin flatter.
_LONG_CHECK, _MUCH_SOONER = 3.0, 3  # Before a check of so many seconds, one this much shorter secures a result.
_FEW_OUTLAST = 1e-6  # If more paths outlast the horizon, a proof that leaves time out pays much for them.
_LONG_WAIT = 1e4  # Visits to one node of the chain. More would cost the semidefinite search its accuracy.
_STALLED = endings.Ending(
    Stop.STALLED,
    "Refining no longer narrows the bounds: the noise is too small, or the deadline too long, for double precision. "
    "Ask for less accuracy.",
)
_log = logging.getLogger("safecheck")


class Rounds:
    """The rounds of one job. `_best` is the narrowest result since the last proof, and `_seconds` what is left."""

    def __init__(self, job: Job, problem: Problem) -> None:
        self._job, self._problem, self._seconds = job, problem, job.seconds
        self._best: tuple[Outcome, Barriers] | None = None

    def steps(self) -> Steps:
        ending = yield from self._rounds()
        yield from self._prove()
        return ending

    def _rounds(self) -> Steps:
        job, problem = self._job, self._problem
        aim, layout, least, idle = Aim(job.goal, problem.worst), first_layout(problem), math.inf, 0
        depths = 0, 0
        for _ in range(_MOST_ROUNDS):
            with np.errstate(all="ignore"):
                layout, borders, occupation = fitted(problem, layout, aim.for_borders)
                has_layer = (layout.stays(problem) > 0).tolist()
                if any(depths := (depths[0] * has_layer[0], depths[1] * has_layer[1])):
                    layout = layout.cut(depths)
                    occupation = occupation_of(problem, layout.x, float(layout.last))
            if least == math.inf and _needs_no_time(job, occupation):
                raise UNSUITED
            self._seconds -= _ROUND_SECONDS * layout.cells
            if job.is_late or layout.cells > min(_MOST_CELLS[not problem.is_steady], self._seconds / _CHECK_SECONDS):
                return endings.TIME
            if self._best and _is_worth_securing(*self._best, layout.cells):
                yield from self._prove()
            with np.errstate(all="ignore"):
                masses = occupation.masses(layout.s)
                barriers = barriers_on(problem, layout, borders, _NEGLIGIBLE * aim.gap / (masses.sum() + 1e-300))
                found = outcome_of(problem, barriers)
            _log.debug("marching, grid %s: unproved bounds %s", masses.shape, [found.lower, found.upper])
            if not found.is_finite:
                break
            aim.learn(found)
            if self._best is None or found.upper - found.lower < self._best[0].upper - self._best[0].lower:
                self._best = found, barriers
            is_narrow = found.gap + 2 * found.charge < aim.gap
            if is_narrow or job.goal.met(Fraction(found.lower), Fraction(found.upper)):
                self._best = found, barriers
                yield from self._prove()
                if found.is_spread_beyond(job.goal):
                    return replace(SPREAD, is_final=True)
                if job.is_done or not aim.deepen(found.gap):
                    break
            width = found.gap + barriers.charges.sum()
            idle, least = 0 if width < _PROGRESS * least else idle + 1, min(least, width)
            if idle > _PATIENCE:
                break
            with np.errstate(all="ignore"):
                layout = remeshed(barriers, masses, found.cushion, _MARGIN_SHARE * aim.gap, borders.kinks, not idle)
                depths = deepened(depths, barriers.charges, _LAYER_SHARE * aim.gap)
            yield
        return endings.DONE if job.is_done else _STALLED

    def _prove(self) -> Iterator[None]:
        """Offer each side of the best result that improves on what is proved."""
        if self._best is None:
            return
        (found, barriers), self._best, best = self._best, None, self._job.best
        sides = [1] * (found.upper < (best.entry.upper or math.inf)) + [0] * (found.lower > best.entry.lower)
        prover = Prover(self._problem, barriers) if sides else None
        for side in sides:
            if prover and not self._job.is_done:
                self._seconds -= _CHECK_SECONDS * barriers.layout.cells / 2
                best.offer(SIGNS[side], prover.proof(side), "piecewise")
                yield


def _needs_no_time(job: Job, occupation: Occupation) -> bool:
    """Whether a proof that leaves time out is quicker: a higher moment of a short wait, well within the horizon."""
    is_higher = isinstance(job.quantity, Moment) and job.quantity.order > 1
    is_brief = occupation.stopped[2] < _FEW_OUTLAST and occupation.visits.max() < _LONG_WAIT
    return is_higher and is_brief and job.model.sde.autonomous


def _is_worth_securing(found: Outcome, barriers: Barriers, next_cells: int) -> bool:
    is_long = next_cells * _CHECK_SECONDS > _LONG_CHECK
    return is_long and found.lower > 0 and _MUCH_SOONER * barriers.layout.cells < next_cells
