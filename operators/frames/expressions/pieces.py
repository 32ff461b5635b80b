"""The form in which rows cross Dask's shuffle.

All rows of a partition that go to one place travel as one row, which holds their pickled arrays.
The shuffle then sorts a few rows rather than millions, and converts no column to Arrow and back,
which would change lists, mixed objects and categories.
"""

from __future__ import annotations

import pickle
from collections.abc import Iterable
from typing import NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

#: The name under which Dask's shuffles expect each row's destination.
TARGET = "_partitions"


class Piece(NamedTuple):
    side: int
    is_copy: bool
    #: The partition that the rows come from, and a number for each of its pieces.
    origin: tuple[int, int]
    arrays: list[NDArray[np.generic] | ExtensionArray]


def pack(pieces: Iterable[tuple[int, Piece]]) -> pd.DataFrame:
    """A frame with a row for each ``(destination, piece)``.

    A row's bytes are a count, that many lengths, and that many parts, each padded to a whole
    word: a pickle, then the arrays' own memory.
    """
    stream, targets, offsets = pa.BufferOutputStream(), [], [0]
    for target, piece in pieces:
        buffers: list[pickle.PickleBuffer] = []
        head = cloudpickle.dumps(tuple(piece), protocol=5, buffer_callback=buffers.append)
        parts = [head, *(buffer.raw() for buffer in buffers)]
        stream.write(np.array([len(parts), *map(len, parts)], "<i8").tobytes())
        for part in parts:
            stream.write(part)
            stream.write(bytes(-len(part) % 8))
        targets.append(target)
        offsets.append(stream.tell())
    layout = [None, pa.py_buffer(np.array(offsets, np.int64)), stream.getvalue()]
    contents = pa.Array.from_buffers(pa.large_binary(), len(targets), layout)
    return pd.DataFrame(
        {TARGET: np.array(targets, np.int64), "piece": pd.arrays.ArrowExtensionArray(contents)}
    )


def unpack(frame: pd.DataFrame) -> list[Piece]:
    """In an order that does not depend on when they arrived, with copies last."""
    pieces = []
    for row in pa.array(frame["piece"].array):
        content = row.as_buffer()
        count = int(np.frombuffer(content, "<i8", 1)[0])
        start, parts = 8 * (count + 1), []
        for length in np.frombuffer(content, "<i8", count, 8).tolist():
            parts.append(content.slice(start, length))
            start += length + -length % 8
        pieces.append(Piece(*pickle.loads(parts[0], buffers=parts[1:])))
    return sorted(pieces, key=lambda piece: (piece.is_copy, piece.origin))


def split(targets: NDArray[np.unsignedinteger], count: int) -> list[NDArray[np.intp]]:
    """The positions of the rows for each of ``count`` destinations."""
    order = np.argsort(targets, kind="stable")
    ends = np.searchsorted(targets.take(order), np.arange(count, dtype=targets.dtype), "right")
    return np.split(order, ends)[:count]
