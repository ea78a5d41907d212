"""What jumps change in the pilot's paths and in a first mesh.

An echo of a wall is a point from which one jump, or a few, land just on that wall.
"""

from fractions import Fraction

import numpy as np

from safecheck.model.algebra.expressions import Expr
from safecheck.proof.enclosures.enclosure import axes_of, variable
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.patches import flat_wall
from safecheck.search.spline.mesh.points import all_values_at, clearance_at, values_at, with_kinks
from safecheck.solvers.program import Floats

# Each jump further from a wall makes the solution two derivatives smoother with noise, and at most one without.
_GENERATIONS = {True: 2, False: 24}
_CURVED_GENERATIONS = 2  # A curved landing makes each further cell dear.
_MOST_ECHOES = (32, 6, 2)  # In one variable, in two and in more, where each adds a layer of cells.
_CLOSEST = Fraction(1, 128)  # Of an axis. A knot nearer to another would only make a sliver.
_SAMPLES = 2**14 + 1  # Along an axis, in search of an echo that no formula gives. More place its knot better.
_SEEN, _REMOTE = 0.01, 2.0  # Twice as far from the median as one path in a hundred gets, a normal tail is 2e-6.
_MOST_AT_ONCE = 8  # Jumps of one kind in one step of the pilot. Only paths that blow up have more.


def jump_pace(system: System, points: Floats) -> float:
    """The typical number of jumps in a unit of time, at points (points, axes)."""
    rates = all_values_at(system, [jump.rate for jump in system.sde.jumps], points)
    return float(np.median(np.nan_to_num(rates, posinf=0).clip(0).sum(axis=0)))


def jumped(system: System, x: Floats, dt: float, rng: np.random.Generator) -> tuple[Floats, list[Floats]]:
    """The points (axes, paths) after the jumps of a step. Also, for each jump, where it would land if that is safe.

    A mesh must hold those places too, however rare the jump is.
    """
    within = []
    for jump in system.sde.jumps:
        image = [jump.after(variable(k)) for k in range(len(x))]
        rate = values_at(system, jump.rate, x.T)
        counts = rng.poisson(np.nan_to_num(rate * dt).clip(0, _MOST_AT_ONCE))
        after = all_values_at(system, image, x.T)
        within.append(np.where(clearance_at(system, system.sde.safe_set, after.T) > 0, after, x))
        for done in range(counts.max(initial=0)):
            goes_on = (counts > done) & (clearance_at(system, system.sde.safe_set, x.T) > 0)
            goes_on &= values_at(system, jump.rate, x.T) > rate * rng.random(len(rate))  # The last may have lowered it.
            x = np.where(goes_on, all_values_at(system, image, x.T) if done else after, x)
    return x, within


def is_remote(system: System, extremes: Floats) -> bool:
    """Whether an exit is too rare for a graded mesh, from the lowest and highest values of paths (2, axes, paths)."""
    usual = np.median(extremes, axis=2)
    far = np.array([np.quantile(own, share, axis=1) for own, share in zip(extremes, (_SEEN, 1 - _SEEN), strict=True)])
    ends = usual + _REMOTE * (far - usual)
    return bool((clearance_at(system, system.sde.safe_set, ends) > 0).all())


def is_rippled(system: System, axis: int) -> bool:
    """Whether the axis is the clock of one state that drifts and jumps with no noise.

    Each echo then drifts back from the deadline as a kink that nothing smooths, and the gap does not show where.
    """
    is_clock = system.deadline is not None and axis == len(system.axes) - 1
    return is_clock and system.variables == 2 and system.jumping(0) and system.flowing(0) and not system.noisy(0)


def _zeros(system: System, expr: Expr, box: Box, curved: bool) -> list[tuple[int, Fraction]]:
    """The axis and the positions at which an expression in one variable changes sign. Empty if it has more.

    Unless `curved`, the expression must be affine too.
    """
    if wall := flat_wall(expr):
        return [(wall[0], wall[2])]
    if len(axes := axes_of(expr)) != 1 or not curved:
        return []
    corners = np.array(box, dtype=float)
    line = np.linspace(corners[:, 0], corners[:, 1], _SAMPLES)
    changes = np.flatnonzero(np.diff(values_at(system, expr, line) > 0))
    low, high = box[axes[0]]
    return [(axes[0], low + (high - low) * Fraction(int(i), _SAMPLES - 1)) for i in changes]


def echoes(system: System, box: Box, walls: list[tuple[int, Fraction]]) -> list[tuple[int, Fraction]]:
    """The axes and positions from which a few jumps land just on a wall. The solution is not smooth there."""
    found, fresh = list(walls), walls
    for generation in range(max(_GENERATIONS.values())):
        known = len(found)
        gaps = (with_kinks(system, jump.after(variable(k)) - at) for k, at in fresh for jump in system.sde.jumps)
        for k, at in (zero for gap in gaps for zero in _zeros(system, gap, box, generation < _CURVED_GENERATIONS)):
            (low, high), others = box[k], (position for axis, position in found if axis == k)
            is_apart = all(abs(at - other) > (high - low) * _CLOSEST for other in (low, high, *others))
            if low < at < high and is_apart and generation < _GENERATIONS[system.noisy(k)]:
                found.append((k, at))
        fresh = found[known:]
    return found[len(walls) :][: _MOST_ECHOES[min(system.variables, len(_MOST_ECHOES)) - 1]]
