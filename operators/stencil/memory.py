"""How much memory a round may use, and the two bounded stores that outlive it."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike
from zict import LRU

from cuttlefish_dask.process.forks import Lock

from ..arrays.types import Array

T = TypeVar("T")

#: Working space of a round, besides its padded block and its result, is the largest of these.
WORKING_BLOCKS = 4
WORKING_BYTES = 32 * 2**20
WORKING_BYTES_PER_WEIGHT = 1024

#: Kernel spectra and the like, for each process.
CACHE_BYTES = 64 * 2**20
#: A thread keeps each of its scratch buffers only up to this size.
KEPT_SCRATCH_BYTES = 4 * 2**20

_cache: LRU[Hashable, tuple[object, int]] = LRU(CACHE_BYTES, {}, weight=lambda _, entry: entry[1])
_cache_lock = Lock()
_thread = threading.local()


def allowance(block_bytes: int, weights: int) -> int:
    """Bytes of working space for a round."""
    return max(WORKING_BLOCKS * block_bytes, WORKING_BYTES, WORKING_BYTES_PER_WEIGHT * weights)


def remembered(key: Hashable, build: Callable[[], T], nbytes: int | None = None) -> T:
    """What ``build`` gave for this key, unless the cache has dropped it since."""
    with _cache_lock:
        entry = _cache.get(key)
    if entry is None:
        value = build()
        entry = value, 1024 + (cast(Array, value).nbytes if nbytes is None else nbytes)
        with _cache_lock:
            _cache[key] = entry
    return cast(T, entry[0])


def scratch(label: str, shape: Sequence[int], dtype: DTypeLike) -> Array:
    """An uninitialized array, valid until this thread asks for the same label again.

    Dask's workers hand freed memory straight back to the system, so a fresh temporary costs a
    page fault for every 4 KiB. That would take longer than most of the arithmetic here.
    """
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    if nbytes > KEPT_SCRATCH_BYTES:
        return np.empty(shape, dtype)
    buffers = vars(_thread)
    if label not in buffers or len(buffers[label]) < nbytes:
        buffers[label] = np.empty(nbytes, np.uint8)
    return np.ndarray(shape, dtype, buffers[label])


def contiguous(label: str, array: Array) -> Array:
    """The array itself if it is contiguous and in the machine's byte order, or else such a copy."""
    if array.flags.c_contiguous and array.dtype.isnative:
        return array
    return copied(label, array, array.dtype.newbyteorder("="))


def copied(label: str, array: Array, dtype: DTypeLike) -> Array:
    """A contiguous copy in a scratch buffer."""
    copy = scratch(label, array.shape, dtype)
    copy[...] = array
    return copy
