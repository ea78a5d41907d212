"""The polynomial on a cell: its values at sample points, and exactly on a part of a face."""

import collections
import functools
from fractions import Fraction

import numpy as np
from numpy.polynomial import chebyshev

from . import digits

ROUNDING = 1e-13  # Allowed for in a sum, as a share of its terms' sizes. More would hide errors in small probabilities.

Box = list[tuple[Fraction, Fraction]]


class Piece:
    """A polynomial on a cell. `terms` maps exponents to exact Chebyshev coefficients."""

    def __init__(self, stored: dict, bases: list, box: Box) -> None:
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

    def on_face(self, k: int, side: int, slope: bool, part: Box) -> dict:
        """Exactly, the polynomial or its slope across the lower (-1) or upper (1) face along variable k.

        The result has Chebyshev coefficients on a `part` of that face, whose own side along k does not matter.
        """
        face: dict = collections.defaultdict(Fraction)
        for exponents, coefficient in self.terms:
            e, (low, high) = exponents[k], self.box[k]
            face[*exponents[:k], 0, *exponents[k + 1 :]] += (
                coefficient * side**e * (side * e**2 / (high - low) if slope else 1)
            )
        for j, ((a, b), (low, high)) in enumerate(zip(part, self.box, strict=True)):
            if j != k and (a, b) != (low, high):
                line = (a + b - low - high) / (high - low), (b - a) / (high - low)
                whole, face = face, collections.defaultdict(Fraction)
                for exponents, coefficient in whole.items():
                    for e, factor in enumerate(composed(exponents[j], line)):
                        face[*exponents[:j], e, *exponents[j + 1 :]] += coefficient * factor
        return {exponents: coefficient for exponents, coefficient in face.items() if coefficient}


@functools.cache
def composed(e: int, line: tuple[Fraction, Fraction]) -> np.ndarray:
    """The exact Chebyshev coefficients of T_e(line[0] + line[1] * u)."""
    if e < 2:
        return np.array(line if e else [Fraction(1)], object)
    return chebyshev.chebsub(2 * chebyshev.chebmul(composed(1, line), composed(e - 1, line)), composed(e - 2, line))
