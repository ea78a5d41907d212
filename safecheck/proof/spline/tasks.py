"""What a quantity asks of the functions that bound it.

A task bounds `sign * quantity` from above by functions W_1, ..., W_n with

    L W_k + source_k <= 0 inside,      W_k >= payoff_k where paths stop,      bound = the largest W_n at a start.

`source_1` is given and `source_k = k * W_(k-1)`. With a deadline one function does it all. Without one, time is left
out and the n-th moment takes n functions.
"""

from dataclasses import dataclass, replace

from safecheck.model.algebra.expressions import ONE, ZERO, Expr, as_expr, substitute
from safecheck.model.quantities import ExitBy, ExitThrough, Moment, Quantity
from safecheck.proof.enclosures.enclosure import variable
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Exterior
from safecheck.proof.spline.obligations import Kind, Obligation


def deadline_of(quantity: Quantity, horizon: Expr | None) -> Expr | None:
    """The time after which a path no longer matters to the quantity."""
    return quantity.time if isinstance(quantity, ExitBy) else horizon


@dataclass(frozen=True)
class Task:
    """`sign` is 1 for an upper bound and -1 for a lower one. `horizon` is the model's.

    Without a deadline, a lower task for a moment is about the time until paths stop, not cut off at the horizon. A
    horizon of 0 makes an upper task about that same time.
    """

    system: System
    quantity: Quantity
    sign: int
    horizon: Expr | None
    exteriors: tuple[Exterior, ...] = ()

    @property
    def length(self) -> int:
        """The number of functions."""
        return self.quantity.order if isinstance(self.quantity, Moment) and self.system.deadline is None else 1

    @property
    def source(self) -> Expr:
        if not isinstance(self.quantity, Moment):
            return ZERO
        if self.system.deadline is None:
            return as_expr(self.sign)
        return self.sign * self.quantity.order * self._time ** (self.quantity.order - 1)

    def payoff(self, obligation: Obligation, k: int) -> Expr | None:
        """What W_k must be at least, on a patch where paths stop. None stands for infinity.

        Where a path is handed to an exterior or back, it is that exterior's function.
        """
        if obligation.exterior is not None:
            return self.system.in_variables(self.exteriors[obligation.exterior].functions[k - 1])
        value = self._worst(k) if obligation.kind is Kind.FRONTIER else self._earned(obligation)
        return None if value is None else self.sign * value

    def income(self, obligation: Obligation, k: int) -> Expr | None:
        """The given part of `L W_k + source_k` inside: the first source, and the payoffs of jumps off the mesh."""
        total = self.source if k == 1 else ZERO
        for landing in (own for own in obligation.landings if own.cell is None):
            if landing.exterior is not None:
                function = self.system.in_variables(self.exteriors[landing.exterior].functions[k - 1])
                after: dict[Expr, Expr] = {variable(axis): own for axis, own in enumerate(landing.image)}
                total += landing.rate * substitute(function, after)
                continue
            exits = [self._earned(replace(obligation, kind=Kind.EXIT, condition=i)) for i in landing.failing]
            if (value := (ONE if ONE in exits else ZERO) if exits else self._worst(k)) is None:
                return None
            total += self.sign * landing.rate * value
        return total

    @property
    def _time(self) -> Expr:
        """The time, or less if the clock speeds up (lemma C1)."""
        clock = len(self.system.axes) - 1
        return self.system.axes[clock].scale * variable(clock)

    def _earned(self, obligation: Obligation) -> Expr:
        exits = obligation.kind is Kind.EXIT
        match self.quantity:
            case ExitBy(survival=survival):
                return ONE if exits != survival else ZERO
            case ExitThrough() if obligation.condition is not None:
                return ONE if self.quantity.counts(self.system.sde.conditions[obligation.condition].name) else ZERO
        return ZERO

    def _worst(self, k: int) -> Expr | None:
        """At the frontier the rest of the path is unknown, so it counts for the least or the most that it could."""
        if self.sign < 0:
            return ZERO
        if not isinstance(self.quantity, Moment):
            return ONE
        if self.horizon is None:
            return None
        if self.system.deadline is None:
            return self.horizon**k
        return self.horizon**self.quantity.order - self._time**self.quantity.order
