"""The rule for undefined terms: every written term is defined wherever paths can be."""

from typing import NamedTuple

import numpy as np
import sympy

from . import digits
from .findings import Rejected
from .model import TIME, Model
from .points import Points, surfaces

BESIDE = 1e-9  # The distance from a face at which a pole of the drift is measured.


class Face(NamedTuple):
    """The side of `state` = `position` on which the starts lie. `inward` is 1 or -1."""

    state: sympy.Symbol
    position: sympy.Expr
    inward: int

    @property
    def distance(self) -> sympy.Expr:
        return self.inward * (self.state - self.position)


def candidates(model: Model, quiet: bool = False) -> list[Face]:
    """Faces that might hold paths back: the zeros of a state, of its requirements and, if `quiet`, of its noise."""
    found, ends = [], [requirement.expr for requirement in model.requirements]
    for x in model.states if ends or quiet else []:
        positions = {sympy.S.Zero}
        for expr in surfaces([*ends, *(model.noise[x] if quiet else [])]):
            for factor in (expr, *sympy.Mul.make_args(sympy.factor_terms(expr))):
                if factor.free_symbols == {x} and factor.is_polynomial(x):
                    positions |= {root for root in sympy.roots(factor, x) if root.is_real}
        low, high = (-sympy.oo, sympy.oo) if x in model.normal else model.start[x]
        found += [Face(x, at, 1) for at in sympy.ordered(positions) if at <= low]
        found += [Face(x, at, -1) for at in sympy.ordered(positions) if at >= high]
    return found


def repels(points: Points, face: Face, on: np.ndarray) -> bool:
    """Feller's test for a drift with a pole, beside the points that are `on` the face."""
    model, x = points.model, face.state
    if not on.any() or face.position in model.start[x] or np.isfinite(points(model.drift[x])[on]).any():
        return False
    coordinates = points.coordinates[:, on]
    coordinates[model.symbols.index(x)] = digits.array([face.position], points.precise) + face.inward * BESIDE
    push = (x - face.position) * model.drift[x] - sympy.Add(*(term**2 for term in model.noise[x])) / 2
    return bool((Points(model, coordinates).side(push) >= 0).all())


def reachable(points: Points, safe: np.ndarray, faces: list[Face]) -> tuple[np.ndarray, np.ndarray]:
    """Which points lie in the smallest box that paths are not seen to leave, and which `safe` ones they can visit."""
    model = points.model
    if model.horizon is not None:
        safe = safe & (points(TIME) <= float(model.horizon))
    on = {face: points.side(face.distance) == 0 for face in faces}
    leaks = {face: points.noisy(face.state) | (points.side(model.generator(face.distance)) < 0) for face in faces}
    landed = [points.after(sizes) for _, sizes in model.jumps]
    nearest = {
        face: np.min([np.ones(points.count), *(own.side(face.distance) for own in landed)], axis=0) for face in faces
    }
    for face in faces:
        if repels(points, face, safe & on[face]):
            safe = safe & ~on[face]
    while True:
        within = np.all([np.ones(points.count), *(points.side(face.distance) >= 0 for face in faces)], axis=0)
        tight = [face for face in faces if not (safe & within & (on[face] & leaks[face] | (nearest[face] < 0))).any()]
        if tight == faces:
            break
        faces = tight
    visited = safe & within
    for face in faces:  # Feller's test, in which the face is never reached.
        variance = sympy.Add(*(term**2 for term in model.noise[face.state]))
        push = face.inward * (model.drift[face.state] - variance.diff(face.state) / 2)
        if face.position not in model.start[face.state] and (points.side(push)[visited & on[face]] >= 0).all():
            visited &= ~on[face] | ~np.isfinite(points(model.drift[face.state].diff(face.state)) + points(push))
    return within, visited


def check_defined(points: Points, visited: np.ndarray) -> None:
    for expr, relation, term in points.model.requirements:
        failing = visited & np.isin(points.side(expr), {">=": [-1], ">": [-1, 0], "!=": [0]}[relation])
        if failing.any():
            place = ", ".join(f"{x} = {points(x)[failing][0]:.6g}" for x in sympy.ordered(expr.free_symbols))
            raise Rejected(f"{term} is undefined at {place}, where paths may go")
