"""Rust's regex, through polars, which views Arrow text in place and caches compiled patterns."""

from __future__ import annotations

from functools import reduce
from operator import and_
from typing import TYPE_CHECKING

import pyarrow as pa

from ..patterns.parsing import Template
from ..patterns.program import Program
from ..patterns.query import TESTS, Answer
from ..patterns.tree import Choice, Node, Unsupported
from ..patterns.writing import Writer
from ..text.batch import Rows
from .base import Variant, as_groups

if TYPE_CHECKING:
    from polars import Series
    from polars.series.string import StringNameSpace


class _RustWriter(Writer):
    ascii_boundary = r"(?-u:\b)"

    def write(self, node: Node) -> str:
        if isinstance(node, Choice) and reduce(and_, (branch.first for branch in node.children)):
            # Rust factors out a start that all branches share, even where that changes which
            # one wins, as in a+ab|a+c?. A branch that shares nothing prevents it.
            return f"(?:{'|'.join(map(self.write, node.children))}|{self.nothing})"
        return super().write(node)


class Polars(Variant):
    module = "polars"
    import_seconds = 0.5
    linear = True
    nanoseconds = (40, 3.0, 0.7)
    skims = (*TESTS, "count", "extract", "findall")
    writer = _RustWriter

    def __init__(self, program: Program, loose: bool = False) -> None:
        import polars

        super().__init__(program, loose)
        self.failures = (polars.exceptions.ComputeError, polars.exceptions.PanicException)
        self._series = polars.from_arrow
        self._source = self.source()
        sample = polars.Series(["zabb"]).str
        sample.contains(self._source)
        # Older releases search back from a closing literal and may settle on too late a start.
        if program.query.operation not in TESTS and sample.count_matches(".bb|b")[0] != 1:
            raise Unsupported(f"polars {polars.__version__} can misplace matches; upgrade it")

    @classmethod
    def accepts(cls, program: Program) -> bool:
        return program.query.limit <= 1

    def contains(self, rows: Rows) -> Answer:
        return _arrow(self._text(rows).contains(self._source))

    def count(self, rows: Rows) -> Answer:
        return _arrow(self._text(rows).count_matches(self._source))

    def findall(self, rows: Rows) -> Answer:
        if self.program.output != (0,):
            return super().findall(rows)
        return _arrow(self._text(rows).extract_all(self._source))

    def extract(self, rows: Rows) -> Answer:
        return as_groups(_arrow(self._text(rows).extract_groups(self._source)).flatten())

    def replace(self, rows: Rows, template: Template, limit: int = 0) -> Answer:
        value = "".join(
            f"${{{part}}}" if isinstance(part, int) else part.replace("$", "$$")
            for part in template
        )
        text = self._text(rows)
        return _arrow((text.replace if limit else text.replace_all)(self._source, value))

    def _text(self, rows: Rows) -> StringNameSpace:
        return self._series(rows.arrow).str


def _arrow(series: Series) -> pa.Array:
    array = series.to_arrow()
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
