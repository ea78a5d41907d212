"""What a finer mesh would do to the gap, foretold by least squares at about the cost of one solver iteration.

Where the gap is 0, the function meets its inequalities with equality wherever paths go. So the function is fitted to
those equations at sample points, weighted by the solver's measures. Its misfit on a piece stands for the gap there.
"""

import contextlib
import functools

import numpy as np
from numpy.polynomial import chebyshev

from safecheck.model.algebra.expressions import ONE, ZERO
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, Obligation
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.mesh.points import values_at
from safecheck.search.spline.refinement.sampling import Measures, Samples, sampled
from safecheck.search.spline.sos.assembly import Relaxation, known_part
from safecheck.search.spline.sos.chains import Stage
from safecheck.search.spline.sos.cones import squares_cone
from safecheck.search.spline.sos.splines import Splines
from safecheck.solvers.dense import times, transposed
from safecheck.solvers.dissection import Coupling
from safecheck.solvers.program import Floats, Indices

_CHUNK_DOUBLES = 100_000  # Rows are built in chunks that fit in the cache.
_RIDGES = (1e-11, 1e-8, 1e-5)  # A sliver of a cell hardly determines the cell's functions.
_EXIT_WEIGHT = 3  # The program must meet the payoffs. With their plain mass as a weight, a fit may rather give them up.
_REWEIGHTINGS = 2  # The gap is a sum of absolute values, which reweighted squares approach at one fit a pass.
_MOST_WEIGHT = 1000  # No piece counts as this many times better than the mean, lest a lucky one rule the fit.
_SMALL_SHARE = 0.3  # Of the mean. Smaller shares are mostly noise, and get little correction.


class Forecast:
    """Foretells each piece's gap on finer grids, from the first stage of each task.

    `shares` are the gap's, piece by piece, leaving out the start.
    """

    def __init__(self, relaxation: Relaxation, tasks: tuple[Task, ...], stages: list[Stage], shares: Floats) -> None:
        self._tasks, self._system = tasks, tasks[0].system
        self._knots, self._duration = relaxation.mesh.knots, relaxation.duration
        self._measures = []
        for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
            obligations, head = part.family.obligations, part.family.head
            if part.family.kind is not Kind.START:
                duals = np.mean([stage.solution.duals[position][:, : head.size] for stage in stages], axis=0)
                cells, boxes = (
                    np.array([d.cell for d in obligations]),
                    np.array([d.patch.box for d in obligations], dtype=float),
                )
                self._measures.append(
                    Measures(obligations[0], cells, boxes, head.array, duals @ squares_cone(head).sampling)
                )
        self.is_cut = any(
            own.obligation.kind is Kind.INSIDE and own.obligation.patch.inequalities for own in self._measures
        )
        self.cells = np.concatenate([own.cells for own in self._measures])
        weights = [
            1 if own.obligation.kind is Kind.INSIDE else _EXIT_WEIGHT for own in self._measures for _ in own.cells
        ]
        self._masses = np.concatenate([own.moments[:, 0] for own in self._measures]).clip(0) * weights
        self._real = shares[: len(weights)]
        self._shares = self._real * weights

    def misfits(self, grid: Grid, degrees: Degrees) -> Floats:
        """For each piece, its mass times its misfit on a grid that has the program's knots and maybe more."""
        with np.errstate(all="ignore"):
            samples = [sampled(self._system, own, self._knots, grid.knots, degrees) for own in self._measures]
            firsts = np.cumsum([0] + [len(own.cells) for own in self._measures[:-1]])
            owners = np.concatenate([first + own.owners for first, own in zip(firsts, samples, strict=True)])
            fractions = np.concatenate([own.fractions for own in samples])
            places = np.concatenate([own.cells for own in samples])
            cells = list(map(tuple, places.tolist()))
            mesh = Mesh(grid.knots, tuple(sorted(set(cells))), tuple(axis.periodic for axis in self._system.axes))
            splines = Splines(self._system, mesh, degrees, grid.symmetry)
            pairs = zip(self._measures, samples, strict=True)
            grams = np.concatenate([self._grams(own.obligation, points, splines) for own, points in pairs])
            columns = splines.unknowns[[mesh.index[cell] for cell in cells]]
            coupling = Coupling([columns], [places], splines.size)
            masses, costs = self._masses[owners] * fractions, self._shares[owners] * fractions
            for _ in range(_REWEIGHTINGS):
                weights = masses**2 / (costs + costs.mean() / _MOST_WEIGHT + 1e-300)
                costs = masses * _fitted(coupling, columns, grams, weights)
        totals = np.asarray(np.bincount(owners, costs, len(self._shares)), dtype=float)
        return np.nan_to_num(totals, nan=1e100, posinf=1e100) + 1e-200

    def corrections(self, misfits: Floats) -> Floats:
        """Weights that take the misfits on the program's own grid halfway to the gap's real shares."""
        real, guessed = (values / (values.mean() + 1e-300) + _SMALL_SHARE for values in (self._real, misfits))
        return np.asarray((real / guessed) ** 0.5, dtype=float)

    def _grams(self, obligation: Obligation, samples: Samples, splines: Splines) -> Floats:
        """For each cell, the weighted products of what its functions and the tasks' known parts add to the slack."""
        system, points, inside = self._system, samples.points, obligation.kind is Kind.INSIDE
        terms = {axes: -coefficient for axes, coefficient in system.terms.items()} if inside else {(): ONE}
        knots = [np.array(own, dtype=float) for own in splines.mesh.knots]
        lows, highs = (np.column_stack(list(map(np.take, knots, samples.cells.T + end))) for end in (0, 1))
        radii = (highs - lows)[:, None] / 2
        local = (points - lows[:, None]) / radii - 1
        roots = np.sqrt(samples.weights) * (self._duration if inside else 1)
        scales, known = (
            np.nan_to_num(np.stack(values, axis=2) * roots[..., None], posinf=0, neginf=0)
            for values in (
                [values_at(system, c, points) / radii[..., list(axes)].prod(axis=2) for axes, c in terms.items()],
                [values_at(system, known_part(task, obligation, 1) or ZERO, points) for task in self._tasks],
            )
        )
        factors = splines.factors[[splines.mesh.index[tuple(cell)] for cell in samples.cells.tolist()], None]
        shared = _functions(splines, local[:1], list(terms))[0] if np.allclose(local, local[:1]) else None
        step, grams = 1 + _CHUNK_DOUBLES // (points.shape[1] * len(splines.local)), []
        for chunk in (slice(i, i + step) for i in range(0, len(points), step)):
            if shared is None:
                rows = (scales[chunk, :, None] @ _functions(splines, local[chunk], list(terms)))[:, :, 0]
            else:
                rows = (scales[chunk].swapaxes(0, 1) @ shared).swapaxes(0, 1)
            rows = np.concatenate([rows * factors[chunk], known[chunk]], axis=2)
            grams.append(transposed(rows) @ rows)
        return np.concatenate(grams)


