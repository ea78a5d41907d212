"""From the right-hand side of an equation to its coefficients in Ito form."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from safecheck.model.algebra.expressions import ONE, ZERO, Expr, add, derivative, kinks, multiply
from safecheck.model.limits import WORK_PER_DIFFERENTIAL, work_to_combine, work_to_differentiate
from safecheck.model.parsing.grammar import Node
from safecheck.model.parsing.meaning import Scope, signed_factors
from safecheck.model.parsing.places import listed, quoted
from safecheck.model.requirements import Requirement, needs_within


def coefficients(node: Node, scope: Scope) -> dict[str, Expr]:
    """The coefficient of `dt`, of each noise and of each jump. Every term must hold one of them as a factor."""
    if not _has_differential(node, scope):
        scope.expression(node)  # A misspelt name is the better explanation.
        factor = f"({node.written})" if node.kind == "sum" and not node.bracketed else node.written
        remedy = f"Multiply it by dt or by a noise, as in {factor}*dt."
        raise node.error(f"the term {quoted(node.written)} has no dt or dW", remedy)
    with node.text.blamed(node.start, node.end):
        scope.budget.spend(WORK_PER_DIFFERENTIAL)
        return {name: scope.budget.admit(value) for name, value in _coefficients(node, scope).items()}


def _coefficients(node: Node, scope: Scope) -> dict[str, Expr]:
    if node.kind == "name":
        return {node.word: ONE}
    if node.kind == "sum":
        terms: dict[str, list[Expr]] = {}
        for sign, part in zip(("+", *node.signs), node.parts, strict=True):
            for name, value in coefficients(part, scope).items():
                terms.setdefault(name, []).append(value if sign == "+" else -value)
        return {name: add(*values) for name, values in terms.items()}
    if node.kind in ("product", "minus"):
        linear: list[tuple[str, Node]] = []
        others: list[tuple[str, Node]] = []
        for sign, part in signed_factors(node):
            (linear if sign != "-" and _has_differential(part, scope) else others).append((sign, part))
        if len(linear) == 1 and linear[0][0] == "*":
            factors = [scope.factor(sign, part) for sign, part in others]
            inner = coefficients(linear[0][1], scope)
            scope.budget.spend(len(inner) * sum(map(work_to_combine, factors)))
            return {name: multiply(value, *factors) for name, value in inner.items()}
    raise node.error(
        f"an equation must be linear in dt{', the jumps' * bool(scope.jumps)} and the noises",
        "Give each term one dt or one dW as a factor, as in dx = -x*dt + sin(x)*dW. dW holds its sqrt(dt) already."
        + " A jump is a term of its own, as in 0.5*dN." * bool(scope.jumps),
    )


def _has_differential(node: Node, scope: Scope) -> bool:
    return any(scope.is_differential(name.word) for name in node.name_nodes())


def ito_correction(
    state: str, diffusion: Mapping[str, Sequence[Expr]], node: Node, scope: Scope
) -> tuple[Expr, list[Requirement]]:
    """What turns a Stratonovich drift into an Ito one, and what the noise needs in order to have that derivative.

    It is half the sum of sigma_jk d(sigma_ik)/dx_j, for the state i that `node` is the equation of. A kink is allowed:
    by Tanaka's formula, the covariation of |u| with a noise is that of u times sign(u), whatever sign(0) is.
    """
    signals = sorted({name for entry in diffusion[state] for name in entry.names} & scope.signals.keys())
    if signals or any(not found.row.continuous for found in kinks(*diffusion[state])):
        cause = f"Stratonovich noise cannot hold {f'the disturbance {listed(signals)}' if signals else 'sign'}"
        raise node.error(f"{cause}, which has no derivative", "Write the model in Ito form.")
    terms: list[Expr] = []
    smoothness: list[Requirement] = []
    for k, entry in enumerate(diffusion[state]):
        for other, row in diffusion.items():
            if other in entry.names and row[k] != ZERO:
                scope.budget.spend(work_to_differentiate(entry, other))
                slope = derivative(entry, other)
                terms.append(scope.budget.admit(multiply(Fraction(1, 2), row[k], slope)))
                term = f"the derivative of the Stratonovich noise {quoted(entry)}"
                needs = ((expr, need) for expr, need in needs_within(slope) if expr.names)
                smoothness += (Requirement(*need, term, node.text.place) for need in needs)
    correction = add(*terms)
    scope.require(needs_within(correction), node, "the Ito correction of this equation")
    return correction, smoothness
