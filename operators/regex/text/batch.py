"""A batch of strings, in whichever form a variant wants it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from . import charsets
from .utf8 import Bytes, Integers, buffers, code_points, positions

#: What a row costs beyond its text, in bytes.
ROW_BYTES = 32


class Rows:
    """Strings with none missing: an Arrow ``large_string`` array, or a NumPy array of objects.

    Other forms are made on first use. One thread owns a batch.
    """

    def __init__(
        self, values: pa.Array | NDArray[np.object_], offsets: Integers | None = None
    ) -> None:
        self.values: Any = values  # ``in_arrow`` tells which, but not to a type checker.
        self.in_arrow = isinstance(values, pa.Array)
        if offsets is None and self.in_arrow:
            offsets = buffers(values)[0]
        elif offsets is None:
            offsets = np.r_[0, np.fromiter(map(len, values), np.int64, len(values)).cumsum()]
        #: Where rows start and end, in bytes or for objects in characters. Need not start at 0.
        self.offsets: Integers = offsets
        self._arrow = values if self.in_arrow else None
        self._unencodable: list[int] = []
        self._wide: tuple[Integers, Integers] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> Rows:
        start, stop, _ = rows.indices(len(self))
        return Rows(self.values[start:stop], self.offsets[start : stop + 1])

    def take(self, rows: Integers) -> Rows:
        return Rows(self.values.take(rows))

    @property
    def length(self) -> int:
        return int(self.offsets[-1] - self.offsets[0])

    @property
    def size(self) -> int:
        return self.length + ROW_BYTES * len(self)

    def batches(self, count: int) -> Iterator[Rows]:
        """At most ``count`` runs of rows, of about equal length."""
        targets = np.linspace(self.offsets[0], self.offsets[-1], count + 1)[1:-1].astype(np.int64)
        cuts = sorted({0, *self.offsets.searchsorted(targets).tolist(), len(self)})
        return (self[start:stop] for start, stop in pairwise(cuts))

    def strings(self) -> NDArray[np.object_]:
        strings: NDArray[np.object_] = (
            self.values.to_numpy(zero_copy_only=False) if self.in_arrow else self.values
        )
        return strings

    @property
    def arrow(self) -> pa.Array:
        """The rows in Arrow memory. Those in `unencodable` are empty there."""
        if self._arrow is None:
            try:
                self._arrow = pa.array(self.values, pa.large_string())
            except UnicodeEncodeError:
                self._unencodable = [i for i, row in enumerate(self.values) if not encodable(row)]
                values = self.values.copy()
                values[self._unencodable] = ""
                self._arrow = pa.array(values, pa.large_string())
        return self._arrow

    @property
    def unencodable(self) -> Integers:
        """Rows with a lone surrogate, which only ``re`` can read."""
        return np.array(self._unencodable if self.arrow is not None else [], np.int64)

    def wide(self) -> tuple[Integers, Integers]:
        """The byte position and the code point of each character beyond ASCII."""
        if self._wide is None:
            at = positions(self.arrow, (0xC0, 0xFF))
            self._wide = at, code_points(buffers(self.arrow)[1], at)
        return self._wide

    def wide_among(self, chars: int) -> Integers:
        """The byte positions of those characters beyond ASCII that are in a set."""
        if chars <= charsets.ASCII:
            return np.empty(0, np.int64)
        if self._wide is not None or self._is_mostly_ascii():
            at, codes = self.wide()
        else:
            # Decoding is dear, and two bytes rule out most other scripts.
            leads, pairs = charsets.openings(chars)
            data, at = buffers(self.arrow)[1], positions(self.arrow, *leads)
            at = at[pairs.take((data.take(at).astype(np.uint16) << 8) | data[1:].take(at))]
            codes = code_points(data, at)
        found: Integers = at[charsets.holds(chars, codes)]
        return found

    def _is_mostly_ascii(self) -> bool:
        offsets, data = buffers(self.arrow)
        wide = np.count_nonzero(data[offsets[0] : offsets[-1] : 4093] > 127)
        return bool(wide <= 8 + self.length / 1e5)

    def containing(self, at: Integers) -> Integers:
        """The rows that the sorted byte positions lie in."""
        rows = buffers(self.arrow)[0].searchsorted(at, side="right") - 1
        distinct: Integers = rows[np.diff(rows, prepend=-1) > 0]
        return distinct

    def alphabet(self) -> int:
        """A set that holds every character of the batch, and is small if that is cheap to find."""
        if not self._is_mostly_ascii():
            return charsets.ANY
        return charsets.ASCII | charsets.from_codes(self.wide()[1])

    def peeks(self, width: int, stride: int) -> Bytes:
        """A table of evenly spaced pieces of the text. Above 127, a value is just not ASCII."""
        if self.in_arrow:
            text = buffers(self.values)[1][self.offsets[0] : self.offsets[-1]]
            return text[: len(text) // stride * stride].reshape(-1, stride)[:, :width].copy()
        found = (r[at : at + width] for r in self.values for at in range(0, len(r) - width, stride))
        codes = np.frombuffer("".join(found).encode("utf-32-le", "surrogatepass"), "<u4")
        return codes.clip(max=255).astype(np.uint8).reshape(-1, width)


def encodable(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