def _fitted(coupling: Coupling, columns: Indices, grams: Floats, weights: Floats) -> Floats:
    """The root-mean-square misfits at the weighted least-squares fits, one for each known part."""
    width = columns.shape[1]
    weighted = grams[:, :width] * weights[:, None, None]
    for ridge in _RIDGES:
        np.einsum("kii->ki", weighted[:, :, :width])[:] *= 1 + ridge
        with contextlib.suppress(np.linalg.LinAlgError):
            coupling.factor([weighted[:, :, :width]])
            break
    else:
        return np.ones(len(grams))
    squares = np.zeros(len(grams))
    for side in range(width, grams.shape[1]):
        right = np.bincount(columns.ravel(), weighted[:, :, side].ravel(), coupling.size)
        x = np.zeros(grams.shape[:2])
        x[:, :width], x[:, side] = coupling.solve(np.asarray(right, dtype=float))[columns], -1
        squares += np.einsum("ki,ki->k", x, times(grams, x)).clip(0)
    return np.sqrt(squares)


def _functions(splines: Splines, local: Floats, derivatives: list[tuple[int, ...]]) -> Floats:
    """By cell, point, derivative and function: the values at points of the unit box."""

    @functools.cache
    def along(k: int, order: int) -> Floats:
        coefficients = chebyshev.chebder(splines.lines[k].matrix, order)
        values = np.asarray(chebyshev.chebvander(local[..., k], len(coefficients) - 1), dtype=float)
        return values @ coefficients[:, splines.local[:, k]]

    products = (
        functools.reduce(np.multiply, (along(k, axes.count(k)) for k in range(local.shape[-1]))) for axes in derivatives
    )
    return np.stack(list(products), axis=2)
