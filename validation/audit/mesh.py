"""Cells and their polynomials: what can be checked exactly, and values at sample points."""

import collections
import itertools
from fractions import Fraction

import numpy as np
from numpy.polynomial import chebyshev

from . import digits
from .findings import require
from .variables import Variable

ROUNDING = 1e-13  # Allowed for in a sum, as a share of its terms' sizes. More would hide errors in small probabilities.
EDGE = 1e-12  # A point this far outside a cell, as a share of its width, is in it.

Cell = tuple[int, ...]


class Piece:
    """A polynomial on a cell. `terms` maps exponents to exact Chebyshev coefficients."""

    def __init__(self, stored: dict, bases: list, box: list[tuple[Fraction, Fraction]]) -> None:
        pairs = zip(bases[stored["basis"]], stored["numerators"], strict=True)
        self.terms = [(tuple(exponents), Fraction(top, stored["denominator"])) for exponents, top in pairs]
        self.box = box
        self.coefficients = np.array([float(coefficient) for _, coefficient in self.terms])
        self.exponents = np.array([exponents for exponents, _ in self.terms]).reshape(-1, len(box))

    def at(self, z: np.ndarray, *along: int) -> tuple[np.ndarray, np.ndarray]:
        """The derivative `along` some variables at z of shape (variables, points), and its rounding error."""
        if digits.precise(z):
            return self.precisely_at(z, along)
        products = self.coefficients[:, None]
        for k, (low, high) in enumerate(self.box):
            centre, half = float(low + high) / 2, float(high - low) / 2
            series = chebyshev.chebder(np.eye(self.exponents[:, k].max(initial=0) + 1), along.count(k), 1 / half)
            table = chebyshev.chebvander((z[k] - centre) / half, len(series) - 1) @ series
            products = products * table.T[self.exponents[:, k]]
        return products.sum(axis=0), ROUNDING * np.abs(products).sum(axis=0)

    def precisely_at(self, z: np.ndarray, along: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The same for a polynomial in the first variable alone."""
        dense = [Fraction(0)] * (self.exponents[:, 0].max(initial=0) + 1)
        for exponents, coefficient in self.terms:
            dense[exponents[0]] += coefficient
        low, high = digits.array(self.box[0], True)
        series = chebyshev.chebder(digits.array(dense, True), len(along), 2 / (high - low))
        error = digits.allowance(ROUNDING, z) * np.abs(series).sum()
        return chebyshev.chebval((2 * z[0] - low - high) / (high - low), series), np.full(z.shape[1], error)

    def on_face(self, k: int, side: int, slope: bool) -> dict:
        """Exactly, the polynomial or its slope across the lower (-1) or upper (1) face along variable k."""
        face: dict = collections.defaultdict(Fraction)
        for exponents, coefficient in self.terms:
            e, (low, high) = exponents[k], self.box[k]
            face[exponents[:k] + exponents[k + 1 :]] += (
                coefficient * side**e * (side * e**2 / (high - low) if slope else 1)
            )
        return {exponents: coefficient for exponents, coefficient in face.items() if coefficient}


class Mesh:
    """The cells of a proof. `low` and `high` are their corners, of shape (variables, cells).

    A mesh is `precise` if it has one variable besides signals. Only then are many digits both needed and affordable.
    """

    def __init__(self, proof: dict, variables: list[Variable]) -> None:
        self.variables = variables
        self.precise = all(own.formula is None for own in variables[1:])
        self.knots = [[Fraction(knot) for knot in axis] for axis in proof["knots"]]
        self.cells = {tuple(cell): number for number, cell in enumerate(proof["cells"])}
        require(len(self.cells) == len(proof["cells"]) > 0, "cells are repeated or absent")
        for k, (own, axis) in enumerate(zip(variables, self.knots, strict=True)):
            require(all(a < b for a, b in itertools.pairwise(axis)), "knots do not increase")
            require(all(0 <= cell[k] < len(axis) - 1 for cell in self.cells), "a cell lies outside the grid")
            require(not own.periodic or axis[-1] - axis[0] == 1, "periodic knots do not span one period")
            require(own.formula is not None or len(axis) == 2, "the mesh is split along a signal")
        self.low, self.high = digits.array([self.box(cell) for cell in self.cells], self.precise).T

    def box(self, cell: Cell) -> list[tuple[Fraction, Fraction]]:
        return [(axis[i], axis[i + 1]) for axis, i in zip(self.knots, cell, strict=True)]

    def beyond(self, cell: Cell, k: int, side: int) -> int | None:
        """The number of the cell across a face."""
        i = (cell[k] + side) % (len(self.knots[k]) - 1) if self.variables[k].periodic else cell[k] + side
        return self.cells.get((*cell[:k], i, *cell[k + 1 :]))

    def pieces(self, function: dict, bases: list, noisy: list[bool]) -> list[Piece]:
        """The function's pieces, once they are seen to join and to ignore the signals."""
        pieces = [Piece(own, bases, self.box(cell)) for own, cell in zip(function["pieces"], self.cells, strict=True)]
        for (cell, piece), (k, own) in itertools.product(
            zip(self.cells, pieces, strict=True), enumerate(self.variables)
        ):
            if own.formula is None:
                require(not any(c and exponents[k] for exponents, c in piece.terms), "a piece depends on a signal")
            elif (other := self.beyond(cell, k, 1)) is not None:
                for slope in {False, noisy[k]}:
                    joined = piece.on_face(k, 1, slope) == pieces[other].on_face(k, -1, slope)
                    require(joined, f"the pieces of cell {list(cell)} and the next along variable {k} do not join")
        return pieces

    def wrapped(self, z: np.ndarray) -> np.ndarray:
        first = digits.array([axis[:1] for axis in self.knots], self.precise)
        return np.where([[own.periodic] for own in self.variables], first + (z - first) % 1, z)

    def holds(self, number: int | np.ndarray, z: np.ndarray) -> np.ndarray:
        """Whether the numbered cell, or one for each point, holds the points z of shape (variables, points)."""
        low, high = (corner[:, np.atleast_1d(number)] for corner in (self.low, self.high))
        slack = digits.allowance(EDGE, z) * (high - low + np.abs(z) / 1000)
        return (np.abs(2 * z - low - high) <= high - low + slack).all(axis=0)

    def has(self, z: np.ndarray) -> np.ndarray:
        """Whether any cell holds each point."""
        return np.any([self.holds(number, z) for number in self.cells.values()], axis=0)

    def covers(self, other: "Mesh") -> bool:
        for cell in other.cells:
            spans = []
            for axis, (low, high) in zip(self.knots, other.box(cell), strict=True):
                if low < axis[0] or high > axis[-1]:
                    return False
                spans.append([i for i in range(len(axis) - 1) if axis[i] < high and axis[i + 1] > low])
            if not all(own in self.cells for own in itertools.product(*spans)):
                return False
        return True
