"""The generator on a patch, where a root of a negative number counts as 0.

Squaring the noise `sqrt(x)` gives the variance `x`, which is right only where x >= 0. A proof may rest on it only
there, since no path has a negative variance. With roots continued by 0 the coefficients are continuous on every cell,
so paths can always be followed until they stop, also past the horizon.
"""

from dataclasses import replace
from functools import lru_cache

from safecheck.model.algebra.expressions import Expr, Power, derivative, substitute
from safecheck.model.requirements import Need, needs_within
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import axes_of, value_range, variable
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.patches import Patch, with_interval


@lru_cache(maxsize=2**10)
def roots_in(*expressions: Expr) -> tuple[Power, ...]:
    nodes = dict.fromkeys(node for expr in expressions for node in expr.walk())
    return tuple(node for node in nodes if isinstance(node, Power) and node.exponent.denominator > 1 and node.names)


def is_smooth(expr: Expr, box: Box) -> bool:
    """Whether the box keeps clear of where a root, asin or acos in the expression ends. Ito's lemma needs that."""
    return all(value_range(edge, box)[0] > 0 for edge in _edges(expr))


@lru_cache(maxsize=2**10)
def _edges(expr: Expr) -> tuple[Expr, ...]:
    return tuple(edge for edge, need in needs_within(expr) if need is Need.NONNEGATIVE and edge.names)


def noise_roots(system: System) -> tuple[Power, ...]:
    return roots_in(*(entry for row in system.sde.diffusion for entry in row))


def system_on(system: System, patch: Patch) -> System:
    """The system with the noise that it has on the patch. The argument of each root must keep to one sign there."""
    unreal = tuple(root for root in noise_roots(system) if not _not_negative(root.base, patch))
    # Augmented states have the variance in their drift too, where it cannot be taken out again.
    if any(system.augmented or root.exponent < 0 or not _not_negative(-root.base, patch) for root in unreal):
        raise Unbounded
    return _without(system, unreal) if unreal else system


@lru_cache(maxsize=64)
def _without(system: System, roots: tuple[Power, ...]) -> System:
    diffusion = tuple(
        tuple(substitute(entry, dict.fromkeys(roots, 0)) for entry in row) for row in system.sde.diffusion
    )
    return replace(system, sde=replace(system.sde, diffusion=diffusion))


def _not_negative(expr: Expr, patch: Patch) -> bool:
    return expr in patch.inequalities or _least_is_not_negative(expr, patch.box)


def _least_is_not_negative(expr: Expr, box: Box) -> bool:
    if value_range(expr, box)[0] >= 0:
        return True
    for axis in () if roots_in(expr) else axes_of(expr):  # Where it is monotone, its least value is on a face.
        low, high = value_range(derivative(expr, variable(axis).name), box)
        if box[axis][0] < box[axis][1] and low * high >= 0:
            end = box[axis][low < 0]
            return _least_is_not_negative(expr, with_interval(box, axis, (end, end)))
    return False
