"""Following paths beyond the mesh, by a Lyapunov function that is a formula. docs/soundness.md has the lemma."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property, lru_cache

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import (
    ONE,
    ZERO,
    Call,
    Expr,
    ExpressionError,
    Symbol,
    add,
    call,
    kinks,
    split_coefficient,
    substitute,
)
from safecheck.model.algebra.intervals import Interval, holds
from safecheck.model.emptiness import joint_inequalities
from safecheck.model.quantities import ExitThrough, Moment
from safecheck.model.regions import Region, inequalities, transformed
from safecheck.model.requirements import Need, Requirement, needs_within
from safecheck.model.sde import Condition, Feature, Sde
from safecheck.proof.augmentation.frequencies import expanded
from safecheck.proof.domain import settled, shown
from safecheck.proof.domain.invariance import invariant_sides
from safecheck.proof.generator import drift_of, generator, noise_of, variance
from safecheck.proof.omission import wild_states
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Exterior
from safecheck.proof.spline.tasks import Task
from safecheck.proof.walls import hull, wall_of

# Khasminskii's test needs some constant. With this one it fails only for lack of a proof, never for its size.
_GROWTH_RATE = 10**200

_Chart = tuple[dict[Expr, Expr], dict[str, Interval], list[Requirement]]  # The states, their box, and facts to use.


@lru_cache(maxsize=16)
def invariants(sde: Sde) -> tuple[Requirement, ...]:
    """Flat walls that paths never cross: where the model's domain ends, or where a state's noise dies out."""
    zeros = (Requirement(variance(sde, row), Need.NONNEGATIVE) for row in range(len(sde.states)))
    return tuple(invariant_sides(sde, [*sde.domain, *zeros]))


def check_exterior(sde: Sde, task: Task, exterior: Exterior) -> None:
    """Raise InvalidCertificate unless the exterior's functions meet their inequalities wherever paths can be in it."""
    system, quantity = task.system, task.quantity
    if sde.horizon is not None or system.deadline is not None or system.augmented:
        raise InvalidCertificate("an exterior is for a model with no horizon, in its own states")
    if {len(exterior.inner), len(exterior.centre)} != {len(system.axes)} or {
        len(exterior.functions),
        len(exterior.floors),
    } != {task.length}:
        raise InvalidCertificate("an exterior does not fit its proof")
    outside = Outside(sde, system, exterior)
    if not all(map(outside.shows, settled(sde).domain)):
        raise InvalidCertificate("the model may be undefined in an exterior")
    source: Expr = ONE * (task.sign if isinstance(quantity, Moment) else exterior.fall)
    for k, (function, floor) in enumerate(zip(exterior.functions, exterior.floors, strict=True), 2):
        if not outside.is_smooth(function):
            raise InvalidCertificate("a function of an exterior may not be smooth")
        if not outside.is_above(function, floor) or not outside.falls(function, source):
            raise InvalidCertificate("a function of an exterior does not meet its inequalities")
        source = k * function
    for condition in sde.conditions:
        counts = isinstance(quantity, ExitThrough) and quantity.counts(condition.name)
        if min(exterior.floors) < task.sign * counts and not outside.keeps(condition):
            raise InvalidCertificate("a function of an exterior may be below the payoff at an exit")
    if isinstance(quantity, Moment):  # A path that stays out for ever can only raise a moment.
        ends = task.sign < 0 or outside.is_conservative
    else:  # Such a path earns 0.
        ends = exterior.fall >= 0 and (exterior.floors[0] >= 0 or (exterior.fall > 0 and outside.is_conservative))
    if not ends:
        raise InvalidCertificate("the proof does not show that paths leave an exterior")


