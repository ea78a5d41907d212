"""Refine the layout in floating point until the goal is in sight, and only then ask the checker."""

import logging
import math
from fractions import Fraction

import numpy as np

from safecheck.numeric import evaluate
from safecheck.proof.bound import Stop
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.search import endings
from safecheck.search.marching.barriers import Barriers, barriers_on
from safecheck.search.marching.layout import first_layout, fitted
from safecheck.search.marching.problem import SIGNS, UNSUITED, Problem
from safecheck.search.marching.remeshing import remeshed
from safecheck.search.marching.witnesses import Prover
from safecheck.search.method import Job, Steps
from safecheck.search.spline.refinement.diagnosis import SPREAD

_CELL_SECONDS, _CHECK_SECONDS = 1e-3, 8e-3  # Estimates for one cell: of a round, and of checking both sides.
_MOST_CELLS = 4000  # Their factors take 300 MB, and their certificate 30 MB.
_MOST_ROUNDS, _PATIENCE, _PROGRESS = (
    40,
    5,
    0.7,
)  # It gives up after so many rounds that leave more of the gap than this.
_DEPTH = 1e-20  # The first aim is no less than this share of the worst case, nor a later one of the last proved gap.
_PRECISION = 1e-10  # Of the value: no narrower aim is in reach.
_BORDER_SHARE, _MARGIN_SHARE = 0.3, 0.25  # Of the aim, what the borders and one side's margin may cost.
_NEGLIGIBLE = 1e-3  # Of the aim, the cost of the least margin. More makes the margin flatter.
_TRUSTED = 30  # The middle of the bounds beats the chain's estimate once the gap is within this factor of it.
_STARTS = 65  # Where a range of starts is sampled, besides at the knots.
_STALLED = endings.Ending(
    Stop.STALLED,
    "Refining no longer narrows the bounds: the noise is too small, or the deadline too long, for double precision. "
    "Ask for less accuracy.",
)
_log = logging.getLogger("safecheck")


def search(job: Job) -> Steps:
    """A fixed degree or solver asks for the semidefinite search."""
    if job.settings.degree or job.settings.solver:
        raise UNSUITED
    try:
        return (yield from _Marching(job).steps())
    except (Unbounded, np.linalg.LinAlgError):
        raise UNSUITED from None


class _Marching:
    """The rounds of one job. `_value` is the last good estimate of the quantity, and `_aim` the width in view."""

    def __init__(self, job: Job) -> None:
        self._job, self._problem = job, Problem(job)
        self._value: float | None = None
        self._aim = self._floor = _DEPTH * self._problem.worst
        self._estimate, self._strictness, self._seconds = 0.0, 1.0, job.seconds
        self._best: tuple[float, Barriers] | None = None

    def steps(self) -> Steps:
        job, layout = self._job, first_layout(self._problem)
        least, idle, ending = math.inf, 0, _STALLED
        for _ in range(_MOST_ROUNDS):
            with np.errstate(all="ignore"):
                layout, borders, occupation = fitted(self._problem, layout, self._width)
                self._seconds -= _CELL_SECONDS * layout.cells
                if job.is_late or layout.cells > min(_MOST_CELLS, self._seconds / _CHECK_SECONDS):
                    ending = endings.TIME
                    break
                masses = occupation.masses(layout.s)
                barriers = barriers_on(
                    self._problem, layout, borders, _NEGLIGIBLE * self._aim / (masses.sum() + 1e-300)
                )
                lower, upper, gap, cushion = self._measured(barriers)
            if not math.isfinite(gap):
                break
            is_valid = not barriers.deficits.any()
            if job.goal.met(Fraction(lower), Fraction(upper)) or (is_valid and gap < self._aim):
                yield from self._prove(barriers)
                if job.is_done:
                    return endings.DONE
                if upper - lower > 2 * gap + self._aim:
                    return SPREAD
                if self._aim > self._floor:
                    break
                self._floor, least = _DEPTH * gap, math.inf
            elif self._best is None or upper - lower < self._best[0]:
                self._best = upper - lower, barriers
            idle, least = 0 if gap < _PROGRESS * least else idle + 1, min(least, gap)
            if idle > _PATIENCE:
                break
            if gap < (self._value or 0) and (excess := (gap - 2 * cushion) / (_BORDER_SHARE * self._aim)) > 1:
                self._strictness *= 2 * excess
            layout = remeshed(barriers, masses, cushion, _MARGIN_SHARE * self._aim, borders.kinks, not idle)
            yield
        if self._best:
            yield from self._prove(self._best[1])
        return ending

    def _width(self, estimate: float) -> float:
        """Set the aim, and give the width that the layout should allow for."""
        goal, value = self._job.goal, abs(estimate if self._value is None else self._value)
        self._estimate = estimate
        distances = [abs(float(evaluate(claim.threshold)) - value) / 2 for claim in goal.claims]
        self._aim = max(min(distances, default=goal.atol + goal.rtol * value), _PRECISION * value, self._floor)
        return self._aim / self._strictness

    def _measured(self, barriers: Barriers) -> tuple[float, float, float, float]:
        """The bounds that the checker should find, and the largest gap and cost of the margin at any one start."""
        low, high = map(float, self._problem.start)
        starts = np.append(np.linspace(low, high, _STARTS), barriers.layout.x.clip(low, high))
        below, above = barriers.at_first(barriers.functions, starts)
        gap, cushion = float(abs(above + below).max()), float(abs(barriers.at_first(barriers.cushion, starts)).max())
        charge, value = float(barriers.deficits.max()), float((above - below).max() / 2)
        self._value = value if gap < _TRUSTED * value else None
        self._width(self._estimate)
        lower, upper = -float(below.max()) - charge, float(above.max()) + charge
        _log.debug(
            "marching, grid %s: unproved bounds %s, of which margin %.1e; aim %.1e, %d cells fail",
            *(barriers.deficits.shape, [lower, upper], 2 * cushion, self._aim, np.count_nonzero(barriers.deficits)),
        )
        return lower, upper, gap if math.isfinite(lower + upper) else math.inf, cushion

    def _prove(self, barriers: Barriers) -> Steps:
        self._best, self._seconds = None, self._seconds - _CHECK_SECONDS * barriers.layout.cells
        prover = Prover(self._problem, barriers)
        for side in (1, 0):
            if not self._job.is_done:
                self._job.best.offer(SIGNS[side], prover.proof(side), "piecewise")
                yield
        return endings.DONE
