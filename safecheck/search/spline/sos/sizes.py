"""What a program will cost, estimated before anything is built."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.spline.codec import MAX_BASIS, MAX_SQUARES_BASIS
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.modes import modes
from safecheck.proof.spline.obligations import inside
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Grid, Knots
from safecheck.search.spline.sos.resolution import Resolution

_OVERFLOW = 3  # The degrees by which coefficients and smooth joins push a cell's rows past the function's.
_SECONDS_PER_OPERATION = 2e-9  # For a whole solve, on two cores of a typical machine.
_MOST_COUNTED_CELLS = 2000  # Larger grids count as full, since finding their patches would take long.
# Fitted to measured solves. They need only rank levels, and tell what fits to within a small factor.
_SOLVE_OPERATIONS, _PIECE_OPERATIONS = 1e8, 2e6  # The overheads of building and checking.
_ENTRY_OPERATIONS, _MESH_SHARE = 400, 0.25  # On a mesh, passing over the entries costs more than the products do.
_HANGING_FRONT = 1.3  # By this factor local meshes have larger fronts than plain grids.
_MULTIPLIER_COLUMNS = 1.6  # For each curve that cuts a cell, as a multiple of the function's.
_FRONT_COPIES, _GRAM_COPIES, _ROW_COPIES, _HEAD_COPIES = 6, 16, 80, 3  # Arrays of each shape that both sides keep.
_WORKING_COPIES, _CONE_COPIES = 4, 12  # Likewise for the piece in hand, and while a cone's nodes are chosen.


@dataclass(frozen=True)
class Size:
    """For solving both sides at once. `storable` says whether a certificate can hold the polynomials."""

    unknowns: int
    bytes: int
    operations: float
    storable: bool

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_OPERATION * self.operations


@dataclass(frozen=True)
class _Pieces:
    """So many constraints of one size."""

    count: int
    function: Degrees
    squares: Degrees
    multipliers: float = 0  # Their columns, as a multiple of the function's.


def size_of(system: System, resolution: Resolution, grid: Grid) -> Size:
    variables, own = system.variables, resolution.function
    signals = set(system.signals)  # Most patches fix them.
    resolution = replace(
        resolution, squares=resolution.squares.without(signals), face_squares=resolution.face_squares.without(signals)
    )
    patches, curves = -(-grid.cells // grid.symmetry.order), 0
    if patches <= _MOST_COUNTED_CELLS:
        patches, curves = _patches(system, grid.knots, grid.blocks[np.unique(grid.orbits)].tobytes())
    if grid.cells == 1:
        flips = [mirror.flips for mirror in grid.symmetry.mirrors]
        function, squares = own.even_along(flips), resolution.squares.even_along(flips)
        unknowns = front = function.size
        face = variables // 2
        along = [axes for axes in flips if not axes >> face & 1]
        faces = sum(1 if grid.symmetry.centres(k) else 2 for k in grid.axes)
        flat, flat_squares = (d.even_along(along).without({face}) for d in (own, resolution.face_squares))
        pieces = [_Pieces(faces, flat, flat_squares)]
    else:
        unknowns = patches * Degrees(own.caps, max(1, own.total - 2)).size
        front = int(2 * variables * unknowns ** (1 - 1 / variables)) // 3
        function = Degrees(own.caps, own.total + sum(map(system.noisy, range(variables))))
        squares = resolution.squares
        pieces, front = [_Pieces(variables, function, squares)], int(front * _HANGING_FRONT)
    pieces += [_Pieces(patches, function, squares), _Pieces(curves, function, squares, multipliers=_MULTIPLIER_COLUMNS)]
    doubles, operations = 2 * unknowns * front + _FRONT_COPIES * front**2, 2 * front**3 + _SOLVE_OPERATIONS
    for piece in (piece for piece in pieces if piece.count):
        columns, nodes = round(piece.function.size * (1 + piece.multipliers)), piece.squares.size
        caps = tuple(cap and cap + _OVERFLOW for cap in piece.function.caps)
        rows = replace(piece.function, caps=caps, total=piece.function.total + _OVERFLOW - 1).size
        gram = piece.squares.halved().whole.size // (1 + len(piece.squares.even))
        each = (rows + _HEAD_COPIES * nodes + columns) * columns + nodes**2
        each += _GRAM_COPIES * variables * gram**2 + _ROW_COPIES * rows
        doubles += piece.count * each + _CONE_COPIES * nodes**2 + _WORKING_COPIES * (rows + columns) * columns
        products = rows * columns**2 + nodes**2 * (nodes + 2 * columns + 2 * variables * gram)
        on_mesh = _MESH_SHARE * products + _ENTRY_OPERATIONS * (rows * columns + nodes**2)
        operations += piece.count * (_PIECE_OPERATIONS + (products if grid.cells == 1 else on_mesh))
    squared = (member.size for d in (resolution.squares, resolution.face_squares) for member in d.halved().members)
    return Size(unknowns, 8 * doubles, operations, own.size <= MAX_BASIS and max(squared) <= MAX_SQUARES_BASIS)


@lru_cache(maxsize=64)
def _patches(system: System, knots: tuple[Knots, ...], blocks: bytes) -> tuple[int, int]:
    """How many patches the safe set has in a grid's blocks, and how often a curve cuts one."""
    mesh = Mesh(knots, (), ())
    every: list[Any] = np.frombuffer(blocks, dtype=np.intp).reshape(-1, len(knots), 2).tolist()
    try:
        patches = [
            mode for own in every for patch in inside(system, mesh.box_of(own)) for mode in modes(system, patch, True)
        ]
    except Unbounded:
        return len(every), 0
    return len(patches), sum(len(patch.inequalities) for patch in patches)
