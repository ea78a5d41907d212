"""Where the gap between the two bounds lies, and how far that moves the artificial walls.

Both programs have the same matrices. So the gap is exactly one side's slack integrated against the other side's
occupation and exit measures, plus the difference in payoff at the frontier, and it splits into a share for each piece.
"""

from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.obligations import Kind
from safecheck.search.spline.mesh.extent import widened
from safecheck.search.spline.mesh.grids import Grid
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import Stage
from safecheck.search.spline.sos.jumps import overshot_face
from safecheck.solvers.program import Floats, Indices

_LAYER_GAIN = 0.9  # A layer costs in proportion to its width, and a split beside its wall leaves a tenth.
_RIPPLE_POWER = 4.0  # A ripple counts by this power of its degree, since the low ones are the slack's own shape.
_DAMPING = 0.7  # What a split leaves of a ripple, for each degree. A half would hold only for smooth solutions.
_WIDENING = Fraction(1, 6)  # Of the box. More saves rounds, and stretches the outer cells.
_ALL_LEAK = 0.9  # If artificial walls make this share of the gap, the box doubles.


@dataclass(eq=False)
class Gap:
    """For each piece its cell, its share of the gap, and how much of that a split along each axis would remove.

    `leaks` are the shares of the artificial walls, by axis and side.
    """

    cells: Indices  # (pieces, axes)
    shares: Floats  # (pieces,)
    gains: Floats  # (pieces, axes)
    leaks: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def leak(self) -> float:
        return sum(self.leaks.values())

    @property
    def total(self) -> float:
        return float(self.shares.sum()) + self.leak

    def capped(self, most: float) -> "Gap":
        """With the pieces' shares scaled down to add up to at most this."""
        return replace(self, shares=self.shares * min(max(most, 1e-300) / max(self.shares.sum(), 1e-300), 1))


def gap_of(relaxation: Relaxation, lower: list[Stage], upper: list[Stage]) -> Gap:
    """Add up the stages' gaps, each as a share of its own value, in the units of the last."""
    cells, shares, gains = [], [], []
    leaks: dict[tuple[int, int], float] = {}
    for pair in zip(lower, upper, strict=False):
        weight = abs(upper[-1].value) / max(abs(pair[1].value), 1e-300) / 2
        worst_cases = _worst_case_shares(relaxation, pair)
        for part, position in zip(relaxation.parts, relaxation.positions(), strict=True):
            if part.family.kind is Kind.START:
                continue
            share, energy = np.zeros(len(part.shares)), np.zeros(part.pieces.offset.shape)
            for own, other in (pair, pair[::-1]):
                for g in reversed(range(position, position + 1 + len(part.signs))):
                    slack = own.unit * own.slacks[g]
                    share += np.einsum("kr,kr->k", slack, other.solution.duals[g])
                energy += (slack / own.unit) ** 2
            gains.append(_gains(energy, part.family.rows.exponents))
            shares.append(weight * worst_cases.get(position, share).clip(0))
            cells.append(np.array([obligation.cell for obligation in part.family.obligations]))
            first = part.family.obligations[0]
            if face := first.face or overshot_face(relaxation.system, relaxation.mesh, first):
                payoffs = -sum(stage.unit * stage.offsets[position] for stage in pair)
                even = np.zeros_like(payoffs)
                even[:, 0] = part.shares
                # With a box of starts, more paths reach an exterior on one side, and it is dear.
                worst = min if part.family.obligations[0].exterior is None else max
                leak = worst(np.vdot(payoffs, s.solution.duals[position] - s.penalty * even) for s in pair)
                leaks[face] = leaks.get(face, 0.0) + 2 * weight * max(0.0, float(leak))
        for i, layer in enumerate(relaxation.layers):
            if layer.cells:
                cells.append(np.array([min(layer.cells)]))
                shares.append(np.array([2 * weight * sum(s.unit * relaxation.allowances(s.solution)[i] for s in pair)]))
                gains.append(_LAYER_GAIN * np.eye(len(relaxation.mesh.knots))[[layer.axis]])
    return Gap(np.concatenate(cells), np.concatenate(shares), np.concatenate(gains), leaks)


def _worst_case_shares(relaxation: Relaxation, pair: tuple[Stage, Stage]) -> dict[int, Floats]:
    """The shares of the pieces inside the safe set, by their group's position, if there are disturbances.

    The two sides then face different signals, and the gap between them does not close. An exact function has no slack
    at its own worst signal, so the share is the least mean slack among the corners, times the time spent there.
    """
    if not (axes := relaxation.system.disturbances):
        return {}
    groups = [
        (p, g) for p, g in zip(relaxation.parts, relaxation.positions(), strict=True) if p.family.kind is Kind.INSIDE
    ]
    places = [
        (tuple(side for k, side in enumerate(own.patch.box) if k not in axes), own.patch.inequalities)
        for part, _ in groups
        for own in part.family.obligations
    ]
    labels = np.array([*map({place: i for i, place in enumerate(places)}.__getitem__, places)])
    shares = np.zeros(len(places))
    for stage in pair:
        means, masses = [], []
        for _, position in groups:
            means.append(stage.unit * stage.slacks[position][:, 0])
            masses.append(stage.solution.duals[position][:, 0])
        least = np.full(len(places), np.inf)
        np.minimum.at(least, labels, np.concatenate(means))
        shares += least[labels] * np.concatenate(masses)
    ends = np.cumsum([len(part.shares) for part, _ in groups])
    return dict(zip((position for _, position in groups), np.split(shares, ends[:-1]), strict=True))


def _gains(energy: Floats, exponents: Indices) -> Floats:
    """The slack ripples along the axes that are too coarse, and halving an axis damps a ripple by its degree there."""
    ripples = energy * exponents.sum(axis=1) ** _RIPPLE_POWER
    return ripples @ (1 - _DAMPING**exponents) / (ripples.sum(axis=1, keepdims=True) + 1e-300)


def extended(system: System, grid: Grid, gap: Gap, allowed: float) -> Grid:
    """Move each artificial wall that costs more than is allowed outward.

    If such walls make nearly all of a mesh's gap, the pilot has missed where paths go, and they move much further.
    """
    share = Fraction(1) if grid.cells > 1 and gap.leak > _ALL_LEAK * gap.total else _WIDENING
    for (axis, side), leak in gap.leaks.items():
        if leak > allowed:
            grid = grid.stretched(axis, widened(system, grid.box[axis], axis, side, share))
    return grid
