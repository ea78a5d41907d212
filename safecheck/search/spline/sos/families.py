"""Obligations of one shape, as rows of Chebyshev coefficients that are linear in the unknowns."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy.sparse

from safecheck.model.algebra.expressions import ONE, Expr
from safecheck.proof.enclosures.enclosure import axes_of, enclose
from safecheck.proof.enclosures.polynomials import Box, Exponents, chebyshev_coefficients, relative
from safecheck.proof.spline.codec import MAX_VARIABLES
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.obligations import Kind, Obligation
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.extent import THIN
from safecheck.search.spline.sos.jumps import arrival
from safecheck.search.spline.sos.operators import line_operator, tensor_entries
from safecheck.search.spline.sos.splines import Splines
from safecheck.solvers.program import Floats, Indices

_NEGLIGIBLE = 1e-14  # Entries this small are the rounding of zeros, and would only add rows.
_SALT = np.random.default_rng(0).integers(2**63, size=MAX_VARIABLES + 1)


def series(expr: Expr, box: Box, bits: int) -> tuple[dict[Exponents, float], float]:
    """The Chebyshev coefficients and the radius of the enclosure that the checker will use."""
    return _series(expr, tuple(box[k] if k in axes_of(expr) else None for k in range(len(box))), bits)


@lru_cache(maxsize=2**16)
def _series(expr: Expr, box: Box, bits: int) -> tuple[dict[Exponents, float], float]:
    enclosure = enclose(expr, box, bits)
    terms = chebyshev_coefficients(enclosure.polynomial).terms()
    return {tuple(map(int, e)): float(c) for e, c in terms}, float(enclosure.radius)


def part_of(obligation: Obligation, splines: Splines) -> Box:
    """Where the patch lies in its cell. A side as thin as the rounding of an irrational start counts as flat."""
    part = relative(obligation.patch.box, splines.mesh.box(obligation.cell))
    return tuple((low, low if high - low < THIN else high) for low, high in part)


@dataclass
class Terms:
    """A sum of sparse matrices, each with its own weight in each member of a family.

    A row is a tag and exponents. Tag 0 is the polynomial itself; each other tag is the remainder of one enclosure.
    """

    rows: list[Indices] = field(default_factory=list)
    columns: list[Indices] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)

    def add(self, tag: int, factors: list[Floats], local: Indices, first_column: int, weights: Floats) -> None:
        entries = tensor_entries([np.where(abs(f) > _NEGLIGIBLE, f, 0) for f in factors], local)
        self.add_entries(tag, entries, first_column, weights)

    def add_entries(
        self, tag: int, entries: tuple[Indices, Indices, Floats], first_column: int, weights: Floats
    ) -> None:
        rows, positions, values = entries
        self.rows.append(np.column_stack([np.full(len(rows), tag), rows]))
        self.columns.append(positions + first_column)
        self.values.append(values)
        self.weights.append(weights)

    def blocks(self, rows: "Rows", columns: Indices) -> scipy.sparse.csr_array:
        """One block on the diagonal for each member, with the given rows and (sorted) columns."""
        term = np.repeat(np.arange(len(self.values)), list(map(len, self.values)))
        flat = rows.find(np.concatenate(self.rows)) * len(columns) + columns.searchsorted(np.concatenate(self.columns))
        pattern, entry = np.unique(flat, return_inverse=True)
        stacked = scipy.sparse.coo_array((np.concatenate(self.values), (entry, term)), (len(pattern), len(self.values)))
        values, members = (stacked @ np.array(self.weights)).T, np.arange(len(self.weights[0]))[:, None]
        pointers = np.cumsum([0, *np.bincount(pattern // len(columns), minlength=len(rows))])
        pointers = np.append(0, pointers[1:] + len(pattern) * members)
        places = pattern % len(columns) + len(columns) * members
        shape = (len(members) * len(rows), len(members) * len(columns))
        return scipy.sparse.csr_array((values.ravel(), places.ravel(), pointers), shape)


class Rows:
    """The rows of a family: first the head, which is the cone's basis, then all others."""

    def __init__(self, head: Degrees, used: Indices) -> None:
        leading = np.column_stack([np.zeros(head.size, dtype=np.intp), head.array])
        every = np.concatenate([leading, used])
        self._sorted, firsts = np.unique(self._codes(every), return_index=True)
        self._order = np.argsort(np.argsort(firsts))
        self.exponents = every[np.sort(firsts), 1:]

    @staticmethod
    def _codes(rows: Indices) -> Indices:
        """A 64-bit hash, since in many variables no integer can number all exponents."""
        return rows @ _SALT[: rows.shape[1]]

    def __len__(self) -> int:
        return len(self._sorted)

    def find(self, rows: Indices) -> Indices:
        return self._order[np.searchsorted(self._sorted, self._codes(rows))]


