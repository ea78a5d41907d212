"""Disturbances and kinks as signals: variables of the inequalities on which the barrier function may not depend.

A disturbance is one signal. So is the choice of piece in a kink: abs(u) is s*u and sign(u) is s, with s = -1 or 1.
The coefficients are then smooth in the states and the signals.
"""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from safecheck.model.algebra.expressions import ONE, ZERO, Call, Expr, Symbol, add, fold, kinks, multiply, rebuilt
from safecheck.model.algebra.functions import Function, Piece
from safecheck.model.sde import Equation, Sde, Span


class Switch(NamedTuple):
    """A kinked function of `argument`, whose piece is chosen by the value of `signal`."""

    signal: Expr
    function: Function
    argument: Expr

    @property
    def settings(self) -> dict[Fraction, Piece]:
        """The pieces, at values spread evenly from -1 to 1."""
        pieces = self.function.pieces
        return {Fraction(2 * i, len(pieces) - 1) - 1: piece for i, piece in enumerate(pieces)}

    @property
    def value(self) -> Expr:
        """The polynomial in the signal that is each piece at its setting. For a relay it runs through all between."""
        basis = {a: multiply(*((self.signal - b) / (a - b) for b in self.settings if b != a)) for a in self.settings}
        slope = add(*(piece.slope * basis[a] for a, piece in self.settings.items()))
        return slope * self.argument + add(*(piece.intercept * basis[a] for a, piece in self.settings.items()))


def with_signals(sde: Sde) -> tuple[Sde, tuple[Switch, ...]]:
    """The equation with a motionless last state for each signal, which starts anywhere in its range.

    The switches come inner first. The domain keeps its kinks.
    """
    used = frozenset().union(*(expr.names for expr in (*sde.coefficients, *(each.expr for each in sde.domain))))
    spans = {name: span for name, span in sde.disturbances if name in used}
    taken, kinked = used | set(sde.states), set(kinks(*sde.coefficients))
    switches: list[Switch] = []

    def smoothed(node: Expr, parts: list[Expr]) -> Expr:
        if node not in kinked:
            return node if all(a is b for a, b in zip(parts, node.children, strict=True)) else rebuilt(node, parts)
        assert isinstance(node, Call)
        name = f"switch{len(switches) + 1}"
        while name in taken:
            name += "_"
        spans[name] = Span(-ONE, ONE)
        switches.append(Switch(Symbol(name), node.row, parts[0]))
        return switches[-1].value

    known: dict[Expr, Expr] = {}
    equations = sde.equations
    for state, (drift, row, start) in equations.items() if kinked else ():
        equations[state] = Equation(fold(drift, smoothed, known), tuple(fold(e, smoothed, known) for e in row), start)
    jumps = tuple(jump.mapped(lambda expr: fold(expr, smoothed, known)) for jump in sde.jumps)
    still = {name: Equation(ZERO, (ZERO,) * len(sde.noises), span) for name, span in spans.items()}
    return replace(sde.with_equations(equations | still), disturbances=(), jumps=jumps), tuple(switches)
