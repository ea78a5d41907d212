"""The mathematical content of a model, with names resolved."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

from safecheck.errors import InputError
from safecheck.model.algebra.expressions import MAX_TEXT, TIME, Expr, Symbol, kinks, substitute
from safecheck.model.regions import AllOf, Region, inequalities, transformed
from safecheck.model.requirements import Requirement
from safecheck.model.spans import Draw, Span


class Feature(enum.Enum):
    """What a model may hold that needs code of its own wherever an `Sde` is used. See `Sde.handled_by`."""

    KINKS = "abs, min, max or clip in the dynamics"
    RELAYS = "sign in the dynamics"
    DISTURBANCES = "disturbances"
    JUMPS = "jumps"
    DRAWS = "a start that is drawn at random"
    START_SET = "a set of starts that is no box"
    NETWORKS = "definitions that are too long to write out"


STARTS = Feature.DRAWS, Feature.START_SET


class Unsupported(InputError):
    """A valid model holds a `Feature` that a method cannot handle."""


@dataclass(frozen=True)
class Condition:
    """One entry of `safe`. `name` is None if the entries are a list."""

    name: str | None
    region: Region


class Disturbance(NamedTuple):
    """A signal that stays within `span`. It may change at any time, and depend on the path so far."""

    name: str
    span: Span


class Jump(NamedTuple):
    """A Poisson process, not compensated. It adds to each state in `sizes` its size, which is not `ZERO`.

    The rate and the sizes are taken at the state just before the jump.
    """

    name: str
    rate: Expr
    sizes: tuple[tuple[str, Expr], ...]

    def mapped(self, change: Callable[[Expr], Expr]) -> Jump:
        return Jump(self.name, change(self.rate), tuple((state, change(size)) for state, size in self.sizes))

    def after(self, expr: Expr) -> Expr:
        """The value that an expression has just after the jump, in the states just before."""
        return substitute(expr, {Symbol(state): Symbol(state) + size for state, size in self.sizes})


class Equation(NamedTuple):
    """All that belongs to one state, apart from jumps: its drift, its row of the diffusion, and its start."""

    drift: Expr
    diffusion: tuple[Expr, ...]
    start: Span


@dataclass(frozen=True, repr=False)
class Sde:
    """`d states[i] = drift[i] dt + sum_k diffusion[i][k] d noises[k]` in Ito form, stopped when a condition fails.

    Each of the `jumps` adds its sizes at random times. They are independent of each other and of the noises.
    Expressions hold the states and the time `t`; the coefficients and the domain also hold `disturbances`.
    An interval parameter is a state with no drift and no noise, listed after the others, whose start is its interval.
    A start is a `Span`, which may be a `Draw`. No start lies in the open region `excluded`, which names no draw.
    Two models mean the same if their `Sde` are equal.

    Code that takes an `Sde` calls `handled_by` first. It derives another with `mapped`, `with_equations` or
    `dataclasses.replace`, and never with the constructor, which would drop the fields that it does not name.

    The expressions are simplified, and equal what the user wrote only where each requirement in `domain` holds.
    """

    states: tuple[str, ...]
    noises: tuple[str, ...]
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]
    conditions: tuple[Condition, ...]
    start: tuple[Span, ...]
    horizon: Expr | None
    domain: tuple[Requirement, ...] = ()
    disturbances: tuple[Disturbance, ...] = ()
    jumps: tuple[Jump, ...] = ()
    excluded: Region | None = None

    @property
    def safe_set(self) -> Region:
        return AllOf(tuple(condition.region for condition in self.conditions))

    @property
    def coefficients(self) -> tuple[Expr, ...]:
        """The drift, then the diffusion row by row, then each jump's rate and sizes."""
        of_jumps = (expr for jump in self.jumps for expr in (jump.rate, *dict(jump.sizes).values()))
        return (*self.drift, *(entry for row in self.diffusion for entry in row), *of_jumps)

    def jumps_of(self, state: str) -> list[tuple[Expr, Expr]]:
        """The rate and the size of each jump that moves a state."""
        return [(jump.rate, size) for jump in self.jumps for moved, size in jump.sizes if moved == state]

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """Every coefficient, and the left-hand side of every inequality of the safe set."""
        return (*self.coefficients, *inequalities(self.safe_set))

    @property
    def start_sides(self) -> tuple[Expr, ...]:
        """The left-hand side of every inequality of `excluded`."""
        return tuple(inequalities(self.excluded)) if self.excluded else ()

    @property
    def autonomous(self) -> bool:
        """Whether neither the dynamics nor the safe set depend on time."""
        return all(TIME.name not in expr.names for expr in self.expressions)

    @functools.cached_property
    def features(self) -> frozenset[Feature]:
        calls, needs = kinks(*self.coefficients), [requirement.expr for requirement in self.domain]
        present = {
            Feature.KINKS: any(node.row.continuous for node in calls),
            Feature.RELAYS: any(not node.row.continuous for node in calls),
            Feature.DISTURBANCES: bool(self.disturbances),
            Feature.JUMPS: bool(self.jumps),
            Feature.DRAWS: any(isinstance(span, Draw) for span in self.start),
            Feature.START_SET: self.excluded is not None,
            Feature.NETWORKS: any(expr.length > MAX_TEXT for expr in (*self.expressions, *needs)),
        }
        return frozenset(feature for feature in Feature if present[feature])

    def handled_by(self, who: str, *handled: Feature) -> Sde:
        """This SDE, if it has no feature but those in `handled`. Otherwise raises Unsupported, which names `who`."""
        if missing := [feature.value for feature in Feature if feature in self.features and feature not in handled]:
            raise Unsupported(f"{who} cannot handle {', nor '.join(missing)}")
        return self

    @property
    def equations(self) -> dict[str, Equation]:
        return dict(zip(self.states, map(Equation, self.drift, self.diffusion, self.start), strict=True))

    def with_equations(self, equations: Mapping[str, Equation]) -> Sde:
        """A copy whose states are those named in `equations`, in that order. Those that stay keep their jumps."""
        cut = (jump._replace(sizes=tuple(own for own in jump.sizes if own[0] in equations)) for jump in self.jumps)
        jumps = tuple(jump for jump in cut if jump.sizes)
        drift, diffusion, start = zip(*equations.values(), strict=True) if equations else ((), (), ())
        return replace(self, states=tuple(equations), drift=drift, diffusion=diffusion, start=start, jumps=jumps)

    def mapped(self, change: Callable[[Expr], Expr]) -> Sde:
        """A copy with `change` applied to every expression that may depend on the states."""
        return replace(
            self,
            drift=tuple(map(change, self.drift)),
            diffusion=tuple(tuple(map(change, row)) for row in self.diffusion),
            conditions=tuple(replace(c, region=transformed(c.region, change)) for c in self.conditions),
            excluded=self.excluded and transformed(self.excluded, change),
            domain=tuple(replace(requirement, expr=change(requirement.expr)) for requirement in self.domain),
            jumps=tuple(jump.mapped(change) for jump in self.jumps),
        )

    def __repr__(self) -> str:
        """The keys of sweep files hash this, so it leaves out the domain, and any optional field that is empty."""
        shown = [f.name for f in fields(self) if f.name != "domain" and getattr(self, f.name) != f.default]
        return f"Sde({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
