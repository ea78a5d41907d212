"""Why refining a spline falls short of its goal, and what the user can do about it."""

from collections.abc import Sequence
from fractions import Fraction

from safecheck.model.requirements import Requirement
from safecheck.numeric import evaluate
from safecheck.proof.bound import Stop
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.obligations import undefined_in
from safecheck.search.endings import PRECISION, Ending
from safecheck.search.spline.refinement.levels import Round

MEMORY = Ending(Stop.MEMORY, "With this many variables, a finer relaxation would not fit in memory. Use fewer states.")
TERMS = Ending(
    Stop.STALLED,
    "A polynomial of higher degree in this many variables has more terms than a certificate holds. Use fewer states.",
)
DEGREE = Ending(
    Stop.STALLED,
    "One polynomial of the degrees tried gives no more. Raise --degree, or use --method piecewise for up to four "
    "variables.",
)
UNSOLVED = Ending(
    Stop.STALLED,
    "No proof was found for one side. Paths may stay safe for ever, or for so long that the program is too badly "
    "scaled: give the model a horizon, or a shorter one.",
)
POLE = Ending(
    Stop.STALLED,
    "Where paths may go, a coefficient or a condition has a pole, grows too fast or takes the root of a negative "
    "number. Add a condition that keeps the safe set away from there.",
)
OPEN = Ending(
    Stop.STALLED,
    "There is no upper bound: no Lyapunov function was found that brings back the paths that wander far. Give "
    "the model a horizon, or bound every state in `safe`.",
)
OUTLASTED = Ending(Stop.STALLED, "Too many paths outlast the horizon for a bound that leaves time out.")
SPREAD = Ending(
    Stop.STALLED,
    "The bounds hold for every start, parameter value and disturbance, and the true value itself varies about this "
    "much among them. Narrow their intervals.",
)

_NEAR = Fraction(1, 16)  # A mesh that stops at an undefined term ends within this share of its length from it.
_RESOLVED = 1e-5  # A stall at a smaller relative width is put down to rounding.


def is_uncertain(system: System) -> bool:
    """Whether the quantity has a range of true values."""
    ranges = [low < high for k, (low, high) in enumerate(system.start) if k not in system.signals]
    return any(ranges) or bool(system.disturbances)


def undefined_near(system: System, box: Box) -> Requirement | None:
    """A requirement that may fail in a mesh's box or just beyond it."""
    moves = (system.moving(k) and axis.state != "t" for k, axis in enumerate(system.axes))
    grown = (
        (low - (high - low) * _NEAR * m, high + (high - low) * _NEAR * m)
        for (low, high), m in zip(box, moves, strict=True)
    )
    try:
        return undefined_in(system, tuple(grown))
    except Unbounded:
        return None


def undefined(written: Requirement) -> Ending:
    return Ending(
        Stop.STALLED,
        f"Paths may reach where {written.term} ({written.place}) is undefined, and the bounds count the worst case for "
        f"them. It needs {written}: add a condition that keeps the safe set there, or change the term.",
    )


def stalled(system: System, rounds: Sequence[Round], rejection: str) -> Ending:
    """The cause of a stall on a mesh, from the best round. `rejection` is the checker's word on the last proof."""
    best = min(rounds, key=lambda found: found.upper - found.lower)
    gap, knots = best.gap, best.level.grid.knots

    def position(axis: int, value: Fraction) -> str:
        own = system.axes[axis]
        if system.speeds_up and axis == len(knots) - 1:
            return "at any time"
        return f"{own.definition or own.state} = {evaluate(own.offset + own.scale * value):.3g}"

    if best.upper - best.lower < _RESOLVED * abs(best.upper) and not rejection:
        return PRECISION
    if best.is_leaky:
        axis, side = max(gap.leaks, key=gap.leaks.__getitem__)
        cause = (
            f"Paths get beyond every range that was tried, last {position(axis, knots[axis][-(side > 0)])}, and the "
            "bounds count the worst case for them. They may drift off or blow up: bound that state in `safe`."
        )
    elif best.spread > gap.total and is_uncertain(system):
        return SPREAD
    elif rejection:
        cause = f"The solver's answers are too inexact to be proofs: {rejection}. Try a shorter horizon or other units."
    else:
        cell = gap.cells[gap.shares.argmax()]
        place = ", ".join(position(k, (knots[k][i] + knots[k][i + 1]) / 2) for k, i in enumerate(cell))
        cause = (
            f"Refining no longer narrows the bounds. Near {place} the quantity changes too sharply with the start for "
            "polynomials to follow, as it does where there is little noise, or it spans too many orders of magnitude."
        )
    return Ending(Stop.STALLED, cause)
