"""Recognises, from its structure alone, when a model is one of the reference processes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.expressions import ZERO, Expr, Number, Symbol, add, derivative, kinks, substitute
from safecheck.model.quantities import ExitBy, Moment, Quantity
from safecheck.model.regions import inequalities, transformed
from safecheck.model.sde import Condition, Feature, Sde
from safecheck.model.start import starts_safe
from safecheck.numeric import evaluate
from safecheck.references.ball import Ball
from safecheck.references.brownian import BrownianMotion, GeometricBrownianMotion
from safecheck.references.diffusion import Diffusion
from safecheck.references.halfline import HalfLine
from safecheck.references.process import HIGH, LOW, Process, Reference
from safecheck.references.stretches import End, coefficients, kink_places, rational, stretch

_IRRATIONAL = 10**30  # A longer denominator marks a number that `rational` has rounded.


@dataclass(frozen=True)
class _Match:
    """`numbers` are those the process was built from. If any is rounded, no value is exact."""

    process: Process
    ends: tuple[End | None, End | None]
    numbers: tuple[Fraction, ...]


def reference(model: Model, quantity: str | Quantity = "E[tau]") -> Reference | None:
    """The quantity's true value, if the model reduces to a process for which that is known; else None."""
    sde, quantity = model.sde, model.quantity(quantity)
    if sde.features - {Feature.KINKS, Feature.RELAYS} or not starts_safe(sde):
        return None
    try:
        match = _match(sde)
        if match is None:
            return None
        found = _value(match, quantity, None if sde.horizon is None else rational(sde.horizon))
    except InputError:  # A number is past a limit, or the method does not converge.
        return None
    if any(value.denominator > _IRRATIONAL for value in match.numbers):
        return replace(found, exact=None)
    return found


def _value(match: _Match, quantity: Quantity, horizon: Fraction | None) -> Reference:
    if isinstance(quantity, Moment):
        return match.process.moment(quantity.order, horizon)
    if isinstance(quantity, ExitBy):
        return (match.process.survival if quantity.survival else match.process.exit_by)(rational(quantity.time))
    ends = [
        side for side, end in zip((LOW, HIGH), match.ends, strict=True) if end and any(map(quantity.counts, end.names))
    ]
    if not ends:
        return Reference.of(Fraction(0), "another condition always fails first")
    return match.process.exit_through(*ends, horizon=horizon)


def _match(sde: Sde) -> _Match | None:
    """Only the states that the safe set depends on matter, provided that they move by themselves."""
    names = frozenset().union(*(height.names for height in inequalities(sde.safe_set)))
    used = [i for i, state in enumerate(sde.states) if state in names]
    if not used or len(used) < len(names) or any(sde.start[i].low != sde.start[i].high for i in used):
        return None
    if any(not expr.names <= names for i in used for expr in (sde.drift[i], *sde.diffusion[i])):
        return None
    if len(used) == 1:
        return _one_state(sde, used[0])
    return None if sde.features else _radial(sde, used)


def _one_state(sde: Sde, index: int) -> _Match | None:
    state, start, drift = sde.states[index], rational(sde.start[index].low), sde.drift[index]
    noises = [entry for entry in sde.diffusion[index] if entry != ZERO]
    ends = stretch(sde.conditions, start)
    if not noises or ends is None or any(not kink.names for kink in kinks(drift, *noises)):  # sign(0) is no number.
        return None
    low, high = (None if end is None else end.place for end in ends)
    places = (start, *(end.place for end in ends if end))
    match coefficients(drift), coefficients(_product(noises, noises)):
        case ([] | [_]) as terms, [variance]:
            rate, sigma = sum(terms or ()), _root(variance)
            process = BrownianMotion(start, low, high, drift=rate, sigma=sigma)
            return _Match(process, ends, (*places, Fraction(rate), sigma))
        case ([] | [0, _]) as terms, [0, 0, variance] if start > 0:
            low = low if low is not None and low > 0 else None  # It never reaches 0.
            process = GeometricBrownianMotion(start, low, high, drift=sum(terms or ()), sigma=_root(variance))
            return _Match(process, ends, places)
    if (breaks := kink_places([drift, *noises])) is None:
        return None

    def noise(x: np.ndarray) -> np.ndarray:
        values = [evaluate(entry, {state: x}) for entry in noises]
        return values[0] if len(values) == 1 else np.sqrt(sum(value**2 for value in values))

    def push(x: np.ndarray) -> np.ndarray:
        return evaluate(drift, {state: x})

    if low is None or high is None:
        return _Match(HalfLine(push, noise, start, low, high, breaks), ends, places)
    return _Match(Diffusion(push, noise, start, low, high, breaks), ends, places)


def _radial(sde: Sde, used: Sequence[int]) -> _Match | None:
    """Independent Brownian motions of one size, in a safe set made of spheres about one centre."""
    states, rows = [sde.states[i] for i in used], [sde.diffusion[i] for i in used]
    variance = _product(rows[0], rows[0])
    if variance.names or variance == ZERO or any(sde.drift[i] != ZERO for i in used):
        return None
    if any(_product(a, b) != (variance if i == j else ZERO) for i, a in enumerate(rows) for j, b in enumerate(rows)):
        return None
    heights = [height for height in inequalities(sde.safe_set) if height.names]
    if any(_curvature(height, states) is None for height in heights):
        return None
    origin: dict[Expr, Expr] = {Symbol(state): ZERO for state in states}
    centres = {
        tuple(-substitute(derivative(height, state), origin) / curvature for state in states)
        for height in heights
        if (curvature := _curvature(height, states)) is not None
    }
    if len(centres) > 1:
        return None
    (centre,) = centres
    ray: dict[Expr, Expr] = dict(zip(origin, (centre[0] + Symbol(states[0]), *centre[1:]), strict=True))
    along = [Condition(c.name, transformed(c.region, lambda height: substitute(height, ray))) for c in sde.conditions]
    offsets = [sde.start[i].low - middle for i, middle in zip(used, centre, strict=True)]
    distance, sigma = _root(rational(_product(offsets, offsets))), _root(rational(variance))
    inner, outer = stretch(along, distance) or (None, None)
    if outer is None:
        return None
    numbers = (distance, outer.place, sigma)
    if inner is None or inner.place <= 0:  # In two or more dimensions, paths never meet a given point.
        return _Match(Ball(len(states), outer.place, distance=distance, sigma=sigma), (None, outer), numbers)
    outward = float((len(states) - 1) * sigma**2 / 2)
    bessel = Diffusion(lambda r: outward / r, lambda r: float(sigma), distance, inner.place, outer.place)
    return _Match(bessel, (inner, outer), numbers)


def _curvature(height: Expr, states: Sequence[str]) -> Expr | None:
    """The constant c, not 0, if the Hessian is c times the identity."""
    c = derivative(derivative(height, states[0]), states[0])
    if c.names or c == ZERO:
        return None
    slopes = {state: derivative(height, state) for state in states}
    return c if all(derivative(slopes[a], b) == (c if a == b else ZERO) for a in states for b in states) else None


def _product(first: Sequence[Expr], second: Sequence[Expr]) -> Expr:
    return add(*(a * b for a, b in zip(first, second, strict=True)))


def _root(square: Fraction) -> Fraction:
    return rational(Number(square) ** Fraction(1, 2))
