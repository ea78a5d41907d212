"""Text that has one clear reading, but was probably meant otherwise. It gets a warning, which changes nothing."""

import re
from collections.abc import Iterable, Iterator

from safecheck.model.algebra.balls import constant_range
from safecheck.model.parsing.building import Builder
from safecheck.model.parsing.fields import TABLES, Data
from safecheck.model.parsing.grammar import Node
from safecheck.model.parsing.places import Origin, quoted
from safecheck.model.quantities import Moment


def doubts(built: Builder, data: Data, origin: Origin) -> Iterator[str]:
    """One sentence for each doubt, after its place."""
    yield from (f"{origin.place('dynamics')}: {doubt}" for doubt in _noises(built.sde.noises))
    for root in built.syntax:
        if re.search(r"[-*/(= ]\nu\b", root.text.string):
            yield f"{root.text.place}: \\nu is read as a line break and u. For the Greek letter, write nu or ν"
        yield from (f"{root.text.place}: {doubt}" for node in root.walk() for doubt in _syntax(node, built))
    for index, claim in enumerate(built.claims):
        if not isinstance(claim.quantity, Moment) and constant_range(claim.threshold)[0] > 1:
            yield f"{origin.place('claims', index)}: a probability is at most 1. Write 5% or 0.05 for five in a hundred"
    used = _used(built)
    for table in TABLES:
        for name in data.get(table, ()):
            if name not in used:
                advice = f'. To stop at that time, set horizon = "{name}"' * (name == "T" and "horizon" not in data)
                yield f"{origin.place(table, name)}: nothing uses the {table[:-1]} {quoted(name)}{advice}"


def _used(built: Builder) -> set[str]:
    declared = {id(end) for ends in built.declared.values() for end in ends}
    roots = (root for root in built.syntax if id(root) not in declared)
    used: set[str] = set()
    pending = [name.word for root in roots for name in root.name_nodes()]
    pending += (word for claim in built.claims for word in re.split(r"[ ()*/^+,-]", claim.text))
    while pending:
        if (name := pending.pop()) not in used:
            used.add(name)
            pending += (node.word for end in built.declared.get(name, ()) for node in end.name_nodes())
    return used


def _noises(names: Iterable[str]) -> Iterator[str]:
    seen: dict[str, str] = {}
    for name in names:
        index = re.sub(r"_t$|^t$|_", "", name[2:].lower()).lstrip("0") or "0" * ("0" in name)
        if (other := seen.setdefault(index, name)) != name:
            yield f"{quoted(other)} and {quoted(name)} are two independent noises. For one noise, spell them alike"
        if name.endswith("dt") or "dW" in name[2:]:
            yield f"{quoted(name)} is the name of one noise, not a product"


def _syntax(node: Node, built: Builder) -> Iterator[str]:
    if node.kind == "product":
        for part, sign in zip(node.parts, node.signs, strict=False):
            if sign == "/" and re.search(r"(\^|\*\*)\s*-?1$", part.text.string[part.start : part.end]):
                yield f"in {quoted(node.written)} the power comes before the division. A root is written x^(1/2)"
    if node.kind == "chain":
        for side in node.parts[1:-1]:
            is_constant = not any(built.scope.values[name.word].names for name in side.name_nodes())
            if is_constant and (side.kind == "sum" or len(node.parts) > 4):
                yield (
                    f"{quoted(node.written)} is one chain through {quoted(side.written)}. "
                    "If it is two conditions, put a comma or 'and' between them"
                )
