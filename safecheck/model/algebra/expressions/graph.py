"""What an expression has as a graph with shared parts: its identity, its text, and ways to visit each part once."""

import hashlib
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, Generic, TypeVar

MAX_TEXT = 200_000  # Longer expressions are never written out. Certificates depend on it, through the order of terms.
_MAX_KEY = 120  # A longer key is replaced by its digest: hashing costs time, and long keys cost memory.
_KEY, _TEXT = attrgetter("_key"), attrgetter("text")

Value = TypeVar("Value")
Part = TypeVar("Part", bound="Node")


class cached(Generic[Value]):
    """`functools.cached_property` without the lock that it takes in Python 3.11, a fifth of the time to load."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, node: Any, owner: type | None = None) -> Value:
        value = node.__dict__[self._compute.__name__] = self._compute(node)
        return value


class Node(Generic[Part]):
    """A node of a graph without cycles. Two are equal if their text is, which takes constant time to tell."""

    @property
    def children(self) -> tuple[Part, ...]:
        return ()

    def written(self, text: Callable[[Part], str]) -> str:
        """The node in the model grammar, with `text` for each child."""
        raise NotImplementedError

    @cached
    def names(self) -> frozenset[str]:
        """The symbols that occur in the expression."""
        names: frozenset[str] = frozenset()
        for child in self.children:  # Nodes share a set where they can.
            names = child.names if names <= child.names else names | child.names
        return names

    @cached
    def _key(self) -> str:
        """The text, with a SHA-256 digest in the place of each long part."""
        key = self.written(_KEY)
        if len(key) <= _MAX_KEY:
            return key
        return f"{'-' * (key[0] == '-')}#{hashlib.sha256(key.encode()).hexdigest()}"  # A sum reads its terms' signs.

    @cached
    def length(self) -> int:
        """The number of characters that it would take to write out."""
        if "#" not in self._key:
            return len(self._key)
        spared = (child for child in self.children if "#" in child._key)
        return len(self.written(_KEY)) + sum(child.length - len(child._key) for child in spared)

    @cached
    def size(self) -> int:
        """The number of distinct nodes, and of links between them: the cost of one `fold`."""
        return sum(1 + len(node.children) for node in walk(self))

    @cached
    def text(self) -> str:
        """The expression in the model grammar. Past `MAX_TEXT` characters, digests stand for its long parts."""
        return self.written(_TEXT) if "#" in self._key and self.length <= MAX_TEXT else self._key

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Node) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return self.text


def walk(*roots: Part) -> Iterator[Part]:
    """Each distinct node of the expressions, in the order in which their text first shows them."""
    seen: set[Part] = set()
    pending = list(reversed(roots))
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            yield node
            pending += reversed(node.children)


def fold(expr: Part, step: Callable[[Part, list[Value]], Value], known: dict[Part, Value] | None = None) -> Value:
    """`step(node, values of its children)`, from the leaves up and once for each distinct node.

    `known` holds the values found so far. Pass the same one to share the work among several expressions.
    """
    known = {} if known is None else known
    if expr not in known:
        known[expr] = step(expr, [fold(child, step, known) for child in expr.children])
    return known[expr]
