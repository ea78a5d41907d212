"""Slots that lie within a face or an edge of a larger cell, and so follow from that cell's own.

A slot is one degree of freedom of the spline: a value, a slope or a bubble's coefficient along each axis (`lines.py`).

Of two cells that touch, one must be at least as long as the other along every axis that they share. Then all larger
cells that hold a slot's node agree on it, and no slot depends on itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from safecheck.search.spline.sos.lines import Line
from safecheck.solvers.program import Floats, Indices


@dataclass(frozen=True, eq=False)
class Hanging:
    """Each of the `followers` is a sum over its terms, of one of the `leaders` times one weight for each axis.

    `followers` and `leaders` (terms,) number slots, of which there are `slots`. The weights are exact, and stand in
    each axis's own of the `tables` at `entries` (axes, terms).
    """

    followers: Indices
    leaders: Indices
    entries: Indices
    tables: list[NDArray]
    slots: int

    @cached_property
    def is_free(self) -> NDArray[np.bool_]:
        return np.bincount(self.followers, minlength=self.slots) == 0

    def spread(self) -> scipy.sparse.csr_array:
        """(slots, slots): the value of every slot from those of the free ones."""
        weights: Floats = np.prod([t.astype(float)[own] for t, own in zip(self.tables, self.entries, strict=True)], 0)
        step = scipy.sparse.csr_array((weights, (self.followers, self.leaders)), shape=(self.slots, self.slots))
        total = term = scipy.sparse.diags_array(self.is_free.astype(float), format="csr")
        while (term := step @ term).nnz:
            total = total + term
        return total

    def fill(self, values: NDArray) -> None:
        """Work out the followers among exact values, in place."""
        known, is_zero = self.is_free.copy(), self.is_free & (values == 0)
        while not known.all():
            ready = ~known & (np.bincount(self.followers, ~known[self.leaders], self.slots) == 0)
            terms = np.flatnonzero(ready[self.followers] & ~is_zero[self.leaders])
            products = values[self.leaders[terms]]
            for table, own in zip(self.tables, self.entries[:, terms], strict=True):
                changed = np.flatnonzero((table != 1)[own])
                products[changed] *= table[own[changed]]
            np.add.at(values, self.followers[terms], products)
            is_zero |= ready & (np.bincount(self.followers[terms], minlength=self.slots) == 0)
            known |= ready


def hanging_in(lines: list[Line], intervals: Indices, parts: Indices, codes: Indices) -> Hanging:
    """`intervals` (cells, axes) are the cells'. A slot is a product of the lines' slots in `parts` (slots, axes).

    `codes` number the slots, in rising order, by `code_of`.
    """
    nodes = np.column_stack([line.nodes[own] for line, own in zip(lines, parts.T, strict=True)])
    _, firsts, of_slot = np.unique(code_of(lines, nodes.T), return_index=True, return_inverse=True)
    masters = _masters(lines, intervals, nodes[firsts])[of_slot]
    followers = np.flatnonzero(masters >= 0)
    leaders, entries, tables = np.zeros((0, len(followers)), np.intp), np.zeros((0, len(followers)), np.intp), []
    for k, line in enumerate(lines):
        pairs = parts[followers, k] * len(line.spans) + intervals[masters[followers], k]
        pairs, which = np.unique(pairs, return_inverse=True)
        sums = [line.restriction(*divmod(pair, len(line.spans))) for pair in pairs.tolist()]
        counts = np.array(list(map(len, sums)), dtype=np.intp)
        old, offsets = np.nonzero(np.arange(counts.max(initial=0)) < counts[which, None])
        places = (np.cumsum(counts) - counts)[which[old]] + offsets
        others = np.array([slot for terms in sums for slot, _ in terms], dtype=np.intp)
        tables.append(np.array([weight for terms in sums for _, weight in terms], dtype=object))
        followers = followers[old]
        leaders, entries = np.vstack([leaders[:, old], others[places]]), np.vstack([entries[:, old], places])
    # A product whose degree is too high has no slot, and counts as 0. Each follower keeps a term of its own degree.
    wanted = code_of(lines, leaders)
    found = np.searchsorted(codes, wanted).clip(None, len(codes) - 1)
    kept = codes[found] == wanted
    return Hanging(followers[kept], found[kept], entries[:, kept], tables, len(codes))


def code_of(lines: list[Line], parts: Indices | list[Indices]) -> Indices:
    """One number for each product of the lines' slots or nodes. It overflows only for a single cell, harmlessly."""
    code = np.zeros(parts[0].shape, dtype=np.intp)
    for line, own in zip(lines, parts, strict=True):
        code = code * (2 * (line.size + len(line.spans)) + 5) + own
    return code


def _masters(lines: list[Line], intervals: Indices, nodes: Indices) -> Indices:
    """For each corner, edge or face in `nodes` (count, axes): a cell that holds it with no slot for it, or -1."""
    holders, owners = np.full((2, len(nodes), (len(intervals) + 7) // 8), 255, dtype=np.uint8)
    for line, own, along in zip(lines, nodes.T, intervals.T, strict=True):
        for cells, table in zip((holders, owners), line.holding(), strict=True):
            cells &= np.packbits(table[:, along], axis=1)[own]
    holders &= ~owners
    byte = (holders > 0).argmax(axis=1)
    bits = np.unpackbits(holders[np.arange(len(nodes)), byte][:, None], axis=1)
    return np.where(bits.any(axis=1), 8 * byte + bits.argmax(axis=1), -1)
