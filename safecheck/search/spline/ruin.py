"""Lundberg's bound as an exterior, for the chance of ever reaching a wall that one state with jumps drifts from."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.expressions import ONE, Expr, ExpressionError, Symbol, call
from safecheck.model.quantities import Moment
from safecheck.model.sde import Sde
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.generator import generator
from safecheck.proof.spline.data import Exterior
from safecheck.proof.spline.exterior import check_exterior
from safecheck.proof.spline.obligations import Kind, Obligation
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.lyapunov import HandOver
from safecheck.search.spline.mesh.extent import outer_wall, rounded, widened
from safecheck.search.spline.mesh.grading import first_grid
from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.mesh.points import values_at

_EXPONENTS = [Fraction(f"{r:.1e}") for r in np.geomspace(64, 1e-3, 50)]  # Finer steps would shorten the mesh a little.
_FACES = (1, 4, 16)  # How far from the wall the inner box ends, in the start's distance. No jump may cross from there.
_ZOOMS = np.array([1, 1.2, 1.5, 2, 4])  # Samples lie this many times as far from the wall as that.
_HEIGHT = 4  # Of the function at the wall. It must exceed the chance everywhere, with room for polynomials.
_MARGIN = Fraction(17, 16)  # The program steps down by this much more than the checker asks, to outlast rounding.
_GROWTH, _MOST_GROWTHS = Fraction(5, 4), 40  # Of the mesh's length. A function that needs more is of no use.


@dataclass(frozen=True)
class _Decaying(HandOver):
    """The exterior's function spans orders of magnitude, so the program sees it as it is."""

    def payoff(self, obligation: Obligation, k: int) -> Expr | None:
        if self.sign < 0 and obligation.kind is not Kind.RETURN:
            obligation = replace(obligation, exterior=None)
        value = Task.payoff(self, obligation, k)
        return value and value * (_MARGIN if obligation.face and obligation.exterior is not None else ONE)


def ruin_of(sde: Sde, task: Task, chance: float) -> "Ruin | None":
    """None unless the task is about a chance with no deadline, for one state with jumps and one wall."""
    system = task.system
    is_line = system.sde.jumps and system.variables == 1 and not system.disturbances
    if not is_line or isinstance(task.quantity, Moment) or system.deadline is not None:
        return None
    walls = [(side, wall) for side in (-1, 1) if (wall := outer_wall(system.lifetime, 0, -side)) is not None]
    return Ruin(sde, task, chance, *walls[0]) if len(walls) == 1 else None


class Ruin:
    """Takes the place of `lyapunov.Exteriors`, on the `side` of a `wall`. The first mesh's end costs about `chance`."""

    def __init__(self, sde: Sde, task: Task, chance: float, side: int, wall: Fraction) -> None:
        self._sde, self._task, self._chance, self._side, self._wall = sde, task, chance, side, wall
        self._room, self._is_fitted = task.system.start[0][side > 0] - wall, False
        self.found = tuple(itertools.islice(self._confirmed(), 1)) if side * self._room > 0 else ()

    def fitted(self, grid: Grid) -> Grid:
        """The first grid ends where the function is small. The pilot's would reach as far as paths ever drift."""
        if self._is_fitted or not self.found:
            return grid
        self._is_fitted, (exterior,) = True, self.found
        lengths = (2 * _GROWTH**k for k in range(_MOST_GROWTHS))
        ends = [self._wall + length * (self._face - self._wall) for length in lengths]
        heights = self._at(exterior.functions[0], np.array(ends, dtype=float))
        end = next(itertools.compress(ends, heights < self._chance), ends[-1])
        end = rounded(end, abs(end - self._wall))
        box = ((min(self._wall, end), max(self._wall, end)), *grid.box[1:])
        return first_grid(self._task.system, box, grid.symmetry, False)

    def loosened(self, grid: Grid) -> Grid:
        return grid.stretched(0, widened(self._task.system, grid.box[0], 0, self._side, Fraction(1, 4)))

    def task_on(self, box: Box) -> HandOver:
        return _Decaying(self._task.system, self._task.quantity, 1, None, self.found, entry=(Fraction(1),))

    def _confirmed(self) -> Iterator[Exterior]:
        """An exponential in the distance, or a power of the state if sizes vary. Each is as steep as samples allow."""
        axis, signals = self._task.system.axes[0], len(self._task.system.signals)
        x = (Symbol(axis.state) - axis.offset) / axis.scale
        shapes = [(self._wall, [call("exp", -r * (x - self._wall) / self._room) for r in _EXPONENTS])]
        if self._side * self._wall > 0 and any(size.names for _, size in self._sde.jumps_of(axis.state)):
            shapes.insert(0, (Fraction(0), [(x / self._wall) ** -r for r in _EXPONENTS]))
        for (origin, family), far in itertools.product(shapes, _FACES):
            self._face = rounded(self._wall + far * self._room, abs(self._room))
            samples = float(self._wall) + float(self._face - self._wall) * _ZOOMS
            inner = (None, self._face) if self._side > 0 else (self._face, None)
            with contextlib.suppress(InvalidCertificate, ExpressionError):
                falling = (u for u in family if (self._at(generator(self._sde, u), samples) < 0).all())
                for shape in itertools.islice(falling, 1, 2):  # The steepest of all may be too close to call.
                    box, centre = (inner, *[(None, None)] * signals), (origin, *[Fraction(0)] * signals)
                    exterior = Exterior(box, centre, (_HEIGHT * shape,), (Fraction(0),))
                    check_exterior(self._sde, self._task, exterior)
                    yield exterior

    def _at(self, expr: Expr, positions: np.ndarray) -> np.ndarray:
        system = self._task.system
        points = np.column_stack([positions, *(0 * positions for _ in system.signals)])
        return values_at(system, system.in_variables(expr), points)
