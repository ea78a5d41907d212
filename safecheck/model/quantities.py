"""What can be bounded, and what can be claimed about it."""

from dataclasses import dataclass
from typing import Literal

from safecheck.model.algebra.expressions import Expr


@dataclass(frozen=True)
class Moment:
    """`E[tau^order]`: of min(tau, T) if the model has a horizon T, else of tau."""

    order: int

    def __str__(self) -> str:
        return "E[tau]" if self.order == 1 else f"E[tau^{self.order}]"


@dataclass(frozen=True)
class ExitBy:
    """`P(tau <= time)`, or `P(tau > time)` if `survival`. `time` is a constant, at least 0, written as `written`."""

    time: Expr
    survival: bool
    written: str

    def __str__(self) -> str:
        return f"P(tau {'>' if self.survival else '<='} {self.written})"


@dataclass(frozen=True)
class ExitThrough:
    """`P(exit = name)`: the named condition fails at the exit, within the horizon. A tie counts for each that fails.

    With no name it is `P(tau < inf)`, for which every condition counts.
    """

    name: str | None

    def counts(self, condition: str | None) -> bool:
        return self.name in (None, condition)

    def __str__(self) -> str:
        return "P(tau < inf)" if self.name is None else f"P(exit = {self.name})"


Quantity = Moment | ExitBy | ExitThrough


@dataclass(frozen=True)
class Claim:
    """`quantity relation threshold`, with a constant threshold."""

    quantity: Quantity
    relation: Literal["<=", "<", ">=", ">"]
    threshold: Expr
    text: str

    def __str__(self) -> str:
        return self.text
