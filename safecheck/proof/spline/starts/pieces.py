"""What a box of starts adds to a bound: the barrier function where it applies, and payoffs elsewhere (lemma S2)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import arb, fmpq, fmpq_mpoly

from safecheck.model.algebra import intervals
from safecheck.model.algebra.balls import constant_range, ends
from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.algebra.functions import End
from safecheck.model.quantities import ExitBy, ExitThrough, Moment
from safecheck.model.regions import inequalities
from safecheck.model.spans import Draw
from safecheck.proof.enclosures.enclosure import Enclosure, axes_of
from safecheck.proof.enclosures.polynomials import Box, Exponents, rational, relative, restricted, ring
from safecheck.proof.laws import moments
from safecheck.proof.spline.mesh import Cell
from safecheck.proof.spline.patches import flat_wall
from safecheck.proof.spline.starts.tiles import Tile, is_unsafe
from safecheck.proof.spline.tasks import Task

Cut = tuple[int, Fraction]  # An axis, and a position along it.


@dataclass(frozen=True)
class Piece:
    """A box of starts within one `tile`, or within none.

    `share` is at least the mean of the signed quantity over the draws, counting 0 for those outside the box. It is a
    function on the unit box of the other axes, or None for infinity. Making the `cut` may lower it, by up to `doubt`.
    """

    box: Box
    tile: Tile | None
    share: Enclosure | None
    doubt: End = Fraction(0)
    cut: Cut | None = None


@dataclass(frozen=True)
class Barrier:
    """A task's last function, which bounds the quantity from each safe start in a tile that is in none of `holes`.

    `draws` has the law of each axis that is averaged over. `worst` is the most that the signed quantity can be
    from a safe start.
    """

    task: Task
    spline: Mapping[Cell, fmpq_mpoly]
    draws: Mapping[int, Draw]
    holes: Sequence[Box]
    worst: End
    lengths: Sequence[Fraction]  # The unit in which each side of a piece is measured.

    def piece(self, box: Box, tile: Tile | None) -> Piece:
        system = self.task.system
        signs = {side: self.sign_on(side, box) for side in inequalities(system.sde.safe_set)}
        verdicts = [intervals.holds(condition.region, signs.__getitem__) for condition in system.sde.conditions]
        values: list[End] = [*self._at_once(verdicts)]
        curves = [side for side, sign in signs.items() if sign is None]
        one = ring(len(box)).constant(1)
        if False in verdicts or (tile is None and values and is_unsafe(system, box)):
            function, tile = None, None
        elif tile is None:
            function, (outside, formulas) = None, self._outside(box)
            values, curves = values + outside, curves + formulas
        else:
            for hole in (hole for hole in self.holes if self._touches(hole, box)):
                shared = tuple((max(a, c), min(b, d)) for (a, b), (c, d) in zip(hole, box, strict=True))
                values += self._outside(shared)[0]
            if not values:
                return Piece(box, tile, self._mean(self.spline[tile.cell], box, tile.box))
            function = restricted(self.spline[tile.cell], relative(box, tile.box))
        if (floor := max(values)) == math.inf:
            return Piece(box, tile, None, math.inf, self.cut_for(curves, box))
        low, high = Enclosure.exact(function).interval if function is not None else (Fraction(floor),) * 2
        if function is None or high <= floor:
            function = one * rational(Fraction(floor))
        elif low < floor:  # The larger of the function and the floor is convex in the function, so below its chord.
            slope = rational((high - Fraction(floor)) / (high - low))
            function = (function - rational(low)) * slope + rational(Fraction(floor))
        chances = (moments(draw, box[k], box[k], 0)[0] for k, draw in self.draws.items())
        mass = ends(math.prod(chances, start=arb(1)))[1]
        doubt = mass * (max(high, Fraction(floor)) - min(low, Fraction(min(values))))
        cut = self.cut_for(curves, box) if doubt else None
        return Piece(box, tile, self._mean(function, box, box), doubt if cut else Fraction(0), cut)

    def range_on(self, expr: Expr, box: Sequence[intervals.Interval]) -> intervals.Interval:
        named = dict(zip(self.task.system.sde.states, box, strict=True))
        return intervals.enclose(expr, named) or intervals.EVERYTHING

    def sign_on(self, side: Expr, box: Sequence[intervals.Interval]) -> bool | None:
        """Whether an expression is positive on all of a box or on none of it. No draw lands just on a flat wall."""
        wall = flat_wall(side)
        low, high = sorted(wall[1] * (end - wall[2]) for end in box[wall[0]]) if wall else self.range_on(side, box)
        return False if high <= 0 else True if low > 0 or (low == 0 and wall and wall[0] in self.draws) else None

    def cut_for(self, expressions: Sequence[Expr], box: Box) -> Cut | None:
        """At a flat wall, or else across the middle of the longest side on which an expression depends."""
        for wall in filter(None, map(flat_wall, expressions)):
            if box[wall[0]][0] < wall[2] < box[wall[0]][1]:
                return wall[0], wall[2]
        axes = {k for expr in expressions if not flat_wall(expr) for k in axes_of(expr) if box[k][0] < box[k][1]}
        axis = max(sorted(axes), key=lambda k: (box[k][1] - box[k][0]) / self.lengths[k], default=None)
        return None if axis is None else (axis, (box[axis][0] + box[axis][1]) / 2)

    def _at_once(self, verdicts: list[bool | None]) -> list[Fraction]:
        """The values that the signed quantity may have at an unsafe start, given each condition's verdict."""
        quantity, sign = self.task.quantity, Fraction(self.task.sign)
        if all(verdicts):
            return []
        if not isinstance(quantity, ExitThrough):
            return [sign * (isinstance(quantity, ExitBy) and not quantity.survival)]
        counted = [quantity.counts(condition.name) for condition in self.task.system.sde.conditions]
        named, others = ([v for v, own in zip(verdicts, counted, strict=True) if own == side] for side in (True, False))
        return [sign] * (not all(named)) + [Fraction(0)] * (False not in named and not all(others))

    def _outside(self, box: Box) -> tuple[list[End], list[Expr]]:
        """The least and the greatest bound from a safe start beyond the mesh, and the formulas that give them."""
        formulas = self.takers(box)
        ranges = [(self.worst, self.worst), *(self.range_on(formula, box) for formula in formulas)]
        low, high = min(ranges, key=lambda pair: pair[1])
        return [high if low == -math.inf else low, high], formulas

    def takers(self, box: Sequence[intervals.Interval]) -> list[Expr]:
        """The last function of each exterior that takes the whole box."""
        found = (own.functions[-1] for own in self.task.exteriors if own.takes(box))  # type: ignore[arg-type]
        return list(map(self.task.system.in_variables, found))

    def _touches(self, hole: Box, box: Box) -> bool:
        sides = enumerate(zip(hole, box, strict=True))
        return all(a < d and c < b if k in self.draws else a <= d and c <= b for k, ((a, b), (c, d)) in sides)

    def _mean(self, polynomial: fmpq_mpoly, box: Box, whole: Box) -> Enclosure:
        """The integral against the draws over `box` of a polynomial on the unit box of `whole`."""
        unit = Fraction(-1), Fraction(1)
        polynomial = (
            polynomial
            if box is whole
            else restricted(polynomial, [unit if k in self.draws else s for k, s in enumerate(relative(box, whole))])
        )
        if not self.draws:
            return Enclosure.exact(polynomial)
        degrees = polynomial.degrees()
        tables = {k: moments(draw, box[k], whole[k], max(int(degrees[k]), 0)) for k, draw in self.draws.items()}
        sums: dict[Exponents, arb] = {}
        for exponents, coefficient in polynomial.terms():
            rest, term = list(exponents), arb(coefficient)
            for k, table in tables.items():
                rest[k], term = 0, term * table[exponents[k]]
            sums[tuple(rest)] = sums.get(tuple(rest), 0) + term
        ranges = {exponents: tuple(map(rational, ends(total))) for exponents, total in sums.items()}
        middle = polynomial.context().from_dict({e: (low + high) / 2 for e, (low, high) in ranges.items()})
        return Enclosure(middle, sum(((high - low) / 2 for low, high in ranges.values()), fmpq(0)))


def worst_at_start(task: Task) -> End:
    """The most that the signed quantity can be from a safe start."""
    if isinstance(task.quantity, ExitBy) and task.quantity.time == ZERO:
        return Fraction(task.sign * task.quantity.survival)
    if task.sign < 0 or not isinstance(task.quantity, Moment):
        return Fraction(task.sign > 0)
    return math.inf if task.horizon is None else constant_range(task.horizon)[1] ** task.quantity.order
