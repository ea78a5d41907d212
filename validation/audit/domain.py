"""The rule for undefined terms: every written term is defined wherever paths can be."""

from typing import NamedTuple

import numpy as np
import sympy

from .findings import Rejected
from .model import TIME, Model
from .points import Points, surfaces

NEAR, LIPSCHITZ = 1e-9, 1e3  # For Feller's test. Their product must stay well below the root of the first.


class Face(NamedTuple):
    """The side of `state` = `position` on which the starts lie. `inward` is 1 or -1."""

    state: sympy.Symbol
    position: sympy.Expr
    inward: int

    @property
    def distance(self) -> sympy.Expr:
        return self.inward * (self.state - self.position)


def candidates(model: Model, everywhere: bool = False) -> list[Face]:
    """Faces that might hold paths back: where a state or its noise is 0, or a requirement on it alone ends.

    A mesh must hold beyond them too if the model has no requirement. `everywhere` asks for them even then.
    """
    found = []
    for x in model.states if model.requirements or everywhere else []:
        positions = {sympy.S.Zero}
        for expr in surfaces([*model.noise[x], *(requirement.expr for requirement in model.requirements)]):
            for factor in (expr, *sympy.Mul.make_args(sympy.factor_terms(expr))):
                if factor.free_symbols == {x} and factor.is_polynomial(x):
                    positions |= {root for root in sympy.roots(factor, x) if root.is_real}
        low, high = model.start[x]
        found += [Face(x, at, 1) for at in sympy.ordered(positions) if at <= low]
        found += [Face(x, at, -1) for at in sympy.ordered(positions) if at >= high]
    return found


def repels(points: Points, face: Face) -> np.ndarray:
    """Feller's test beside the face, level with each point: g b - a/2 >= -K g^2 at a small distance g."""
    model, beside = points.model, points.coordinates.copy()
    beside[model.symbols.index(face.state)] = float(face.position) + face.inward * NEAR
    variance = sympy.Add(*(term**2 for term in model.noise[face.state]))
    push = Points(model, beside)(face.distance * model.generator(face.distance) - variance / 2)
    return (push >= -LIPSCHITZ * NEAR**2) & (face.position not in model.start[face.state])


def reachable(points: Points, safe: np.ndarray, everywhere: bool = False) -> np.ndarray:
    """Which points lie in the smallest box that paths are not seen to leave. Rejects a term that is undefined in it."""
    model, faces = points.model, candidates(points.model, everywhere)
    if model.horizon is not None:
        safe = safe & (points(TIME) <= float(model.horizon))
    on = {face: points.side(face.distance) == 0 for face in faces}
    attained = {face: on[face] & ~repels(points, face) for face in faces}
    leaks = {face: points.noisy(face.state) | (points.side(model.generator(face.distance)) < 0) for face in faces}
    while True:
        within = np.all([np.ones(points.count), *(points.side(face.distance) >= 0 for face in faces)], axis=0)
        tight = [face for face in faces if not (safe & within & attained[face] & leaks[face]).any()]
        if tight == faces:
            break
        faces = tight
    for face in faces:
        within &= attained[face] | ~on[face]
    visited = safe & within
    for expr, relation, term in model.requirements:
        failing = visited & np.isin(points.side(expr), {">=": [-1], ">": [-1, 0], "!=": [0]}[relation])
        if failing.any():
            place = ", ".join(f"{x} = {points(x)[failing][0]:.6g}" for x in sympy.ordered(expr.free_symbols))
            raise Rejected(f"{term} is undefined at {place}, where paths may go")
    return within
