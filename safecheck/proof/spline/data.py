"""What a spline proof holds. These are plain data: only the checker gives them meaning."""

from dataclasses import dataclass
from fractions import Fraction

from safecheck.model.algebra.expressions import Expr
from safecheck.proof.body import Body
from safecheck.proof.enclosures.polynomials import Box, Exponents
from safecheck.proof.spline.mesh import Cell
from safecheck.proof.unreached import Sides

Basis = tuple[Exponents, ...]


@dataclass(frozen=True)
class Polynomial:
    """The sum of `numerators[i] * chebyshev(basis[i]) / denominator`."""

    basis: Basis
    numerators: list[int]
    denominator: int


@dataclass(frozen=True)
class Squares:
    """A sum of squares, times `1 - u^2` along `axis` if there is one.

    Each row holds the numerators of one polynomial to square; a short row stands for one with leading zeros.
    """

    basis: Basis
    axis: int | None
    rows: list[list[int]]
    denominator: int


@dataclass(frozen=True)
class Witness:
    """Why a function is not negative on a patch: it is about `squares + sum(m * g) + sum(n * h)`.

    The m multiply the patch's `inequalities` g, and the n its `equalities` h. Each m comes with the squares that show
    that it is not negative itself.
    """

    squares: tuple[Squares, ...] = ()
    inequalities: tuple[tuple[Polynomial, tuple[Squares, ...]], ...] = ()
    equalities: tuple[Polynomial, ...] = ()


@dataclass(frozen=True)
class Function:
    """A polynomial for each cell, in the cell's unit box, and a witness for each obligation."""

    pieces: tuple[Polynomial, ...]
    witnesses: tuple[Witness, ...]


@dataclass(frozen=True)
class Frame:
    """The choice of coordinates: with a deadline or without, augmented or not, which states wrap around, which
    are left out, and on which sides the walls are left out because no path reaches them. With a `body`, all of
    that, and each exterior, is about the model in the body frame. The clock runs `speedup` times as fast at the
    deadline as at the start.
    """

    timed: bool
    augmented: bool = False
    periodic: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    unreached: Sides = ()
    body: Body | None = None
    speedup: int = 1


@dataclass(frozen=True)
class Exterior:
    """Takes over a path that leaves the mesh beyond the `inner` box, until it exits or is back at that box.

    The box and its `centre` are in the proof's variables, with None for a side that has no face. `functions` stand in
    for W_1, ..., W_n there. They are formulas in the model's states, and each is at least its entry of `floors`. For a
    probability, the function falls at least at the rate `fall`.
    """

    inner: tuple[tuple[Fraction | None, Fraction | None], ...]
    centre: tuple[Fraction, ...]
    functions: tuple[Expr, ...]
    floors: tuple[Fraction, ...]
    fall: Fraction = Fraction(0)

    def takes(self, box: Box) -> bool:
        """Whether a box lies strictly beyond one face of the inner box. With no faces, there is no way back."""
        beyond = [
            side * (span[side < 0] - end) > 0
            for span, ends in zip(box, self.inner, strict=False)
            for side, end in zip((-1, 1), ends, strict=True)
            if end is not None
        ]
        return any(beyond) or not beyond


@dataclass(frozen=True, eq=False)
class SplineProof:
    """The evidence for one side of a bound. `bits` is the accuracy of the enclosures.

    A lower bound on a moment that leaves time out needs, if there is a horizon, a `tail`: an upper bound on a higher
    moment, whose order is its number of functions. `axes` spells out the frame for other readers: the checker derives
    its own. `knots`, `cells` and `ends` are those of the mesh.
    """

    frame: Frame
    knots: tuple[tuple[Fraction, ...], ...]
    cells: tuple[Cell, ...]
    bits: int
    functions: tuple[Function, ...]
    tail: "SplineProof | None" = None
    axes: tuple[str | None, ...] = ()
    exteriors: tuple[Exterior, ...] = ()
    ends: tuple[Cell, ...] = ()
