"""The augmented system: new states for the terms that are not polynomial, with dynamics from Ito's lemma."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from types import MappingProxyType

from safecheck.errors import InputError
from safecheck.model.algebra.expressions import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Number,
    Power,
    Symbol,
    add,
    call,
    factors_of,
    multiply,
    substitute,
    terms_of,
)
from safecheck.model.algebra.intervals import Interval, enclose
from safecheck.model.parsing.places import brief
from safecheck.model.regions import inequalities, transformed
from safecheck.model.requirements import Need, needs_within
from safecheck.model.sde import Condition, Sde, Span
from safecheck.proof.augmentation.lifting import Lifting
from safecheck.proof.augmentation.ranges import range_along_paths, widened
from safecheck.proof.generator import generator, noise_of


@dataclass(frozen=True)
class Augmented:
    """An SDE in the original states and new ones, which leaves its safe set when and where the original does.

    In `sde`, the drift, the covariance and the safe set's inequalities are polynomials in the states and `t`, with
    constant coefficients that may be irrational. So is the diffusion, except that a whole column may carry square
    roots of polynomials, as in `sqrt(x)*dW`: they cancel in `covariance` and `generator`. An angle that matters only
    through its sine and cosine is not among the states.

    `definitions` gives each new state in the original states and `t`. From a safe start and up to the exit,
    `identities` are 0 and `ranges` are at least 0. For a start box, the new states' spans hold all their values.
    """

    sde: Sde
    definitions: Mapping[str, Expr]
    identities: tuple[Expr, ...]
    ranges: tuple[Expr, ...]


@functools.lru_cache(maxsize=16)
def augment(sde: Sde) -> Augmented:
    """Close an SDE under its generator. Raises InputError, naming the term, if that cannot be done soundly."""
    sde.handled_by("making the model polynomial")
    columns = [_without_roots([row[k] for row in sde.diffusion]) for k in range(len(sde.noises))]
    terms = [*sde.drift, *(term for column in columns for part in column for term in part), *inequalities(sde.safe_set)]
    lift = Lifting(terms, sde.states)
    drift = {name: lift(rate) for name, rate in zip(sde.states, sde.drift, strict=True)}
    roots = [multiply(*(call("sqrt", lift(radicand)) for radicand in radicands)) for radicands, _ in columns]
    noise = {name: tuple(lift(entries[i]) for _, entries in columns) for i, name in enumerate(sde.states)}
    conditions = tuple(Condition(c.name, transformed(c.region, lift)) for c in sde.conditions)

    def rooted(row: tuple[Expr, ...]) -> tuple[Expr, ...]:
        return tuple(root * entry for root, entry in zip(roots, row, strict=True))

    # Ito's lemma differentiates only the definition, so the coefficients may be in lifted form already.
    bare = replace(sde, drift=tuple(drift.values()), diffusion=tuple(noise.values()))
    full = replace(bare, diffusion=tuple(map(rooted, bare.diffusion)))
    start = dict(zip(sde.states, sde.start, strict=True))
    ranges: list[Expr] = []
    while name := next((name for name in lift.definitions if name not in drift), None):
        definition = lift.definitions[name]
        ranges += _between(Symbol(name), _smooth_range(sde, definition, lift.causes[name]))
        drift[name] = lift(generator(full, definition))
        noise[name] = tuple(map(lift, noise_of(bare, definition)))
        start[name] = _start(sde, definition, lift.causes[name])

    # Nothing that is kept depends on a dropped angle, so the rest is an SDE of its own with the same exits.
    uses = {name: [drift[name], *rooted(noise[name])] for name in drift}
    sides = [side for condition in conditions for side in inequalities(condition.region)]
    dropped = _idle_angles(lift.definitions, uses, [*sides, *lift.identities, *(r.expr for r in sde.domain)])
    states = tuple(name for name in drift if name not in dropped)
    closed = replace(
        sde,
        states=states,
        drift=tuple(drift[name] for name in states),
        diffusion=tuple(rooted(noise[name]) for name in states),
        conditions=conditions,
        start=tuple(start[name] for name in states),
    )
    return Augmented(closed, MappingProxyType(lift.definitions), tuple(lift.identities), tuple(ranges))


def _without_roots(column: list[Expr]) -> tuple[list[Expr], list[Expr]]:
    """The radicands of the square roots that every term of a column shares, and the column divided by those roots."""
    found = [
        {f.base for f in factors_of(term) if isinstance(f, Power) and f.exponent.denominator == 2 and f.names}
        for entry in column
        for term in terms_of(entry)
        if term != ZERO
    ]
    radicands = sorted(set.intersection(*found), key=str) if found else []
    root = multiply(ONE, *(call("sqrt", radicand) for radicand in radicands))
    return radicands, [add(*(term / root for term in terms_of(entry))) for entry in column]


def _smooth_range(sde: Sde, definition: Expr, cause: Expr) -> Interval:
    """The range of a new state, once it is proved smooth around the closed safe set, as Ito's lemma requires.

    Each function is smooth wherever it is defined, except at the edge of a closed domain, as of a root or asin.
    """
    bases = [edge for edge, need in needs_within(definition) if need is Need.NONNEGATIVE and edge.names]
    values = range_along_paths(sde, definition)
    if values is None or any(range_along_paths(sde, Power(base, Fraction(-1))) is None for base in bases):
        raise InputError(
            f"cannot make {brief(cause)} polynomial: it or its derivative may have a pole in the safe set or on its "
            "boundary. Keep the safe set away from the pole with a condition such as 'x > 0.01', "
            "or use --method piecewise, which does not differentiate it."
        )
    return values


def _between(state: Expr, interval: Interval) -> Iterator[Expr]:
    """A polynomial that is at least 0 on the interval, unless that is the whole line."""
    low, high = interval
    sides = [sign * (state - end) for sign, end in ((1, low), (-1, high)) if isinstance(end, Fraction)]
    if sides:
        yield multiply(*sides)


def _start(sde: Sde, definition: Expr, cause: Expr) -> Span:
    spans = dict(zip(sde.states, sde.start, strict=True)) | {TIME.name: Span(ZERO, ZERO)}
    if all(spans[name].low == spans[name].high for name in definition.names):
        value = substitute(definition, {Symbol(name): spans[name].low for name in definition.names})
        return Span(value, value)
    box = {name: span.support for name, span in spans.items()}
    values = enclose(definition, box) or range_along_paths(sde, definition)
    match values and widened(*values):
        case (Fraction() as low, Fraction() as high):
            return Span(Number(low), Number(high))
    raise InputError(f"cannot bound {brief(cause)} over the start box. Make the box smaller.")


def _idle_angles(definitions: Mapping[str, Expr], uses: Mapping[str, list[Expr]], others: list[Expr]) -> set[str]:
    """The states that occur inside sines and cosines, and that neither another definition nor anything kept uses."""
    waves = [d for d in definitions.values() if isinstance(d, Call) and d.function in ("sin", "cos")]
    idle = {name for wave in waves for name in wave.names} - {TIME.name}
    fixed = [*others, *(definition for definition in definitions.values() if definition not in waves)]
    while True:
        kept = [*fixed, *(expr for name, exprs in uses.items() if name not in idle for expr in exprs)]
        if not (needed := idle & {name for expr in kept for name in expr.names}):
            return idle
        idle -= needed
