"""From Python's own parse of a pattern to a tree. The only module that uses ``re``'s internals."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from ..text import charsets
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

_parser = import_module("re._parser" if sys.version_info >= (3, 11) else "sre_parse")
_compiler = import_module("re._compiler" if sys.version_info >= (3, 11) else "sre_compile")

_CATEGORIES = {
    "CATEGORY_DIGIT": "d",
    "CATEGORY_NOT_DIGIT": "D",
    "CATEGORY_SPACE": "s",
    "CATEGORY_NOT_SPACE": "S",
    "CATEGORY_WORD": "w",
    "CATEGORY_NOT_WORD": "W",
}

#: A replacement: literal text and group numbers.
Template = tuple[str | int, ...]


def parse(pattern: re.Pattern[str]) -> Node:
    """The tree of a pattern. Raises `Unsupported` for anything that is not listed here."""
    parsed = _parser.parse(pattern.pattern, pattern.flags)
    return _sequence(parsed, parsed.state.flags)


def parse_template(pattern: re.Pattern[str], replacement: str) -> Template:
    """Have ``re`` expand a replacement for a match in which each group is a unique character."""
    unused = (char for char in map(chr, range(0xF0000, 0x110000)) if char not in replacement)
    numbers = {next(unused): number for number in range(pattern.groups + 1)}
    names = {number: f"?P<{name}>" for name, number in pattern.groupindex.items()}
    groups = "".join(f"({names.get(number, '')}.)" for number in range(1, len(numbers)))
    match = re.match(f".(?={groups})", "".join(numbers))
    assert match
    parts = re.split(f"([{''.join(numbers)}])", match.expand(replacement))
    return tuple(numbers.get(part, part) for part in parts if part)


def _sequence(items: Iterable[tuple[int, object]], flags: int) -> Node:
    return Sequence(*(_node(code, value, flags) for code, value in items))


def _node(code: int, value: Any, flags: int) -> Node:
    match str(code):
        case "LITERAL" | "NOT_LITERAL" | "IN":
            return Chars(_class(code, value, flags) & charsets.ANY)
        case "ANY":
            return Chars(charsets.ANY if flags & re.DOTALL else charsets.ANY ^ charsets.NEWLINE)
        case "BRANCH":
            return Choice(*(_sequence(branch, flags) for branch in value[1]))
        case "SUBPATTERN":
            number, added, removed, items = value
            if added & ~flags & (re.ASCII | re.UNICODE):
                # re's search skips ahead under the outer flag, so it misses some matches.
                raise Unsupported("a group switches between ASCII and Unicode")
            body = _sequence(items, (flags | added) & ~removed)
            return Group(body, number) if number else body
        case "MAX_REPEAT" | "MIN_REPEAT" | "POSSESSIVE_REPEAT" as kind:
            least, most, items = value
            most = None if most == _parser.MAXREPEAT else most
            body = _sequence(items, flags)
            if most == 0 and body.has(Group):
                raise Unsupported("a group is repeated zero times")  # Rust would drop the group.
            body = body.children[0] if len(body.children) == 1 else body
            repeat = Repeat(body, least, most, lazy=kind == "MIN_REPEAT")
            if kind != "POSSESSIVE_REPEAT":
                return repeat
            if not isinstance(body, Chars):
                # re does not backtrack between the repetitions, as other variants do.
                raise Unsupported("a possessive repeat of more than one character")
            return Atomic(repeat)
        case "ATOMIC_GROUP":
            return Atomic(_sequence(value, flags))
        case "ASSERT" | "ASSERT_NOT" as kind:
            return Look(_sequence(value[1], flags), value[0] < 0, kind == "ASSERT_NOT")
        case "GROUPREF":
            if flags & re.IGNORECASE:
                raise Unsupported("a backreference that ignores case")
            return Backreference(value)
        case "AT":
            return _position(str(value), flags)
        case "GROUPREF_EXISTS":
            raise Unsupported("a conditional group")
    raise Unsupported(f"the construct {code} is not translated")


def _position(kind: str, flags: int) -> Node:
    match kind:
        case "AT_BEGINNING":
            return Anchor("line start" if flags & re.MULTILINE else "start")
        case "AT_END":
            return Anchor("line end" if flags & re.MULTILINE else "last line end")
        case "AT_BEGINNING_STRING":
            return Anchor("start")
        case "AT_END_STRING":
            return Anchor("end")
        case "AT_BOUNDARY" | "AT_NON_BOUNDARY":
            word = charsets.category("w", bool(flags & re.ASCII))
            return Boundary(word, negated=kind == "AT_NON_BOUNDARY")
    raise Unsupported(f"the construct {kind} is not translated")


def _class(code: int, value: Any, flags: int) -> int:
    chars, negated = 0, str(code) == "NOT_LITERAL"
    for kind, member in value if str(code) == "IN" else [("LITERAL", value)]:
        match str(kind):
            case "NEGATE":
                negated = True
            case "LITERAL":
                chars |= 1 << member
            case "RANGE":
                chars |= charsets.span(*member)
            case "CATEGORY" if str(member) in _CATEGORIES:
                chars |= charsets.category(_CATEGORIES[str(member)], bool(flags & re.ASCII))
            case _:
                raise Unsupported(f"the construct {kind} is not translated")
    if negated:
        chars = charsets.ANY & ~chars
    if flags & re.IGNORECASE:
        alone = _parser.SubPattern(_parser.State(), [(code, value)])
        chars = charsets.ignoring_case(chars, _compiler.compile(alone, flags))
    return chars
