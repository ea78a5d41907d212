"""Walls that a proof leaves out: "Unreached walls" in docs/format.md."""

import copy

import numpy as np
import sympy

from . import domain
from .domain import Face
from .findings import NotAudited, require
from .model import Model, cases
from .points import Points
from .text import Junction, Magnitude


def without_walls(model: Model, sides: list) -> Model:
    """A copy in which each wall on those sides always holds. Its `unreached` lists them, for `check_unreached`."""
    rest, faces = copy.copy(model), []

    def cut(part: Junction | sympy.Expr) -> Junction | sympy.Expr:
        if isinstance(part, Junction):
            return Junction(True, tuple(map(cut, part.parts))) if part.every else part
        kinks, mark = list(part.atoms(Magnitude)), sympy.Dummy()
        if len(kinks) == 1 and part.xreplace({kinks[0]: mark}).diff(mark).is_negative:  # As in abs(x) < 1.
            return cut(Junction(True, tuple(cases(part))))
        for x in model.states:
            if part.free_symbols == {x} and (slope := part.diff(x)).is_number and [x.name, sympy.sign(slope)] in sides:
                faces.append(Face(x, -part.subs(x, 0) / slope, int(sympy.sign(slope))))
                return sympy.S.One
        return part

    rest.conditions = {name: cut(own) for name, own in model.conditions.items()}
    if {(face.state.name, face.inward) for face in faces} != set(map(tuple, sides)):
        raise NotAudited("the audit cannot find a wall that the proof leaves out")
    for face in faces:
        is_off = all(face.distance.subs(face.state, end).is_positive for end in model.start[face.state])
        require(is_off and face.state not in model.normal, "a start may lie on or beyond a wall that is left out")
    rest.safe, rest.unreached = Junction(True, tuple(rest.conditions.values())), faces
    rest.walls = list(dict.fromkeys(case for g in rest.safe.inequalities() if g != 1 for case in cases(g)))
    return rest


def check_unreached(points: Points, safe: np.ndarray) -> None:
    """No path may come to a wall that is left out, nor jump to it or beyond, from the `safe` points."""
    model = points.model
    _, visited = domain.reachable(points, safe, list(dict.fromkeys([*domain.candidates(model), *model.unreached])))
    for own in (points, *(points.after(sizes) for _, sizes in model.jumps)):
        for face in model.unreached:
            require((own.side(face.distance)[visited] > 0).all(), "paths may reach a wall that is left out")
