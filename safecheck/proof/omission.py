"""Leaving out states that cannot affect the exit."""

import math

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.expressions import ZERO, Call, Expr, Power, Product, Sum, Symbol, unknown_node
from safecheck.model.sde import STARTS, Feature, Sde


def without_states(sde: Sde, ignored: tuple[str, ...]) -> Sde:
    """If neither the other states nor the safe set depend on these, the rest is an equation with the same exits."""
    sde.handled_by("leaving out states", Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.JUMPS, *STARTS)
    rest = sde.with_equations({state: own for state, own in sde.equations.items() if state not in ignored})
    if not rest.states or any(name in expr.names for expr in rest.expressions for name in ignored):
        raise InvalidCertificate("the proof leaves out a state on which the exit depends")
    if any(not side.names.isdisjoint(ignored) for side in sde.start_sides):
        raise InvalidCertificate("the proof leaves out a state on which the set of starts depends")
    if wild_states(sde, ignored) or any(not each.expr.names.isdisjoint(ignored) for each in sde.domain):
        raise InvalidCertificate("the proof leaves out a state that may become undefined or infinite")
    return rest


def wild_states(sde: Sde, among: tuple[str, ...]) -> list[str]:
    """Those whose coefficients may have a pole, or grow faster than linearly in the states among them that move.

    The rates of their jumps may not grow at all.
    If there is none, these states exist for as long as the others do, so leaving them out hides no fault of the model.
    """
    rows = {state: (b, *row) for state, b, row in zip(sde.states, sde.drift, sde.diffusion, strict=True)}
    moving = {state for state in among if sde.jumps_of(state) or any(entry != ZERO for entry in rows.get(state, ()))}

    def is_wild(state: str) -> bool:
        jumps = (_growth(rate, moving) > 0 or _growth(size, moving) > 1 for rate, size in sde.jumps_of(state))
        return any(_growth(entry, moving) > 1 for entry in rows[state]) or any(jumps)

    return [state for state in among if state in moving and is_wild(state)]


def _growth(expr: Expr, states: set[str]) -> float:
    """A power of the states' size that bounds the expression. Infinite if there is none, or if it may be undefined."""
    if not expr.names:
        return 0
    parts = [_growth(child, states) for child in expr.children]
    if math.inf in parts:
        return math.inf
    match expr:
        case Symbol(name):
            return int(name in states)
        case Product():
            return sum(parts)
        case Power(_, exponent):
            return parts[0] * exponent.numerator if exponent > 0 and exponent.denominator == 1 else math.inf
        case Call():
            bounded = not parts[0] or all(map(math.isfinite, expr.row.bounds))
            return 0 if bounded and not expr.row.domain else math.inf
        case Sum():
            return max(parts)
    raise unknown_node(expr)
