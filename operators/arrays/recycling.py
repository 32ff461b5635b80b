"""Memory that earlier rounds have finished with.

Dask's workers hand freed memory straight back to the system, so a new block costs a page fault
for every 4 KiB. That takes longer than filling it, or than convolving or searching it.
"""

from __future__ import annotations

import math
import sys
import threading
import weakref
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .types import Array

#: Below this malloc reuses memory itself, and above it most pages are huge ones.
SMALLEST, LARGEST = 2**17, 10 * 2**20
#: The free buffers that a process keeps.
KEPT_BYTES = 4 * LARGEST
#: The room that a thread keeps for libraries' own copies, in pieces that come from its heap.
_ROOM, _PIECE = 2**24, 2**16

# No lock: a finalizer may run in any thread at any time, and a deque's methods are atomic.
_free: deque[NDArray[np.uint8]] = deque(maxlen=16)
_thread = threading.local()


def empty(shape: Sequence[int], dtype: DTypeLike) -> Array:
    """Like ``np.empty``. The memory is used again once the array and all its views are gone."""
    dtype = np.dtype(dtype)
    nbytes = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biufc" or not SMALLEST <= nbytes <= LARGEST:
        return np.empty(shape, dtype)
    buffer = _taken(nbytes)
    # Views keep this array alive, not the buffer, because a memoryview stands between the two.
    flat = np.frombuffer(buffer.data, dtype, math.prod(shape))
    weakref.finalize(flat, _release, buffer).atexit = False
    return flat.reshape(shape)


def _release(buffer: NDArray[np.uint8]) -> None:
    _free.append(buffer)
    with suppress(IndexError, RuntimeError):  # Another thread came between.
        while sum(map(len, _free)) > KEPT_BYTES:
            _free.popleft()


def _taken(nbytes: int) -> NDArray[np.uint8]:
    with suppress(IndexError):
        for _ in range(len(_free)):
            buffer = _free.popleft()
            if nbytes <= len(buffer) <= 1.25 * nbytes:
                return buffer
            _free.append(buffer)
    return np.empty(nbytes, np.uint8)


def keep_room() -> None:
    """Leave a gap in this thread's heap, for copies that a library makes with malloc.

    glibc returns only the top of a heap to the system, so a gap below a piece that stays is used
    again and again. It takes memory only as far as it has been used. An import, such as Numba's,
    may fill it, so it is then made anew.
    """
    if getattr(_thread, "modules", 0) != len(sys.modules):
        _thread.modules = len(sys.modules)
        pieces = [np.empty(_PIECE, np.uint8) for _ in range(_ROOM // _PIECE)]
        _thread.top = max(pieces, key=lambda piece: piece.__array_interface__["data"][0])
