"""The semidefinite program for one function of a task, and the way back from its solution to a proof."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse

from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.quantities import Moment
from safecheck.proof.spline.data import Function, Witness
from safecheck.proof.spline.layers import layers
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, Obligation, obligations_of
from safecheck.proof.spline.roots import system_on
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.symmetry import Symmetry
from safecheck.search.spline.sos.cones import squares_cone
from safecheck.search.spline.sos.families import Family, part_of
from safecheck.search.spline.sos.jumps import jump_shape
from safecheck.search.spline.sos.mean_start import MeanStart
from safecheck.search.spline.sos.orbits import Orbit, mirrored, orbits_of
from safecheck.search.spline.sos.resolution import Resolution
from safecheck.search.spline.sos.rounding import rounded_polynomials, rounded_squares
from safecheck.search.spline.sos.splines import Splines
from safecheck.solvers.program import Floats, Indices, Pieces, Program, Solution

# The weight in the cost of the function's mean over the starts, beside its largest value. Without it the function is
# slack at all starts but the worst, which misleads refinement.
_MEAN_START = 0.05
_MOST_PENALISED = 1e3  # Larger rows pay less penalty. Paths are brief there, and the full one would bend the function.


@dataclass(frozen=True, eq=False)
class Assembled:
    """A family in the program: its own pieces, then those that keep its multipliers from being negative.

    `shares` has the share of the volume or of the face that each piece and its mirror images have.
    """

    family: Family
    orbits: list[Orbit]
    pieces: Pieces
    signs: tuple[Pieces, ...]
    norm: float
    shares: Floats  # (pieces,)
    multiplier_columns: list[Indices]  # Each (pieces, terms).

    @cached_property
    def sizes(self) -> Floats:
        """The most that one unknown of size 1 adds to each piece's slack."""
        count, rows = self.pieces.offset.shape
        sums = scipy.sparse.kron(scipy.sparse.eye_array(count), np.ones((1, rows))) @ abs(self.pieces.matrix)
        return np.asarray(sums.tocsr().max(axis=1).toarray().ravel().clip(1))


