"""The rule for undefined terms: every written term is defined wherever paths can be."""

from typing import NamedTuple

import numpy as np
import sympy

from .findings import Rejected
from .model import TIME, Model
from .points import Points, surfaces


class Face(NamedTuple):
    """The side of `state` = `position` on which the starts lie. `inward` is 1 or -1."""

    state: sympy.Symbol
    position: sympy.Expr
    inward: int

    @property
    def distance(self) -> sympy.Expr:
        return self.inward * (self.state - self.position)


def candidates(model: Model) -> list[Face]:
    """Faces that might hold paths back: where a state is 0, or a requirement on it alone ends."""
    found = []
    for x in model.states if model.requirements else []:
        positions = {sympy.S.Zero}
        for expr in surfaces(requirement.expr for requirement in model.requirements):
            for factor in (expr, *sympy.Mul.make_args(sympy.factor_terms(expr))):
                if factor.free_symbols == {x} and factor.is_polynomial(x):
                    positions |= {root for root in sympy.roots(factor, x) if root.is_real}
        low, high = model.start[x]
        found += [Face(x, at, 1) for at in sympy.ordered(positions) if at <= low]
        found += [Face(x, at, -1) for at in sympy.ordered(positions) if at >= high]
    return found


def reachable(points: Points, safe: np.ndarray) -> np.ndarray:
    """Which points lie in the smallest box that paths are not seen to leave. Rejects a term that is undefined in it."""
    model, faces = points.model, candidates(points.model)
    if model.horizon is not None:
        safe = safe & (points(TIME) <= float(model.horizon))
    on = {face: points.side(face.distance) == 0 for face in faces}
    leaks = {face: points.noisy(face.state) | (points.side(model.generator(face.distance)) < 0) for face in faces}
    while True:
        within = np.all([np.ones(points.count), *(points.side(face.distance) >= 0 for face in faces)], axis=0)
        tight = [face for face in faces if not (safe & within & on[face] & leaks[face]).any()]
        if tight == faces:
            break
        faces = tight
    visited = safe & within
    for face in faces:  # Feller's test, in which the face is never reached.
        variance = sympy.Add(*(term**2 for term in model.noise[face.state]))
        push = face.inward * (model.drift[face.state] - variance.diff(face.state) / 2)
        if face.position not in model.start[face.state] and (points.side(push)[visited & on[face]] >= 0).all():
            visited &= ~on[face] | ~np.isfinite(points(model.drift[face.state].diff(face.state)) + points(push))
    for expr, relation, term in model.requirements:
        failing = visited & np.isin(points.side(expr), {">=": [-1], ">": [-1, 0], "!=": [0]}[relation])
        if failing.any():
            place = ", ".join(f"{x} = {points(x)[failing][0]:.6g}" for x in sympy.ordered(expr.free_symbols))
            raise Rejected(f"{term} is undefined at {place}, where paths may go")
    return within
