"""The ``regex`` package, row by row on Python strings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

from ..patterns.program import Program
from ..patterns.query import TESTS, Answer
from ..patterns.writing import BacktrackingWriter
from ..text import charsets
from ..text.batch import Rows
from .base import Variant


class _RegexWriter(BacktrackingWriter):
    anchors: ClassVar[Mapping[str, str]] = {
        **BacktrackingWriter.anchors,
        "end": r"\Z",
        "last line end": r"(?=\n?\Z)",
    }

    def character_class(self, chars: int) -> str:
        wide = chars & ~charsets.ASCII
        if (wide ^ wide << 1).bit_count() < 12:
            return super().character_class(chars)
        # It tests ranges one by one, so ASCII text must not have to pass them all.
        narrow = self.members(chars & charsets.ASCII)
        return rf"[{narrow}[[^\x00-\x7f]&&[{self.members(wide)}]]]"


class Regex(Variant):
    module = "regex"
    import_seconds = 0.1
    linear = False
    nanoseconds = (600, 50, 5.0)
    writer = _RegexWriter
    failures = (MemoryError,)

    def __init__(self, program: Program, loose: bool = False) -> None:
        import regex

        super().__init__(program, loose)
        self._compiled = regex.compile(self.source(), regex.VERSION1)
        # Its own syntax for replacements has more escapes than Python's.
        template = "".join(
            f"\\g<{part}>" if isinstance(part, int) else part.replace("\\", "\\\\")
            for part in program.output
        )
        query = program.query
        operation = "contains" if query.operation in TESTS else query.operation
        self._query = query._replace(operation=operation, replacement=template)

    def run(self, rows: Rows) -> Answer:
        if self._query.operation == "findall" and self.program.output == (1,):
            # In some releases, findall puts a lone repeated group in a tuple.
            return [[m[1] or "" for m in self._compiled.finditer(row)] for row in rows.strings()]
        return self._query.by_row(self._compiled, rows.strings())
