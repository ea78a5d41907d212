"""The mathematical content of a model, with names resolved and definitions written out."""

from dataclasses import dataclass, field

from safecheck.model.algebra.expressions import TIME, Expr
from safecheck.model.regions import AllOf, Region, inequalities
from safecheck.model.requirements import Requirement


@dataclass(frozen=True)
class Span:
    """The closed interval between two constant expressions; a point if they are equal."""

    low: Expr
    high: Expr


@dataclass(frozen=True)
class Condition:
    """One entry of `safe`. `name` is None if the entries are a list."""

    name: str | None
    region: Region


@dataclass(frozen=True)
class Sde:
    """`d states[i] = drift[i] dt + sum_k diffusion[i][k] d noises[k]` in Ito form, stopped when a condition fails.

    Expressions hold only the states and the time `t`. An interval parameter is a state with no drift and no noise,
    listed after the others, whose start is its interval. Two models mean the same if their `Sde` are equal.

    The expressions are simplified, and equal what the user wrote only where each requirement in `domain` holds.
    """

    states: tuple[str, ...]
    noises: tuple[str, ...]
    drift: tuple[Expr, ...]
    diffusion: tuple[tuple[Expr, ...], ...]
    conditions: tuple[Condition, ...]
    start: tuple[Span, ...]
    horizon: Expr | None
    domain: tuple[Requirement, ...] = field(default=(), repr=False)

    @property
    def safe_set(self) -> Region:
        return AllOf(tuple(condition.region for condition in self.conditions))

    @property
    def expressions(self) -> tuple[Expr, ...]:
        """Every coefficient, and the left-hand side of every inequality of the safe set."""
        return (*self.drift, *(entry for row in self.diffusion for entry in row), *inequalities(self.safe_set))

    @property
    def autonomous(self) -> bool:
        """Whether neither the dynamics nor the safe set depend on time."""
        return all(TIME.name not in expr.names for expr in self.expressions)
