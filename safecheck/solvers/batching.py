"""Stacking small groups that share a cone, since each group costs the same overhead in every iteration."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from safecheck.solvers.program import Pieces, Program, Solution

_FREE_DOUBLES = 100_000  # Working through so many entries takes about as long as a group's overhead.
_MOST_DOUBLES = 4_000_000  # Larger groups are not worth a copy.


def batched(program: Program) -> tuple[Program, Callable[[Solution], Solution]]:
    """An equivalent program with fewer groups, and the way back from its solution."""
    batches: list[list[int]] = []
    for g in sorted(range(len(program.groups)), key=lambda g: -program.groups[g].matrix[0].size):
        home = next((batch for batch in batches if _fits([program.groups[i] for i in (*batch, g)])), None)
        if home is None:
            batches.append([g])
        else:
            home.append(g)

    def restored(solution: Solution) -> Solution:
        grams, duals = {}, {}
        for batch, stacks, y in zip(batches, solution.grams, solution.duals, strict=True):
            first = 0
            for g in batch:
                count, rows = program.groups[g].offset.shape
                grams[g] = tuple(stack[first : first + count] for stack in stacks)
                duals[g] = y[first : first + count, :rows]
                first += count
        order = range(len(program.groups))
        return replace(solution, grams=tuple(map(grams.__getitem__, order)), duals=tuple(map(duals.__getitem__, order)))

    return replace(
        program, groups=tuple(_packed(_stacked([program.groups[g] for g in batch])) for batch in batches)
    ), restored


def _shape(groups: list[Pieces]) -> tuple[int, int, int]:
    counts, rows, columns = zip(*(group.matrix.shape for group in groups), strict=True)
    return sum(counts), max(rows), max(columns)


def _fits(groups: list[Pieces]) -> bool:
    """Whether padding these groups to one shape wastes less than a group of their own would."""
    padding = np.prod(_shape(groups)) - sum(group.matrix.size for group in groups)
    is_small = sum(group.matrix.size for group in groups) < _MOST_DOUBLES
    return bool(groups[0].cone is groups[-1].cone and is_small and padding < _FREE_DOUBLES * (len(groups) - 1) / 2)


def _stacked(groups: list[Pieces]) -> Pieces:
    """Added tail rows are zero. Added columns are zero, and repeat a piece's last unknown."""
    if len(groups) == 1:
        return groups[0]
    _, rows, columns = _shape(groups)
    pads = [((0, 0), (0, rows - group.matrix.shape[1]), (0, columns - group.matrix.shape[2])) for group in groups]
    pairs = list(zip(groups, pads, strict=True))
    masses = [np.ones(len(group.places)) if group.masses is None else group.masses for group in groups]
    return Pieces(
        groups[0].cone,
        np.concatenate([np.pad(group.matrix, pad) for group, pad in pairs]),
        np.concatenate([np.pad(group.offset, pad[:2]) for group, pad in pairs]),
        np.concatenate([np.pad(group.columns, pad[::2], mode="edge") for group, pad in pairs]),
        np.concatenate([group.places for group in groups]),
        np.concatenate(masses) if any(group.masses is not None for group in groups) else None,
    )


def _packed(pieces: Pieces) -> Pieces:
    """With the columns that are zero at the end, where they repeat the last unknown and the solver skips them."""
    is_zero = ~pieces.matrix.any(axis=1)
    order = np.argsort(is_zero, axis=1, kind="stable")
    last = (~is_zero).sum(axis=1, keepdims=True).clip(1) - 1
    columns = np.take_along_axis(
        np.take_along_axis(pieces.columns, order, 1), np.minimum(np.arange(order.shape[1]), last), 1
    )
    is_moved = (np.diff(order) < 0).any()
    matrix = (
        np.array([own[:, kept] for own, kept in zip(pieces.matrix, order, strict=True)]) if is_moved else pieces.matrix
    )
    return replace(pieces, matrix=matrix, columns=columns)
