"""The cells of a spline proof: how they meet, where they lack a neighbour, and which points they hold."""

import functools
import itertools
import math
from fractions import Fraction

import numpy as np

from . import digits
from .findings import require
from .pieces import Box, Piece
from .variables import Variable

EDGE = 1e-12  # A point this far outside a cell, as a share of its width, is in it.


def holds(low: np.ndarray, high: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Whether the boxes between corners of shape (variables, 1 or points) hold the points z."""
    slack = digits.allowance(EDGE, z) * (high - low + np.abs(z) / 1000)
    return (np.abs(2 * z - low - high) <= high - low + slack).all(axis=0)


def shared(box: Box, other: Box) -> Box:
    return [(max(a, low), min(b, high)) for (a, b), (low, high) in zip(box, other, strict=True)]


def without(box: Box, others: list[Box]) -> list[Box]:
    """What is left of a box, in the parts that the format specifies."""
    parts = [box]
    for other in others:
        wholes, parts = parts, []
        for whole in wholes:
            if any(a >= b for a, b in shared(whole, other)):
                parts.append(whole)
                continue
            for k, (low, high) in enumerate(other):
                sides = (whole[k][0], low), (high, whole[k][1])
                parts += [[*shared(whole, other)[:k], (a, b), *whole[k + 1 :]] for a, b in sides if a < b]
    return parts


class Mesh:
    """The cells of a proof, which are known by their numbers.

    `low` and `high` are their corners, of shape (variables, cells), and `first` and `last` the numbers of those knots.

    A mesh is `precise` if it has one variable besides signals. Only then are many digits both needed and affordable.
    """

    def __init__(self, proof: dict, variables: list[Variable]) -> None:
        self.variables = variables
        self.precise = all(own.formula is None for own in variables[1:])
        self.knots = [[Fraction(knot) for knot in axis] for axis in proof["knots"]]
        self.cells = range(len(proof["cells"]))
        self.first = np.array(proof["cells"], int).T
        self.last = np.array(proof["ends"], int).T if proof.get("ends") else self.first + 1
        require(self.cells and self.first.shape == self.last.shape, "cells or their ends are absent")
        require((self.first < self.last).all(), "a cell is empty")
        for k, (own, axis) in enumerate(zip(variables, self.knots, strict=True)):
            require(all(a < b for a, b in itertools.pairwise(axis)), "knots do not increase")
            require(self.first[k].min() >= 0 and self.last[k].max() < len(axis), "a cell lies outside the grid")
            require(not own.periodic or axis[-1] - axis[0] == 1, "periodic knots do not span one period")
            require(own.formula is not None or len(axis) == 2, "the mesh is split along a signal")
        require(all(self.abreast(cell).all(axis=0).sum() == 1 for cell in self.cells), "two cells overlap")
        self.boxes = [
            [(axis[i], axis[j]) for axis, i, j in zip(self.knots, first, last, strict=True)]
            for first, last in zip(self.first.T, self.last.T, strict=True)
        ]
        self.low, self.high = digits.array(self.boxes, self.precise).T

    def abreast(self, cell: int) -> np.ndarray:
        """Whether each cell shares an interval with this one along each variable: shape (variables, cells)."""
        return (self.first < self.last[:, [cell]]) & (self.first[:, [cell]] < self.last)

    def beyond(self, cell: int, k: int, side: int) -> list[int]:
        """The cells that share a part of a face, in the order of their lowest corners."""
        gap = self.first[k] - self.last[k, cell] if side > 0 else self.first[k, cell] - self.last[k]
        gap = gap % (len(self.knots[k]) - 1) if self.variables[k].periodic else gap
        found = np.flatnonzero((gap == 0) & np.delete(self.abreast(cell), k, axis=0).all(axis=0))
        return sorted(found, key=lambda other: [*self.first[:, other]])

    @functools.cached_property
    def holes(self) -> list[tuple[int, int, int, Box]]:
        """Each part of a face with no cell beyond it: its cell, variable and side, and its flat box."""
        found = []
        for (cell, box), k, side in itertools.product(enumerate(self.boxes), range(len(self.knots)), (-1, 1)):
            own, *others = ([*self.boxes[i][:k], *self.boxes[i][k + 1 :]] for i in (cell, *self.beyond(cell, k, side)))
            found += [(cell, k, side, [*part[:k], (box[k][side > 0],) * 2, *part[k:]]) for part in without(own, others)]
        return found

    def pieces(self, function: dict, bases: list, noisy: list[bool]) -> list[Piece]:
        """The function's pieces, once they are seen to join and to ignore the signals."""
        pieces = [Piece(own, bases, box) for own, box in zip(function["pieces"], self.boxes, strict=True)]
        for (cell, piece), (k, own) in itertools.product(enumerate(pieces), enumerate(self.variables)):
            if own.formula is None:
                require(not any(c and exponents[k] for exponents, c in piece.terms), "a piece depends on a signal")
            for other, slope in itertools.product(self.beyond(cell, k, 1), {False, noisy[k]}):
                part = shared(piece.box, self.boxes[other])
                joined = piece.on_face(k, 1, slope, part) == pieces[other].on_face(k, -1, slope, part)
                require(joined, f"the pieces of cells {cell} and {other} do not join along variable {k}")
        return pieces

    def wrapped(self, z: np.ndarray) -> np.ndarray:
        first = digits.array([axis[:1] for axis in self.knots], self.precise)
        return np.where([[own.periodic] for own in self.variables], first + (z - first) % 1, z)

    def holds(self, number: int | np.ndarray, z: np.ndarray) -> np.ndarray:
        """Whether the numbered cell, or one for each point, holds the points z of shape (variables, points)."""
        return holds(*(corner[:, np.atleast_1d(number)] for corner in (self.low, self.high)), z)

    def has(self, z: np.ndarray) -> np.ndarray:
        """Whether any cell holds each point."""
        return np.any([self.holds(number, z) for number in self.cells], axis=0)

    def covers(self, other: "Mesh") -> bool:
        """Cells do not overlap, so it is enough that the volumes add up."""

        def volume(box: Box) -> Fraction:
            return math.prod(max(high - low, 0) for low, high in box)

        for box, low, high in zip(other.boxes, other.low.T, other.high.T, strict=True):
            near = np.flatnonzero(((high >= self.low.T) & (low <= self.high.T)).all(axis=1))
            if sum(volume(shared(box, self.boxes[cell])) for cell in near) != volume(box):
                return False
        return True
