"""The sparse positive definite system that couples the pieces, solved by nested dissection.

The matrix is a sum of dense blocks, one for each piece. The pieces are halved again and again by their places; an
unknown is eliminated in the smallest part that holds all its pieces, with dense factorisations throughout.
"""

from dataclasses import dataclass, field

import numpy as np

from safecheck.solvers.dense import inverse_root
from safecheck.solvers.program import Floats, Indices

_LEAF = 160  # Unknowns in a part that is not halved. Smaller parts save arithmetic, and cost calls.
_RIDGE = 1e-15  # Of the diagonal, so that an unknown that nothing determines stays put.


@dataclass(eq=False)
class _Front:
    """`own` unknowns are eliminated here; `shared` ones pass to the parent, where they stand at `positions`."""

    own: Indices
    shared: Indices
    children: list["_Front"]
    blocks: list[tuple[int, Indices, Indices]]  # Group, pieces, and where their columns stand in this front.
    positions: Indices = field(init=False)
    root: Floats = field(init=False)
    link: Floats = field(init=False)


class Coupling:
    """For each group, `columns` (pieces, columns) has the unknowns and `places` (pieces, axes) the cells."""

    def __init__(self, columns: list[Indices], places: list[Indices], size: int) -> None:
        self.size = size
        self._columns = columns
        self._group = np.concatenate([np.full(len(own), g) for g, own in enumerate(columns)])
        self._piece = np.concatenate([np.arange(len(own)) for own in columns])
        self._places = np.concatenate(places)
        self._uses = sum(np.bincount(columns.ravel(), minlength=size) for columns in self._columns)
        self._fronts: list[_Front] = []  # Children come before their parents.
        self._dissect(np.arange(len(self._group)))

    def _dissect(self, members: Indices) -> _Front:
        chosen = [(g, self._piece[members[self._group[members] == g]]) for g in np.unique(self._group[members])]
        unknowns, uses = np.unique(np.concatenate([self._columns[g][i].ravel() for g, i in chosen]), return_counts=True)
        places = self._places[members]
        children = []
        if len(unknowns) > _LEAF and np.ptp(places, axis=0).any():
            halves = (self._halved(members, places[:, axis]) for axis in np.flatnonzero(np.ptp(places, axis=0)))
            children = [self._dissect(half) for half in min(halves, key=self._separator)]
        complete = unknowns[uses == np.asarray(self._uses)[unknowns]]
        present = np.union1d(*(child.shared for child in children)) if children else unknowns
        own = np.isin(present, complete)
        position = np.argsort(np.argsort(~own, kind="stable"))
        for child in children:
            child.positions = position[np.searchsorted(present, child.shared)]
        blocks = (
            [] if children else [(g, i, position[np.searchsorted(present, self._columns[g][i])]) for g, i in chosen]
        )
        self._fronts.append(_Front(present[own], present[~own], children, blocks))
        return self._fronts[-1]

    @staticmethod
    def _halved(members: Indices, coordinates: Indices) -> tuple[Indices, Indices]:
        first = coordinates < max(np.sort(coordinates)[len(coordinates) // 2], coordinates.min() + 1)
        return members[first], members[~first]

    def _separator(self, halves: tuple[Indices, Indices]) -> float:
        """The unknowns that both halves share, weighed against the balance of the cut."""
        seen = np.zeros((2, self.size), dtype=bool)
        for row, half in zip(seen, halves, strict=True):
            for g in np.unique(self._group[half]):
                row[self._columns[g][self._piece[half[self._group[half] == g]]]] = True
        return (1 + seen.all(axis=0).sum()) / min(map(len, halves))

    def factor(self, blocks: list[Floats]) -> None:
        """Factor the sum of the blocks, given as one stack for each group."""
        diagonal = sum(
            np.bincount(columns.ravel(), np.einsum("kii->ki", stack).ravel(), self.size)
            for columns, stack in zip(self._columns, blocks, strict=True)
        )
        scale = np.where(np.asarray(diagonal) > 0, diagonal, 1.0)
        remainders: dict[_Front, Floats] = {}
        for front in self._fronts:
            own = len(front.own)
            side = own + len(front.shared)
            parts = [(blocks[g][pieces], where) for g, pieces, where in front.blocks]
            parts += [(remainders.pop(child), child.positions) for child in front.children]
            flat = np.zeros(side * side)
            for values, where in parts:
                np.add.at(flat, (where[..., :, None] * side + where[..., None, :]).ravel(), values.ravel())
            flat[: own * (side + 1) : side + 1] += _RIDGE * scale[front.own]
            matrix = flat.reshape(side, side)
            front.root = inverse_root(matrix[:own, :own], scale[front.own]) if own else np.zeros((0, 0))
            front.link = front.root @ matrix[:own, own:]
            remainder = front.link.T @ front.link
            remainders[front] = np.subtract(matrix[own:, own:], remainder, out=remainder)

    def solve(self, right: Floats) -> Floats:
        x = np.where(np.asarray(self._uses) > 0, right, 0.0)
        for front in self._fronts:
            x[front.own] = half = front.root @ x[front.own]
            x[front.shared] -= half @ front.link
        for front in reversed(self._fronts):
            x[front.own] = (x[front.own] - front.link @ x[front.shared]) @ front.root
        return x
