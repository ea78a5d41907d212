"""What a finer mesh would do to the gap, predicted by least squares at about the cost of one solver iteration.

Where the gap is 0, the function meets its inequalities with equality wherever paths go. So the function is fitted to
those equations at sample points, weighted by the paths' measures. Its misfit in a cell stands for the gap there.
"""

import contextlib
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.refinement.measures import Measure, posterior
from safecheck.search.spline.refinement.parts import Part
from safecheck.search.spline.sos.splines import Splines
from safecheck.solvers.dissection import Coupling
from safecheck.solvers.program import Floats, Indices

_RIDGE = 1e-11  # A sliver of a cell hardly determines the cell's functions.
_FIRST_PASSES = 3  # The gap is a sum of absolute values, which reweighted squares approach at one fit a pass.
_MOST_WEIGHT = 10  # No part counts as this many times better than the mean, lest a lucky one rule the fit.


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit on a grid, each of whose cells lies in the one of the solved grid that `origins` (cells,) gives.

    For each of the `parts`, `cells` (parts,) has its cell, `costs` (parts,) its mass times the norm of its misfit, and
    `misfits` the misfit on its grid of points.
    """

    grid: Grid
    degrees: Degrees
    origins: Indices
    parts: dict[tuple, Part]
    cells: Indices
    costs: Floats
    misfits: list[Floats]

    @property
    def total(self) -> float:
        return float(self.costs.sum()) + 1e-300

    @property
    def count(self) -> int:
        """The cells that a program would have."""
        return len(np.unique(self.grid.orbits[self.cells]))

    @cached_property
    def needs(self) -> Floats:
        """(cells, axes): the cost of each cell and its mirror images, shared among the axes along which it ripples."""
        ripples = np.zeros(self.grid.blocks.shape[:2])
        for cell, part, cost, misfit in zip(self.cells, self.parts.values(), self.costs, self.misfits, strict=True):
            ripples[self.grid.orbits[cell]] += cost * part.ripples(misfit)
        costs = np.bincount(self.grid.orbits[self.cells], self.costs, self.grid.cells)
        return (ripples * (costs / (ripples.sum(axis=1) + 1e-300))[:, None])[self.grid.orbits]


class Forecast:
    """Fits on refinements of a solved `grid`, whose obligations have these `measures`."""

    def __init__(self, task: Task, grid: Grid, measures: list[Measure]) -> None:
        self._task, self._grid = task, grid
        self._measures: dict[int, list[Measure]] = defaultdict(list)
        for measure in measures:
            self._measures[grid.index[measure.obligation.cell]].append(measure)

    def first(self, degrees: Degrees) -> Fit:
        """The fit on the solved grid itself."""
        return self._fitted(self._grid, degrees, np.arange(self._grid.cells), None, np.zeros(0, dtype=np.intp))

    def finer(self, before: Fit, grid: Grid, parents: Indices, degrees: Degrees) -> Fit:
        """`parents` has, for each cell, the one of the earlier fit that it is a part of."""
        return self._fitted(grid, degrees, before.origins[parents], before, parents)

    def _fitted(self, grid: Grid, degrees: Degrees, origins: Indices, before: Fit | None, parents: Indices) -> Fit:
        with np.errstate(all="ignore"):
            parts, cells = self._parts(grid, degrees, origins, before.parts if before else {})
            is_used = np.isin(grid.orbits, grid.orbits[cells])
            splines = Splines(self._task.system, grid.some(self._task.system, is_used), degrees, grid.symmetry)
            for part in (part for part in parts.values() if not part.gram.size):
                part.build(splines)
            measures, masses = [part.measure for part in parts.values()], np.array([p.weight for p in parts.values()])
            owners = np.unique(list(map(id, measures)), return_inverse=True)[1]
            masses *= [measure.mass for measure in measures] / np.bincount(owners, masses)[owners]
            per_point = np.array([measure.per_point for measure in measures])
            masses = posterior(masses, np.array([part.count for part in parts.values()]), per_point)
            costs = np.ones(len(parts))
            if before:  # Each part's cost is shared evenly among the parts that it has been split into.
                earlier = zip(before.cells, before.parts.values(), before.costs, strict=True)
                old = {(cell, part.measure): cost for cell, part, cost in earlier}
                keys = list(zip(parents[cells], measures, strict=True))
                costs = np.array([old.get(key, 0) for key in keys]) / list(map(Counter(keys).__getitem__, keys))
            fit = _LeastSquares(splines, (np.cumsum(is_used) - 1)[cells], list(parts.values()))
            for _ in range(1 if before else _FIRST_PASSES):
                misfits = fit.misfits(masses**2 / (costs + costs.mean() / _MOST_WEIGHT + 1e-300))
                costs = np.nan_to_num(masses * list(map(np.linalg.norm, misfits)), nan=1e100, posinf=1e100)
        return Fit(grid, degrees, origins, parts, cells, costs, misfits)

    def _parts(
        self, grid: Grid, degrees: Degrees, origins: Indices, known: dict[tuple, Part]
    ) -> tuple[dict[tuple, Part], Indices]:
        parts, cells, is_cut = {}, [], tuple(len(knots) > 2 for knots in grid.knots)
        for cell in np.flatnonzero(np.isin(origins, list(self._measures))):
            box = grid.boxes[cell]
            for measure in self._measures[origins[cell]]:
                within = measure.box.clip(box[:, :1], box[:, 1:])
                is_flat = measure.box[:, 0] == measure.box[:, 1]
                if np.where(is_flat, within[:, 0] == measure.box[:, 0], within[:, 0] < within[:, 1]).all():
                    key = (measure, box.tobytes(), degrees, is_cut)
                    if (part := known.get(key) or Part(self._task, measure, box, within, degrees)).weight > 0:
                        parts[key] = part
                        cells.append(cell)
        return parts, np.array(cells)


class _LeastSquares:
    """The normal equations of some parts, which lie in these `cells` of the splines' mesh."""

    def __init__(self, splines: Splines, cells: Indices, parts: list[Part]) -> None:
        self._splines, self._cells, self._parts = splines, cells, parts
        used, which = np.unique(cells, return_inverse=True)
        self._members = [np.flatnonzero(which == i) for i in range(len(used))]
        count = len(splines.local)
        transfer = splines.transfer(used[:, None], np.arange(count))
        transfers = [transfer[first : first + count] for first in range(0, len(used) * count, count)]
        columns = [np.unique(own.indices).astype(np.intp) for own in transfers]
        self._coupling = Coupling(columns, splines.blocks[used].sum(axis=2), splines.size)
        self._adjoints = [own[:, order].T for own, order in zip(transfers, self._coupling.columns, strict=True)]

    def misfits(self, weights: Floats) -> list[Floats]:
        """Each part's misfit, for the spline with the least sum of squares under the `weights` (parts,)."""
        x, right = np.zeros((2, self._splines.size))

        def block(cell: int) -> Floats:
            gram = np.asarray(sum(weights[i] * self._parts[i].gram[:-1] for i in self._members[cell]))
            half = self._adjoints[cell] @ gram
            right[self._coupling.columns[cell]] += half[:, -1]
            found = np.tril(self._adjoints[cell] @ half[:, :-1].T)
            np.einsum("ii->i", found)[:] *= 1 + _RIDGE
            return found

        with contextlib.suppress(np.linalg.LinAlgError):
            self._coupling.factor(block)
            x = self._coupling.solve(right)
        coefficients = self._splines.coefficients(x)
        return [part.misfit(coefficients[cell]) for part, cell in zip(self._parts, self._cells, strict=True)]
