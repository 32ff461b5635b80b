"""Tokens for data in memory.

Dask reuses results with equal tokens, and its own token does not tell all data apart: it misses
the offset of an Arrow slice, the order of mixed columns, where strings end, and that an array is
transposed. A pickle holds everything that it takes to rebuild the data, so a digest of it does.
"""

from __future__ import annotations

import pickle
import uuid
from collections.abc import Iterator
from functools import partial

import cloudpickle
import numpy as np
from dask.hashing import hash_buffer_hex
from dask.tokenize import tokenize

from cuttlefish_dask.tuning.grids.grid import Grid


def data_token(data: object) -> str:
    """Never the same for different data, and as a rule the same for equal data."""
    buffers: list[pickle.PickleBuffer] = []
    try:
        head = cloudpickle.dumps(data, protocol=5, buffer_callback=buffers.append)
    except Exception:  # Whatever an element's own pickling raises.
        return uuid.uuid4().hex
    return tokenize([hash_buffer_hex(part) for part in (head, *(b.raw() for b in buffers))])


def held_token(*values: object) -> str:
    """The token of the NumPy and pandas data among arguments, however they are nested."""
    return tokenize([data_token(data) for data in _held(values, set())])


def _held(value: object, seen: set[int]) -> Iterator[object]:
    if isinstance(value, np.ndarray) or type(value).__module__.startswith(("pandas", "pyarrow")):
        yield value
    elif isinstance(value, Grid):
        yield from _held((value.function, value.axes), seen)
    elif isinstance(value, list | tuple | dict | partial) and id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, partial):
            value = value.func, value.args, value.keywords
        for item in value.values() if isinstance(value, dict) else value:
            yield from _held(item, seen)
