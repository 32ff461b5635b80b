"""What every variant provides, and what they share."""

from __future__ import annotations

from collections.abc import Collection
from typing import ClassVar

import numpy as np
import pyarrow as pa

from ...loop.operator import Declined
from ..patterns.parsing import Template
from ..patterns.program import Program
from ..patterns.query import TESTS, Answer
from ..patterns.writing import Writer
from ..text import charsets
from ..text.batch import Rows
from ..text.utf8 import buffers, pieces, positions


class Variant:
    """A library, ready to run one program. Threads share an instance.

    Making an instance imports the library and compiles the pattern; the class methods do neither.
    """

    #: The module that has to be installed, and rough seconds to import it and compile.
    module: ClassVar[str]
    import_seconds: ClassVar[float]
    #: Whether the time is linear in the length of the text, whatever the pattern.
    linear: ClassVar[bool]
    #: Rough nanoseconds for a row, for a byte, and for a byte where a literal lets it skip ahead.
    nanoseconds: ClassVar[tuple[float, float, float]]
    #: The operations in which that skipping beats the `Prefilter` on long rows.
    skims: ClassVar[Collection[str]] = ()
    writer: ClassVar[type[Writer]]
    #: What the library raises when it gives up on some text.
    failures: tuple[type[Exception], ...] = ()

    def __init__(self, program: Program, loose: bool = False) -> None:
        self.program, self.loose = program, loose

    @classmethod
    def accepts(cls, program: Program) -> bool:
        """Whether it can do the whole operation. Raises `Unsupported` if it cannot even search."""
        return True

    def source(self, alphabet: int = charsets.ANY) -> str:
        program = self.program
        return self.writer(
            program.tree,
            groups=program.captures,
            omitted=program.risks.redundant if program.risks else (),
            loose=self.loose,
            alphabet=alphabet,
        ).source()

    def run(self, rows: Rows) -> Answer:
        query = self.program.query
        if query.operation == "replace":
            return self.replace(rows, self.program.output, query.limit)
        return getattr(self, "contains" if query.operation in TESTS else query.operation)(rows)

    def contains(self, rows: Rows) -> Answer:
        raise NotImplementedError

    def count(self, rows: Rows) -> Answer:
        raise NotImplementedError

    def extract(self, rows: Rows) -> Answer:
        raise NotImplementedError

    def replace(self, rows: Rows, template: Template, limit: int = 0) -> Answer:
        raise NotImplementedError

    def findall(self, rows: Rows) -> Answer:
        """Have ``replace`` put a mark around each group, then cut the text at the marks.

        No variant returns all groups of all matches in bulk, but each replaces in bulk.
        """
        groups, mark = self.program.output, _unused_byte(rows)
        template = (chr(mark), *(part for group in groups for part in (group, chr(mark))))
        marked = self.replace(rows, template)
        offsets, data = buffers(marked)
        marks = positions(marked, (mark, mark))
        step = len(groups) + 1
        columns = [pieces(data, marks[n::step] + 1, marks[n + 1 :: step]) for n in range(step - 1)]
        values = columns[0] if len(groups) == 1 else as_groups(columns)
        return pa.LargeListArray.from_arrays(marks.searchsorted(offsets) // step, values)


def as_groups(columns: list[pa.Array]) -> pa.StructArray:
    return pa.StructArray.from_arrays(columns, [f"g{n + 1}" for n in range(len(columns))])


def _unused_byte(rows: Rows) -> int:
    offsets, data = buffers(rows.arrow)
    text = data[offsets[0] : offsets[-1]]
    if text.min(initial=255) > 1:
        return 1
    unused = np.flatnonzero(np.bincount(text, minlength=128)[:128] == 0)
    if not unused.size:
        raise Declined("the text holds every ASCII character, so none is left to mark matches")
    return int(unused[0])
