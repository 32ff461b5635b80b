"""Write a tree afresh for a variant, leaving nothing to the variant's idea of classes or flags."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import ClassVar

from ..text import charsets
from .tree import (
    OPEN,
    Anchor,
    Atomic,
    Backreference,
    Boundary,
    Chars,
    Choice,
    Group,
    Look,
    Neighbours,
    Node,
    Repeat,
    Sequence,
    neighbours,
)


class Writer:
    """RE2's syntax, which Rust's is close to. Its ``\\b`` and ``$`` are right on most rows only.

    Parameters
    ----------
    groups
        Whether groups capture.
    omitted
        Assertions to leave out.
    loose
        Write a pattern that matches at least wherever the exact one does.
    alphabet
        Characters outside this set are left out of the classes.
    """

    anchors: ClassVar[Mapping[str, str]] = {
        "start": r"\A",
        "end": r"\z",
        "line start": "(?m:^)",
        "line end": "(?m:$)",
        "last line end": r"\z",
    }
    ascii_boundary = r"\b"
    nothing = r"[^\x{0}-\x{10ffff}]"

    def __init__(
        self,
        tree: Node,
        *,
        groups: bool = False,
        omitted: Collection[Node] = (),
        loose: bool = False,
        alphabet: int = charsets.ANY,
    ) -> None:
        self.tree, self.groups, self.omitted = tree, groups, omitted
        self.loose, self.alphabet = loose, alphabet
        self._classes: dict[int, str] = {}

    def source(self) -> str:
        # The group keeps polars from taking a plain word, and then its replacement, literally.
        return f"(?:{self.write(self.tree)})"

    def write(self, node: Node) -> str:
        if node in self.omitted:
            return ""
        match node:
            case Chars():
                return self.one_of(node.chars)
            case Sequence():
                return "".join(map(self.write, node.children))
            case Choice():
                return f"(?:{'|'.join(map(self.write, node.children))})"
            case Group():
                opening = f"?P<g{node.number}>" if self.groups else "?:"
                return f"({opening}{self.write(node.body)})"
            case Repeat():
                body = self.write(node.body)
                body = body if isinstance(node.body, Chars | Group) else f"(?:{body})"
                most = "" if node.most is None else node.most
                return f"{body}{{{node.least},{most}}}{'?' * node.lazy}"
            case Anchor():
                loosened = self.loose and node.place == "last line end"
                return self.anchors["line end" if loosened else node.place]
            case Boundary():
                return self.boundary(node)
        raise TypeError(f"{type(self).__name__} has no syntax for {type(node).__name__}")

    def boundary(self, node: Boundary) -> str:
        return "" if self.loose else self.ascii_boundary

    def one_of(self, chars: int) -> str:
        if chars not in self._classes:
            self._classes[chars] = self.character_class(chars & self.alphabet)
        return self._classes[chars]

    def character_class(self, chars: int) -> str:
        if not chars:
            return self.nothing
        if chars.bit_count() == 1:
            return self.character(chars.bit_length() - 1)
        if chars == charsets.ANY:
            return "(?s:.)"
        if chars.bit_length() == charsets.CODE_POINTS and self.alphabet == charsets.ANY:
            return f"[^{self.members(charsets.ANY ^ chars)}]"
        return f"[{self.members(chars)}]"

    def members(self, chars: int) -> str:
        return "".join(
            self.character(first) + (f"-{self.character(last)}" if last > first else "")
            for first, last in charsets.ranges(chars)
        )

    def character(self, code: int) -> str:
        return chr(code) if code > 127 or chr(code).isalnum() else f"\\x{code:02x}"


class BacktrackingWriter(Writer):
    """PCRE2's syntax. Look-arounds make every assertion exact on every row."""

    anchors: ClassVar[Mapping[str, str]] = {
        "start": r"\A",
        "end": r"\z",
        "line start": r"(?<![^\n])",
        "line end": r"(?![^\n])",
        "last line end": r"(?=\n?\z)",
    }
    nothing = "(?:(?!))"
    _neighbours: Mapping[Node, Neighbours] = {}

    def write(self, node: Node) -> str:
        match node:
            case Look():
                opening = "<" * node.behind + ("!" if node.negated else "=")
                return f"(?{opening}{self.write(node.body)})"
            case Atomic():
                return f"(?>{self.write(node.body)})"
            case Backreference():
                return f"(?P=g{node.number})"
        return super().write(node)

    def boundary(self, node: Boundary) -> str:
        word = self.one_of(node.word)
        if node.negated:
            # Before Python 3.14, \B does not match in an empty string.
            somewhere = "" if re.match(r"\B", "") else f"(?!\\A{self.anchors['end']})"
            return f"(?:(?<={word})(?={word})|(?<!{word})(?!{word}){somewhere})"
        self._neighbours = self._neighbours or neighbours(self.tree)
        around, other = self._neighbours[node], OPEN | charsets.ANY ^ node.word
        if not around.after & other:
            return f"(?<!{word})"
        if not around.before & other:
            return f"(?!{word})"
        return f"(?:(?<={word})(?!{word})|(?<!{word})(?={word}))"
