"""The jumps' part of the generator at sample points: "Jumps" in docs/format.md."""

from collections.abc import Iterator

import numpy as np

from . import digits
from .exteriors import Exterior
from .model import Quantity
from .pieces import ROUNDING, Piece
from .places import Places
from .points import Points

BESIDE = 1e-9  # A landing this near to the edge of the mesh, as a share of a cell, may lie on either side.


class Landings:
    """Where one jump takes each of the places' points: out of the safe set, to the frontier, or into a `cell`.

    Beyond a face of an exterior it is `handed` over, and the frontier does not count.

    Points from which it lands on a wall or on the mesh's edge are not `clear`. Paths may spend no time at them.
    """

    def __init__(
        self, places: Places, rate: np.ndarray, after: Points, moved: list[bool], exteriors: list[Exterior]
    ) -> None:
        model, mesh = places.model, places.mesh
        self.rate, self.z = rate, mesh.wrapped(np.array([after.exact(f) for f in places.formulas]))
        self.z = np.where(np.array(moved)[:, None], self.z, places.z)
        margins = {name: after.margin(condition) for name, condition in model.conditions.items()}
        self.failing = {name: margin < 0 for name, margin in margins.items()}
        self.exits = np.any(list(self.failing.values()), axis=0)
        self.cell = np.full(after.count, -1)
        for number in range(len(mesh.cells)):
            self.cell[mesh.holds(number, self.z)] = number
        self.after, self.handed = after, [(own, (self.cell < 0) & (own.reach(after) > 0)) for own in exteriors]
        self.frontier = (self.cell < 0) & ~np.any([self.exits, *(taken for _, taken in self.handed)], axis=0)
        step = BESIDE * (mesh.high - mesh.low).min(axis=1, keepdims=True) * np.array(moved)[:, None]
        steady = [mesh.has(mesh.wrapped(self.z + side * step)) == (self.cell >= 0) for side in (-1, 1)]
        self.clear = np.all([margin != 0 for margin in margins.values()], axis=0) & (
            self.exits | np.all(steady, axis=0)
        )

    def values(self, pieces: list[Piece], k: int, quantity: Quantity, sign: int, worst: np.ndarray) -> np.ndarray:
        """The function or the payoff after the jump, less its rounding error."""
        found = digits.array(np.broadcast_to(np.asarray(worst, float), self.cell.shape), digits.precise(self.z)).copy()
        for number, piece in enumerate(pieces):
            (own,) = np.nonzero(self.cell == number)
            found[own] = np.subtract(*piece.at(self.z[:, own]))
        for exterior, taken in reversed(self.handed):
            value = self.after.exact(exterior.functions[k - 1])
            value = value - digits.allowance(ROUNDING, value) * np.abs(value)
            is_capped = quantity.kind != "moment" or sign < 0  # The proof may have paid the worst case instead.
            found = np.where(taken, np.minimum(value, found) if is_capped else value, found)
        paid = np.any([failing & quantity.pays(name) for name, failing in self.failing.items()], axis=0)
        return np.where(self.exits, sign * paid, found)


def landings(places: Places, exteriors: list[Exterior]) -> Iterator[Landings]:
    points = places.points
    for rate, sizes in places.model.jumps:
        moved = [formula.has(*sizes) for formula in places.formulas]
        yield Landings(places, points.exact(rate), points.after(sizes), moved, exteriors)
