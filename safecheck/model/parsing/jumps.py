"""The table `jumps`: Poisson processes with their rates, whose differentials stand in the equations."""

from collections.abc import Mapping, Sequence

from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import ZERO, Expr
from safecheck.model.parsing.grammar import Node
from safecheck.model.parsing.meaning import Scope, is_differential
from safecheck.model.parsing.places import Origin, quoted
from safecheck.model.requirements import Need
from safecheck.model.sde import Jump


def check_jump_names(names: Sequence[str], roles: Mapping[str, str], origin: Origin) -> None:
    """The differential of a jump must mean nothing else. `roles` says what each declared name is."""
    for name in names:
        if other := "a Brownian motion" if is_differential(f"d{name}") else roles.get(f"d{name}"):
            cause = f"{quoted(f'd{name}')} would be both the jump {quoted(name)} and {other}"
            raise origin.error(("jumps", name), cause, "Give the jump another name, such as N.")


def read_jumps(rates: Mapping[str, Node], rows: Mapping[str, Mapping[str, Expr]], scope: Scope) -> tuple[Jump, ...]:
    """`rows` has each state's coefficients, by differential. A jump that never comes or moves nothing is left out."""
    jumps = []
    for name, node in sorted(rates.items()):
        sizes = {state: row[f"d{name}"] for state, row in rows.items() if f"d{name}" in row}
        if not sizes:
            remedy = f"Add its size to an equation, as in dx = ... + 0.5*d{name}, or remove it."
            raise node.error(f"no equation holds {quoted(f'd{name}')}, so the jump {quoted(name)} does nothing", remedy)
        rate = scope.expression(node)
        if not rate.names and constant_sign(rate) == -1:
            remedy = "A rate counts jumps per unit of time. For a jump downward, give its size a minus sign."
            raise node.error(f"the rate of the jump {quoted(name)} is negative", remedy)
        scope.require([(rate, Need.NONNEGATIVE)], node, f"the jump {quoted(name)}, whose rate must not be negative,")
        if rate != ZERO and (moves := tuple((state, size) for state, size in sizes.items() if size != ZERO)):
            jumps.append(Jump(name, rate, moves))
    return tuple(jumps)
