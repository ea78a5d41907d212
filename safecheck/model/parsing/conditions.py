"""From the syntax of a condition to a region."""

import itertools

from safecheck.model.algebra.expressions import Expr, kinks
from safecheck.model.limits import work_to_evaluate
from safecheck.model.parsing.grammar import Node
from safecheck.model.parsing.meaning import Scope
from safecheck.model.parsing.places import listed
from safecheck.model.regions import MAX_KINKS, AllOf, AnyOf, Region, inequalities, positive


def region(node: Node, scope: Scope, failing: bool = False) -> Region:
    """The open set where the condition holds, with strict inequalities, or where it is `failing`, with weak ones."""
    if node.kind in ("any", "all"):
        parts = tuple(region(part, scope, failing) for part in node.parts)
        return AnyOf(parts) if (node.kind == "any") != failing else AllOf(parts)
    if node.kind != "chain":
        raise node.error("expected an inequality", "Compare two expressions, as in x < 1 or 0 < x < 1.")
    if len({sign[0] for sign in node.signs}) > 1:
        raise node.error("a chain of inequalities must run one way", "Split it with 'and' or 'or'.")
    with node.text.blamed(node.start, node.end):
        pairs = itertools.pairwise([_side(part, scope) for part in node.parts])
        links = tuple(_positive(b - a if (node.signs[0][0] == "<") != failing else a - b, scope) for a, b in pairs)
    return links[0] if len(links) == 1 else AnyOf(links) if failing else AllOf(links)


def _side(node: Node, scope: Scope) -> Expr:
    """One side of an inequality. It must have one value at each place and time."""
    side = scope.expression(node)
    if signals := sorted(side.names & scope.signals.keys()):
        remedy = "Disturbances, and sign(0), belong in 'dynamics'. Move the wall by the worst value instead."
        raise node.error(f"a condition cannot depend on the disturbance {listed(signals)}", remedy)
    if any(not found.row.continuous for found in kinks(side)):
        remedy = "Write the two sides as cases, as in (x > 0 and y < 1) or y < -1."
        raise node.error("a condition cannot hold sign, which has no single value at 0", remedy)
    return side


def _positive(expr: Expr, scope: Scope) -> Region:
    cases = 1  # Each kink doubles the work, and more so if another is inside it.
    for found in sorted(kinks(expr), key=lambda e: -e.length)[:MAX_KINKS]:
        cases *= 2 ** len(found.row.breakpoints) * (2 if kinks(found.argument) else 1)
    scope.budget.spend(cases * work_to_evaluate(expr))
    split = positive(expr)
    for side in inequalities(split):
        scope.budget.admit_inequality(side)
    return split