class Relaxation:
    """All that the programs on one mesh have in common. `duration` is a typical time until paths stop.

    If it `is_stiff`, paths cross a cell in far less.
    """

    def __init__(
        self,
        task: Task,
        mesh: Mesh,
        symmetry: Symmetry,
        resolution: Resolution,
        duration: float,
        chained: bool,
        is_stiff: bool = False,
    ) -> None:
        self.system, self.mesh, self.bits, self.duration = task.system, mesh, resolution.bits, duration
        self._is_stiff = is_stiff
        self.splines = Splines(task.system, mesh, resolution.function, symmetry)
        self.mean_start = MeanStart(task, self.splines)
        self.obligations = obligations_of(task.system, mesh, task.exteriors)
        self.layers = [] if task.exteriors else layers(task.system, mesh)
        layer_of = {cell: i for i, layer in enumerate(self.layers) for cell in layer.cells}
        members: dict[tuple, list[Orbit]] = {}
        for orbit in orbits_of(task, mesh, self.obligations, symmetry):
            obligation = orbit.obligation
            solid = all(low < high or k in task.system.signals for k, (low, high) in enumerate(obligation.patch.box))
            squares = (resolution.squares if solid else resolution.face_squares).even_along(orbit.even)
            shape = (
                obligation.condition,
                obligation.face,
                part_of(obligation, self.splines),
                obligation.patch.inequalities,
                obligation.patch.equalities,
                jump_shape(task.system, mesh, obligation),
            )
            layer = layer_of.get(obligation.cell) if obligation.kind is Kind.INSIDE else None
            system = system_on(task.system, obligation.patch) if obligation.kind is Kind.INSIDE else task.system
            members.setdefault((layer, system, squares, obligation.kind, *shape), []).append(orbit)
        self._top = self.splines.size  # The bound itself. An allowance for each layer follows it, then the multipliers.
        self.size = self._top + 1 + len(self.layers)
        families = []
        for (layer, system, squares, *_), orbits in members.items():
            obligations = [orbit.obligation for orbit in orbits]
            knowns = [known_part(replace(task, sign=sign), obligations[0], 1) or ZERO for sign in (-1, 1)]
            family = Family(system, self.splines, obligations, squares, self.bits, knowns, chained)
            ends = self.size + len(orbits) * np.cumsum([0, *(degrees.size for degrees in family.multipliers)])
            columns = [np.arange(*own).reshape(len(orbits), -1) for own in itertools.pairwise(ends)]
            self.size = int(ends[-1])
            families.append((family, orbits, layer, columns))
        self.parts = list(itertools.starmap(self._assembled, families))

    @property
    def open(self) -> bool:
        """Whether paths may stop at the frontier."""
        return any(obligation.is_open for obligation in self.obligations)

    def _assembled(self, family: Family, orbits: list[Orbit], layer: int | None, columns: list[Indices]) -> Assembled:
        count, rows = len(orbits), len(family.rows)
        norm = 1 / self.duration if family.kind is Kind.INSIDE else 1.0  # Rates become amounts.
        matrix = family.matrix(np.hstack([np.zeros((count, 0), dtype=np.intp), *columns]), self.size)
        matrix.data[matrix.indices < self._top] /= norm
        if family.kind is Kind.START or layer is not None:
            weight, column = 1 / norm, self._top + (0 if layer is None else 1 + layer)
            if layer is not None:  # The checker charges each of the layer's mirror images too.
                cells = {self.obligations[i].cell for orbit in orbits for i in orbit.views}
                weight /= float(sum(other.stay for other in self.layers if other.cells & cells))
            matrix += scipy.sparse.csr_array(
                ([weight] * count, (rows * np.arange(count), [column] * count)), matrix.shape
            )
        places = self.splines.blocks[family.cells].sum(axis=2)
        pieces = Pieces(squares_cone(family.head).cone, matrix, np.zeros((count, rows)), places, cancels=bool(columns))
        signed = zip(family.obligations[0].patch.inequalities, family.multipliers, columns, strict=False)
        signs = tuple(self._not_negative(degrees, own, places) for _, degrees, own in signed)
        shares = np.array([len(orbit.views) * self._share(orbit.obligation) for orbit in orbits])
        return Assembled(family, orbits, pieces, signs, norm, shares, columns)

    def _not_negative(self, degrees: Degrees, columns: Indices, places: Indices) -> Pieces:
        """For polynomials whose coefficients are these unknowns: (pieces, terms)."""
        matrix = scipy.sparse.eye_array(self.size, format="csr")[columns.ravel()]
        return Pieces(squares_cone(degrees).cone, matrix, np.zeros(columns.shape), places)

    def _share(self, obligation: Obligation) -> float:
        sides = zip(obligation.patch.box, self.mesh.knots, strict=True)
        return math.prod(float((high - low) / (k[-1] - k[0])) or 1.0 for (low, high), k in sides)

    def program(self, task: Task, k: int, unit: float, previous: Floats | None, penalty: float, fall: float) -> Program:
        """The program for `W_k / unit`, given the unknowns of `W_(k-1)`.

        The cost is the bound plus `penalty` times the mean slack, as if that share of the paths were spread evenly.
        Without it, the slack in cells that paths never visit would grow without limit. With no deadline a
        probability's function also falls by `fall` in a typical duration, which shows the checker that paths stop.
        """
        cost = np.zeros(self.size)
        cost[self._top : self._top + 1 + len(self.layers)] = 1
        cost[: self._top] = self.mean_start.cost
        starts = sum(part.shares.sum() for part in self.parts if part.family.kind is Kind.START)
        groups = []
        for part in self.parts:
            family = part.family
            known = family.rows_of(known_part(task, family.obligations[0], k) or ZERO)
            if family.kind is Kind.INSIDE:
                if task.system.deadline is None and not isinstance(task.quantity, Moment):
                    known[:, 0] += fall * unit * part.norm
                if previous is not None:
                    known += k * family.rows_of_spline(previous)
            groups += [replace(part.pieces, offset=-known / unit / part.norm), *part.signs]
            weights = penalty * part.shares * ((_MOST_PENALISED / part.sizes).clip(None, 1) if self._is_stiff else 1)
            if family.kind is Kind.START and not family.multipliers:  # A cut patch's box may hold unsafe points.
                weights = -_MEAN_START * part.shares / starts
            cost += weights @ part.pieces.matrix[:: len(family.rows)]  # A piece's first row is its mean.
            for columns in part.multiplier_columns[: len(part.signs)]:
                cost[columns[:, 0]] += weights
        # Allowances are not negative. Nor is the bound's own unknown for a random start, which leaves it idle.
        if count := len(self.layers) + bool(self.system.draws):
            columns = self._top + (not self.system.draws) + np.arange(count)[:, None]
            places = np.zeros((count, len(self.mesh.knots)), dtype=np.intp)
            groups.append(self._not_negative(Degrees((0,), 0), columns, places))
        return Program(cost, tuple(groups))

    def value(self, solution: Solution) -> float:
        """The solver's idea of the signed bound, in its units."""
        return float(solution.x[self._top] + self.allowances(solution).sum())

    def allowances(self, solution: Solution) -> Floats:
        return solution.x[self._top + 1 : self._top + 1 + len(self.layers)]

    def positions(self) -> list[int]:
        """Where each part's own pieces stand among the program's groups."""
        return np.cumsum([0] + [1 + len(part.signs) for part in self.parts[:-1]]).tolist()

    def function(self, solution: Solution, unit: float, least: float) -> Function:
        """Round a solution to rational numbers. Pieces as small as `least`, in its units, keep their digits."""
        witnesses: dict[int, Witness] = {}
        for part, position in zip(self.parts, self.positions(), strict=True):
            family, scales = part.family, np.full(len(part.shares), unit * part.norm)
            squares = rounded_squares(family.head, solution.grams[position], scales)
            above, on = [], []
            for i, (degrees, size) in enumerate(zip(family.multipliers, family.sizes, strict=True)):
                found = rounded_polynomials(degrees, solution.x[part.multiplier_columns[i]] * (scales / size)[:, None])
                if i < len(part.signs):
                    signs = rounded_squares(degrees, solution.grams[position + 1 + i], scales / size)
                    above.append(list(zip(found, signs, strict=True)))
                else:
                    on.append(found)
            for j, orbit in enumerate(part.orbits):
                witness = Witness(squares[j], tuple(m[j] for m in above), tuple(m[j] for m in on))
                witnesses |= {i: mirrored(witness, view, self.obligations[i]) for i, view in orbit.views.items()}
        pieces = self.splines.exact(solution.x[: self._top], Fraction(unit), least)
        return Function(pieces, tuple(witnesses[i] for i in range(len(self.obligations))))


def known_part(task: Task, obligation: Obligation, k: int) -> Expr | None:
    """The given function that the slack of an obligation takes away."""
    if obligation.kind is Kind.START:
        return ZERO
    if obligation.kind is Kind.INSIDE:
        return task.income(obligation, k)
    payoff = task.payoff(obligation, k)
    return -payoff if payoff and obligation.kind is Kind.RETURN else payoff
