"""What is asked of each row, and the reference's answer to it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import numpy as np
import pyarrow as pa

from ..text.batch import Rows
from ..text.utf8 import Integers
from .words import WordList, word_list

Operation = Literal["contains", "match", "fullmatch", "count", "findall", "extract", "replace"]
#: One value for each row: an Arrow array, or a list of Python values.
Answer: TypeAlias = pa.Array | list[Any]
#: The operations that answer yes or no, with the method of a compiled pattern that does.
TESTS = {"contains": "search", "match": "match", "fullmatch": "fullmatch"}


class Query(NamedTuple):
    """An operation with its arguments. ``limit`` is the most replacements in a row; 0 is all."""

    operation: Operation
    pattern: str
    flags: int
    replacement: str = ""
    limit: int = 0

    @property
    def compiled(self) -> re.Pattern[str]:
        return re.compile(self.pattern, self.flags)

    @property
    def words(self) -> WordList | None:
        return word_list(self.pattern, self.flags)

    @property
    def outline(self) -> re.Pattern[str]:
        """A pattern with the same groups and flags, which may be far quicker to compile."""
        return self.words.outline if self.words else self.compiled

    @property
    def gives_tuples(self) -> bool:
        return self.operation == "findall" and self.outline.groups > 1

    @property
    def arrow_type(self) -> pa.DataType:
        groups = pa.struct([(f"g{n + 1}", pa.large_string()) for n in range(self.outline.groups)])
        return {
            "count": pa.int64(),
            "findall": pa.list_(groups if self.gives_tuples else pa.string()),
            "extract": groups,
            "replace": pa.large_string(),
        }.get(self.operation, pa.bool_())

    def by_row(self, pattern: re.Pattern[str], strings: Iterable[str]) -> Answer:
        """The answer of a compiled pattern of ``re``, or of a library with its interface."""
        match self.operation:
            case "count":
                return pa.array(np.fromiter(map(len, map(pattern.findall, strings)), np.int64))
            case "findall":
                return list(map(pattern.findall, strings))
            case "extract":
                none = (None,) * pattern.groups
                return [found.groups() if found else none for found in map(pattern.search, strings)]
            case "replace":
                sub = partial(pattern.sub, count=self.limit) if self.limit else pattern.sub
                return [sub(self.replacement, row) for row in strings]
        test = getattr(pattern, TESTS[self.operation])
        return pa.array(np.fromiter(map(bool, map(test, strings)), bool))

    def reference(self, rows: Rows) -> Answer:
        return self.stored(self.by_row(self.compiled, rows.strings()), rows)

    def unmatched(self, rows: Rows) -> Answer:
        """The answer if nothing matches."""
        if self.operation == "replace":
            return self.stored(rows.values if rows.in_arrow else list(rows.values), rows)
        if self.operation in TESTS or self.operation == "count":
            return pa.array(np.zeros(len(rows), self.arrow_type.to_pandas_dtype()))
        never = re.compile("(?!)" + "()" * self.outline.groups)
        one = pa.array(self.by_row(never, [""]), self.arrow_type)
        return self.stored(one.take(np.zeros(len(rows), np.int64)), rows)

    def stored(self, answer: Answer, rows: Rows) -> Answer:
        """An answer in its final form. Text stays in the kind of memory that it came in."""
        gives_text = self.operation in ("findall", "extract", "replace")
        if self.gives_tuples or (gives_text and not rows.in_arrow):
            return as_objects(answer)
        wanted = self.arrow_type
        if not isinstance(answer, pa.Array):
            return pa.array(answer, wanted)
        return answer if answer.type == wanted else answer.cast(wanted)


def patched(answer: Answer, rows: Integers, corrections: Answer) -> Answer:
    """An answer with some rows replaced."""
    if isinstance(answer, list):
        for row, value in zip(rows.tolist(), corrections, strict=True):
            answer[row] = value
        return answer
    if pa.types.is_boolean(answer.type) or pa.types.is_integer(answer.type):
        values = answer.to_numpy(zero_copy_only=False, writable=True)
        values[rows] = cast(pa.Array, corrections).to_numpy(zero_copy_only=False)
        return pa.array(values)
    order = np.arange(len(answer))
    order[rows] = len(answer) + np.arange(len(rows))
    return pa.concat_arrays([answer, corrections]).take(order)


def as_objects(answer: Answer) -> list[Any]:
    return answer if isinstance(answer, list) else _objects(answer)


def _objects(array: pa.Array) -> list[object]:
    """Like ``to_pylist``, but faster, and with tuples for groups as in ``re``."""
    if pa.types.is_struct(array.type):
        return list(zip(*map(_objects, array.flatten()), strict=True))
    if pa.types.is_list(array.type) or pa.types.is_large_list(array.type):
        values = _objects(array.values)
        return [values[start:stop] for start, stop in pairwise(array.offsets.to_numpy().tolist())]
    return list(array.to_numpy(zero_copy_only=False).tolist())