class Outside:
    """The points at which a path can be, before its exit, on or beyond the faces of an exterior's inner box."""

    def __init__(self, sde: Sde, system: System, exterior: Exterior) -> None:
        self._sde, self._box = sde, hull(sde)
        self._walls = [Requirement(side, Need.POSITIVE) for side in joint_inequalities(sde.safe_set)]
        self._facts = [*self._walls, *invariants(sde)]
        self._free = {a.state for k, a in enumerate(system.axes) if not a.periodic and k not in system.signals}
        self._centre: dict[str, Expr] = {}
        self._reach: dict[tuple[str, int], Expr] = {}  # By state and side: the step from the centre to the face.
        for axis, ends, centre in zip(system.axes, exterior.inner, exterior.centre, strict=True):
            for side, end in zip((-1, 1), ends, strict=True):
                if end is not None:
                    if side * (end - centre) <= 0 or axis.state not in self._free:
                        raise InvalidCertificate("an exterior's inner box does not surround its centre in the states")
                    self._centre[axis.state] = axis.offset + axis.scale * centre
                    self._reach[axis.state, side] = axis.scale * (end - centre)
        self._large = "y" + "_" * max(map(len, self._box))

    def shows(self, requirement: Requirement) -> bool:
        return all(shown(requirement, self._box, [*self._facts, *beyond]) for beyond in self._half_spaces())

    def keeps(self, condition: Condition) -> bool:
        """Whether no path fails the condition here or by a jump from here. At an exit the walls may be touched."""
        closed = [*(Requirement(wall.expr, Need.NONNEGATIVE) for wall in self._walls), *invariants(self._sde)]

        def is_kept(region: Region, beyond: list[Requirement]) -> bool | None:
            return holds(region, lambda g: shown(Requirement(g, Need.POSITIVE), self._box, closed + beyond))

        if not self._after_jumps(need for side in inequalities(condition.region) for need in needs_within(side)):
            return False
        regions = condition.region, *(transformed(condition.region, jump.after) for jump in self._sde.jumps)
        return all(is_kept(region, beyond) for region in regions for beyond in self._half_spaces())

    def is_above(self, function: Expr, floor: Fraction) -> bool:
        """Whether the function is at least the floor here, and is so and is defined wherever a jump from here lands."""
        strict = [(e, Need.POSITIVE if n is Need.NONNEGATIVE else n) for e, n in needs_within(function)]
        values = (jump.after(function) - floor for jump in self._sde.jumps)
        return self.not_negative(function - floor) and self._after_jumps(strict) and all(map(self.not_negative, values))

    def falls(self, function: Expr, source: Expr) -> bool:
        """Whether `L function + source <= 0`. An exponential is divided out, since it hides which terms cancel."""
        match split_coefficient(function):
            case (factor, Call("exp", g)) if factor > 0 and source == ZERO and self._sde.jumps:
                jumps = (jump.rate * (call("exp", jump.after(g) - g) - 1) for jump in self._sde.jumps)
                noises = (entry**2 / 2 for entry in noise_of(self._sde, g))
                return self.not_negative(-add(drift_of(self._sde, g), *noises, *jumps))
        return self.not_negative(-generator(self._sde, function) - source)

    def is_smooth(self, function: Expr) -> bool:
        strict = (Requirement(e, Need.POSITIVE if n is Need.NONNEGATIVE else n) for e, n in needs_within(function))
        return function.names <= self._free and not kinks(function) and all(map(self.shows, strict))

    @cached_property
    def is_conservative(self) -> bool:
        """Whether no path reaches infinity in a finite time: by linear growth, or by Khasminskii's test."""
        if not wild_states(self._sde, self._sde.states):
            return True
        size = add(1, *(Symbol(state) ** 2 for state in self._sde.states))
        tests = size, size ** Fraction(1, 4)  # The second is concave far out, so that strong noise helps it.
        return any(self.not_negative(_GROWTH_RATE * test - generator(self._sde, test)) for test in tests)

    def not_negative(self, expr: Expr) -> bool:
        """Face by face, on the cone from the centre through it, or else on the way to a wall beyond it."""
        if not self._reach:
            return self.shows(Requirement(expr, Need.NONNEGATIVE))
        return all(any(self._shown_on(expr, *chart) for chart in self._charts(*face)) for face in self._reach)

    def _after_jumps(self, needs: Iterable[tuple[Expr, Need]]) -> bool:
        """Whether each expression has its sign wherever a jump from here lands."""
        try:
            return all(self.shows(Requirement(jump.after(e), need)) for e, need in needs for jump in self._sde.jumps)
        except ExpressionError:
            return False

    def _half_spaces(self) -> list[list[Requirement]]:
        sides = (side * (Symbol(state) - self._centre[state] - step) for (state, side), step in self._reach.items())
        return [[Requirement(side, Need.NONNEGATIVE)] for side in sides] or [[]]

    def _charts(self, state: str, side: int) -> Iterator[_Chart]:
        """Ways to write the states, for y from 1 to infinity, that cover what lies beyond one face."""
        y, step = Symbol(self._large), self._reach[state, side]
        for wall in (wall_of(fact.expr) for fact in self._facts):
            # The wall itself is left out. The inequalities hold there by continuity, which a relay lacks.
            if wall and (wall.state, wall.sign) == (state, -side) and Feature.RELAYS not in self._sde.features:
                others = [fact for fact in invariants(self._sde) if state not in fact.expr.names]
                position = wall.position + (self._centre[state] + step - wall.position) / y
                yield {Symbol(state): position}, self._box, [*self._walls, *others]
        change: dict[Expr, Expr] = {}
        box = dict(self._box)
        for other, centre in self._centre.items():  # Each other state now stands for its direction from the centre.
            change[Symbol(other)] = centre + y * (step if other == state else Symbol(other))
            low, high = (self._reach.get((other, end)) for end in (-1, 1))
            box[other] = constant_range(low)[0] if low else -math.inf, constant_range(high)[1] if high else math.inf
        yield change, box, self._facts

    def _shown_on(
        self, expr: Expr, change: dict[Expr, Expr], box: dict[str, Interval], facts: list[Requirement]
    ) -> bool:
        try:
            facts = [Requirement(substitute(fact.expr, change), fact.need) for fact in facts]
            there = substitute(expr, change)
        except ExpressionError:
            return False
        box = box | {self._large: (Fraction(1), math.inf)}
        forms = dict.fromkeys((expanded(there), there))  # Multiplying out lets terms cancel, but hides squares.
        return any(shown(Requirement(form, Need.NONNEGATIVE), box, facts, large=self._large) for form in forms)
