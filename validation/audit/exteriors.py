"""Exteriors: Lyapunov functions, given as formulas, that follow paths beyond the mesh of a spline proof."""

from fractions import Fraction

import numpy as np
import sympy

from . import domain
from .findings import require
from .model import Claim
from .places import SAMPLES, Places
from .points import Points, crossings, scattered, surfaces

FARTHEST = 1e3  # Points lie up to this many widths of the mesh away. Further out, rounding would hide the walls.
CANCELLING = 1e-8  # The share of its terms' sizes by which an inequality between formulas may fail, for rounding.


class Exterior:
    """Checked when it is made. Each of `faces` is positive beyond one face of the inner box."""

    def __init__(self, claim: Claim, stored: dict, places: Places) -> None:
        model, quantity, sign, _ = claim
        require(model.horizon is None and quantity.deadline is None, "an exterior needs a model with no horizon")
        self.functions = [model.reader.read(text) for text in stored["functions"]]
        ends = [
            (f, *end)
            for f, own in zip(places.formulas, stored["inner"], strict=True)
            for end in zip((-1, 1), own, strict=True)
        ]
        self.faces = [side * (f - sympy.Rational(Fraction(end))) for f, side, end in ends if end is not None]
        floors, fall = (
            [sympy.Rational(Fraction(text)) for text in stored["floors"]],
            sympy.Rational(Fraction(stored["fall"])),
        )
        moment = quantity.kind == "moment"
        require(moment or fall > 0 or (fall == 0 and floors[0] >= 0), "paths may stay in an exterior for ever")

        points = self.sample(places)
        margin, beyond = points.margin(model.safe), self.beyond(points)
        reached = domain.reachable(points, margin > 0, everywhere=True)
        safe, on_wall = reached & (beyond >= 0) & (margin > 0), reached & (beyond >= 0) & (margin == 0)
        source = sympy.Integer(sign) if moment else fall
        for k, (function, floor) in enumerate(zip(self.functions, floors, strict=True), 2):
            for slack in (function - floor, -model.generator(function) - source):
                size = sum(np.abs(points(term)) for term in sympy.Add.make_args(slack))
                require(not (points(slack) < -CANCELLING * size)[safe].any(), "an exterior breaks its inequalities")
            source = k * function
        for name, condition in model.conditions.items():
            fails = (on_wall & (points.margin(condition) == 0)).any()
            require(not fails or min(floors) >= sign * quantity.pays(name), "an exterior's floor is below a payoff")
        z = places.mesh.wrapped(np.array([points(f)[safe & (beyond == 0)] for f in places.formulas]))
        held = np.any([places.mesh.holds(number, z) for number in places.mesh.cells.values()], axis=0)
        require(held.all(), "the mesh does not surround the faces of an exterior")

    def beyond(self, points: Points) -> np.ndarray:
        """1 outside the inner box, 0 on it, and -1 in it."""
        return np.max([points.side(face) for face in self.faces] or [np.ones(points.count)], axis=0)

    def sample(self, places: Places) -> Points:
        """Points at every scale around the mesh, and on the walls and faces that lie between them."""
        model, random = places.model, places.random
        low, high = places.points.coordinates.min(axis=1)[:, None], places.points.coordinates.max(axis=1)[:, None]
        free = {own.state for own in places.mesh.variables if not own.periodic} & set(model.moving)
        more = (
            np.array([[x in free] for x in model.symbols])
            * (high - low)
            * (FARTHEST ** random.random(SAMPLES) ** 2 - 1)
        )
        first, partner = Points(model, scattered(low - more, high + more, random)), random.permutation(SAMPLES)
        special = [*model.walls, *self.faces, *(own.expr for own in model.requirements)]
        special += [face.distance for face in domain.candidates(model, everywhere=True)]
        return Points(
            model, np.hstack([first.coordinates, *(crossings(first, partner, g)[1] for g in surfaces(special))])
        )

    def takes(self, places: Places, k: int, value: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The points at which W_k may hand over to U_k, once U_k is seen to hand back on the faces."""
        beyond, own = self.beyond(places.points), places.points(self.functions[k - 1])
        error = error + CANCELLING * np.abs(own)
        require(not (own < value - error)[places.safe & (beyond == 0)].any(), "an exterior is below W on a face")
        return (beyond > 0) & (own <= value + error)
