"""The sparse positive definite system that couples the pieces, solved by nested dissection.

The matrix is a sum of dense blocks, one for each piece. The pieces are halved again and again by their places; an
unknown is eliminated in the smallest part that holds all its pieces, with dense factorisations throughout.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from safecheck.solvers.dense import root_of
from safecheck.solvers.program import Floats, Indices

_LEAF = 220  # Unknowns in a part that is not halved. Smaller parts save arithmetic, and cost calls.
_RIDGE = 1e-15  # Of the diagonal, so that an unknown that nothing determines stays put.
_CUTS = (0.3, 0.4, 0.5, 0.6, 0.7)  # The shares of a part at which a cut is tried. Local meshes have few clean ones.
_SLICE_ENTRIES = 350  # Adding a slice costs as much as adding so many entries one by one.


@dataclass(eq=False)
class _Front:
    """`own` unknowns are eliminated here; `shared` ones pass to the parent, where they stand at `positions`.

    Both are in the order of elimination, so only lower triangles are needed. `runs` cut the positions into slices.
    """

    own: Indices
    shared: Indices
    children: list["_Front"]
    members: list[tuple[int, Indices]]  # Group and pieces.
    places: list[Indices] = field(init=False)  # Where the members' columns stand in this front.
    positions: Indices = field(init=False)
    runs: list[tuple[slice, slice]] = field(init=False)
    root: Floats = field(init=False)
    link: Floats = field(init=False)

    def add(self, remainder: Floats, matrix: Floats) -> None:
        """Add what is left of this front to its parent's matrix."""
        if len(self.runs) ** 2 * _SLICE_ENTRIES > 2 * remainder.size:
            np.add.at(
                matrix.ravel(), (self.positions[:, None] * len(matrix) + self.positions).ravel(), remainder.ravel()
            )
            return
        for i, (rows, own_rows) in enumerate(self.runs):
            target, source = matrix[rows], remainder[own_rows]
            for columns, own_columns in self.runs[: i + 1]:
                target[:, columns] += source[:, own_columns]


def widths_of(columns: Indices) -> Indices:
    """For each piece, how many of its columns count. Those that only repeat the last unknown must be zero."""
    changes = np.diff(columns, prepend=-1) != 0
    return np.asarray(columns.shape[1] - changes[:, ::-1].argmax(axis=1))


