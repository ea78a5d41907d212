"""Where the start lies: strictly inside the safe set, or on or outside its boundary. Every answer is rigorous."""

import functools
from dataclasses import replace
from fractions import Fraction

from safecheck.model.algebra.expressions import (
    TIME,
    Expr,
    ExpressionError,
)
from safecheck.model.algebra.intervals import Interval, enclose, holds
from safecheck.model.regions import AllOf, inequalities
from safecheck.model.sde import Condition, Sde
from safecheck.model.sides import Point, SideSearch
from safecheck.model.spans import Draw


@functools.lru_cache(maxsize=32)
def starts_safe(sde: Sde) -> bool:
    """True if the whole start is strictly inside the safe set at t = 0, and False if all of it is on or outside.

    Raises InputError if it is partly inside, or if neither can be proved. A condition on a random start may hold
    for some draws and not for others, and counts as met unless it is shown to fail for all.
    """
    fixed = tuple(replace(own, region=AllOf(())) if is_chancy(sde, own) else own for own in sde.conditions)
    search = SideSearch(replace(sde, conditions=fixed))
    try:
        return search.run() and (fixed == sde.conditions or side_of_box(sde) is not False)
    except ExpressionError:
        raise search.undecided() from None


def some_start(sde: Sde) -> Point:
    """A point of the box that meets the conditions on the start, for a model whose start `starts_safe` has placed."""
    search = SideSearch(replace(sde, conditions=()))
    search.run()
    return search.witnesses[True]


def is_chancy(sde: Sde, *conditions: Condition) -> bool:
    """Whether one of the conditions names a state whose start is drawn at random."""
    drawn = {name for name, span in zip(sde.states, sde.start, strict=True) if isinstance(span, Draw)}
    return bool(drawn) and any(side.names & drawn for own in conditions for side in inequalities(own.region))


def may_start_unsafe(sde: Sde) -> bool:
    """For a start that `starts_safe`: whether some draws may be unsafe all the same."""
    return is_chancy(sde, *sde.conditions) and side_of_box(sde) is not True


def start_box(sde: Sde) -> dict[str, Interval]:
    """A box in the states and time that holds every start."""
    box = {name: span.support for name, span in zip(sde.states, sde.start, strict=True)}
    return box | {TIME.name: (Fraction(0), Fraction(0))}


def side_of_box(sde: Sde) -> bool | None:
    """True if plain interval arithmetic shows all of `start_box` to be safe, False if none of it, and else None."""

    def is_positive(side: Expr) -> bool | None:
        values = enclose(side, start_box(sde))
        return None if values is None or values[0] <= 0 < values[1] else values[0] > 0

    return holds(sde.safe_set, is_positive)
