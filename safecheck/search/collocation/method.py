"""The search: ever longer meshes and ever smaller residuals, until the bounds meet the goal.

With one state, the barrier function solves an ordinary differential equation. Solved to enough digits, its residual is
so small that the checker needs no witnesses, and the relative accuracy does not depend on the size of the answer.
"""

import contextlib
import itertools
import logging
import math
from collections.abc import Sequence
from fractions import Fraction

from flint import arb, arb_mat, ctx

from safecheck.model.algebra.balls import ends, to_ball
from safecheck.model.algebra.expressions import ExpressionError
from safecheck.model.quantities import ExitThrough, Moment
from safecheck.proof.bound import Stop
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.codec import MAX_DEGREE, MAX_ENCLOSURE_BITS
from safecheck.proof.spline.data import Frame, Function, SplineProof, Witness
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import obligations_of
from safecheck.proof.spline.tasks import Task, deadline_of
from safecheck.search import endings
from safecheck.search.collocation.cells import Cell
from safecheck.search.collocation.closures import Closure, Mode, NoClosure, closure_of
from safecheck.search.collocation.line import End, Line
from safecheck.search.collocation.shooting import Solution, solved
from safecheck.search.method import Inapplicable, Job, Steps
from safecheck.search.spline.mesh.extent import rounded
from safecheck.search.spline.sparsity import idle_states

_DEPTHS = (24, 48, 96, 192, 384)  # Paths pass the end of a mesh with a chance of about exp(-depth).
_FIRST_TOLERANCE, _LAST_TOLERANCE = 1e-5, 1e-15  # The first costs hardly more than a looser one. Floats hold no more.
_BARRIER_DEPTH = 5  # How much deeper a mesh goes to reach its only exit. More is slow where a lower bound would do.
_ROUNDS, _MOST_CELLS = 24, 800  # Past these a coefficient is too rough for this method.
_NEGLIGIBLE = 1e-30  # It stands in for a probability of 0, which no relative tolerance fits.
_RISING = 1.5  # A lower bound that still grows by this factor, with no upper bound in sight, suggests infinity.
_log = logging.getLogger("safecheck")

INFINITE = endings.Ending(
    Stop.STALLED,
    "There is no upper bound, and the lower bound rises without limit as paths are followed further. The moment seems "
    "to be infinite, as it is when some paths never exit. Ask for P(tau < inf), or give the model a horizon.",
    is_final=True,
)
UNRESOLVED = endings.Ending(Stop.STALLED, "Solving the equation on a line narrows the bounds no further.")


def search(job: Job) -> Steps:
    sde, settings = job.model.sde, job.settings
    if deadline_of(job.quantity, sde.horizon) is not None or settings.degree or settings.solver:
        raise Inapplicable("collocation is for quantities with no deadline, and chooses its own degree")
    frame = Frame(timed=False, ignored=idle_states(sde))
    try:
        line = Line(sde, system_in(frame, sde, job.quantity))
    except (Unbounded, ExpressionError):
        raise Inapplicable("the coefficients cannot be enclosed") from None
    solver, depths = _Solver(job, line, frame), list(_DEPTHS)
    tolerance = max(min(job.goal.rtol / 4 or 1, _FIRST_TOLERANCE), _LAST_TOLERANCE)
    while not job.is_late:
        before = job.best.interval[0]
        upper = solver.offer(1, depths[0], tolerance)
        yield
        lower = solver.offer(-1, depths[0], tolerance, is_unbounded=upper is None)
        if job.is_done:
            return endings.DONE
        yield
        if (
            upper is None
            and before
            and job.best.interval[0] > _RISING * before
            and (not job.goal.claims or len(depths) < 3)
        ):
            return INFINITE
        if upper is None or lower is None or not upper - lower < tolerance * upper:
            if solver.is_closed or not (depths := depths[1:]):
                return UNRESOLVED
        elif tolerance > _LAST_TOLERANCE:
            tolerance = max(tolerance**2, _LAST_TOLERANCE)
        else:
            return UNRESOLVED if job.best.rejection or job.best.interval[1] is None else endings.PRECISION
    return endings.TIME


