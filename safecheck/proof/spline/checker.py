"""From a spline proof to the bound that it proves."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import comb

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.balls import constant_range, ends, to_ball
from safecheck.model.algebra.expressions import ZERO, Expr, ExpressionError, Symbol, substitute
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.sde import STARTS, Feature, Sde
from safecheck.model.start import may_start_unsafe
from safecheck.proof.augmentation import augment
from safecheck.proof.body import body_states, in_body_frame
from safecheck.proof.domain import settled
from safecheck.proof.enclosures.approximation import Unbounded
from safecheck.proof.omission import without_states
from safecheck.proof.spline.coordinates import System, system_of
from safecheck.proof.spline.data import Frame, SplineProof
from safecheck.proof.spline.exterior import check_exterior
from safecheck.proof.spline.obligations import undefined_in
from safecheck.proof.spline.residuals import Residual, mesh_of, residuals
from safecheck.proof.spline.starts.initials import Boxes, hull_of, initials_of
from safecheck.proof.spline.tasks import Task, deadline_of
from safecheck.proof.unreached import without_walls

FEATURES = (Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.JUMPS, *STARTS)


def system_in(frame: Frame, sde: Sde, quantity: Quantity) -> System:
    """The model in the frame's coordinates."""
    if frame.body:
        system = system_in(replace(frame, body=None), in_body_frame(sde, frame.body), quantity)
        meaning: dict[Expr, Expr] = {Symbol(state): own for state, own in body_states(sde, frame.body).items()}
        named = (replace(a, definition=substitute(a.definition or Symbol(a.state), meaning)) for a in system.axes)
        return replace(system, axes=tuple(named))
    deadline = deadline_of(quantity, sde.handled_by("a spline proof", *FEATURES).horizon)
    if deadline is None if frame.timed else deadline is not None and not isinstance(quantity, Moment):
        raise InvalidCertificate("the proof does not treat time as the quantity requires")
    deadline = deadline if frame.timed else None
    given, sde = sde, without_states(settled(without_walls(sde, frame.unreached)), frame.ignored)
    if Feature.DRAWS not in sde.features and may_start_unsafe(given):  # Only a mean over draws counts unsafe starts.
        raise InvalidCertificate("the proof leaves out every draw, though a start may be unsafe")
    if sde.jumps and not (frame.timed or sde.horizon is None or sde.autonomous):  # A rate may turn negative there.
        raise InvalidCertificate("the proof follows paths past the horizon, where the jumps may be undefined")
    if frame.speedup != 1 and isinstance(quantity, Moment) and quantity.order > 1:  # Its source reads the time.
        raise InvalidCertificate("the clock may not speed up for a higher moment")
    if not frame.augmented:
        return system_of(sde, deadline, frame.periodic, speedup=frame.speedup)
    lifted = augment(sde if frame.timed else replace(sde, horizon=None))  # Without a deadline, paths outlive it.
    system = system_of(lifted.sde, deadline, frame.periodic, lifted.identities, lifted.ranges, frame.speedup)
    axes = tuple(replace(axis, definition=lifted.definitions.get(axis.state, axis.definition)) for axis in system.axes)
    return replace(system, axes=axes, augmented=True)


def bound(proof: SplineProof, sde: Sde, quantity: Quantity, sign: int) -> Fraction:
    """The upper bound (`sign` 1) or the lower bound (-1) that the proof gives."""
    return next(bounds(proof, sde, quantity, sign, None))


def bounds(proof: SplineProof, sde: Sde, quantity: Quantity, sign: int, boxes: Boxes | None) -> Iterator[Fraction]:
    """The bound from the model's start, or one for each of the boxes that take the place of some uniform draws."""
    if proof.exteriors and proof.frame.unreached:
        raise InvalidCertificate("a proof that leaves out a wall cannot have an exterior")
    system = system_in(proof.frame, sde, quantity)
    task = Task(system, quantity, sign, sde.horizon, proof.exteriors)
    for exterior in proof.exteriors:
        check_exterior(in_body_frame(sde, proof.frame.body), task, exterior)
    values = _until_stop(task, proof, boxes)
    for box in map(mesh_of(system, proof).box, proof.cells):
        if failed := undefined_in(system, box):
            raise InvalidCertificate(f"the proof follows paths to where {failed.term} may be undefined")
    if sign > 0 or proof.frame.timed or sde.horizon is None:
        return values
    assert isinstance(quantity, Moment)
    if proof.tail is None:
        raise InvalidCertificate("the proof does not account for paths that outlast the horizon")
    cost = _tail_cost(sde, quantity, proof, _higher_moment(sde, proof.tail, boxes and hull_of(boxes)))
    return (value - cost for value in values)


