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

from collections.abc import Iterator
from typing import NamedTuple

from safecheck.errors import InputError
from safecheck.model.limits import MAX_NESTING
from safecheck.model.parsing import hints
from safecheck.model.parsing.calls import ARGUMENTS, RESERVED, function_named
from safecheck.model.parsing.places import Text, brief, quoted
from safecheck.model.parsing.tokens import Token, tokenize

RELATIONS = ("<", "<=", ">", ">=")

_LEVELS = (("any", ("or",)), ("all", ("and",)), ("chain", RELATIONS), ("sum", ("+", "-")), ("product", ("*", "/")))
_SUM = 3


class Node(NamedTuple):
    """A piece of syntax, from `start` to `end` in `text`.

    `kind` is a rule of the grammar, or "number", "name", "call", "draw", "power" or "minus". `word` is the number,
    name or function, and `signs` are the operators between the `parts`. One that is `bracketed` spans its brackets.
    """

    kind: str
    text: Text
    start: int
    end: int
    word: str = ""
    parts: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()
    bracketed: bool = False

    @property
    def written(self) -> str:
        return brief(self.text.string[self.start : self.end])

    def walk(self) -> Iterator[Node]:
        """This node and all below it, from left to right."""
        pending = [self]
        while pending:
            yield (node := pending.pop())
            pending += node.parts[::-1]

    def name_nodes(self) -> Iterator[Node]:
        return (node for node in self.walk() if node.kind == "name")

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
            if self.next.value.lower() not in operators:  # Here AND can only be `and`, even if it is also a name.
                break
            signs.append(self.take().value.lower())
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
            (inner,) = self.bracketed()
            return inner._replace(start=token.start, end=self.taken[-1].end, bracketed=True)
        if token.kind not in ("number", "name"):
            found = "the end" if token.kind == "end" else quoted(self.text.string[token.start : token.end])
            remedies = {
                "[": "Group with round brackets. An interval stands outside the quotes, as in x = [0, 1].",
                "=": "Conditions use <, <=, > and >=.",
                "or": "Complete the expression. Write a norm as sqrt(x^2 + y^2).",
            }
            remedy = remedies.get(token.value, "Complete the expression.")
            raise self.error(f"expected a number, a name or '(' but found {found}", remedy)
        self.take()
        node = Node(token.kind, self.text, token.start, token.end, token.value)
        if token.kind == "name" and self.next.value == "(":
            return self._call(node)
        if token.value in RESERVED or (token.value in ARGUMENTS and self.next.kind in ("name", "number")):
            remedy = f"Write {token.value}(x), and {token.value}(x)^2 for its square."
            raise node.error(f"the function {quoted(token.value)} needs its argument in brackets", remedy)
        return node

    def _call(self, name: Node) -> Node:
        if (function := function_named(name.word)) is None:
            raise name.error(*hints.unknown_function(name.word, self.text.string[self.next.start :], ARGUMENTS))
        arguments = self.bracketed(several=True)
        node = Node("call", self.text, name.start, self.taken[-1].end, name.word, arguments)
        fewest, most = ARGUMENTS[function]
        if not fewest <= len(arguments) <= (most or len(arguments)):
            forms = {"clip": "clip(x, low, high)", "log": "log(x), and log(x)/log(b) for the base b"}
            form = forms.get(function, f"{function}(x)" if most else f"{function}(x, y)")
            count = f"{'' if most else 'at least '}{fewest} argument{'s' * (fewest > 1)}"
            raise node.error(f"{function} takes {count}, not {len(arguments)}", f"Write {form}. Decimals have a point.")
        return node

    def bracketed(self, several: bool = False) -> tuple[Node, ...]:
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
        before, token, string = self.taken[-1], self.next, self.text.string
        left, right = (brief(string[t.start : t.end]) for t in (before, token))
        return self.error(*hints.misplaced(left, string[before.end : token.start], right, string[token.end :]))


def parse(text: Text) -> Node:
    return Parser(text).rest()


def parse_equation(text: Text) -> tuple[Node, Node]:
    """The state `x` and the right-hand side of `dx = ...`."""
    parser = Parser(text)
    left = parser.take()
    if left.kind != "name" or left.value[0] != "d" or not left.value[1:].isidentifier() or not parser.accept("="):
        raise text.error(*hints.not_an_equation(text.string), left.start, parser.next.end)
    return Node("name", text, left.start, left.end, left.value[1:]), parser.rest()
