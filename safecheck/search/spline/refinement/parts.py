"""One obligation within one cell, as a term of a least-squares fit."""

import math
from collections import defaultdict
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from safecheck.model.algebra.expressions import ONE, ZERO
from safecheck.proof.spline.obligations import Kind
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.points import all_values_at
from safecheck.search.spline.refinement.measures import Measure, samples
from safecheck.search.spline.sos.assembly import known_part
from safecheck.search.spline.sos.lines import shape_functions
from safecheck.search.spline.sos.splines import Splines
from safecheck.solvers.program import Floats

_RIPPLE_POWER = 1.5  # A ripple counts by this power of its degree, since the low ones are the misfit's own shape.
_THIN = 100  # Times as fast as along any other axis. Less would keep cells from following a layer beside a wall.
_EXTRA_POINTS = 2  # Along each axis, beyond the degree, so that the misfit has room to show.


class Part:
    """The share of a `measure` that lies in a cell's `box` (axes, 2), on a grid of points.

    Its unscaled `weight` is by the measure's smooth density, and it has `count` of the simulated points.
    """

    def __init__(self, task: Task, measure: Measure, box: Floats, within: Floats, degrees: Degrees) -> None:
        self.measure, self._task, self._box = measure, task, box
        self._shape = tuple(
            np.where(
                (within[:, 0] < within[:, 1]) & np.greater(degrees.caps, 0), np.add(degrees.caps, _EXTRA_POINTS), 1
            ).tolist()
        )
        (self._points,), (weights,) = samples(task.system, measure.obligation.patch, within[None], self._shape)
        self._weights = weights * measure.density(self._points)
        self.weight, self.count = float(self._weights.sum()), measure.count(box)
        self.gram = np.empty((0, 0))

    def build(self, splines: Splines) -> None:
        """Work out the mean products of what each function, and last the known part, adds to the slack."""
        system, obligation, radii = self._task.system, self.measure.obligation, np.diff(self._box)[:, 0] / 2
        terms = {axes: -c for axes, c in system.terms.items()} if obligation.kind is Kind.INSIDE else {(): ONE}
        known = known_part(self._task, obligation, 1) or ZERO
        scales = np.nan_to_num(all_values_at(system, [*terms.values(), known], self._points), posinf=0, neginf=0)
        scales *= np.sqrt(self._weights / self.weight)
        self._scales, self._known = dict(zip(terms, scales, strict=False)), scales[-1]
        local = (self._points - self._box.mean(axis=1)) / radii
        series = chebyshev.chebvander(local, max(line.degree for line in splines.lines)).T
        self._tables = {}  # By axis and order: that derivative of the line's functions at the points.
        for k, order in {(k, axes.count(k)) for axes in terms for k in range(len(radii))}:
            functions = shape_functions(splines.lines[k].degree, splines.lines[k].joined, order)
            self._tables[k, order] = functions.T @ series[: len(functions), k] / radii[k] ** order
        self._heads, which = np.unique(splines.local[:, :-1], axis=0, return_inverse=True)
        self._places = which.ravel(), splines.local[:, -1]
        rows = np.zeros((len(splines.local) + 1, len(local)))
        for heads, last in self._factors():
            rows[:-1] += heads[self._places[0]] * last[self._places[1]]
        rows[-1] = self._known
        self.gram = rows @ rows.T

    def _factors(self) -> list[tuple[Floats, Floats]]:
        """For each order of derivative along the last axis: the products over the other axes, and that derivative.

        Both are (factors, points). They are too large to keep, in four variables.
        """
        last, sums = len(self._box) - 1, defaultdict[int, Floats | int](int)
        for axes, scale in self._scales.items():
            tables = (self._tables[k, axes.count(k)][self._heads[:, k]] for k in range(last))
            sums[axes.count(last)] += math.prod(tables, start=scale)
        return [(np.asarray(total), self._tables[last, order]) for order, total in sums.items()]

    def misfit(self, coefficients: Floats) -> Floats:
        """The weighted slack on the grid of points. Its norm is the root mean square."""
        factors = self._factors()
        matrix = np.zeros((len(self._heads), len(factors[0][1])))
        matrix[self._places] = coefficients
        values = sum((np.einsum("fp,fp->p", matrix.T @ heads, last) for heads, last in factors), -self._known)
        return np.asarray(values).reshape(self._shape)

    def ripples(self, misfit: Floats) -> Floats:
        """For each axis, the share of a misfit's energy that is in high degrees along it."""
        energies = [((misfit.swapaxes(k, -1) @ own) ** 2).sum() for k, own in enumerate(self._filters)]
        return np.array(energies) * ~self._is_thin / ((misfit**2).sum() + 1e-300)

    @cached_property
    def _is_thin(self) -> NDArray[np.bool_]:
        """For each axis, whether noise crosses the cell so fast that the solution is straight along it.

        A singular corner ripples along such an axis too, but a split there would only spoil the conditioning.
        """
        terms, widths = self._task.system.terms, np.diff(self._box)[:, 0]
        sizes = np.nan_to_num(abs(all_values_at(self._task.system, list(terms.values()), self._points))).mean(axis=1)
        rates = {axes: size / widths[list(axes)].prod() for axes, size in zip(terms, sizes, strict=True)}
        noises, drifts = (np.array([rates.get((k,) * order, 0) for k in range(len(widths))]) for order in (2, 1))
        others = np.where(np.eye(len(widths)), 0, noises + drifts).max(axis=1)
        return (noises > drifts) & (noises > _THIN * others) & (others > 0)

    @cached_property
    def _filters(self) -> list[Floats]:
        """For each axis, the polynomials that are orthonormal under the weights, scaled up with their degree."""
        found, weights = [], self._weights.reshape(self._shape)
        for k, count in enumerate(self._shape):
            roots = np.sqrt(weights.swapaxes(k, 0).reshape(count, -1).sum(axis=1, keepdims=True))
            heights = (np.arange(count) / max(count - _EXTRA_POINTS, 1)).clip(0, 1) ** (_RIPPLE_POWER / 2)
            found.append(np.linalg.qr(roots * _legendre(count))[0] * heights)
        return found


@cache
def _legendre(count: int) -> Floats:
    return np.asarray(legendre.legvander(legendre.leggauss(count)[0], count - 1))
