"""Flat walls that paths never cross, such as r = 0 for a CIR process. docs/soundness.md has the lemmas."""

from collections.abc import Collection, Iterator, Sequence
from fractions import Fraction

from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import (
    ZERO,
    Expr,
    ExpressionError,
    Power,
    Product,
    Symbol,
    add,
    derivative,
    kinks,
    substitute,
    terms_of,
)
from safecheck.model.requirements import Need, Requirement, needs_within
from safecheck.model.sde import Sde
from safecheck.model.spans import Normal
from safecheck.proof.domain.signs import shown
from safecheck.proof.generator import variance
from safecheck.proof.walls import Wall, hull, quadratic_roots, wall_of

_NEAR = Fraction(1, 2**200)  # Any layer beside a pole will do, and in so thin a one only the pole counts.


def invariant_sides(sde: Sde, requirements: Sequence[Requirement]) -> list[Requirement]:
    """Facts `distance >= 0` or `distance > 0` that hold along all paths, for the walls where requirements may end.

    Each wall may rely on the others, so those that fail are dropped until the rest support themselves.
    """
    zeros = [wall for requirement in requirements for wall in _zeros(requirement.expr)]
    zeros += [Wall(state, 1, ZERO) for state in sde.states]  # A drift may point inward only while these are positive.
    candidates = (wall._replace(sign=sign) for wall in zeros if wall.state in sde.states for sign in (1, -1))
    walls = [wall for wall in dict.fromkeys(candidates) if _start_sign(sde, wall) in (0, 1)]
    poles = {wall_of(sign * r.expr) for r in requirements if r.need is not Need.NONNEGATIVE for sign in (1, -1)}
    repelling = [Requirement(wall.distance, Need.POSITIVE) for wall in walls if wall in poles and _repels(sde, wall)]
    edges = {wall for wall in walls if _ends_domain(sde, wall)}
    while len(kept := [wall for wall in walls if _Face(sde, wall, walls).holds_paths(edges)]) < len(walls):
        walls = kept
    return repelling + [
        Requirement(wall.distance, Need.POSITIVE if _Face(sde, wall, walls).is_unattainable() else Need.NONNEGATIVE)
        for wall in walls
    ]


def _zeros(expr: Expr) -> Iterator[Wall]:
    if isinstance(expr, Product | Power):
        yield from (wall for child in expr.children for wall in _zeros(child))
    else:
        yield from filter(None, quadratic_roots(expr) or [wall_of(expr)])


def _ends_domain(sde: Sde, wall: Wall) -> bool:
    """Whether the argument of some root is negative everywhere beyond the wall."""
    beyond = [Requirement(-wall.distance, Need.POSITIVE)]
    return any(
        wall_of(each.expr) == wall or shown(Requirement(-each.expr, Need.POSITIVE), hull(sde), beyond)
        for each in sde.domain
        if each.need is Need.NONNEGATIVE and wall in _zeros(each.expr)
    )


def _start_sign(sde: Sde, wall: Wall) -> int | None:
    """The sign of the least distance of a start from the wall."""
    span = sde.start[sde.states.index(wall.state)]
    if isinstance(span, Normal):  # Only safe draws are followed.
        end = hull(sde)[wall.state][wall.sign < 0]
        return constant_sign(wall.sign * (end - wall.position)) if isinstance(end, Fraction) else -1
    return constant_sign(wall.sign * ((span.low if wall.sign > 0 else span.high) - wall.position))


def _repels(sde: Sde, wall: Wall) -> bool:
    """Feller's test for a drift with a pole, as in a Bessel process: near the wall, -log(distance) does not rise."""
    row, distance = sde.states.index(wall.state), wall.distance
    push = add(*(wall.sign * distance * term for term in terms_of(sde.drift[row])), -variance(sde, row) / 2)
    near = [Requirement(distance, Need.POSITIVE), Requirement(_NEAR - distance, Need.NONNEGATIVE)]
    is_off = _start_sign(sde, wall) == 1 and _survives_jumps(sde, wall, Need.POSITIVE, ())
    return is_off and shown(Requirement(push, Need.NONNEGATIVE), hull(sde), near)


def _survives_jumps(sde: Sde, wall: Wall, need: Need, walls: Sequence[Wall]) -> bool:
    """Whether the distance from the wall has this sign after each jump, if it had before, within the other `walls`.

    To keep it positive, no rate may have a pole up to the wall: ever faster jumps can reach it in a finite time.
    """
    closed = [Requirement(other.distance, Need.NONNEGATIVE) for other in (wall, *walls)]
    jumps, facts = sde.jumps_of(wall.state), [Requirement(wall.distance, need), *closed[1:]]
    poles = (Requirement(*own) for rate, _ in jumps for own in needs_within(rate) if own[1] is not Need.NONNEGATIVE)
    if need is Need.POSITIVE and not all(shown(pole, hull(sde), closed) for pole in poles):
        return False
    return all(shown(Requirement(wall.distance + wall.sign * size, need), hull(sde), facts) for _, size in jumps)


class _Face:
    """The part of a wall that bounds the box of all `walls`, and the state's drift and variance there."""

    def __init__(self, sde: Sde, wall: Wall, walls: Sequence[Wall]) -> None:
        self._sde, self._wall, self._walls = sde, wall, walls
        row = sde.states.index(wall.state)
        self._drift, self._variance = sde.drift[row], variance(sde, row)

    def holds_paths(self, edges: Collection[Wall]) -> bool:
        """No noise or jump crosses and the drift does not point outward, so paths can stay inside.

        They must stay if the wall is one of the `edges` of the domain, or if the coefficients are smooth across it.
        """
        if self._on_wall(self._variance) != ZERO or not self._shown(self._wall.sign * self._drift, Need.NONNEGATIVE):
            return False
        if not _survives_jumps(self._sde, self._wall, Need.NONNEGATIVE, self._walls):
            return False
        return self._wall in edges or self._is_smooth({wall.state for wall in self._walls if wall not in edges})

    def is_unattainable(self) -> bool:
        """Feller's test: the inward drift is at least the slope of half the variance."""
        if _start_sign(self._sde, self._wall) != 1 or kinks(self._variance) or not self._is_smooth({self._wall.state}):
            return False
        if not _survives_jumps(self._sde, self._wall, Need.POSITIVE, self._walls):
            return False
        slope = derivative(self._variance, self._wall.state)
        return self._shown(self._wall.sign * (self._drift - slope / 2), Need.NONNEGATIVE)

    def _is_smooth(self, states: Collection[str]) -> bool:
        """Whether the drift and the variance have no jump, no pole on the face, nor there a root's zero in `states`."""
        return all(kink.row.continuous for kink in kinks(self._drift, self._variance)) and all(
            self._shown(expr, Need.POSITIVE if need is Need.NONNEGATIVE else need)
            for coefficient in (self._drift, self._variance)
            for expr, need in needs_within(coefficient)
            if need is not Need.NONNEGATIVE or not expr.names.isdisjoint(states)
        )

    def _shown(self, expr: Expr, need: Need) -> bool:
        facts = [Requirement(wall.distance, Need.NONNEGATIVE) for wall in self._walls]
        there = self._on_wall(expr)
        return there is not None and shown(Requirement(there, need), hull(self._sde), facts)

    def _on_wall(self, expr: Expr) -> Expr | None:
        try:
            return substitute(expr, {Symbol(self._wall.state): self._wall.position})
        except ExpressionError:
            return None
