"""From a proof to the bound that it proves. Every certified number is returned by a function in this file."""

from dataclasses import replace
from fractions import Fraction
from math import comb

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.balls import constant_range, ends, to_ball
from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.quantities import ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.sde import Sde
from safecheck.model.start import starts_safe
from safecheck.proof.augmentation import augment
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.omission import without_states
from safecheck.proof.spline.data import Frame, Proof
from safecheck.proof.spline.residuals import Residual, mesh_of, residuals
from safecheck.proof.spline.system import System, system_of
from safecheck.proof.spline.tasks import Task, deadline_of


def evident(sde: Sde, quantity: Quantity) -> tuple[Fraction, Fraction | None]:
    """The bounds that need no proof. They are equal if the start is not safe, for then tau is 0."""
    zero, one = Fraction(0), Fraction(1)
    safe = starts_safe(sde)
    match quantity:
        case ExitBy(time, survival) if not safe or time == ZERO:
            return (one, one) if safe == survival else (zero, zero)
        case ExitThrough(name) if not safe:
            named = tuple(condition for condition in sde.conditions if condition.name == name)
            return (zero, zero) if starts_safe(replace(sde, conditions=named)) else (one, one)
        case Moment() if not safe:
            return zero, zero
        case Moment(order):
            return zero, None if sde.horizon is None else constant_range(sde.horizon)[1] ** order
    return zero, one


def system_in(frame: Frame, sde: Sde, quantity: Quantity) -> System:
    deadline = deadline_of(quantity, sde.handled_by("a spline proof").horizon)
    if deadline is None if frame.timed else deadline is not None and not isinstance(quantity, Moment):
        raise InvalidCertificate("the proof does not treat time as the quantity requires")
    deadline = deadline if frame.timed else None
    sde = without_states(sde, frame.ignored)
    if not frame.augmented:
        return system_of(sde, deadline, frame.periodic)
    lifted = augment(sde if frame.timed else replace(sde, horizon=None))  # Without a deadline, paths outlive it.
    return replace(system_of(lifted.sde, deadline, frame.periodic, lifted.identities, lifted.ranges), augmented=True)


def proved(sde: Sde, quantity: Quantity, sign: int, proof: Proof, tails: dict[Proof, Fraction]) -> Fraction:
    """The upper bound (`sign` 1) or the lower bound (-1) that a proof gives, if `evident` leaves the quantity open.

    `tails` starts empty, and remembers the tails checked so far for this model.
    """
    bound = _until_stop(Task(system_in(proof.frame, sde, quantity), quantity, sign, sde.horizon), proof)
    if sign > 0 or proof.frame.timed or sde.horizon is None:
        return bound
    assert isinstance(quantity, Moment)
    if proof.tail is None:
        raise InvalidCertificate("the proof does not account for paths that outlast the horizon")
    if proof.tail not in tails:
        higher = Moment(len(proof.tail.functions))
        tails[proof.tail] = _until_stop(Task(system_in(proof.tail.frame, sde, higher), higher, 1, ZERO), proof.tail)
    return bound - _tail_cost(sde, quantity, proof, tails[proof.tail])


def _until_stop(task: Task, proof: Proof) -> Fraction:
    """Charge the residuals to the bound."""
    try:
        found = residuals(task, proof)
    except Unbounded:
        raise InvalidCertificate("a coefficient or a condition cannot be enclosed on a cell") from None
    last = found[-1]
    if task.system.deadline is not None:  # No path collects the rate for longer than the deadline.
        return task.sign * (
            last.top + last.lump + max(last.rate, Fraction(0)) * constant_range(task.system.deadline)[1]
        )
    if isinstance(task.quantity, Moment):
        return _moment(found, task.sign)
    if last.rate >= 0:  # A bounded function that falls at a fixed rate shows that paths stop in the end.
        raise InvalidCertificate("the proof does not show that paths stop")
    return task.sign * (last.top + last.lump)


def _moment(found: list[Residual], sign: int) -> Fraction:
    """Apply Dynkin's formula to the sum of C(n, k) t^(n-k) W_k(x), which leaves multiples of E[s^j], s the stop.

    For any unit u > 0, s^j <= (1 - j/n) u^j + (j/n) u^(j-n) s^n, so they come to at most `fixed + share * E[s^n]`.
    """
    n, top = len(found), found[-1].top
    unit = ends((to_ball(abs(top)) ** to_ball(Fraction(1, n))).mid())[1] if top else Fraction(1)
    fixed = share = Fraction(0)
    for k, residual in enumerate(found, 1):
        for j, weight in ((n - k, residual.lump), (n - k + 1, max(residual.rate, Fraction(0)) / (n - k + 1))):
            fixed += comb(n, k) * weight * (n - j) / n * unit**j
            share += comb(n, k) * weight * j / n * unit ** (j - n)
    if sign * share >= 1:
        raise InvalidCertificate("the functions are too far from satisfying their inequalities")
    return sign * (top + fixed) / (1 - sign * share)


def _tail_cost(sde: Sde, quantity: Moment, proof: Proof, higher_moment: Fraction) -> Fraction:
    """A bound on E[s^n - min(s, T)^n], from the bound that the proof's tail gives on a higher moment."""
    tail = proof.tail
    assert tail is not None and sde.horizon is not None
    if tail.frame != proof.frame or len(tail.functions) <= quantity.order:
        raise InvalidCertificate("the tail is not a higher moment in the same coordinates")
    system = system_in(proof.frame, sde, quantity)
    own, wider = mesh_of(system, proof), mesh_of(system, tail)
    # Paths must not stop sooner on the tail's mesh.
    if any(other not in wider.index for cell in own.cells for other in wider.overlapping(own.box(cell))):
        raise InvalidCertificate("the tail's mesh does not cover the proof's")
    return tail_factor(quantity.order, len(tail.functions), sde.horizon) * max(higher_moment, Fraction(0))


def tail_factor(n: int, m: int, horizon: Expr) -> Fraction:
    """The largest (s^n - T^n) / s^m, which is reached at s^n = T^n m / (m - n)."""
    peak = to_ball(Fraction(m - n, m)) ** to_ball(Fraction(m, n))
    return ends(peak * n / (m - n) / to_ball(*constant_range(horizon)) ** (m - n))[1]
