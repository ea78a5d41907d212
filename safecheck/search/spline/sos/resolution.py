"""The degrees of a relaxation."""

from dataclasses import dataclass, replace

from safecheck.proof.spline.coordinates import System
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.mesh.grids import Level

_PARAMETER_DEGREE = 4  # Exit times vary gently with a state that never moves.
# In three variables and more, time takes a lower degree, and a lower one still if more than a few act together.
_TIME_DEGREE, _LEAST_TIME_DEGREE, _FEW_TOGETHER = 4, 2, 4
_MESH_TIME_DEGREE, _TIME_LAG = 5, 4  # On a mesh it takes the first, or lags behind the states' by the second.
_RICH_FACES = 2  # Up to so many variables faces are cheap, and their squares get two more degrees.


@dataclass(frozen=True)
class Resolution:
    """The degrees of the function, of the squares in cells and on faces, and the accuracy of enclosures."""

    function: Degrees
    squares: Degrees
    face_squares: Degrees
    bits: int


def resolution_of(
    system: System, level: Level, bits: int, cliques: tuple[int, ...] = (), in_time: int | None = None
) -> Resolution:
    """Squares go to the next even degree. Terms of the slack beyond them are paid for by their absolute values."""
    degree, single_cell = level.degree, level.grid.cells == 1
    together = max((clique.bit_count() for clique in cliques), default=system.variables)
    even = degree + degree % 2
    caps = [degree if system.moving(k) else min(degree, _PARAMETER_DEGREE) for k in range(len(system.axes))]
    square_caps = [min(even, cap + 1 + (cap + 1) % 2) + level.spare for cap in caps]
    caps = [0 if k in system.signals else cap for k, cap in enumerate(caps)]
    if system.deadline is not None and system.variables > 2:  # The generator does not raise the degree in time.
        most = _TIME_DEGREE if together <= _FEW_TOGETHER else _LEAST_TIME_DEGREE
        caps[-1] = (
            min(degree, most) // 2 * 2 if single_cell else min(degree, max(degree - _TIME_LAG, _MESH_TIME_DEGREE))
        )
        caps[-1] = in_time or caps[-1]
        square_caps[-1] = caps[-1] + caps[-1] % 2
    squares = Degrees(tuple(square_caps), even + level.spare, cliques=cliques)
    faces = replace(squares, total=even + 2 * (system.variables <= _RICH_FACES))
    return Resolution(Degrees(tuple(caps), degree, cliques=cliques), squares, faces, bits)
