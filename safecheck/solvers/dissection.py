"""The sparse positive definite system that couples the pieces, solved by nested dissection.

The matrix is a sum of dense blocks, one for each piece. The pieces are halved again and again by their places; an
unknown is eliminated in the smallest part that holds all its pieces, with dense factorisations throughout.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv

from safecheck.solvers.dense import cholesky
from safecheck.solvers.program import Floats, Indices

_LEAF = 300  # Unknowns in a part that is not halved. Smaller parts save arithmetic, and cost calls.
_LEAST_OWN = 50  # Eliminating fewer unknowns in a part saves less than passing on its matrix costs.
_RIDGE = 1e-15  # Of the diagonal, so that an unknown that nothing determines stays put.
_CUTS = (0.3, 0.4, 0.5, 0.6, 0.7)  # The shares of a part at which a cut is tried. Local meshes have few clean ones.
_MOST_ROWS = 96  # Added at once. More leave the cache, and add more of the empty triangle.


@dataclass(eq=False)
class _Front:
    """`own` unknowns are eliminated here, and `shared` ones pass to the parent. A `piece` alone has only the latter.

    Both are in the order of elimination, so only lower triangles are needed. In the parent, the shared unknowns stand
    at `positions`, which `runs` cut into slices. `sources` says which of them stands at each place, or else the last.
    """

    own: Indices
    shared: Indices
    children: list["_Front"]
    piece: int | None = None
    positions: Indices = field(init=False)
    sources: Indices = field(init=False)
    runs: list[tuple[int, int, int]] = field(init=False)
    root: Floats = field(init=False)
    link: Floats = field(init=False)

    def add(self, block: Floats, pivots: Floats, link: Floats, rest: Floats) -> None:
        """Add a lower triangle to the three parts of the parent's. Above its last row, its last column is zero."""
        own = len(pivots)
        for first, low, high in self.runs:
            if first == len(block) - 1:
                rows = np.zeros((1, high))
                rows[0, self.positions] = block[-1]
            else:
                rows = block[first : first + high - low].take(self.sources[:high], axis=1, mode="clip")
            if low < own:
                pivots[low:high, :high] += rows
            else:
                link[low - own : high - own] += rows[:, :own]
                rest[low - own : high - own, : high - own] += rows[:, own:]

    def place(self, positions: Indices, own: int) -> None:
        self.positions, self.sources = positions, np.full(positions.max(initial=-1) + 1, len(positions) - 1)
        self.sources[positions] = count = np.arange(len(positions))
        is_first = (np.diff(positions, prepend=-2) != 1) | (positions == own) | (count % _MOST_ROWS == 0)
        is_first[-1:] = True
        ends = itertools.pairwise([*np.flatnonzero(is_first).tolist(), len(positions)])
        self.runs = [(a, low := int(positions[a]), low + b - a) for a, b in ends]


