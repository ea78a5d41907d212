"""The degrees of a relaxation, and what a program of those degrees costs."""

from dataclasses import dataclass, replace

from safecheck.certificate.codec import MAX_BASIS, MAX_SQUARES_BASIS
from safecheck.dynamics.system import System
from safecheck.relaxation.degrees import Degrees
from safecheck.relaxation.grading import Grid, Level

_OVERFLOW = 3  # The degrees by which coefficients and smooth joins push a cell's rows past the function's.


@dataclass(frozen=True)
class Resolution:
    """The degrees of the function, of the squares in cells and on faces, and the accuracy of enclosures."""

    function: Degrees
    squares: Degrees
    face_squares: Degrees
    bits: int


def resolution_of(system: System, level: Level, bits: int, cliques: tuple[int, ...] = ()) -> Resolution:
    """Squares go to the next even degree. Terms of the slack beyond them are paid for by their absolute values."""
    degree, single_cell = level.degree, level.grid.cells == 1
    variables = range(len(system.axes))
    together = max((clique.bit_count() for clique in cliques), default=len(variables))
    even = degree + degree % 2
    caps = [degree if system.moving(k) else min(degree, 4) for k in variables]
    square_caps = [min(even, cap + 1 + (cap + 1) % 2) + level.spare for cap in caps]
    if system.deadline is not None and len(caps) > 2:  # The generator does not raise the degree in time.
        caps[-1] = square_caps[-1] = min(degree - degree % 2, 2 if single_cell and together > 4 else 4)
    squares = Degrees(tuple(square_caps), even + level.spare, cliques=cliques)
    faces = replace(squares, total=even + 2 * (len(caps) <= 3))
    return Resolution(Degrees(tuple(caps), degree, cliques=cliques), squares, faces, bits)


@dataclass(frozen=True)
class Size:
    """An estimate, made before anything is built, for solving both sides at once.

    `storable` says whether a certificate can hold the polynomials.
    """

    unknowns: int
    bytes: int
    operations: float
    storable: bool


def size_of(system: System, resolution: Resolution, grid: Grid) -> Size:
    cells, symmetry = grid.cells, grid.symmetry
    variables, own = len(system.axes), resolution.function
    if cells == 1:
        flips = [mirror.flips for mirror in symmetry.mirrors]
        unknowns = front = own.even_along(flips).size
        face = variables // 2
        along = [axes for axes in flips if not axes >> face & 1]
        pieces = [
            (1, own.even_along(flips), resolution.squares.even_along(flips)),
            (
                sum(1 if symmetry.centres(k) else 2 for k in range(variables)),
                own.even_along(along).without({face}),
                resolution.face_squares.even_along(along).without({face}),
            ),
        ]
    else:
        cells = -(-cells // symmetry.order)
        unknowns = cells * Degrees(own.caps, max(1, own.total - 2)).size
        front = int(2 * variables * unknowns ** (1 - 1 / variables)) // 3
        joined = Degrees(own.caps, own.total + sum(map(system.noisy, range(variables))))
        pieces = [(cells + variables, joined, resolution.squares)]
    doubles, operations = 2 * unknowns * front + 6 * front**2, 2 * front**3 + 1e8
    for count, function, squares in pieces:
        columns, nodes = function.size, squares.size
        caps = tuple(cap and cap + _OVERFLOW for cap in function.caps)
        rows = replace(function, caps=caps, total=function.total + _OVERFLOW - 1).size
        gram = squares.halved().whole.size // (1 + len(squares.even))
        doubles += count * (2 * rows * columns + 2 * nodes**2 + 6 * columns**2 + 12 * variables * gram**2 + 80 * rows)
        doubles += 12 * nodes**2 + 2 * rows * columns
        operations += count * (rows * columns**2 + nodes**2 * (nodes + 2 * columns + 2 * variables * gram) + 4e6)
    squared = max(
        member.size for member in resolution.face_squares.halved().members + resolution.squares.halved().members
    )
    return Size(unknowns, 8 * doubles, operations, own.size <= MAX_BASIS and squared <= MAX_SQUARES_BASIS)
