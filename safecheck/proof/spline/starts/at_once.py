"""The chance that a random start is not safe, which needs no barrier function."""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from safecheck.model.algebra.expressions import ZERO
from safecheck.model.quantities import ExitBy
from safecheck.model.sde import Equation, Sde
from safecheck.proof.spline.coordinates import system_of
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.starts.averages import Average
from safecheck.proof.spline.tasks import Task

_BITS = 48  # As narrow as the limit on pieces allows.


@lru_cache(maxsize=8)
def at_time_zero(sde: Sde, quantity: ExitBy) -> tuple[Fraction, Fraction]:
    """Bounds on `P(tau <= 0)` or `P(tau > 0)`: lemma S2 on a mesh with no cells."""
    still = {state: Equation(ZERO, (), own.start) for state, own in sde.equations.items()}
    system = system_of(replace(sde.with_equations(still), noises=(), domain=(), disturbances=(), jumps=()), None)
    mesh = Mesh(((Fraction(0), Fraction(1)),) * len(system.axes), (), (False,) * len(system.axes))
    below, above = (Average(Task(system, quantity, sign, None), mesh, {}, _BITS, {}).most() for sign in (-1, 1))
    return max(-Fraction(below), Fraction(0)), min(Fraction(above), Fraction(1))