class Coupling:
    """The system in `size` unknowns. Its pattern is analysed once, and `solve` uses the latest `factor`.

    Each piece has some `columns`, and its cell is in `places` (pieces, axes). The attribute `columns` has them in the
    order that its block must have.
    """

    def __init__(self, columns: list[Indices], places: Indices, size: int) -> None:
        self.size, self._places = size, places
        # Unknowns that the same pieces use are eliminated together, so one stands for each such kind.
        owners, unknowns = np.repeat(np.arange(len(columns)), list(map(len, columns))), np.concatenate(columns)
        marks = np.zeros(size, dtype=np.uint64)
        np.add.at(marks, unknowns, np.random.default_rng(0).integers(1, 2**63, len(columns), np.uint64)[owners])
        _, firsts, kinds, self._counts = np.unique(marks, return_index=True, return_inverse=True, return_counts=True)
        self._uses = np.bincount(unknowns, minlength=size)[firsts]
        self._is_used, is_first = marks > 0, firsts[kinds[unknowns]] == unknowns
        self._leaves = [_Front(own[:0], own, [], piece) for piece, own in enumerate(columns)]
        self._fronts: list[_Front] = []  # Children come before their parents.
        self._fronts.append(self._dissect(np.arange(len(columns)), owners[is_first], kinds[unknowns[is_first]]))
        self._arrange(kinds, np.bincount(kinds[unknowns], owners, len(firsts)) / (self._uses * self._counts).clip(1))
        self.columns = [leaf.shared for leaf in self._leaves]

    def _dissect(self, members: Indices, owners: Indices, kinds: Indices) -> _Front:
        """The front of some pieces, given each use of a kind of unknown by one of them. It lists kinds for now."""
        present, local, uses = np.unique(kinds, return_inverse=True, return_counts=True)
        is_complete, children = uses == self._uses[present], [self._leaves[piece] for piece in members]
        own = present[is_complete]
        if self._counts[present].sum() > _LEAF and (cuts := self._cuts(members)):

            def cost(cut: tuple[int, int]) -> float:
                """The unknowns that both halves share, weighed against the balance."""
                is_below = self._places[owners, cut[0]] < cut[1]
                below, share = np.bincount(local, is_below), is_below.mean()
                return float(
                    (1 + self._counts[present] @ ((below > 0) & (below < uses))) / (share * (1 - share) + 1e-9)
                )

            (axis, place), children = min(cuts, key=cost), []
            is_below = self._places[:, axis] < place
            halves = [
                self._dissect(members[s[members]], owners[s[owners]], kinds[s[owners]]) for s in (is_below, ~is_below)
            ]
            own = np.intersect1d(present[is_complete], np.union1d(*(half.shared for half in halves)))
            for half in halves:
                if self._counts[half.own].sum() < _LEAST_OWN:
                    own, children = np.concatenate([own, half.own]), children + half.children
                else:
                    self._fronts.append(half)
                    children.append(half)
        return _Front(own, present[~is_complete], children)

    def _cuts(self, members: Indices) -> list[tuple[int, int]]:
        ranked = np.sort(self._places[members], axis=0)
        tried = np.maximum(ranked[[int(share * len(ranked)) for share in _CUTS]], ranked[0] + 1)
        return sorted({(k, int(place)) for row in tried for k, place in enumerate(row) if place <= ranked[-1, k]})

    def _arrange(self, kinds: Indices, where: Floats) -> None:
        """Put unknowns in place of their kinds, in the order of elimination. `where` keeps neighbours together."""
        turns = np.full(len(self._counts), len(self._fronts))
        for turn, front in enumerate(self._fronts):
            turns[front.own] = turn
        order = np.lexsort((kinds, where[kinds], turns[kinds]))
        ranks, position = np.argsort(order), np.zeros(self.size, dtype=np.intp)
        for leaf in self._leaves:
            leaf.shared = order[np.sort(ranks[leaf.shared])]
        for front in self._fronts:
            for name in ("own", "shared"):
                is_member = np.zeros(len(turns), dtype=bool)
                is_member[getattr(front, name)] = True
                setattr(front, name, order[is_member[kinds[order]]])
            position[np.concatenate([front.own, front.shared])] = np.arange(len(front.own) + len(front.shared))
            for child in front.children:
                child.place(position[child.shared], len(front.own))

    def factor(self, block_of: Callable[[int], Floats]) -> None:
        """Factor the sum of the pieces' blocks. Each is asked for once, and must be zero above its diagonal."""
        self._remainder(block_of, np.zeros(self.size), self._fronts[-1])

    def _remainder(self, block_of: Callable[[int], Floats], scale: Floats, front: _Front) -> Floats:
        """Factor a front, and return what is left for its parent. `scale` adds up the diagonal on the way."""
        if front.piece is not None:
            block = block_of(front.piece)
            scale[front.shared] += block.diagonal()
            return block
        own, shared, below = len(front.own), len(front.shared), partial(self._remainder, block_of, scale)
        front.root = front.link = np.empty((0, 0))
        blocks = {child: below(child) for child in front.children if child.piece is None}
        pivots, front.link, rest = np.zeros((own, own)), np.zeros((shared, own)), np.zeros((shared, shared))
        for child in front.children:
            child.add(blocks.pop(child) if child in blocks else below(child), pivots, front.link, rest)
        if own:
            sizes = np.where(scale[front.own] > 0, scale[front.own], 1.0)
            pivots.ravel()[:: own + 1] += _RIDGE * sizes
            front.root = cholesky(pivots, sizes)
        if own and shared:  # BLAS sees the transposes.
            dtrsm(1.0, front.root, front.link.T, lower=1, overwrite_b=1)
            dsyrk(-1.0, front.link.T, 1.0, rest.T, trans=1, overwrite_c=1)
        return rest

    def solve(self, right: Floats) -> Floats:
        x, fronts = np.where(self._is_used, right, 0.0), [front for front in self._fronts if len(front.own)]
        for front in fronts:
            x[front.own] = half = dtrsv(front.root, x[front.own], lower=1)
            x[front.shared] -= front.link @ half
        for front in reversed(fronts):
            x[front.own] = dtrsv(front.root, x[front.own] - x[front.shared] @ front.link, lower=1, trans=1)
        return x
