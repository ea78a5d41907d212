"""Solving each piece in its own scale, for rare exits and long waits.

A piece's slack costs in proportion to the time that paths spend there, or to the chance that they stop there. Those
masses may span twenty orders of magnitude, so the solver starts from the last round's. It then leaves each piece room
in inverse proportion to its mass, which outweighs the piece's own rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from safecheck.proof.spline.obligations import Kind
from safecheck.search.spline.sos.assembly import Assembled, Relaxation
from safecheck.solvers.program import Floats, Program, Solution


@dataclass(frozen=True, eq=False)
class Scales:
    """What one side's last solve found. `size` is that of its bound.

    For each kind of obligation, `masses` has the patches' boxes (patches, axes, 2), and their mean times or chances.
    """

    size: float
    masses: dict[Kind, tuple[Floats, Floats]]

    @property
    def duration(self) -> float:
        return float(self.masses[Kind.INSIDE][1].sum())

    def on(self, part: Assembled) -> Floats:
        """The likely mass of each piece and its mirror images, in the units of its rows."""
        new = np.array([own.patch.box for own in part.family.obligations], dtype=float)
        old, masses = self.masses.get(part.family.kind, (new, np.zeros(len(new))))
        for k, widths in enumerate(np.diff(old)[..., 0].T):
            shared = np.minimum(new[:, k, 1:], old[:, k, 1]) - np.maximum(new[:, k, :1], old[:, k, 0])
            masses = masses * np.where(widths > 0, shared.clip(0) / widths.clip(1e-300), shared == 0)
        return part.norm * masses.sum(axis=1) * [len(orbit.views) for orbit in part.orbits]


def scales_of(relaxation: Relaxation, solution: Solution, size: float) -> Scales:
    masses = np.zeros(len(relaxation.obligations))
    for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
        totals = solution.duals[position][:, 0].clip(0) / part.norm
        for orbit, total in zip(part.orbits, totals, strict=True):
            masses[list(orbit.views)] = total / len(orbit.views)
    boxes = np.array([own.patch.box for own in relaxation.obligations], dtype=float)
    kinds = np.array([own.kind for own in relaxation.obligations])
    return Scales(size, {kind: (boxes[kinds == kind], masses[kinds == kind]) for kind in set(kinds)})


def scaled(
    relaxation: Relaxation, program: Program, scales: Scales, share: float
) -> tuple[Program, Callable[[Solution], Solution]]:
    """The program with its pieces' masses, and the way back. The bound is about this `share` of the function's size.

    Without a deadline the function is nearly constant wherever paths wait. So one unknown becomes that constant, which
    the generator does not see, and the others what is added to it.
    """
    splines, groups = relaxation.splines, list(program.groups)
    constant = np.pad(splines.constant(), (0, len(program.cost) - splines.size))
    busiest, most = constant.argmax(), -np.inf
    for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
        masses = np.maximum(scales.on(part), share / part.sizes)
        for g in range(position, position + 1 + len(part.signs)):
            groups[g] = replace(groups[g], masses=masses)
        if part.family.kind is Kind.INSIDE and masses.max() > most:
            cell = part.family.cells[masses.argmax()]
            used = np.unique(splines.transfer(cell, np.arange(len(splines.local))).indices)
            busiest, most = next(filter(constant.__getitem__, used), busiest), masses.max()
    if relaxation.system.deadline is not None:
        return Program(program.cost, tuple(groups), share), lambda solution: solution
    anchor, cost = int(busiest), program.cost.copy()
    cost[anchor] = program.cost @ constant
    for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
        stops = any(landing.cell is None for landing in part.family.obligations[0].landings)
        is_unseen = part.family.kind is Kind.INSIDE and not stops
        change = _anchoring(anchor, 0 * constant if is_unseen else constant)
        groups[position] = replace(groups[position], matrix=groups[position].matrix @ change)

    def restored(solution: Solution) -> Solution:
        added = np.where(np.arange(len(cost)) == anchor, 0, solution.x)
        return replace(solution, x=added + solution.x[anchor] * constant)

    return Program(cost, tuple(groups), share), restored


def _anchoring(anchor: int, function: Floats) -> scipy.sparse.csr_array:
    """From the new unknowns to the old, if the one at `anchor` multiplies the function with these old unknowns."""
    every = np.arange(len(function))
    column = scipy.sparse.csr_array((function, (every, np.full(len(every), anchor))), (len(every),) * 2)
    return column + scipy.sparse.diags_array((every != anchor).astype(float))
