"""Solving each piece in its own scale, for rare exits and long waits.

A piece's slack costs in proportion to the time that paths spend there, or to the chance that they stop there. Those
masses may span twenty orders of magnitude, so the solver starts from the last round's. It then leaves each piece room
in inverse proportion to its mass, which outweighs the piece's own rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from safecheck.proof.spline.obligations import Kind
from safecheck.search.spline.mesh.grids import Knots
from safecheck.search.spline.sos.assembly import Assembled, Relaxation
from safecheck.solvers.program import Floats, Pieces, Program, Solution


@dataclass(frozen=True, eq=False)
class Scales:
    """What one side's last solve found. `size` is that of its bound.

    `masses` has, for each kind of obligation, an array over the grid: mean times inside, and chances for the others.
    """

    size: float
    knots: tuple[Knots, ...]
    masses: dict[Kind, Floats]

    @property
    def duration(self) -> float:
        return float(self.masses[Kind.INSIDE].sum())

    def on(self, relaxation: Relaxation, part: Assembled) -> Floats:
        """The likely mass of each piece and its mirror images, in the units of its rows."""
        masses = self.masses[part.family.kind]
        for axis, knots in enumerate(zip(self.knots, relaxation.mesh.knots, strict=True)):
            old, new = (np.array(own, dtype=float) for own in knots)
            shared = np.minimum(new[1:, None], old[1:]) - np.maximum(new[:-1, None], old[:-1])
            masses = np.moveaxis(np.tensordot(shared.clip(0) / np.diff(old), masses, (1, axis)), 0, axis)
        return part.norm * np.array([len(orbit.views) * masses[orbit.obligation.cell] for orbit in part.orbits])


def scales_of(relaxation: Relaxation, solution: Solution, size: float) -> Scales:
    masses = {kind: np.zeros(relaxation.mesh.shape) for kind in Kind}
    for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
        totals = solution.duals[position][:, : part.pieces.cone.nodes].sum(axis=1).clip(0) / part.norm
        for orbit, total in zip(part.orbits, totals, strict=True):
            for i in orbit.views:
                masses[part.family.kind][relaxation.obligations[i].cell] += total / len(orbit.views)
    return Scales(size, relaxation.mesh.knots, masses)


def scaled(
    relaxation: Relaxation, program: Program, scales: Scales, share: float
) -> tuple[Program, Callable[[Solution], Solution]]:
    """The program with its pieces' masses, and the way back. The bound is about this `share` of the function's size.

    Without a deadline the function is nearly constant wherever paths wait. So one unknown becomes that constant, which
    the generator does not see, and the others what is added to it.
    """
    splines, groups = relaxation.splines, list(program.groups)
    is_value = np.all([line.levels[splines.local[:, k]] == 0 for k, line in enumerate(splines.lines)], axis=0)
    constant = np.zeros(len(program.cost))
    constant[splines.unknowns[:, is_value]] = splines.factors[:, is_value]
    busiest, most = 0, -np.inf
    for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
        masses = np.maximum(scales.on(relaxation, part), share / part.sizes)
        for g in range(position, position + 1 + len(part.signs)):
            groups[g] = replace(groups[g], masses=masses)
        if part.family.kind is Kind.INSIDE and masses.max() > most:
            busiest, most = part.family.cells[masses.argmax()], masses.max()
    if relaxation.system.deadline is not None:
        return Program(program.cost, tuple(groups), share), lambda solution: solution
    anchor, cost = splines.unknowns[busiest, is_value][0], program.cost.copy()
    cost[anchor] = program.cost @ constant
    for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
        stops = any(landing.cell is None for landing in part.family.obligations[0].landings)
        is_unseen = part.family.kind is Kind.INSIDE and not stops
        groups[position] = _anchored(groups[position], anchor, None if is_unseen else constant)

    def restored(solution: Solution) -> Solution:
        added = np.where(np.arange(len(cost)) == anchor, 0, solution.x)
        return replace(solution, x=added + solution.x[anchor] * constant)

    return Program(cost, tuple(groups), share), restored


def _anchored(pieces: Pieces, anchor: int, constant: Floats | None) -> Pieces:
    """The pieces once the unknown `anchor` multiplies the function `constant`, or nothing that they see."""
    matrix = pieces.matrix * (pieces.columns != anchor)[:, None]
    if constant is None:
        return replace(pieces, matrix=matrix)
    column, columns = pieces.matrix @ constant[pieces.columns, None], np.full((len(matrix), 1), anchor)
    return replace(
        pieces, matrix=np.concatenate([matrix, column], axis=2), columns=np.hstack([pieces.columns, columns])
    )
