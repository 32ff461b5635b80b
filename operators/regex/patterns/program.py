"""What a variant is given to run, and the rules for what is safe to give it."""

from __future__ import annotations

from typing import NamedTuple

from ..text import charsets
from ..text.batch import encodable
from .boundaries import Risks
from .parsing import Template, parse_template
from .query import TESTS, Query
from .tree import (
    Anchor,
    Atomic,
    Backreference,
    Boundary,
    Chars,
    Choice,
    Group,
    Look,
    Node,
    Repeat,
    Sequence,
    Unsupported,
)

_BACKTRACKING_ONLY = {
    Look: "look-ahead or look-behind",
    Backreference: "backreferences",
    Atomic: "atomic groups or possessive repeats",
}


class Program(NamedTuple):
    """A query as one kind of variant should run it.

    Attributes
    ----------
    output
        The groups that ``findall`` or ``extract`` returns, or the template of ``replace``.
    risks
        Set where the variant's assertions are right on most rows only.
    exact
        False if the variant can tell only which rows match, and ``re`` must do the rest.
    """

    query: Query
    tree: Node
    output: Template = ()
    risks: Risks | None = None
    exact: bool = True

    @property
    def captures(self) -> bool:
        used = any(isinstance(part, int) and part for part in self.output)
        return used or self.tree.has(Backreference)


def anchored(query: Query, tree: Node) -> Node:
    """The tree to search for, so that ``match`` and ``fullmatch`` become ``contains``."""
    if query.operation == "match":
        return Sequence(Anchor("start"), tree)
    if query.operation == "fullmatch":
        return Sequence(Anchor("start"), tree, Anchor("end"))
    return tree


def for_backtracking(query: Query, tree: Node) -> Program:
    program = _program(query, tree)
    if tree.has(Backreference, Atomic) and _loops_on_nothing(tree):
        raise Unsupported("variants differ on a repeat of something that may be empty")
    unsteady = _unsteady_groups(tree)
    if any(isinstance(node, Backreference) and node.number in unsteady for node in tree.walk()):
        raise Unsupported("variants differ on the group that a backreference refers to")
    return program


def for_linear_time(query: Query, tree: Node) -> Program:
    for node in tree.walk():
        if type(node) in _BACKTRACKING_ONLY:
            raise Unsupported(f"it has no {_BACKTRACKING_ONLY[type(node)]}")
        if isinstance(node, Boundary) and node.negated:
            raise Unsupported(r"its \B differs from Python's")
    every_match = query.operation in ("count", "findall", "replace")
    if every_match and tree.nullable:
        raise Unsupported("the pattern may match an empty string, which it steps over differently")
    program = _consuming_final_newline(_program(query, tree), every_match)
    return program._replace(risks=Risks(program.tree, every_match))


def _program(query: Query, tree: Node) -> Program:
    groups = tuple(range(1, query.compiled.groups + 1))
    output: Template = ()
    if query.operation in ("findall", "extract"):
        output = groups or (0,)
    elif query.operation == "replace":
        output = parse_template(query.compiled, query.replacement)
    exact = query.operation in TESTS or (
        not _loops_on_nothing(tree)
        and _unsteady_groups(tree).isdisjoint(output)
        and encodable(query.replacement)
    )
    return Program(query, tree, output, exact=exact)


def _loops_on_nothing(tree: Node) -> bool:
    """Variants agree on whether such a pattern matches, but not on what it matches."""
    return any(isinstance(n, Repeat) and n.loops and n.body.nullable for n in tree.walk())


def _unsteady_groups(node: Node, looping: bool = False) -> set[int]:
    """Groups whose value depends on when a variant forgets a capture that it backtracked over."""
    optional = isinstance(node, Choice) or (isinstance(node, Repeat) and node.least == 0)
    lazy = isinstance(node, Repeat) and node.lazy
    if isinstance(node, Look | Atomic) or lazy or (looping and optional):
        return {inner.number for inner in node.walk() if isinstance(inner, Group)}
    looping |= isinstance(node, Repeat) and node.loops
    return set().union(*(_unsteady_groups(child, looping) for child in node.children))


def _consuming_final_newline(program: Program, every_match: bool) -> Program:
    """Turn a closing ``$`` into ``\\n?\\Z``, so that lines with their newline need no help."""
    query, tree, output = program.query, program.tree, program.output
    last = tree.children[-1] if tree.children else None
    if not (isinstance(last, Anchor) and last.place == "last line end"):
        return program
    if every_match and tree.first & charsets.NEWLINE:
        return program  # The newline could start a match of its own.
    body: Node = Sequence(*tree.children[:-1])
    newline: Node = Repeat(Chars(charsets.NEWLINE), 0, 1)
    if 0 in output:
        if query.compiled.groups:
            return program
        body, output = Group(body, 1), tuple(1 if part == 0 else part for part in output)
    if query.operation == "replace":
        number = 1 + sum(isinstance(node, Group) for node in body.walk())
        newline, output = Group(newline, number), (*output, number)
    return program._replace(tree=Sequence(body, newline, Anchor("end")), output=output)
