"""The forms of a start that are no plain box: `normal(...)` and `uniform(...)` in 'initial', and 'starts'."""

import re
from collections.abc import Mapping, Sequence

from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.intervals import enclose, satisfies
from safecheck.model.parsing.conditions import region
from safecheck.model.parsing.grammar import Node, Parser
from safecheck.model.parsing.meaning import Scope
from safecheck.model.parsing.places import Text, listed, quoted
from safecheck.model.regions import AnyOf, Region
from safecheck.model.spans import Draw, Normal, Span, Uniform

_FORMS = {"normal": "normal(mean, sd)", "uniform": "uniform(low, high)"}


def parse_draw(text: Text) -> Node | None:
    """The law and its two arguments, as a node of the kind "draw", if the text begins as one."""
    if not re.match(r"\s*(normal|uniform)\s*\(", text.string, re.IGNORECASE):
        return None
    parser = Parser(text)
    name = parser.take()
    law, arguments = name.value.lower(), parser.bracketed(several=True)
    node = Node("draw", text, name.start, parser.taken[-1].end, law, arguments)
    if len(arguments) != 2:
        raise node.error(f"{law} takes 2 arguments, not {len(arguments)}", f"Write {_FORMS[law]}.")
    if parser.next.kind != "end":
        raise parser.error("a draw must be the whole start", f"Move the rest into its arguments: {_FORMS[law]}.")
    return node


def draw(node: Node, scope: Scope) -> Span:
    """The law that `parse_draw` found. One that has no spread is a point."""
    first, second = (scope.constant(part, f"an argument of {node.word}") for part in node.parts)
    with node.text.blamed(node.start, node.end):
        sign = constant_sign(second if node.word == "normal" else second - first)
    if sign not in (0, 1):
        what = "the standard deviation" if node.word == "normal" else "the width"
        fault = "too close to 0 to tell its sign" if sign is None else "negative"
        raise node.error(f"{what} of {quoted(node.written)} is {fault}", f"Write {_FORMS[node.word]}.")
    if not sign:
        return Span(first, first)
    return Normal(first, first, second) if node.word == "normal" else Uniform(first, second)


def excluded(nodes: Sequence[Node], outer: Scope, spans: Mapping[str, Span]) -> Region | None:
    """The open set where a condition of 'starts' fails. `spans` has the start of each state and interval parameter."""
    box = {name: span.support for name, span in spans.items()}
    found = []
    for node in nodes:
        scope = Scope(outer.values)  # What these terms need is no requirement on paths.
        scope.signals, scope.budget = outer.signals, outer.budget
        found.append(region(node, scope, failing=True))
        names = frozenset().union(*(scope.expression(name).names for name in node.name_nodes()))
        if drawn := sorted(name for name in names if isinstance(spans.get(name), Draw)):
            remedy = f"'starts' cuts down a box, and cannot cut a draw. Give {drawn[0]} an interval in 'initial'."
            raise node.error(f"a condition on the start depends on {listed(drawn)}, drawn at random", remedy)
        if others := sorted(names - spans.keys()):
            raise node.error(f"a condition on the start cannot depend on {listed(others)}", "Paths start at t = 0.")
        for requirement, term in scope.requirements.items():
            if not satisfies(enclose(requirement.expr, box), requirement.need):
                remedy = f"It needs {requirement} all over the box in 'initial'."
                raise term.error(f"{requirement.term} may be undefined at a start", remedy)
    return AnyOf(tuple(found)) if found else None
