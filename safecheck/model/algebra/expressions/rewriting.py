"""New expressions from old: substitution and differentiation."""

from collections.abc import Mapping

from safecheck.model.algebra.expressions.graph import fold
from safecheck.model.algebra.expressions.nodes import (
    ONE,
    ZERO,
    Call,
    Expr,
    ExpressionError,
    Operand,
    Power,
    Product,
    Sum,
    Symbol,
    add,
    as_expr,
    call,
    multiply,
    power,
    unknown_node,
)


def substitute(expr: Expr, replacements: Mapping[Expr, Operand]) -> Expr:
    """Replace whole nodes, usually symbols, all at once. Refuses to make one relay of two."""
    known = {old: as_expr(new) for old, new in replacements.items()}
    relays: set[Expr] = set()

    def step(node: Expr, parts: list[Expr]) -> Expr:
        new = node if all(a is b or a == b for a, b in zip(parts, node.children, strict=True)) else rebuilt(node, parts)
        if isinstance(new, Call) and not new.row.continuous and isinstance(node, Call) and not node.row.continuous:
            if new in relays:
                raise ExpressionError(f"two different calls of {new.function} would become one")
            relays.add(new)
        return new

    return fold(expr, step, known)


def rebuilt(node: Expr, parts: list[Expr]) -> Expr:
    """The node's operation applied to other children."""
    match node:
        case Sum():
            return add(*parts)
        case Product():
            return multiply(*parts)
        case Power(_, exponent):
            return power(parts[0], exponent)
        case Call(function, _):
            return call(function, parts[0])
    raise unknown_node(node)


def derivative(expr: Expr, name: str, known: dict[Expr, Expr] | None = None) -> Expr:
    """The partial derivative with respect to the symbol `name`. That of a kink holds `sign`, which has none.

    `known` holds the derivatives found so far with respect to the same name.
    """
    if name not in expr.names:
        return ZERO
    known = {} if known is None else known
    if expr not in known:
        known[expr] = chain_rule(expr, [derivative(child, name, known) for child in expr.children])
    return known[expr]


def chain_rule(expr: Expr, slopes: list[Expr]) -> Expr:
    """The derivative of a node from those of its children."""
    match expr:
        case Symbol():
            return ONE
        case Sum():
            return add(*slopes)
        case Product(factors):
            return add(*(multiply(s, *factors[:i], *factors[i + 1 :]) for i, s in enumerate(slopes) if s != ZERO))
        case Power(base, exponent):
            return multiply(exponent, power(base, exponent - 1), slopes[0])
        case Call(function, argument):
            if (formula := expr.row.derivative) is None:
                raise ExpressionError(f"{function} jumps, so it has no derivative")
            return formula(argument, call) * slopes[0]
    raise unknown_node(expr)
