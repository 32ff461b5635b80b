"""A batch of strings, in whichever form an engine wants it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cuttlefish_dask.operators.regex import charsets

Integers = NDArray[np.int64]
#: What a row costs beyond its text, in bytes.
ROW_BYTES = 32
#: Scans go in steps that fit the processor's cache.
_STEP = 2**18


class Rows:
    """Strings with none missing: an Arrow ``large_string`` array, or a NumPy array of objects.

    Other forms are made on first use. One thread owns a batch.
    """

    def __init__(self, values: Any, offsets: Integers | None = None) -> None:
        self.values = values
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

    def strings(self) -> Any:
        return self.values.to_numpy(zero_copy_only=False) if self.in_arrow else self.values

    @property
    def arrow(self) -> Any:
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
            offsets, data = buffers(self.arrow)
            at = positions(data, int(offsets[0]), int(offsets[-1]), np.greater_equal, 0xC0)
            self._wide = at, _code_points(data, at)
        return self._wide

    def containing(self, at: Integers) -> Integers:
        """The rows that the sorted byte positions lie in."""
        rows = buffers(self.arrow)[0].searchsorted(at, side="right") - 1
        distinct: Integers = rows[np.diff(rows, prepend=-1) > 0]
        return distinct

    def alphabet(self) -> int:
        """A set that holds every character of the batch, and is small if that is cheap to find."""
        offsets, data = buffers(self.arrow)
        if np.count_nonzero(data[offsets[0] : offsets[-1] : 251] > 127) > 20 + self.length / 5000:
            return charsets.ANY
        return charsets.ASCII | charsets.from_codes(self.wide()[1])

    def every(self, stride: int) -> NDArray[np.uint8]:
        """Evenly spaced bytes of the text."""
        if self.in_arrow:
            return buffers(self.values)[1][self.offsets[0] : self.offsets[-1] : stride].copy()
        text = "".join([row[::stride] for row in self.values])
        return np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)


def encodable(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def buffers(text: Any) -> tuple[Integers, NDArray[np.uint8]]:
    """The offsets and bytes of a ``large_string`` array, not copied."""
    _, offsets, data = text.buffers()
    return (
        np.frombuffer(offsets, np.int64, len(text) + 1, text.offset * 8),
        np.frombuffer(data or b"", np.uint8),
    )


def positions(data: NDArray[np.uint8], start: int, stop: int, compare: Any, byte: int) -> Integers:
    """Where ``compare(data, byte)`` holds, between two positions."""
    found = [np.empty(0, np.int64)]
    for at in range(start, stop, _STEP):
        found.append(np.flatnonzero(compare(data[at : min(at + _STEP, stop)], byte)) + at)
    return np.concatenate(found)


def _code_points(data: NDArray[np.uint8], at: Integers) -> Integers:
    """Decode the UTF-8 characters that start at these positions."""
    lead = data.take(at, mode="clip").astype(np.int64)
    codes = lead.copy()
    for extra, (least, mask) in enumerate([(0xC0, 0x7FF), (0xE0, 0xFFFF), (0xF0, 0x1FFFFF)], 1):
        longer = np.flatnonzero(lead >= least)
        if not longer.size:
            break
        tail = data.take(at[longer] + extra, mode="clip") & 0x3F
        codes[longer] = (codes[longer] << 6 | tail) & mask
    return codes
