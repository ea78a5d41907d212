"""The rule for undefined terms: a proof may follow paths only where every term that the user wrote is defined.

`settled` drops the requirements that hold along all paths. Each kind of certificate must show the others, by `shown`,
wherever its paths run.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from safecheck.model.algebra.expressions import Expr, Power, factors_of, terms_of
from safecheck.model.emptiness import joint_inequalities
from safecheck.model.requirements import Need, Requirement
from safecheck.model.sde import Sde
from safecheck.proof.domain.invariance import invariant_sides
from safecheck.proof.domain.signs import Box, shown
from safecheck.proof.walls import hull

__all__ = ["settled", "shown"]


def settled(sde: Sde) -> Sde:
    """The same equation, whose `domain` keeps only the requirements that a path from a safe start might break."""
    unshown = _unshown(sde)
    return replace(sde, domain=tuple(requirement for requirement in sde.domain if requirement in unshown))


@lru_cache(maxsize=32)
def _unshown(sde: Sde) -> frozenset[Requirement]:
    box = hull(sde)
    facts = [Requirement(side, Need.POSITIVE) for side in joint_inequalities(sde.safe_set)]
    facts += [Requirement(base, Need.POSITIVE) for fact in facts for base in _held_up(fact.expr, box)]
    left = [requirement for requirement in sde.domain if not shown(requirement, box, facts)]
    if left and (sides := invariant_sides(sde, left)):
        left = [requirement for requirement in left if not shown(requirement, box, [*facts, *sides])]
    return frozenset(left)


def _held_up(side: Expr, box: Box) -> Iterator[Expr]:
    """Each u for which `side = c * root(u) + rest` with `rest <= 0`. A path exits before u falls below 0."""
    for term in terms_of(side):
        match [factor for factor in factors_of(term) if factor.names]:
            case [Power(base, exponent)] if exponent > 0 and exponent.denominator > 1:
                if shown(Requirement(term - side, Need.NONNEGATIVE), box):
                    yield base
