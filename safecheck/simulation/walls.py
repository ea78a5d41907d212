"""The walls of the safe set: how noise moves a path relative to each, and where on them paths land."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from safecheck.model.algebra.expressions import TIME, ZERO, Expr, ExpressionError, Symbol, add, derivative, substitute
from safecheck.model.regions import AllOf, Positive, Region, inequalities
from safecheck.model.sde import Sde
from safecheck.numeric import clearance, evaluate

_NEWTON_STEPS = 8
_TIE = 1e-7  # Of the size that a wall's height has over the last step.


@dataclass(frozen=True)
class Wall:
    """The set where `height` is 0, with the safe side positive. Along a path, d height = ... + sum loadings[k] dW_k.

    If the noise dies out on the wall, `inflow` is the drift of the height there, and `spread` is the slope of its
    variance. Feller's test then says that paths cannot reach the wall where 2 inflow >= spread, unless both are 0.
    """

    height: Expr
    loadings: tuple[Expr, ...]
    flat: bool
    inflow: Expr = ZERO
    spread: Expr = ZERO


@functools.lru_cache(maxsize=16)
def walls_of(sde: Sde) -> tuple[Wall, ...]:
    return tuple(_wall(sde, height) for height in dict.fromkeys(inequalities(sde.safe_set)))


def _wall(sde: Sde, height: Expr) -> Wall:
    slopes = [derivative(height, state) for state in sde.states]

    def along(field: Iterable[Expr]) -> Expr:
        return add(*(slope * entry for slope, entry in zip(slopes, field, strict=True)))

    loadings = tuple(along(column) for column in zip(*sde.diffusion, strict=True))
    variance = add(*(loading**2 for loading in loadings))
    flat = not any(slope.names for slope in (*slopes, derivative(height, TIME.name)))
    if variance.names and not any(slope.names for slope in slopes):
        state, slope = next(pair for pair in zip(sde.states, slopes, strict=True) if pair[1] != ZERO)
        try:
            onto: dict[Expr, Expr] = {Symbol(state): -substitute(height, {Symbol(state): 0}) / slope}
            if substitute(variance, onto) == ZERO:
                inflow = substitute(along(sde.drift) + derivative(height, TIME.name), onto)
                return Wall(height, loadings, flat, inflow, substitute(derivative(variance, state) / slope, onto))
        except ExpressionError:
            pass  # A coefficient or its slope is infinite on the wall, so the test does not apply.
    return Wall(height, loadings, flat)


def values_at(sde: Sde, exprs: Iterable[Expr], points: np.ndarray) -> np.ndarray:
    """A row for each expression and a column for each point. A point is a column: the states, then the time."""
    named = dict(zip((*sde.states, TIME.name), points, strict=True))
    exprs = list(exprs)
    values = np.zeros((len(exprs), *points.shape[1:]))
    for row, expr in enumerate(exprs):
        if expr is not ZERO:
            values[row] = evaluate(expr, named)
    return values


def diffusion_at(sde: Sde, points: np.ndarray) -> np.ndarray:
    """Indexed by state, noise and point."""
    return np.array([values_at(sde, row, points) for row in sde.diffusion])


def only_safe(sde: Sde, points: np.ndarray) -> np.ndarray:
    inside = clearance(sde.safe_set, dict(zip((*sde.states, TIME.name), points, strict=True))) > 0
    return points[:, np.broadcast_to(inside, points.shape[1])]


def landings(sde: Sde, hit: np.ndarray, before: np.ndarray, after: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The points where steps met the walls numbered `hit`; the point of the step at `time` where `hit` is negative."""
    with np.errstate(all="ignore"):
        share = (time - before[-1]) / (after[-1] - before[-1])
        points = np.where(share > 0, before + share * (after - before), before)
        for index in np.unique(hit[hit >= 0]):
            own = hit == index
            points[:, own] = _projected(sde, walls_of(sde)[index], points[:, own], before[:, own], after[:, own])
    return points


def _projected(sde: Sde, wall: Wall, points: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Newton's method, in the direction in which noise pushes paths across the wall, or else along the step."""
    push = np.zeros_like(points)
    push[:-1] = np.einsum("ikp,kp->ip", diffusion_at(sde, before), values_at(sde, wall.loadings, before))
    direction = np.where(np.abs(push).sum(axis=0) > 0, push, after - before)
    exprs = [wall.height, *(derivative(wall.height, name) for name in (*sde.states, TIME.name))]
    values = values_at(sde, exprs, points)
    for _ in range(_NEWTON_STEPS):
        moved = points - direction * values[0] / (values[1:] * direction).sum(axis=0)
        there = values_at(sde, exprs, moved)
        closer = np.abs(there[0]) < np.abs(values[0])
        if not closer.any():
            break
        points, values = np.where(closer, moved, points), np.where(closer, there, values)
    return points


def failing(sde: Sde, hit: np.ndarray, before: np.ndarray, after: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A row for each condition: whether it fails at each path's exit. Walls that meet there fail together."""
    heights = [wall.height for wall in walls_of(sde)]
    there = values_at(sde, heights, landings(sde, hit, before, after, time))
    size = np.abs(values_at(sde, heights, before)) + np.abs(values_at(sde, heights, after))
    struck = np.arange(len(heights))[:, None] == hit
    met = struck | (np.abs(there) <= _TIE * size)
    positive = dict(zip(heights, (there > 0) & ~met, strict=True))
    owns = np.array([[height in set(inequalities(c.region)) for height in heights] for c in sde.conditions])
    fails = np.array([~holds(condition.region, positive) for condition in sde.conditions]) & (owns @ met)
    return np.where(fails.any(axis=0), fails, owns @ struck) & (hit >= 0)


def holds(region: Region, positive: Mapping[Expr, np.ndarray]) -> np.ndarray:
    """Whether each point is in the region, given for each wall whether it is on the safe side."""
    if isinstance(region, Positive):
        return positive[region.expr]
    return (np.all if isinstance(region, AllOf) else np.any)([holds(part, positive) for part in region.parts], axis=0)
