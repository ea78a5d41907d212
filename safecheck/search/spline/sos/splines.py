"""The space of functions on a mesh: piecewise polynomials that join smoothly by construction."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse
from flint import fmpq, fmpq_mat, fmpz_mat
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Basis, Polynomial
from safecheck.proof.spline.mesh import Mesh
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.symmetry import Symmetry
from safecheck.search.spline.sos.hanging import code_of, hanging_in
from safecheck.search.spline.sos.lines import Line
from safecheck.search.spline.sos.operators import tensor_entries
from safecheck.solvers.program import Floats, Indices

_UNKNOWN_BITS = 62  # Kept of the largest unknown: a few more than a double has, for the sake of the smaller ones.
_DEEPEST = 1e-280  # No piece counts as smaller than this share of the largest, whose integer must fit in a float.


class Splines:
    """Products of the lines' functions, in symmetric sums. Their levels keep to the `degrees`.

    In a cell, the coefficient of each of the `local` functions is the value in one of the `slots` times one of the
    `factors`. `local` has the shape (functions, axes), and the other two (cells, functions). `spread` takes the
    `size` unknowns to the values in all slots.
    """

    def __init__(self, system: System, mesh: Mesh, degrees: Degrees, symmetry: Symmetry) -> None:
        self.mesh = mesh
        self.blocks = np.array(list(map(mesh.block, mesh.cells)))
        spans = [np.unique(self.blocks[:, k], axis=0, return_inverse=True) for k in range(len(mesh.knots))]
        self.intervals = np.column_stack([own.ravel() for _, own in spans])
        self.lines = [
            Line(knots, degrees.caps[k], system.noisy(k), mesh.periodic[k], spans[k][0])
            for k, knots in enumerate(mesh.knots)
        ]
        of_level = [[np.flatnonzero(line.levels == n) for n in range(line.degree + 1)] for line in self.lines]
        products = (itertools.product(*map(list.__getitem__, of_level, own)) for own in degrees.basis)
        self.local: Indices = np.array(sorted(itertools.chain.from_iterable(products)), dtype=np.intp)
        if not any(line.joined for line in self.lines):  # The odd functions are many, and all drop out.
            flips = replace(degrees, even=tuple(mirror.flips for mirror in symmetry.mirrors))
            self.local = self.local[[not flips.parity(e) for e in self.local.tolist()]]

        parts = [line.slots[np.ix_(self.intervals[:, k], own)] for k, (line, own) in enumerate(self._along())]
        self._codes, firsts, slots = np.unique(code_of(self.lines, parts), return_index=True, return_inverse=True)
        self.slots: Indices = slots.reshape(parts[0].shape)
        self.factors = self._factors(float)
        parts_of_slots = np.column_stack([own.ravel()[firsts] for own in parts])
        self._hanging = hanging_in(self.lines, self.intervals, parts_of_slots, self._codes)
        self._tied = self._symmetric(symmetry, firsts, self._hanging.is_free)
        self.spread, self.size = self._hanging.spread() @ self._tied, self._tied.shape[1]

    def _along(self) -> list[tuple[Line, Indices]]:
        return list(zip(self.lines, self.local.T, strict=True))

    def _factors(self, kind: type) -> NDArray:
        factors: NDArray = np.ones(self.slots.shape, dtype=kind)
        for k, (line, own) in enumerate(self._along()):
            slopes = np.flatnonzero((line.levels[own] == 0) & (line.orders[own] == 1))
            factors[:, slopes] *= line.factors.astype(kind)[np.ix_(self.intervals[:, k], own[slopes])]
        return factors

    def _symmetric(self, symmetry: Symmetry, firsts: Indices, is_free: NDArray[np.bool_]) -> scipy.sparse.csr_array:
        """(slots, unknowns). Mirror images share an unknown, with signs. One that is minus its own image has none.

        `firsts` has a place of each slot in the flattened `slots`.
        """
        cells, functions = np.divmod(firsts, len(self.local))
        count, alive = len(cells), np.flatnonzero(is_free)
        sources, targets = [2 * alive], [2 * alive]  # Node 2i is slot i, and node 2i + 1 its negative.
        for mirror in symmetry.mirrors:
            parts, odd = [], np.zeros(len(alive), dtype=np.intp)
            for k, (line, own) in enumerate(self._along()):
                own, places = own[functions[alive]], {span: i for i, span in enumerate(map(tuple, line.spans.tolist()))}
                if mirror.moves[k][0] < 0:
                    odd, own = odd ^ line.orders[own] % 2, line.partners[own]
                spans = mirror.spans(k, self.mesh.knots[k], self.mesh.periodic[k], line.spans)
                images = np.array([places[a, b] for a, b in spans.tolist()])
                parts.append(line.slots[images[self.intervals[cells[alive], k]], own])
            sources.append(2 * alive)
            targets.append(2 * np.searchsorted(self._codes, code_of(self.lines, parts)) + odd)
        edges = [np.concatenate([*nodes, *(own ^ 1 for own in nodes)]) for nodes in (sources, targets)]
        graph = scipy.sparse.coo_array((np.ones(len(edges[0]), dtype=bool), edges), shape=(2 * count,) * 2)
        plus, minus = connected_components(graph, directed=False)[1].reshape(-1, 2).T
        alive = np.flatnonzero(is_free & (plus != minus))
        labels, unknowns = np.unique(np.minimum(plus, minus)[alive], return_inverse=True)
        return scipy.sparse.csr_array((np.sign(minus - plus)[alive], (alive, unknowns)), shape=(count, len(labels)))

    def coefficients(self, x: Floats) -> Floats:
        """The coefficients of each cell's own functions, (cells, functions), from the unknowns."""
        return (self.spread @ x[: self.size])[self.slots] * self.factors

    def weights(self, rows: Floats) -> Floats:
        """The transpose of `coefficients`: from weights on each cell's functions to weights on the unknowns."""
        return np.bincount(self.slots.ravel(), (rows * self.factors).ravel()) @ self.spread

    def constant(self) -> Floats:
        """The unknowns of the function 1."""
        values = np.zeros(len(self._codes))
        values[self.slots[:, np.all([line.orders[own] == 0 for line, own in self._along()], axis=0)]] = 1
        return np.sign(values @ self._tied)

    def transfer(self, cells: Indices, functions: Indices) -> scipy.sparse.csr_array:
        """From the unknowns to the coefficients of some functions of some cells, which broadcast to one flat list."""
        factors = scipy.sparse.diags_array(self.factors[cells, functions].ravel())
        return (factors @ self.spread[self.slots[cells, functions].ravel()]).tocsr()

    def exact(self, x: Floats, unit: Fraction, least: float = math.inf) -> tuple[Polynomial, ...]:
        """The pieces of `unit` times the spline. The unknowns are rounded first, so that the pieces join exactly.

        Pieces as small as `least` keep all their digits.
        """
        shift = _UNKNOWN_BITS - math.frexp(min(abs(x).max(), max(least, abs(x).max() * _DEEPEST)))[1]
        values = np.array([fmpq(int(value)) for value in self._tied @ np.rint(np.ldexp(x, shift))], dtype=object)
        self._hanging.fill(values)
        scale = unit / Fraction(2) ** shift / math.prod(line.denominator for line in self.lines)
        (basis, conversion), pieces = self._conversion, []
        for row in (values[self.slots] * self._factors(object)).tolist():
            numerators, denominator = fmpq_mat([row]).numer_denom()
            series = (numerators * conversion * scale.numerator).entries()
            pieces.append(Polynomial(basis, list(map(int, series)), int(denominator) * scale.denominator))
        return tuple(pieces)

    @cached_property
    def _conversion(self) -> tuple[Basis, fmpz_mat]:
        rows, positions, values = tensor_entries([line.numerators for line in self.lines], self.local)
        exponents = list(map(tuple, rows.tolist()))
        basis = tuple(
            sorted({lower for e in set(exponents) for lower in itertools.product(*(range(d + 1) for d in e))})
        )
        place = {e: j for j, e in enumerate(basis)}
        matrix = fmpz_mat(len(self.local), len(basis))
        for i, e, value in zip(positions.tolist(), exponents, values, strict=True):
            matrix[i, place[e]] = value
        return basis, matrix
