"""What the safe set alone says of a random start or of a box of starts: lemma S2 on a mesh with no cells."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from safecheck.model.algebra.expressions import ZERO
from safecheck.model.quantities import ExitBy, Quantity
from safecheck.model.sde import Equation, Sde
from safecheck.proof.spline.coordinates import system_of
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.starts.initials import Boxes, averages
from safecheck.proof.spline.tasks import Task

_BITS = 48  # As narrow as the limit on pieces allows.
_GLANCE = 4  # Pieces for a box of a map, if a proof will follow: enough to see that the box is not safe.


def without_proof(sde: Sde, quantity: Quantity, sign: int, boxes: Boxes | None) -> Iterator[Fraction]:
    """The upper bound (`sign` 1) or the lower bound (-1), for the model's start or for each box."""
    still = {state: Equation(ZERO, (), own.start) for state, own in sde.equations.items()}
    system = system_of(replace(sde.with_equations(still), noises=(), domain=(), disturbances=(), jumps=()), None)
    mesh = Mesh(((Fraction(0), Fraction(1)),) * len(system.axes), (), (False,) * len(system.axes))
    work = None if isinstance(quantity, ExitBy) and quantity.time == ZERO else _GLANCE
    return (sign * most for most in averages(Task(system, quantity, sign, sde.horizon), mesh, {}, _BITS, boxes, work))