class Coupling:
    """The system in `size` unknowns. Its pattern is analysed once, and `solve` uses the latest `factor`.

    For each group, `columns` (pieces, columns) has the unknowns and `places` (pieces, axes) the cells.
    """

    def __init__(self, columns: list[Indices], places: list[Indices], size: int) -> None:
        self.size = size
        self._columns = columns
        self._group = np.concatenate([np.full(len(own), g) for g, own in enumerate(columns)])
        self._piece = np.concatenate([np.arange(len(own)) for own in columns])
        self._places = np.concatenate(places)
        # Unknowns that the same pieces use are eliminated together, so one stands for each such kind.
        owners = np.repeat(np.arange(len(self._group)), [columns[g].shape[1] for g in self._group])
        owners, unknowns = np.divmod(np.unique(owners * size + np.concatenate([own.ravel() for own in columns])), size)
        marks = np.zeros(size, dtype=np.uint64)
        np.add.at(marks, unknowns, np.random.default_rng(0).integers(1, 2**63, len(self._group), np.uint64)[owners])
        _, firsts, kinds, self._counts = np.unique(marks, return_index=True, return_inverse=True, return_counts=True)
        self._uses = np.bincount(unknowns, minlength=size)[firsts]
        self._is_used, is_first = marks > 0, firsts[kinds[unknowns]] == unknowns
        self._fronts: list[_Front] = []  # Children come before their parents.
        self._dissect(owners[is_first], kinds[unknowns[is_first]])
        self._arrange(kinds, np.bincount(kinds[unknowns], owners) / (self._uses * self._counts).clip(1))

    def _dissect(self, owners: Indices, kinds: Indices) -> _Front:
        """The front of some pieces, given each use of a kind of unknown by one of them. It lists kinds for now."""
        members, (present, local, uses) = np.unique(owners), np.unique(kinds, return_inverse=True, return_counts=True)
        is_complete, children = uses == self._uses[present], []
        if self._counts[present].sum() > _LEAF and (cuts := list(self._cuts(members))):

            def cost(cut: tuple[int, int]) -> float:
                """The unknowns that both halves share, weighed against the balance."""
                is_below = self._places[owners, cut[0]] < cut[1]
                below, share = np.bincount(local, is_below), is_below.mean()
                return float((1 + self._counts[present] @ ((below > 0) & (below < uses))) / (share * (1 - share)))

            axis, place = min(cuts, key=cost)
            is_below = self._places[owners, axis] < place
            children = [self._dissect(owners[half], kinds[half]) for half in (is_below, ~is_below)]
        is_here = np.isin(present, np.union1d(*(child.shared for child in children))) if children else uses > 0
        groups = () if children else np.unique(self._group[members])
        chosen = [(g, self._piece[members[self._group[members] == g]]) for g in groups]
        self._fronts.append(_Front(present[is_here & is_complete], present[~is_complete], children, chosen))
        return self._fronts[-1]

    def _cuts(self, members: Indices) -> list[tuple[int, int]]:
        ranked = np.sort(self._places[members], axis=0)
        tried = np.maximum(ranked[[int(share * len(ranked)) for share in _CUTS]], ranked[0] + 1)
        return sorted({(k, int(place)) for row in tried for k, place in enumerate(row) if place <= ranked[-1, k]})

    def _arrange(self, kinds: Indices, where: Floats) -> None:
        """Put unknowns in place of their kinds, in the order of elimination. `where` keeps neighbours together."""
        turns = np.full(len(self._counts), len(self._fronts))
        for turn, front in enumerate(self._fronts):
            turns[front.own] = turn
        order = np.lexsort((kinds, np.pad(where, (0, len(turns) - len(where)))[kinds], turns[kinds]))
        position = np.zeros(self.size, dtype=np.intp)
        for front in self._fronts:
            for name in ("own", "shared"):
                is_member = np.zeros(len(turns), dtype=bool)
                is_member[getattr(front, name)] = True
                setattr(front, name, order[is_member[kinds[order]]])
            position[np.concatenate([front.own, front.shared])] = np.arange(len(front.own) + len(front.shared))
            columns = (self._columns[g][pieces] for g, pieces in front.members)
            front.places = [position[own[:, : widths_of(own).max()]] for own in columns]
            for child in front.children:
                child.positions = at = position[child.shared]
                ends = [*np.flatnonzero(np.diff(at, prepend=-2) != 1).tolist(), len(at)]
                child.runs = [(slice(at[a], at[a] + b - a), slice(a, b)) for a, b in itertools.pairwise(ends)]

    def factor(self, blocks: list[Floats]) -> None:
        """Factor the sum of the blocks, given as one stack (pieces, columns, columns) for each group."""
        diagonal = sum(
            np.bincount(columns.ravel(), np.einsum("kii->ki", stack).ravel(), self.size)
            for columns, stack in zip(self._columns, blocks, strict=True)
        )
        scale = np.where(np.asarray(diagonal) > 0, diagonal, 1.0)
        remainders: dict[_Front, Floats] = {}
        for front in self._fronts:
            own = len(front.own)
            side = own + len(front.shared)
            matrix = np.zeros((side, side))
            for (g, pieces), at in zip(front.members, front.places, strict=True):
                values = blocks[g][pieces, : at.shape[1], : at.shape[1]]
                np.add.at(matrix.ravel(), (at[:, :, None] * side + at[:, None, :]).ravel(), values.ravel())
            for child in front.children:
                child.add(remainders.pop(child), matrix)
            matrix.ravel()[: own * (side + 1) : side + 1] += _RIDGE * scale[front.own]
            remainders[front], front.link = matrix[own:, own:], np.zeros((own, side - own))
            if own:  # BLAS and LAPACK see the transposes.
                front.root, failed = dpotrf(matrix[:own, :own].T)
                front.root = root_of(matrix[:own, :own], scale[front.own]).T if failed else front.root
            if 0 < own < side:
                front.link = dtrsm(1.0, front.root, matrix[own:, :own].T, trans_a=True)
                remainders[front] = dsyrk(-1.0, front.link, 1.0, matrix[own:, own:].T, trans=True).T

    def solve(self, right: Floats) -> Floats:
        x, fronts = np.where(self._is_used, right, 0.0), [front for front in self._fronts if len(front.own)]
        for front in fronts:
            x[front.own] = half = dtrsv(front.root, x[front.own], trans=True)
            x[front.shared] -= half @ front.link
        for front in reversed(fronts):
            x[front.own] = dtrsv(front.root, x[front.own] - front.link @ x[front.shared])
        return x
