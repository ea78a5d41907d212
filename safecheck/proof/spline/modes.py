"""Splitting a patch by the values that the signals can have on it."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from safecheck.model.algebra.expressions import Expr, add, substitute
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.enclosure import axes_of, value_range, variable
from safecheck.proof.generator import noise_of
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.patches import MAX_PATCHES, Patch, with_interval
from safecheck.proof.spline.roots import is_smooth, system_on
from safecheck.proof.spline.signals import Switch
from safecheck.proof.walls import is_affine

_MOST_CORNERS = 8  # Past this many patches a disturbance stays a variable, which costs less than its corners would.


def modes(system: System, patch: Patch, in_passing: bool = False) -> list[Patch]:
    """Patches such that an inequality on the generator that holds on them holds for every signal at each point.

    With `in_passing` it may fail at points where paths spend no time.
    """
    found = [patch]
    for switch in system.switches:
        found = [part for whole in found for part in _switched(system, switch, whole, in_passing)]
        if len(found) > MAX_PATCHES:
            raise Unbounded
    for axis in system.disturbances:
        if 2 * len(found) <= _MOST_CORNERS:
            found = [part for whole in found for part in _corners(system, axis, whole)]
    return found


def _switched(system: System, switch: Switch, patch: Patch, in_passing: bool) -> Iterator[Patch]:
    (axis,) = axes_of(switch.signal)
    fixed: dict[Expr, Fraction] = {
        variable(k): patch.box[k][0] for k in system.signals if patch.box[k][0] == patch.box[k][1]
    }
    u = substitute(switch.argument, fixed)
    low, high = value_range(u, patch.box)
    has_jump = not switch.function.continuous and not (in_passing and is_crossed(system, switch.argument, patch))
    covering = [(s, piece) for s, piece in switch.settings.items() if piece.low <= low and high <= piece.high]
    for setting, piece in covering[:1] if covering and not has_jump else switch.settings.items():
        parts = [_pinned(patch, axis, setting)]
        for side, end in ((1, piece.low), (-1, piece.high)):
            if isinstance(end, Fraction):
                parts = [part for whole in parts for part in whole.where(side * (u - end))]
        yield from parts
    if has_jump and not _is_affine_in(system, axis):  # Otherwise the two closed sides cover the values between.
        for point in switch.function.breakpoints:
            yield from (part for half in patch.where(u - point) for part in half.where(point - u))


def is_crossed(system: System, argument: Expr, patch: Patch) -> bool:
    """Whether the argument is smooth and noise moves it all over the patch. Then it spends no time at any one value."""
    if not is_smooth(argument, patch.box) or not set(axes_of(argument)).isdisjoint(system.signals):
        return False
    try:
        return value_range(_variance_of(system_on(system, patch), argument), patch.box)[0] > 0
    except Unbounded:
        return False


@lru_cache(maxsize=2**8)
def _variance_of(system: System, expr: Expr) -> Expr:
    return add(*(entry * entry for entry in noise_of(system.sde, expr)))


def _corners(system: System, axis: int, patch: Patch) -> list[Patch]:
    """An inequality that is affine in a disturbance is worst at an end of its range."""
    constrained = any(axis in axes_of(expr) for expr in patch.inequalities + patch.equalities)
    if constrained or not _is_affine_in(system, axis, alone=True):
        return [patch]
    return [_pinned(patch, axis, end) for end in dict.fromkeys(patch.box[axis])]


@lru_cache(maxsize=2**8)
def _is_affine_in(system: System, axis: int, alone: bool = False) -> bool:
    """Whether the generator is affine in a signal, and unless `alone`, no switch depends on it."""
    name = variable(axis).name
    switches = () if alone else system.switches
    factors = (*system.terms.values(), *(jump.rate for jump in system.sde.jumps))
    sizes = (size for jump in system.sde.jumps for _, size in jump.sizes)
    others = (*sizes, *(switch.argument for switch in switches))
    return all(is_affine(factor, name) for factor in factors) and all(name not in expr.names for expr in others)


def _pinned(patch: Patch, axis: int, value: Fraction) -> Patch:
    return replace(patch, box=with_interval(patch.box, axis, (value, value)))