class _Solver:
    """Finds and offers one side's proof at a time. `is_closed` says that the last mesh reached a wall at each end."""

    def __init__(self, job: Job, line: Line, frame: Frame) -> None:
        self._job, self._line, self._frame = job, line, frame
        self._cells: dict[tuple[Fraction, Fraction, int], Cell] = {}
        self._digits = 8.0
        self.is_closed = False

    @property
    def _degree(self) -> int:
        """A cell of the ladder gains about one digit for each degree. Multiples of 4 let rounds share cells."""
        return min(4 * math.ceil(2 + 0.3 * self._digits), MAX_DEGREE - 4)

    def offer(self, sign: int, depth: float, tolerance: float, is_unbounded: bool = False) -> arb | None:
        """The unproved bound, if one was found. With no upper bound, paths are reflected early, to raise the lower."""
        job, line = self._job, self._line
        task = Task(line.system, job.quantity, sign, None)
        ladders = [line.ladder(end, depth, is_unbounded and not end.failing) for end in line.ends]
        # The mesh must get over the barrier to an exit that counts, however high it is.
        counted = [i for i, end in enumerate(line.ends) if self._counts(end)]
        for i in counted if all(ladders[i][-1] != line.ends[i].position for i in counted) else ():
            ladders[i] = line.ladder(line.ends[i], _BARRIER_DEPTH * depth if line.ends[i].regular else depth)
        self.is_closed = all(ladder[-1] == end.position for ladder, end in zip(ladders, line.ends, strict=True))
        with contextlib.suppress(NoClosure, ZeroDivisionError, ExpressionError, Unbounded):
            closures = [closure_of(job.model.sde, line, task, *own) for own in zip(line.ends, ladders, strict=True)]
            has_exit = any(closure.mode in (Mode.FIXED, Mode.VANISHING) for closure in closures)
            if has_exit and (
                found := self._refined(task, closures, [*ladders[0][::-1], line.start, *ladders[1]], tolerance)
            ):
                job.best.offer(sign, found[0], "piecewise")
                _log.debug(
                    "collocation, depth %s, %s, %d cells of degree %d: %s %s",
                    depth,
                    [c.mode.name for c in closures],
                    len(found[0].cells),
                    self._degree,
                    float(found[1]),
                    job.best.rejection,
                )
                if line.system.draws and (proved := job.best.interval[sign > 0]) is not None:
                    return None if job.best.rejection else to_ball(proved)  # The mesh may miss some draws.
                return None if job.best.rejection else sign * found[1]
        return None

    def _refined(
        self, task: Task, closures: list[Closure], knots: list[Fraction], tolerance: float
    ) -> tuple[SplineProof, arb] | None:
        """Raise the degree to match the digits that must cancel, and halve each cell whose residual is too large."""
        for _ in range(_ROUNDS):
            degree = self._degree
            with ctx.workprec(bits := 32 * degree // 3 + 96):
                cells = [self._cell(*span, degree, bits) for span in itertools.pairwise(knots)]
                chain, allowed, fall = self._chain(task, closures, cells, tolerance)
                digits = max(float((own.term_size / most + 1).log()) for own, most in zip(chain, allowed, strict=True))
                if not math.isfinite(digits := digits / math.log(10)):
                    return None
                coarse = {
                    cell
                    for own, most in zip(chain, allowed, strict=True)
                    for cell, residual in zip(cells, own.residuals, strict=True)
                    if not residual < most
                }
                if not coarse:
                    return self._proof(task, closures, chain, fall, digits), chain[-1].values[self._line.start]
            self._digits = max(self._digits, min(digits, 2 * self._digits))
            if self._degree == degree:
                knots = sorted({*knots, *(rounded((c.low + c.high) / 2, c.high - c.low) for c in coarse)})
            if len(knots) > _MOST_CELLS or self._job.is_late:
                break
        return None

    def _cell(self, low: Fraction, high: Fraction, degree: int, bits: int) -> Cell:
        if (low, high, degree) not in self._cells:
            self._cells[low, high, degree] = Cell(self._line, low, high, degree, bits)
        return self._cells[low, high, degree]

    def _chain(
        self, task: Task, closures: list[Closure], cells: Sequence[Cell], tolerance: float
    ) -> tuple[list[Solution], list[arb], Fraction]:
        """The functions, the residual that each may have, and for a probability the rate at which it falls."""
        start, share = self._line.start, arb(tolerance) / (16 * task.length**2)

        def with_source(source: Fraction, fall: Fraction) -> Solution:
            column = arb_mat([[to_ball(source)]] + [[0]] * (self._degree + 1))
            return solved(cells, [column] * len(cells), [own.relation(1, Fraction(0), fall) for own in closures])

        if not isinstance(task.quantity, Moment):  # The checker wants it to fall, which raises it by the mean time.
            chance, timed = (with_source(Fraction(rate), Fraction(rate)).values[start] for rate in (0, 1))
            fall = ends((8 * share * (_NEGLIGIBLE if chance.is_zero() else abs(chance)) / abs(timed - chance)).mid())[0]
            fall = rounded(fall, fall)
            return [with_source(fall, fall)], [to_ball(fall) / 8], fall
        chain, allowed = [with_source(Fraction(task.sign), Fraction(1))], [share]
        for k in range(2, task.length + 1):
            relations = [own.relation(k, ends(chain[-1].values[own.inner])[0]) for own in closures]
            allowed.append(share * abs(chain[-1].values[start]))
            chain.append(solved(cells, [k * piece for piece in chain[-1].pieces], relations))
        return chain, allowed, Fraction(1)

    def _counts(self, end: End) -> bool:
        quantity, conditions = self._job.quantity, self._line.system.sde.conditions
        return any(not isinstance(quantity, ExitThrough) or quantity.counts(conditions[i].name) for i in end.failing)

    def _proof(
        self, task: Task, closures: list[Closure], chain: list[Solution], fall: Fraction, digits: float
    ) -> SplineProof:
        system, knots = task.system, (chain[0].cells[0].low, *(cell.high for cell in chain[0].cells))
        signals = len(system.signals)
        exact = [own.exact(self._line.start, signals) for own in chain]
        exteriors = tuple(
            own.exterior([values[own.inner] for _, values in exact], fall)
            for own in closures
            if own.mode is not Mode.FIXED
        )
        cells = tuple((i,) + (0,) * signals for i in range(len(knots) - 1))
        mesh = Mesh((knots, *self._line.box(knots[0], knots[-1])[1:]), cells, (False,) * (1 + signals))
        witnesses = (Witness(),) * len(obligations_of(system, mesh, exteriors))
        bits = min(max(2 * math.ceil(digits * math.log2(10) / 2) + 6, 24), MAX_ENCLOSURE_BITS)
        functions = tuple(Function(pieces, witnesses) for pieces, _ in exact)
        return SplineProof(self._frame, mesh.knots, cells, bits, functions, None, system.formulas, exteriors)