class Family:
    """The slack of each member, less its known part, is `matrix @ unknowns`.

    The columns are the spline's unknowns that reach the member's cell or one in which a jump lands, then each
    multiplier's coefficients. A multiplier in the program is the true one times its entry in `sizes`.
    """

    def __init__(
        self,
        system: System,
        splines: Splines,
        obligations: list[Obligation],
        squares: Degrees,
        bits: int,
        knowns: list[Expr],
        chained: bool,
    ) -> None:
        self.obligations, self.bits, self.kind = obligations, bits, obligations[0].kind
        self.cells = np.array([splines.mesh.index[obligation.cell] for obligation in obligations])
        self._splines, self._part = splines, part_of(obligations[0], splines)
        self._flat = {k for k, (low, high) in enumerate(self._part) if low == high}
        self._tags, self._sources = 0, [self.cells]
        terms, self._previous = Terms(), Terms()
        if self.kind is Kind.INSIDE:
            for axes, coefficient in system.terms.items():
                self._add_spline_term(terms, -coefficient, axes)
            self._add_jumps(terms, system)
            if chained:
                self._add_spline_term(self._previous, ONE, ())
        else:
            self._add_spline_term(terms, -ONE if self.kind in (Kind.START, Kind.RETURN) else ONE, ())
        constant = np.zeros((1, 1 + len(self._part)), dtype=np.intp)
        support = np.concatenate([constant, *terms.rows])[:, 1:]
        tops = support.max(axis=0)
        self.kept = np.unique(np.concatenate([np.zeros(1, dtype=np.intp), *terms.columns]))

        patch = obligations[0].patch
        reached = np.maximum(
            tops, [2 * any(k in axes_of(g) for g in patch.inequalities + patch.equalities) for k in range(len(tops))]
        )
        caps = tuple(int(min(cap, top + top % 2)) for cap, top in zip(squares.caps, reached, strict=True))
        self.head = replace(squares, caps=caps).without(self._flat)
        total = int(support.sum(axis=1).max())
        if system.variables > 2 and len(splines.mesh.cells) > 1:  # There, cancelling terms past the head is too dear.
            total = min(total, squares.total)
        free = replace(squares, caps=tuple(map(int, tops)), total=total).without(self._flat)
        self.multipliers = [self.head.lowered(axes_of(g), 2) for g in patch.inequalities]
        self.multipliers += [free.lowered(axes_of(g), 2) for g in patch.equalities]
        self.sizes: list[Floats] = []
        width = first = len(splines.local) * len(self._sources)
        for expr, degrees in zip(patch.inequalities + patch.equalities, self.multipliers, strict=True):
            self._add_multiplier(terms, expr, degrees, width)
            width += degrees.size

        known = {
            e for expr in knowns for obligation in obligations for e in series(expr, obligation.patch.box, bits)[0]
        }
        extra = np.array([(0, *e) for e in known], dtype=np.intp).reshape(-1, constant.shape[1])
        self.rows = Rows(self.head, np.concatenate([constant, extra, *terms.rows, *self._previous.rows]))
        self._terms = terms
        self._columns = np.concatenate([self.kept, np.arange(first, width)])

    def matrix(self, multipliers: Indices, size: int) -> scipy.sparse.csr_array:
        """(members * rows, size), given the unknowns of the multipliers' coefficients: (members, coefficients)."""
        count, kept = len(self.obligations), len(self.kept)
        if not self._terms.values:
            return scipy.sparse.csr_array((count * len(self.rows), size))
        sources, functions = np.divmod(self.kept, len(self._splines.local))
        own = self._splines.transfer(np.column_stack(self._sources)[:, sources], functions)
        own.resize(count * kept, size)
        every = scipy.sparse.vstack([own, scipy.sparse.eye_array(size, format="csr")], format="csr")
        chosen = np.hstack([np.arange(count * kept).reshape(count, kept), count * kept + multipliers])
        matrix = self._terms.blocks(self.rows, self._columns) @ every[chosen.ravel()]
        indices, pointers = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)  # In half the memory.
        return scipy.sparse.csr_array((matrix.data, indices, pointers), matrix.shape)

    def rows_of(self, expr: Expr) -> Floats:
        """The rows of a known function."""
        found = np.zeros((len(self.obligations), len(self.rows)))
        exponents, weights, _ = self._expanded(expr)
        if exponents:
            found[:, self.rows.find(np.array([(0, *e) for e in exponents]))] = weights.T
        return found

    def rows_of_spline(self, x: Floats) -> Floats:
        """The rows of a known spline, for a family that is `chained`."""
        (rows,), (columns,), (values,) = self._previous.rows, self._previous.columns, self._previous.values
        shape = (len(self._splines.local), len(self.rows))
        operator = scipy.sparse.coo_array((values, (columns, self.rows.find(rows))), shape=shape).tocsr()
        return self._splines.coefficients(x)[self.cells] @ operator

    def _expanded(self, expr: Expr) -> tuple[list[Exponents], Floats, Floats]:
        """Exponents, a coefficient for each of them and each member, and each member's radius."""
        each = [series(expr, obligation.patch.box, self.bits) for obligation in self.obligations]
        exponents = sorted({e for coefficients, _ in each for e in coefficients})
        weights = np.array([[coefficients.get(e, 0.0) for coefficients, _ in each] for e in exponents])
        return exponents, weights.reshape(-1, len(each)), np.array([radius for _, radius in each])

    def _products(self, expr: Expr) -> list[tuple[int, Exponents, Floats]]:
        """Tag, exponents and weights of the terms by which an expression multiplies."""
        exponents, weights, radii = self._expanded(expr)
        found = [(0, e, w) for e, w in zip(exponents, weights, strict=True)]
        if (radii > _NEGLIGIBLE * abs(weights).sum(axis=0)).any():  # The checker charges radius * sum |coefficients|.
            self._tags += 1
            found.append((self._tags, (0,) * len(self._part), radii))
        return found

    def _add_spline_term(self, terms: Terms, coefficient: Expr, axes: tuple[int, ...]) -> None:
        mesh = self._splines.mesh
        stretch = np.ones(len(self.obligations))
        for k in axes:
            widths = np.diff(np.array(mesh.knots[k])[self._splines.blocks[self.cells, k]]).astype(float)
            stretch *= 2 / widths[:, 0]
        for tag, exponents, weights in self._products(coefficient):
            factors = [
                line_operator(line.degree, axes.count(k), self._part[k], exponents[k]) @ line.matrix
                for k, line in enumerate(self._splines.lines)
            ]
            terms.add(tag, factors, self._splines.local, 0, weights * stretch)

    def _add_jumps(self, terms: Terms, system: System) -> None:
        mesh, local, bases = self._splines.mesh, self._splines.local, [line.matrix for line in self._splines.lines]
        for landings in zip(*(obligation.landings for obligation in self.obligations), strict=True):
            self._add_spline_term(terms, landings[0].rate, ())
            if not (cells := [landing.cell for landing in landings if landing.cell is not None]):
                continue
            first = 0 if cells[0] == self.obligations[0].cell else len(local) * len(self._sources)
            self._sources += [np.array([mesh.index[cell] for cell in cells])] if first else []
            for own, landing, cell, weights in zip(self.obligations, landings, cells, -np.eye(len(cells)), strict=True):
                entries = arrival(system, landing, own.patch.box, mesh.box(cell), bases, local, self.bits)
                terms.add_entries(0, entries, first, weights)

    def _add_multiplier(self, terms: Terms, expr: Expr, degrees: Degrees, first_column: int) -> None:
        products = self._products(expr)
        size = sum((abs(weights) for _, _, weights in products), np.full(len(self.obligations), 1e-300))
        self.sizes.append(size)
        unit = (Fraction(-1), Fraction(1))
        for tag, exponents, weights in products:
            factors = [line_operator(cap, 0, unit, e) for cap, e in zip(degrees.caps, exponents, strict=True)]
            terms.add(tag, factors, degrees.array, first_column, -weights / size)
