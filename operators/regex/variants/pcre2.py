"""PCRE2 with its JIT compiler, row by row on UTF-8 bytes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ..patterns.parsing import Template
from ..patterns.program import Program
from ..patterns.query import Answer
from ..patterns.tree import Boundary
from ..patterns.writing import BacktrackingWriter
from ..text import charsets
from ..text.batch import Rows
from .base import Variant, as_groups

if TYPE_CHECKING:
    import pcre2


class PCRE2(Variant):
    module = "pcre2"
    import_seconds = 0.025
    linear = False
    nanoseconds = (2000, 8.0, 4.0)
    writer = BacktrackingWriter

    def __init__(self, program: Program, loose: bool = False) -> None:
        import pcre2

        super().__init__(program, loose)
        self.failures = (pcre2.LibraryError,)
        self._unicode = pcre2.compile(self.source().encode(), pcre2.UNICODE | pcre2.ASCII)
        # Matching bytes is faster, and the same on a row with no wide character that could match.
        self._bytes = pcre2.compile(self.source(charsets.ASCII).encode())
        tree = program.tree
        classes = (node.word if isinstance(node, Boundary) else node.chars for node in tree.walk())
        self._matched = charsets.ANY if tree.nullable else reduce(or_, classes)

    @classmethod
    def accepts(cls, program: Program) -> bool:
        return not program.query.limit  # With a limit, the binding cuts the text short.

    def contains(self, rows: Rows) -> Answer:
        return pa.array([code.search(row) is not None for code, row in self._pairs(rows)])

    def count(self, rows: Rows) -> Answer:
        # Substituting runs the loop over the matches in C.
        return pa.array([code.subn(b"", row)[1] for code, row in self._pairs(rows)])

    def extract(self, rows: Rows) -> Answer:
        matches = [code.search(row) for code, row in self._pairs(rows)]
        return as_groups(
            [_text([match and match[n] for match in matches]) for n in self.program.output]
        )

    def replace(self, rows: Rows, template: Template, limit: int = 0) -> Answer:
        value = "".join(
            f"${{{part}}}"
            if isinstance(part, int)
            else part.replace("\\", "\\\\").replace("$", "$$")
            for part in template
        ).encode()
        return _text([code.subn(value, row)[0] for code, row in self._pairs(rows)])

    def _pairs(self, rows: Rows) -> Iterator[tuple[pcre2.Pattern, bytes]]:
        """Each row, with the compiled pattern for it."""
        codes = np.full(len(rows), self._bytes, object)
        codes[rows.containing(rows.wide_among(self._matched))] = self._unicode
        data = rows.arrow.view(pa.large_binary()).to_numpy(zero_copy_only=False)
        return zip(codes, data, strict=True)


def _text(values: list[bytes | None]) -> pa.Array:
    return pa.array(values, pa.large_binary()).view(pa.large_string())
