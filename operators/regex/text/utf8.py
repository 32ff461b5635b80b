"""Work on the bytes of Arrow text with NumPy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
#: Bytes from the first to the last of any pair.
Ranges = Sequence[tuple[int, int]]

#: Scans go in steps that fit the processor's cache.
_STEP = 2**19


def buffers(text: pa.Array) -> tuple[Integers, Bytes]:
    """The offsets and bytes of a ``large_string`` array, not copied."""
    _, offsets, data = text.buffers()
    return (
        np.frombuffer(offsets, np.int64, len(text) + 1, text.offset * 8),
        np.frombuffer(data or b"", np.uint8),
    )


def pieces(data: Bytes, starts: Integers, stops: Integers) -> pa.Array:
    """A ``large_string`` array of stretches of bytes, which are in order and do not overlap."""
    lengths = stops - starts
    if lengths.sum() < len(data) / 64:
        # Arrow would set aside room for half the data, which costs more than gathering so little.
        offsets = np.append(0, lengths.cumsum())
        at = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
        return strings(offsets, data.take(at))
    with_gaps = strings(np.append(np.column_stack([starts, stops]), len(data)), data)
    return with_gaps.take(np.arange(0, len(with_gaps), 2))


def strings(offsets: Integers, data: Bytes) -> pa.Array:
    """The inverse of `buffers`."""
    memory = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, memory)


def scan(data: Bytes, classes: Mapping[int, Ranges], length: int = 1) -> Iterator[Integers]:
    """Where pieces of this length start that have a byte of each class at that class's offset.

    It gives them for one step of the data after another.
    """
    distinct, reach = list(dict.fromkeys(map(tuple, classes.values()))), length - 1
    masks = [(at, distinct.index(tuple(ranges))) for at, ranges in classes.items()]
    shape = len(distinct) + 1, (min(len(data), _STEP + reach) // 64 + 1) * 64
    # Arrow's pool reuses memory, which malloc on a Dask worker would fault in anew each time.
    memory = np.frombuffer(pa.allocate_buffer(shape[0] * shape[1]), bool).reshape(shape)
    for start in range(0, len(data) - reach, _STEP):
        part = data[start : start + _STEP + reach]
        *inside, spare = memory[:, : len(part)]
        for out, (head, *rest) in zip(inside, distinct, strict=True):
            _between(part, *head, out)
            for first, last in rest:
                out |= _between(part, first, last, spare)
        found, *others = (inside[mask][at : at + len(part) - reach] for at, mask in masks)
        for other in others:
            found = np.logical_and(found, other, spare[: len(found)])
        yield _true(found) + start


def positions(text: pa.Array, *ranges: tuple[int, int]) -> Integers:
    """Where in the buffer of a ``large_string`` array its bytes lie in one of the ranges."""
    offsets, data = buffers(text)
    found = scan(data[offsets[0] : offsets[-1]], {0: ranges})
    at: Integers = np.concatenate([np.empty(0, np.int64), *found]) + offsets[0]
    return at


def among(members: NDArray[np.bool_], data: Bytes) -> NDArray[np.bool_]:
    """``members[data]``, without first widening every byte to an index."""
    return np.frombuffer(data.tobytes().translate(members.tobytes()), bool).reshape(data.shape)


def widths(data: Bytes, at: Integers) -> Integers:
    """The bytes of the characters that start at these positions."""
    found: Integers = np.searchsorted([0, 0xC0, 0xE0, 0xF0], data.take(at), side="right")
    return found


def character_starts(data: Bytes, at: Integers) -> Integers:
    """Where the characters start that these bytes belong to."""
    for _ in range(3):
        at = at - (data.take(at, mode="clip") >> 6 == 2)
    return at


def code_points(data: Bytes, at: Integers) -> Integers:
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


def _between(data: Bytes, first: int, last: int, out: NDArray[np.bool_]) -> NDArray[np.bool_]:
    if first == last:
        np.equal(data, first, out=out)
    elif last == 255:
        np.greater_equal(data, first, out=out)
    else:
        # Bytes wrap round, so one comparison tests both ends.
        np.less_equal(np.subtract(data, first, out=out.view(np.uint8)), last - first, out=out)
    return out


def _true(found: NDArray[np.bool_]) -> Integers:
    """``np.flatnonzero``, faster where few are true: it looks at eight at a time first."""
    whole = len(found) // 8 * 8
    words = found[:whole].view(np.uint64)
    some = (words != 0).nonzero()[0]
    if len(some) > len(words) // 16:
        return found.nonzero()[0]
    within = words[some].view(bool).nonzero()[0]
    at: Integers = some[within >> 3] << 3 | within & 7
    return at if whole == len(found) else np.append(at, found[whole:].nonzero()[0] + whole)
