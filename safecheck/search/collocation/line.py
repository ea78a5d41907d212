"""A diffusion on a line: its coefficients, the two ends of the stretch that holds the start, and knots toward them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from safecheck.model.algebra.balls import ball, to_ball
from safecheck.model.algebra.expressions import ZERO, Number
from safecheck.model.regions import inequalities
from safecheck.model.requirements import Need
from safecheck.model.sde import Feature, Sde
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.exterior import invariants
from safecheck.proof.spline.modes import modes
from safecheck.proof.spline.obligations import inside
from safecheck.proof.spline.patches import Patch, cover, flat_wall
from safecheck.proof.walls import wall_of
from safecheck.search.method import Inapplicable
from safecheck.search.spline.mesh.extent import rounded
from safecheck.search.spline.mesh.points import with_kinks

_RISE = 6.0  # The potential's change across a cell. More would need a higher degree, and less more cells.
_APPROACH = Fraction(2, 3)  # The share of the way to a singular end that one cell covers.
_MOST_KNOTS = 400
_FAR = Fraction(2**1000)


@dataclass(frozen=True)
class End:
    """Where the stretch ends on one `side`, with None for infinity. `failing` are the conditions that fail there.

    A mesh can reach a `regular` end: a wall at which the noise does not vanish. It only approaches any other.
    """

    side: int
    position: Fraction | None
    failing: tuple[int, ...]
    regular: bool


class Line:
    """Raises Inapplicable unless the system has one noisy variable, a known start, and only flat walls and kinks."""

    def __init__(self, sde: Sde, system: System) -> None:
        self.system, self._signals = system, ((Fraction(-1), Fraction(1)),) * len(system.signals)
        sde.handled_by("collocation", Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.DRAWS)
        walls = [flat_wall(side) for side in inequalities(system.lifetime) if side.names]
        span = system.sde.start[0]
        if (
            system.variables > 1
            or system.disturbances
            or (span.low != span.high and not system.draws)
            or not all(walls)
        ):
            raise Inapplicable("collocation is for one state with a known or random start between flat walls")
        if not inside(system, system.start):
            raise Inapplicable("collocation needs the middle of the start to be safe")
        self._terms = [with_kinks(system, system.terms.get(axes, ZERO)) for axes in ((0, 0), (0,))]
        self.start = sum(system.start[0], Fraction(0)) / 2
        pieces = modes(system, Patch(self.box(-_FAR, _FAR)), in_passing=True)
        if any(piece.inequalities or piece.equalities for piece in pieces) or not self.at(to_ball(self.start))[0] > 0:
            raise Inapplicable("collocation needs noise at the start, and flat kinks")
        self._kinks = {end for piece in pieces for end in piece.box[0]} | {wall[2] for wall in walls if wall}
        exits = [wall[2] for wall in walls if wall and not inside(system, self.box(wall[2], wall[2]))]
        self.ends = [self._end(sde, side, exits) for side in (-1, 1)]
        if not any(end.failing for end in self.ends):
            raise Inapplicable("no path can exit")

    def box(self, low: Fraction, high: Fraction) -> tuple[tuple[Fraction, Fraction], ...]:
        return ((low, high), *self._signals)

    def at(self, x: arb) -> tuple[arb, arb]:
        """Half the variance, and the drift."""
        half_variance, drift = (ball(term, {"z0": x}).mid() for term in self._terms)
        return half_variance, drift

    def ladder(self, end: End, depth: float, with_descent: bool = False) -> list[Fraction]:
        """Knots from the start toward an end, until paths must climb `depth` in the potential to get further.

        Short of a regular end it also stops after `depth` knots, or `with_descent`, after a fall of `depth`.
        """
        knots: list[Fraction] = []
        climb = descent = 0.0
        for knot, rise in self._rungs(end, with_descent):
            knots.append(knot)
            climb, descent = max(climb + rise, 0), max(descent - rise, 0) * with_descent
            is_far = max(climb, descent, 0 if end.regular else len(knots)) >= depth and len(knots) > 2
            if knot == end.position or is_far or len(knots) == _MOST_KNOTS:
                break
        return knots

    def _rungs(self, end: End, with_descent: bool) -> Iterator[tuple[Fraction, float]]:
        """Each cell is up to twice the last, and comes with its rise in the potential: the log of the scale density."""
        x, side = self.start, end.side
        step = min(abs(other.position - x) for other in self.ends if other.position is not None) / 2
        while True:
            stops = sorted(side * (kink - x) for kink in self._kinks if side * (kink - x) > 0)[:1]
            if end.position is not None and not end.regular:
                stops.append(side * (end.position - x) * _APPROACH)
            step = min([2 * step, *stops])
            for _ in range(_MOST_KNOTS):
                slopes = [self._slope(x + side * step * Fraction(k, 6)) * side * float(step) for k in (1, 3, 5)]
                if all((abs(slope) if with_descent else slope) <= _RISE for slope in slopes):
                    break
                step /= 2
            x += side * step
            x = x if x in self._kinks else rounded(x, step)
            yield x, sum(slopes) / len(slopes)

    def _slope(self, x: Fraction) -> float:
        half_variance, drift = self.at(to_ball(x))
        return float(-drift / half_variance) if half_variance > 0 and drift.is_finite() else math.inf

    def _end(self, sde: Sde, side: int, exits: list[Fraction]) -> End:
        system, axis = self.system, self.system.axes[0]
        kept = {}  # Points that paths do not pass, and whether they may reach them.
        for fact in invariants(sde):
            if (wall := wall_of(fact.expr)) and (wall.state, wall.sign) == (axis.state, -side):
                if not isinstance(position := (wall.position - axis.offset) / axis.scale, Number):
                    raise Inapplicable("collocation needs the noise to vanish at rational points")
                kept[position.value] = fact.need is Need.NONNEGATIVE
        edges = [edge[2] for each in system.sde.domain if (edge := flat_wall(each.expr))]
        ahead = [point for point in (*exits, *kept, *edges) if side * (point - self.start) > 0]
        if not ahead:
            return End(side, None, (), False)
        nearest = min(ahead, key=lambda point: side * point)
        point, conditions = Patch(self.box(nearest, nearest)), system.sde.conditions
        failing = [i for i, own in enumerate(conditions) if kept.get(nearest, True) and cover(own.region, point, True)]
        return End(side, nearest, tuple(failing), nearest in exits and bool(self.at(to_ball(nearest))[0] > 0))
