"""The syntax of expressions and conditions.

    any     = all {"or" all}
    all     = chain {"and" chain}
    chain   = sum {("<" | "<=" | ">" | ">=") sum}
    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom ["^" signed | SUPERSCRIPT]
    atom    = NUMBER | NAME | FUNCTION "(" any {"," any} ")" | "(" any ")"

One grammar serves both, so a bracket needs no backtracking: `meaning` checks later which of the two it holds.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from safecheck.errors import InputError
from safecheck.model.limits import MAX_NESTING
from safecheck.model.parsing.calls import ARGUMENTS, RESERVED, function_named
from safecheck.model.parsing.places import Text, brief, did_you_mean, quoted
from safecheck.model.parsing.tokens import Token, tokenize

RELATIONS = ("<", "<=", ">", ">=")

_LEVELS = (("any", ("or",)), ("all", ("and",)), ("chain", RELATIONS), ("sum", ("+", "-")), ("product", ("*", "/")))
_SUM = 3
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")


@dataclass(frozen=True)
class Node:
    """A piece of syntax, from `start` to `end` in `text`.

    `kind` is a rule of the grammar, or "number", "name", "call", "power" or "minus". `word` is the number, name or
    function, and `signs` are the operators between the `parts`.
    """

    kind: str
    text: Text
    start: int
    end: int
    word: str = ""
    parts: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()

    @property
    def written(self) -> str:
        return brief(self.text.string[self.start : self.end])

    def name_nodes(self) -> Iterator[Node]:
        pending = [self]
        while pending:
            node = pending.pop()
            pending += reversed(node.parts)
            if node.kind == "name":
                yield node

    def error(self, cause: str, remedy: str) -> InputError:
        return self.text.error(cause, remedy, self.start, self.end)


class Parser:
    """Recursive descent over one text. `taken` holds the tokens read so far and `next` the one after them."""

    def __init__(self, text: Text, start: int = 0) -> None:
        self.text = text
        self.taken: list[Token] = []
        self._tokens = tokenize(text, start)
        self.next = next(self._tokens)
        self._nesting = 0

    def take(self) -> Token:
        token = self.next
        self.taken.append(token)
        self.next = next(self._tokens, token)
        return token

    def accept(self, *values: str) -> Token | None:
        return self.take() if self.next.value in values else None

    def error(self, cause: str, remedy: str) -> InputError:
        return self.text.error(cause, remedy, self.next.start, self.next.end)

    def rest(self) -> Node:
        """All that is left of the text."""
        node = self._level(0)
        if self.next.kind != "end":
            raise self._misplaced()
        return node

    def sum(self) -> Node:
        return self._level(_SUM)

    def _level(self, level: int) -> Node:
        kind, operators = _LEVELS[level]
        parts, signs = [], []
        while True:
            parts.append(self._level(level + 1) if level + 1 < len(_LEVELS) else self._signed())
            if not (sign := self.accept(*operators)):
                break
            signs.append(sign.value)
        if not signs:
            return parts[0]
        return Node(kind, self.text, parts[0].start, parts[-1].end, parts=tuple(parts), signs=tuple(signs))

    def _signed(self) -> Node:
        if self._nesting > MAX_NESTING:
            cause = f"brackets, signs and powers are nested deeper than the limit of {MAX_NESTING}"
            raise self.error(cause, "Write the expression with less nesting.")
        self._nesting += 1
        if sign := self.accept("+", "-"):
            node = self._signed()
            if sign.value == "-":
                node = Node("minus", self.text, sign.start, node.end, parts=(node,))
        else:
            node = self._atom()
            if exponent := self._exponent():
                node = Node("power", self.text, node.start, exponent.end, parts=(node, exponent))
        self._nesting -= 1
        return node

    def _exponent(self) -> Node | None:
        if self.next.kind == "superscript":
            token = self.take()
            return Node("number", self.text, token.start, token.end, token.value)
        return self._signed() if self.accept("^") else None

    def _atom(self) -> Node:
        token = self.next
        if token.value == "(":
            (inner,) = self._bracketed()
            return Node(inner.kind, self.text, token.start, self.taken[-1].end, inner.word, inner.parts, inner.signs)
        if token.kind not in ("number", "name"):
            found = "the end" if token.kind == "end" else quoted(self.text.string[token.start : token.end])
            remedy = "Group with round brackets." if token.value == "[" else "Complete the expression."
            raise self.error(f"expected a number, a name or '(' but found {found}", remedy)
        self.take()
        node = Node(token.kind, self.text, token.start, token.end, token.value)
        if token.kind == "name" and self.next.value == "(":
            return self._call(node)
        if token.value in RESERVED:
            remedy = f"Write {token.value}(x), and {token.value}(x)^2 for its square."
            raise node.error(f"the function {quoted(token.value)} needs its argument in brackets", remedy)
        return node

    def _call(self, name: Node) -> Node:
        if (function := function_named(name.word)) is None:
            remedy = f"For a product write {name.written}*(...). The functions are {', '.join(ARGUMENTS)}."
            raise name.error(f"unknown function {quoted(name.word)}", did_you_mean(name.word, ARGUMENTS) + remedy)
        arguments = self._bracketed(several=True)
        node = Node("call", self.text, name.start, self.taken[-1].end, name.word, arguments)
        fewest, most = ARGUMENTS[function]
        if len(arguments) > fewest and any(map(_split_by_comma, arguments, arguments[1:])):
            remedy = "Write decimals with a point, as in 0.5, and a space after a comma between arguments."
            raise node.error("this comma could be a decimal comma", remedy)
        if not fewest <= len(arguments) <= (most or len(arguments)):
            forms = {"clip": "clip(x, low, high)", "log": "log(x), and log(x)/log(b) for the base b"}
            form = forms.get(function, f"{function}(x)" if most else f"{function}(x, y)")
            count = f"{'' if most else 'at least '}{fewest} argument{'s' * (fewest > 1)}"
            raise node.error(f"{function} takes {count}, not {len(arguments)}", f"Write {form}.")
        return node

    def _bracketed(self, several: bool = False) -> tuple[Node, ...]:
        opening = self.take()
        nodes = [self._level(0)]
        while several and self.accept(","):
            nodes.append(self._level(0))
        if self.next.kind == "end":
            raise self.text.error("this bracket is never closed", "Add the missing ')'.", opening.start, opening.end)
        if not self.accept(")"):
            raise self._misplaced()
        return tuple(nodes)

    def _misplaced(self) -> InputError:
        """The error for a token that follows a complete expression."""
        before, token = self.taken[-1], self.next
        left, right = (brief(self.text.string[t.start : t.end]) for t in (before, token))
        if token.value.lower() in ("and", "or"):
            return self.error(f"unexpected {quoted(right)}", "Join conditions with 'and' and 'or' in lower case.")
        if before.kind == token.kind == "number":
            return self.error(f"two numbers in a row, {left} and {right}", "Write a number without gaps, as 1000.5.")
        if token.kind in ("number", "name") or token.value == "(":
            cause = f"no operator between {quoted(left)} and {quoted(right)}"
            return self.text.error(cause, f"Write a product with *, as in {left}*{right}", before.start, token.end)
        remedies = {
            ")": "Remove it, or add the missing '('.",
            ",": "Write decimals with a point, as in 0.5, and join conditions with 'and'.",
            "=": "Conditions use <, <=, > and >=. An equation has one =, and each stands in its own quotes.",
        }
        return self.error(f"unexpected {quoted(right)}", remedies.get(token.value, "Group with round brackets."))


def _split_by_comma(left: Node, right: Node) -> bool:
    """Whether two arguments meet as in 0,5."""
    return bool(_DECIMAL_COMMA.match(left.text.string, left.end - 1)) and right.start == left.end + 1


def parse(text: Text) -> Node:
    return Parser(text).rest()


def parse_equation(text: Text) -> tuple[Node, Node]:
    """The state `x` and the right-hand side of `dx = ...`."""
    parser = Parser(text)
    left = parser.take()
    if left.kind != "name" or left.value[0] != "d" or not left.value[1:].isidentifier() or not parser.accept("="):
        raise text.error(
            "an equation starts with d, the name of a state, and =",
            "Write it with differentials, as in dx = -x*dt + dW; dx/dt = v becomes dx = v*dt.",
            left.start,
            parser.next.end,
        )
    return Node("name", text, left.start, left.end, left.value[1:]), parser.rest()
