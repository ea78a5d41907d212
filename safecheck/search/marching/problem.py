"""The backward equation of one state between flat walls: `W_s = drift * W_x + diffusion * W_xx + source`."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.regions import inequalities
from safecheck.model.sde import Feature
from safecheck.numeric import evaluate
from safecheck.proof.enclosures.polynomials import Box, Interval
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame
from safecheck.proof.spline.layers import layers
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, inside, obligations_of
from safecheck.proof.spline.patches import flat_wall
from safecheck.proof.spline.tasks import Task, deadline_of
from safecheck.search.method import Inapplicable, Job
from safecheck.search.spline.mesh.points import all_values_at, values_at, with_kinks
from safecheck.search.spline.sparsity import idle_states
from safecheck.solvers.program import Floats

SIGNS = (-1, 1)  # The order of the two sides in every array: the lower bound's function is that of minus the quantity.
UNSUITED = Inapplicable("marching in time needs a deadline, and one noisy state between flat walls.")


@dataclass(frozen=True, eq=False)
class Borders:
    """What each side's function must be at least at the low end of a range, at the high end, and when time is up.

    `kinks` are the positions between at which the coefficients are not smooth.
    """

    payoffs: Floats  # (sides, 3)
    kinks: tuple[Fraction, ...]

    @property
    def stakes(self) -> Floats:
        """What a path that stops at each of the three adds to the gap."""
        return self.payoffs.sum(axis=0)

    @property
    def jumps(self) -> Floats:
        """By how much a payoff jumps where each end meets the deadline."""
        return abs(self.payoffs[:, :2] - self.payoffs[:, 2:]).max(axis=0)


class Problem:
    """A job in the checker's coordinates. `walls` are the nearest on each side of the start, if any.

    No path makes the quantity larger than `worst`.
    """

    def __init__(self, job: Job) -> None:
        sde = job.model.sde.handled_by(
            "marching in time", Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.DRAWS
        )
        if (deadline := deadline_of(job.quantity, sde.horizon)) is None:
            raise UNSUITED
        self.frame, self.duration = Frame(True, ignored=idle_states(sde)), float(evaluate(deadline))
        self.system = system = system_in(self.frame, sde, job.quantity)
        if system.variables != 2 or system.disturbances or not system.noisy(0) or not inside(system, system.start):
            raise UNSUITED
        self.tasks = [Task(system, job.quantity, sign, sde.horizon) for sign in SIGNS]
        self.worst = float(job.best.entry.upper or math.inf)
        self.start = low, high = system.start[0]
        found = [flat_wall(expr) for expr in inequalities(system.sde.safe_set)]
        if len(positions := [wall[2] for wall in found if wall and wall[0] == 0]) < len(found):
            raise UNSUITED
        at_start = system.start[1:]  # One part of a union may cover the wall of another.
        exits = [wall for wall in positions if not inside(system, ((wall, wall), *at_start))]
        self.walls = (
            max((wall for wall in exits if wall < low), default=None),
            min((wall for wall in exits if wall > high), default=None),
        )
        terms = (system.terms.get((0,), ZERO), system.terms.get((0, 0), ZERO), self.tasks[1].source)
        self._terms: list[Expr] = [with_kinks(system, term) for term in terms]
        self.is_steady = all(term.names <= {system.sde.states[0]} for term in self._terms[:2])

    def coefficients(self, x: Floats | float, t: Floats | float) -> Floats:
        """The drift, half the variance and the upper side's source, at points that broadcast: (3, ...)."""
        points = np.zeros((*np.broadcast_shapes(np.shape(x), np.shape(t)), len(self.system.axes)))
        points[..., 0], points[..., -1] = x, t
        with np.errstate(over="ignore"):
            return self.duration * all_values_at(self.system, self._terms, points)

    def mesh(self, places: tuple[Fraction, ...], times: tuple[Fraction, ...]) -> Mesh:
        """Every cell of the grid, in the order of an array of the shape (places, times)."""
        signals: Box = self.system.start[1:-1]
        cells = [(i, *(0,) * len(signals), j) for i in range(len(places) - 1) for j in range(len(times) - 1)]
        return Mesh((places, *signals, times), tuple(cells), (False,) * len(self.system.axes))

    def stay(self, wall: Fraction, knot: Fraction) -> float:
        """If the noise dies out at a wall that paths reach, the checker's bound on their time between the two. Or 0."""
        mesh = self.mesh((min(wall, knot), max(wall, knot)), (Fraction(0), Fraction(1)))
        found = layers(self.system, mesh) if wall in self.walls else []
        return float(sum(layer.stay for layer in found)) / self.duration

    def borders(self, ends: Interval, last: Fraction) -> Borders:
        """Read from the checker's own obligations. A payoff that falls with time counts at its largest."""
        payoffs, kinks = np.full((2, 3), -np.inf), set()
        for obligation in obligations_of(self.system, self.mesh(ends, (Fraction(0), last))):
            (low, high), *_, (first, _) = box = obligation.patch.box
            if obligation.patch.inequalities or obligation.patch.equalities:
                raise UNSUITED
            if obligation.kind is Kind.INSIDE:
                kinks |= {low, high}
            elif obligation.kind is not Kind.START:
                border = 2 if first == last else int(low == ends[1])
                corner = np.array(box, dtype=float)[:, 0]
                values = [values_at(self.system, task.payoff(obligation, 1) or ZERO, corner) for task in self.tasks]
                payoffs[:, border] = np.maximum(payoffs[:, border], values)
        if not np.isfinite(payoffs).all():
            raise UNSUITED
        return Borders(payoffs, tuple(sorted(kinks)))
