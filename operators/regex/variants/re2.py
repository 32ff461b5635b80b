"""RE2, through pyarrow's kernels. They read Arrow buffers in place and release the GIL."""

from __future__ import annotations

from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

from ..patterns.parsing import Template
from ..patterns.program import Program
from ..patterns.query import TESTS, Answer
from ..patterns.tree import (
    OPEN,
    Anchor,
    Boundary,
    Chars,
    Group,
    Node,
    Repeat,
    Sequence,
    Unsupported,
    neighbours,
)
from ..patterns.writing import Writer
from ..text import charsets
from ..text.batch import Rows
from .base import Variant, as_groups

_MOST_REPEATS = 1000
_MOST_GROUPS_IN_TEMPLATE = 9
#: Compiling a range beyond ASCII takes as long as finding which characters so many bytes hold.
_RANGE_BYTES = 2**14
#: So few compile faster than the pattern is written anew.
_FEW_RANGES = 32


class RE2(Variant):
    module = "pyarrow"
    import_seconds = 0.0
    linear = True
    nanoseconds = (80, 5.0, 1.5)
    skims = (*TESTS, "count", "extract")
    writer = Writer
    failures = (pa.ArrowInvalid,)

    def __init__(self, program: Program, loose: bool = False) -> None:
        super().__init__(program, loose)
        classes = [node.chars for node in program.tree.walk() if isinstance(node, Chars)]
        self._ranges = sum((c ^ c << 1).bit_count() // 2 for c in classes if c > charsets.ASCII)
        self._source_for = lru_cache(maxsize=4)(self.source)
        pc.match_substring_regex(pa.array([""]), self._source_for(charsets.ASCII))
        self._looks_back = _looks_back(program)
        self._never_empty = {
            node.number
            for node in program.tree.walk()
            if isinstance(node, Group) and not node.nullable
        }

    @classmethod
    def accepts(cls, program: Program) -> bool:
        query, tree = program.query, program.tree
        if _repeats(tree) > _MOST_REPEATS:
            raise Unsupported(f"it allows at most {_MOST_REPEATS} repeats")
        if query.operation == "extract":
            # A group that took no part comes back as an empty string.
            empty = {node for node in tree.walk() if isinstance(node, Group) and node.nullable}
            return empty <= _certain(tree)
        if query.limit and tree.has(Anchor, Boundary):
            return False  # With a limit, the kernel matches each piece again out of its context.
        groups = [part for part in program.output if isinstance(part, int)]
        return max(groups, default=0) <= _MOST_GROUPS_IN_TEMPLATE

    def contains(self, rows: Rows) -> Answer:
        return pc.match_substring_regex(rows.arrow, self._pattern(rows))

    def count(self, rows: Rows) -> Answer:
        if not self._looks_back:
            return pc.count_substring_regex(rows.arrow, self._pattern(rows))
        # The counting kernel takes the end of each match for the start of the text.
        longer = self.replace(rows, (0, "+"))
        return pc.subtract(pc.binary_length(longer), pc.binary_length(rows.arrow))

    def extract(self, rows: Rows) -> Answer:
        columns = pc.extract_regex(rows.arrow, self._pattern(rows)).flatten()
        for number in self._never_empty:
            column = columns[number - 1]
            absent = pc.equal(pc.binary_length(column), 0)
            if absent.true_count:
                columns[number - 1] = pc.if_else(absent, None, column)
        return as_groups(columns)

    def replace(self, rows: Rows, template: Template, limit: int = 0) -> Answer:
        rewrite = "".join(
            f"\\{part}" if isinstance(part, int) else part.replace("\\", "\\\\")
            for part in template
        )
        return pc.replace_substring_regex(
            rows.arrow, self._pattern(rows), rewrite, max_replacements=limit or None
        )

    def _pattern(self, rows: Rows) -> str:
        # A kernel compiles its pattern on every call, so large classes are cut down to the batch.
        large = self._ranges > _FEW_RANGES and self._ranges * _RANGE_BYTES > rows.length
        return self._source_for(rows.alphabet() if large else charsets.ANY)


def _looks_back(program: Program) -> bool:
    """Whether a match may depend on the text before it."""
    redundant = program.risks.redundant if program.risks else ()
    return any(
        isinstance(node, Anchor | Boundary) and node not in redundant and around.before & OPEN
        for node, around in neighbours(program.tree).items()
    )


def _repeats(node: Node) -> int:
    inner = max(map(_repeats, node.children), default=1)
    return inner * max(node.most or node.least, 1) if isinstance(node, Repeat) else inner


def _certain(node: Node) -> set[Node]:
    """The nodes that take part in every match."""
    passed = isinstance(node, Sequence | Group) or (isinstance(node, Repeat) and node.least > 0)
    return {node}.union(*map(_certain, node.children if passed else ()))
