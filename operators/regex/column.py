"""The task on one partition: from a pandas column to tuned batches, and back."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from ..arrays import recycling
from ..frames.types import ColumnDType
from ..loop.call import TunedCall
from ..loop.job import Job
from .operator import Search
from .patterns.query import TESTS, Answer, Query, as_objects
from .text.batch import Rows

#: Which rows hold a string. None if all do.
Present = NDArray[np.bool_] | None

#: A partition makes this many rounds, as long as their bytes stay between these bounds.
_BATCHES, _SMALLEST_BATCH, _LARGEST_BATCH = 4, 2**15, 2**23
#: A round has a millisecond or two of fixed costs, so a partition of more bytes makes half as many.
_LARGE = 2**22
#: Partitions are split no further than it takes for a job to have so many rounds.
_ENOUGH_ROUNDS = 32


def text_dtype(dtype: ColumnDType) -> ColumnDType:
    """The dtype of the text in a column, which its text results also have."""
    if isinstance(dtype, pd.CategoricalDtype):
        dtype = dtype.categories.dtype
    if isinstance(dtype, pd.ArrowDtype):
        if dtype.pyarrow_dtype in (pa.string(), pa.large_string()):
            return dtype
    elif isinstance(dtype, pd.StringDtype) or dtype == np.dtype(object):
        return dtype
    raise TypeError(f"expected a column of strings, not of {dtype}")


def in_arrow(dtype: ColumnDType) -> bool:
    return str(getattr(dtype, "storage", "")).startswith("pyarrow")


@dataclass(frozen=True)
class ColumnTask:
    """Answers a query for a partition, with the dtype that it gives for an empty one.

    Attributes
    ----------
    dtype
        The `text_dtype` of the column.
    na
        For a test, the answer on a missing value.
    expand
        For ``extract``, whether a single group still gives a frame.
    lists
        For ``findall``, "python" to give Python lists for an Arrow column too.
    function
        A replacement that is called for each match. The query then only finds the rows.
    """

    query: Query
    dtype: ColumnDType
    tuner: str
    variant: str | None
    partitions: int | None
    na: bool | None = None
    expand: bool = True
    lists: str = "arrow"
    function: Callable[[re.Match[str]], str] | None = None
    limit: int = 0
    job: Job = field(default_factory=Job, compare=False)

    @property
    def __name__(self) -> str:
        return f"regex-{'replace' if self.function else self.query.operation}"

    def __call__(self, column: pd.Series) -> pd.Series | pd.DataFrame:
        chunks, present = self._strings(column)
        size = sum(chunk.size for chunk in chunks)
        count = min(_BATCHES / (2 if size > _LARGE else 1), _ENOUGH_ROUNDS / (self.partitions or 1))
        batch = min(max(size / count, _SMALLEST_BATCH), _LARGEST_BATCH)
        batches = [rows for c in chunks for rows in c.batches(max(round(c.size / batch), 1))]
        if size > _LARGE:
            recycling.keep_room()
        call = self.tuned(len(batches)) if batches else None
        answers = [self._finished(call(self.query, rows), rows) for rows in batches if call]
        return _in_class_of(column, self._result(answers, present, column))

    def tuned(self, batches: int) -> TunedCall:
        return TunedCall(
            Search(self.variant),
            name=self.tuner,
            variant=self.variant,
            job=self.job,
            rounds=self.partitions and self.partitions * batches,
            title=f"regex.{self.query.operation}: {self.query.pattern[:100]}",
        )

    def _strings(self, column: pd.Series) -> tuple[list[Rows], Present]:
        """The rows that hold a string, and which those are unless it is all of them."""
        if not len(column):
            return [], None
        if in_arrow(self.dtype):
            if not in_arrow(column.dtype):
                column = column.astype(object).astype(self.dtype)
            text = column.array.__arrow_array__().cast(pa.large_string())
            present = text.is_valid().to_numpy() if text.null_count else None
            text = text if present is None else text.drop_null()
            if text.num_chunks > max(text.nbytes // 2**20, _BATCHES):
                text = text.combine_chunks()
                text = text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
            return [Rows(chunk) for chunk in text.chunks if len(chunk)], present
        values, present = column.to_numpy(object), None
        if pd.api.types.infer_dtype(values, skipna=False) != "string":
            # As in pandas, any other object counts as missing.
            present = np.fromiter((isinstance(value, str) for value in values), bool, len(values))
            values = values[present]
        return [Rows(values)] if len(values) else [], present

    def _finished(self, answer: Answer, rows: Rows) -> Answer:
        """Call a replacement function. Outside the round, it sees each match exactly once."""
        if self.function is None:
            return answer
        pattern, strings = self.query.compiled, rows.strings().tolist()
        for row in np.flatnonzero(cast(pa.Array, answer).to_numpy(zero_copy_only=False)).tolist():
            strings[row] = pattern.sub(self.function, strings[row], count=self.limit)
        return pa.array(strings, pa.large_string()) if rows.in_arrow else strings

    def _result(
        self, answers: list[Answer], present: Present, column: pd.Series
    ) -> pd.Series | pd.DataFrame:
        operation = "replace" if self.function else self.query.operation
        name = column.name
        if operation in TESTS or operation == "count":
            values = self._numbers(answers, present)
        elif operation == "extract":
            names = {number: label for label, number in self.query.outline.groupindex.items()}
            groups = {
                names.get(n + 1, n): self._text([_group(answer, n) for answer in answers], present)
                for n in range(self.query.outline.groups)
            }
            if self.expand or len(groups) > 1:
                columns = {
                    key: pd.Series(v, dtype=v.dtype, copy=False) for key, v in groups.items()
                }
                return pd.DataFrame(columns, copy=False).set_axis(column.index)
            [values], name = groups.values(), names.get(1, name)
        elif operation == "replace":
            values = self._text(answers, present)
        elif in_arrow(self.dtype) and not self.query.gives_tuples and self.lists == "arrow":
            values = pd.arrays.ArrowExtensionArray(_arrow(answers, present, self.query.arrow_type))
        else:
            values = _objects([as_objects(answer) for answer in answers], present)
        return pd.Series(values, index=column.index, name=name, dtype=values.dtype, copy=False)

    def _numbers(
        self, answers: list[pa.Array], present: Present
    ) -> NDArray[np.generic] | ExtensionArray:
        counting = self.query.operation == "count"
        parts = [answer.to_numpy(zero_copy_only=False) for answer in answers]
        values = np.concatenate([np.empty(0, np.int64 if counting else bool), *parts])
        if present is not None:
            found, values = values, np.full(len(present), bool(self.na), values.dtype)
            values[present] = found
        if self.na is not None:
            return values
        missing = np.zeros(len(values), bool) if present is None else ~present
        return (pd.arrays.IntegerArray if counting else pd.arrays.BooleanArray)(values, missing)

    def _text(
        self, answers: list[Answer], present: Present
    ) -> NDArray[np.generic] | ExtensionArray:
        if in_arrow(self.dtype):
            return cast(ExtensionDtype, self.dtype).__from_arrow__(
                _arrow(answers, present, pa.large_string())
            )
        values = _objects(answers, present)
        return pd.array(values, self.dtype) if isinstance(self.dtype, pd.StringDtype) else values


def _in_class_of(column: pd.Series, result: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """As under ``.str``, a subclass and its ``_metadata`` are handed on, and so are ``attrs``."""
    if type(column) is pd.Series and not column.attrs:
        return result
    make = column._constructor if result.ndim == 1 else column._constructor_expanddim  # noqa: SLF001
    made = make(result).__finalize__(column)
    if result.ndim == 1:
        made.name = result.name  # It is among the ``_metadata``.
    return made


def _group(answer: Answer, number: int) -> Answer:
    return [row[number] for row in answer] if isinstance(answer, list) else answer.field(number)


def _arrow(answers: list[Answer], present: Present, kind: pa.DataType) -> pa.ChunkedArray:
    """Chunk by chunk, since one array of lists cannot hold 2 GiB of text."""
    chunks = pa.chunked_array(answers, kind)
    if present is None:
        return chunks
    rows, parts, done = np.flatnonzero(present), [], 0
    for chunk in filter(len, chunks.chunks):
        stop, rows = rows[len(chunk) - 1] + 1, rows[len(chunk) :]
        some, done = present[done:stop], stop
        parts.append(chunk.take(pa.array(some.cumsum() - 1, mask=~some)))
    return pa.chunked_array([*parts, pa.nulls(len(present) - done, kind)], kind)


def _objects(answers: list[Answer], present: Present) -> NDArray[np.object_]:
    values = np.fromiter(chain.from_iterable(answers), object, sum(map(len, answers)))
    if present is None:
        return values
    spread = np.full(len(present), None, object)
    spread[present] = values
    return spread