@lru_cache(maxsize=2)  # A search offers many lower bounds with one tail.
def _higher_moment(sde: Sde, tail: SplineProof, box: Boxes | None) -> Fraction:
    """The tail's paths only time those of the proof, so only the jumps must be defined along them."""
    higher = Moment(len(tail.functions))
    return next(_until_stop(Task(system_in(tail.frame, sde, higher), higher, 1, ZERO), tail, box))


def _until_stop(task: Task, proof: SplineProof, boxes: Boxes | None) -> Iterator[Fraction]:
    try:
        found = residuals(task, proof)
    except (Unbounded, ExpressionError):
        raise InvalidCertificate("a coefficient or a condition cannot be enclosed on a cell") from None
    *earlier, last = found
    initials = initials_of(task, proof, last, boxes)
    values = (_charged(task, [*earlier, replace(last, initial=initial)]) for initial in initials)
    return itertools.chain([next(values)], values)  # A faulty proof is refused now, and a map's boxes come as needed.


def _charged(task: Task, found: list[Residual]) -> Fraction:
    """Charge the residuals to the bound."""
    last = found[-1]
    if task.system.deadline is not None:  # No path collects the rate for longer than the deadline.
        return task.sign * (
            last.initial + last.shortfall + max(last.rate, Fraction(0)) * constant_range(task.system.deadline)[1]
        )
    if isinstance(task.quantity, Moment):
        return _moment(found, task.sign)
    if last.rate >= 0:  # A bounded function that falls at a fixed rate shows that paths stop in the end.
        raise InvalidCertificate("the proof does not show that paths stop")
    return task.sign * (last.initial + last.shortfall)


def _moment(found: list[Residual], sign: int) -> Fraction:
    """Apply Dynkin's formula to the sum of C(n, k) t^(n-k) W_k(x), which leaves multiples of E[s^j], s the stop.

    For any unit u > 0, s^j <= (1 - j/n) u^j + (j/n) u^(j-n) s^n, so they come to at most `fixed + share * E[s^n]`.
    """
    n, initial = len(found), found[-1].initial
    unit = ends((to_ball(abs(initial)) ** to_ball(Fraction(1, n))).mid())[1] if initial else Fraction(1)
    fixed = share = Fraction(0)
    for k, residual in enumerate(found, 1):
        for j, weight in ((n - k, residual.shortfall), (n - k + 1, max(residual.rate, Fraction(0)) / (n - k + 1))):
            fixed += comb(n, k) * weight * (n - j) / n * unit**j
            share += comb(n, k) * weight * j / n * unit ** (j - n)
    if sign * share >= 1:
        raise InvalidCertificate("the functions are too far from satisfying their inequalities")
    return sign * (initial + fixed) / (1 - sign * share)


def _tail_cost(sde: Sde, quantity: Moment, proof: SplineProof, higher_moment: Fraction) -> Fraction:
    """A bound on E[s^n - min(s, T)^n], from the bound that the proof's tail gives on a higher moment."""
    tail = proof.tail
    assert tail is not None and sde.horizon is not None
    if tail.frame != proof.frame or len(tail.functions) <= quantity.order:
        raise InvalidCertificate("the tail is not a higher moment in the same coordinates")
    system = system_in(proof.frame, sde, quantity)
    own, wider = mesh_of(system, proof), mesh_of(system, tail)
    # Paths must not stop sooner on the tail's mesh.
    if any(wider.missing(own.box(cell)) for cell in own.cells):
        raise InvalidCertificate("the tail's mesh does not cover the proof's")
    for k, (low, high) in enumerate(system.start if system.draws else ()):  # A cell beyond might lend its piece.
        if k not in system.draws and any(low == high == own.knots[k][i] != wider.knots[k][i] for i in (0, -1)):
            raise InvalidCertificate("the proof's grid ends at a start, and the tail's does not")
    if system.sde.jumps and any(undefined_in(system, wider.box(cell)) for cell in wider.cells):
        raise InvalidCertificate("the tail follows paths to where a jump may be undefined")
    return tail_factor(quantity.order, len(tail.functions), sde.horizon) * max(higher_moment, Fraction(0))


def tail_factor(n: int, m: int, horizon: Expr) -> Fraction:
    """The largest (s^n - T^n) / s^m, which is reached at s^n = T^n m / (m - n)."""
    peak = to_ball(Fraction(m - n, m)) ** to_ball(Fraction(m, n))
    return ends(peak * n / (m - n) / to_ball(*constant_range(horizon)) ** (m - n))[1]
