"""Reading quantities and claims."""

import re
import unicodedata
from typing import Any, cast

from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import Expr
from safecheck.model.limits import MAX_ORDER
from safecheck.model.parsing.ambiguity import refuse_ambiguity
from safecheck.model.parsing.grammar import RELATIONS, Node, Parser
from safecheck.model.parsing.hints import did_you_mean
from safecheck.model.parsing.meaning import Scope
from safecheck.model.parsing.places import Text, brief, listed, quoted
from safecheck.model.parsing.tokens import plain
from safecheck.model.quantities import Claim, ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.sde import Sde

_TAU = ("tau", "τ")
_PROBABILITY = ("P", "Pr", "pr", "Prob", "prob")
_CLOSING = {"(": ")", "[": "]"}
_EXIT = re.compile(r"\s*(?:P|ℙ|[Pp]r|[Pp]rob)\s*([(\[])\s*exit\s*==?\s*")
_EVER = re.compile(r"\s*(?:P|ℙ|[Pp]r|[Pp]rob)\s*([(\[])\s*(?:tau|τ)\s*<\s*(?:inf|infinity|∞)\s*([)\]])")
_FORMS = "The quantities are E[tau], E[tau^n], P(tau <= s), P(tau > s), P(tau < inf) and P(exit = NAME)."


def read_quantity(text: Text, sde: Sde, scope: Scope) -> Quantity:
    quantity, parser = _quantity(text, sde, scope)
    if parser.next.kind != "end":
        raise parser.error("unexpected text after the quantity", _FORMS)
    return quantity


def read_claim(text: Text, sde: Sde, scope: Scope) -> Claim:
    if re.match(r"\s*[-+.0-9]", text.string):
        remedy = "Put the quantity first, and write a range as two claims: E[tau] >= 0.9 and E[tau] <= 1.1."
        raise text.error("a claim starts with its quantity", remedy)
    quantity, parser = _quantity(text, sde, scope)
    if not (relation := parser.accept(*RELATIONS)):
        remedy = f"A claim compares a quantity with a constant, as in {brief(quantity)} <= 0.5."
        raise parser.error("expected <=, <, >= or >", remedy)
    first = len(parser.taken)
    node = parser.rest()
    if node.kind in ("any", "all", "chain"):
        raise node.error("a claim makes one comparison", "Write each comparison as a claim of its own.")
    threshold = _constant(node, scope, "the threshold of a claim")
    written = f"{quantity} {relation.value} {plain(parser.taken[first:])}"
    return Claim(quantity, cast(Any, relation.value), threshold, written)


def _quantity(text: Text, sde: Sde, scope: Scope) -> tuple[Quantity, Parser]:
    """The quantity that the text starts with, and a parser for what follows."""
    if match := _EXIT.match(text.string):
        return _exit_through(text, match.end(), _CLOSING[match[1]], sde)
    if (match := _EVER.match(text.string)) and match[2] == _CLOSING[match[1]]:
        if sde.horizon is not None:
            remedy = f"Ask for P(tau <= {brief(sde.horizon)}), or leave the horizon out."
            raise text.error("P(tau < inf) looks past the horizon", remedy, 0, match.end())
        return ExitThrough(None), Parser(text, match.end())
    parser = Parser(text)
    letter = parser.accept("E", *_PROBABILITY)
    if not letter or not (opening := parser.accept(*_CLOSING)) or not parser.accept(*_TAU):
        raise parser.error("unknown quantity", _FORMS)
    quantity = _moment(parser) if letter.value == "E" else _exit_by(parser, sde, scope)
    if not parser.accept(_CLOSING[opening.value]):
        raise parser.error(f"expected {quoted(_CLOSING[opening.value])}", _FORMS)
    return quantity, parser


def _moment(parser: Parser) -> Moment:
    if parser.next.kind != "superscript" and not parser.accept("^"):
        return Moment(1)
    if parser.next.value not in map(str, range(1, MAX_ORDER + 1)):
        raise parser.error(f"the order of a moment is a whole number from 1 to {MAX_ORDER}", "Write E[tau^2], say.")
    return Moment(int(parser.take().value))


def _exit_by(parser: Parser, sde: Sde, scope: Scope) -> ExitBy:
    if parser.next.value in ("<", ">="):
        other = "<=" if parser.next.value == "<" else ">"
        remedy = f"Write P(tau {other} s). The two differ by the probability of an exit exactly at s."
        raise parser.error(f"P(tau {parser.next.value} s) cannot be bounded", remedy)
    if not (relation := parser.accept("<=", ">")):
        raise parser.error("expected <= or >", _FORMS)
    first = len(parser.taken)
    node = parser.sum()
    time = _constant(node, scope, "the time in a probability")
    with node.text.blamed(node.start, node.end):
        if constant_sign(time) not in (0, 1):
            raise node.error(f"the time {node.written} must be at least 0", "Paths start at t = 0.")
        if sde.horizon is not None and constant_sign(scope.budget.admit(sde.horizon) - time) not in (0, 1):
            cause = f"the time {node.written} is past the horizon, {brief(sde.horizon)}"
            raise node.error(cause, "Ask about an earlier time, or raise the horizon.")
    return ExitBy(time, relation.value == ">", plain(parser.taken[first:]))


def _exit_through(text: Text, start: int, closing: str, sde: Sde) -> tuple[ExitThrough, Parser]:
    """A condition's name is free text, such as left-wall, so it is cut out whole and not read as tokens."""
    end = text.string.find(closing, start)
    if end < 0:
        raise text.error(f"expected {quoted(closing)}", _FORMS, len(text.string))
    name = condition_name(text.string[start:end].strip().strip("'\""))
    names = [condition.name for condition in sde.conditions if condition.name is not None]
    if name not in names:
        remedy = f"{did_you_mean(name, names)}The conditions are {listed(names)}."
        if not names:
            remedy = 'Name the conditions in a table, as in safe = { wall = "x < 1" }.'
        raise text.error(f"no condition is named {quoted(name)}", remedy, start, end)
    return ExitThrough(name), Parser(text, end + 1)


def condition_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def _constant(node: Node, scope: Scope, role: str) -> Expr:
    refuse_ambiguity(node)
    for name in node.name_nodes():
        if name.word in _TAU:
            remedy = "Here tau is the exit time. A parameter of that name needs another to be used in a claim."
            raise name.error(f"{role} cannot hold tau", remedy)
    return scope.constant(node, role)
