"""A pattern as a tree with no flags left in it, and what can be read from the tree's shape."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import Literal, NamedTuple

from ..text import charsets

#: In a set of neighbours: the pattern may begin or end here, so anything may stand there.
#: It is a surrogate, which no class holds.
OPEN = 1 << 0xD800


class Unsupported(Exception):
    """A variant cannot be trusted with a pattern. The message is the reason for the report."""


class Node:
    """A part of a pattern. Nodes never change, and they compare by identity."""

    #: The fewest characters that it may consume.
    shortest = 0
    #: The most bytes of UTF-8 that it may consume.
    longest: float = 0
    #: The characters that it may consume first, last and at all.
    first = last = chars = 0
    children: tuple[Node, ...] = ()

    @property
    def nullable(self) -> bool:
        return self.shortest == 0

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    def has(self, *kinds: type[Node]) -> bool:
        return any(isinstance(node, kinds) for node in self.walk())


class Chars(Node):
    """One character from a set."""

    def __init__(self, chars: int) -> None:
        self.shortest, self.longest = 1, 4 if chars > charsets.ASCII else 1
        self.first = self.last = self.chars = chars


class Sequence(Node):
    def __init__(self, *items: Node) -> None:
        self.children = tuple(
            part for item in items for part in (item.children if type(item) is Sequence else [item])
        )
        for item in self.children:
            self.first |= item.first if self.nullable else 0
            self.last = item.last | (self.last if item.nullable else 0)
            self.chars |= item.chars
            self.shortest += item.shortest
            self.longest += item.longest


class Choice(Node):
    def __init__(self, *branches: Node) -> None:
        self.children = branches
        self.shortest = min(branch.shortest for branch in branches)
        self.longest = max(branch.longest for branch in branches)
        self.first = reduce(or_, (branch.first for branch in branches))
        self.last = reduce(or_, (branch.last for branch in branches))
        self.chars = reduce(or_, (branch.chars for branch in branches))


class _Around(Node):
    def __init__(self, body: Node) -> None:
        self.body, self.children = body, (body,)
        self.shortest, self.longest = body.shortest, body.longest
        self.first, self.last, self.chars = body.first, body.last, body.chars


class Repeat(_Around):
    def __init__(self, body: Node, least: int, most: int | None, lazy: bool = False) -> None:
        super().__init__(body)
        self.least, self.most, self.lazy = least, most, lazy
        self.shortest *= least
        self.longest = math.inf if most is None else most and most * body.longest
        self.loops = most is None or most > 1


class Group(_Around):
    def __init__(self, body: Node, number: int) -> None:
        super().__init__(body)
        self.number = number


class Atomic(_Around):
    """An atomic group or a possessive repeat."""


class Look(Node):
    def __init__(self, body: Node, behind: bool, negated: bool) -> None:
        self.body, self.children, self.behind, self.negated = body, (body,), behind, negated


class Backreference(Node):
    def __init__(self, number: int) -> None:
        self.number, self.longest = number, math.inf
        self.first = self.last = self.chars = charsets.ANY


class Anchor(Node):
    """``last line end`` is a plain ``$``: the end, or just before a final newline."""

    def __init__(
        self, place: Literal["start", "end", "line start", "line end", "last line end"]
    ) -> None:
        self.place = place


class Boundary(Node):
    """``\\b`` or ``\\B``, given the characters that words are made of."""

    def __init__(self, word: int, negated: bool) -> None:
        self.word, self.negated = word, negated


class Neighbours(NamedTuple):
    """The characters that a match may hold just before and just after a node."""

    before: int
    after: int


def neighbours(tree: Node) -> dict[Node, Neighbours]:
    found = {}

    def visit(node: Node, before: int, after: int) -> None:
        found[node] = Neighbours(before, after)
        if isinstance(node, Sequence):
            afters = []
            for item in reversed(node.children):
                afters.append(after)
                after = item.first | after if item.nullable else item.first
            for item in node.children:
                visit(item, before, afters.pop())
                before = item.last | before if item.nullable else item.last
            return
        if isinstance(node, Look):
            before = after = OPEN
        elif isinstance(node, Repeat) and node.loops:
            before, after = before | node.last, after | node.first
        for child in node.children:
            visit(child, before, after)

    visit(tree, OPEN, OPEN)
    return found


def spine(node: Node) -> list[Node]:
    """The parts that every match passes once, in order, with groups opened up."""
    if isinstance(node, Sequence | Group):
        return [part for child in node.children for part in spine(child)]
    return [node]
