"""Keeping a round's temporaries clear of page faults, which would take longer than its work.

See ``arrays.recycling`` for why a worker has them.
"""

from __future__ import annotations

import mmap
import sys
import threading

import numpy as np

from ..arrays.types import Array

#: A smaller array is not worth pages of its own.
_MAPPED_BYTES = 2**14
_PIECES, _PIECE_BYTES = 256, 2**16
_thread = threading.local()


def renew_room() -> None:
    """Like ``recycling.keep_room``, and again after an import, since Numba's fills the gap."""
    if getattr(_thread, "modules", 0) != len(sys.modules):
        pieces = (np.empty(_PIECE_BYTES, np.uint8) for _ in range(_PIECES))
        _thread.top = sorted(pieces, key=lambda piece: piece.ctypes.data)[-1]
        _thread.modules = len(sys.modules)


def narrowed(counts: Array) -> Array:
    """A copy that is to wait until every block has been seen: small, and outside the gap."""
    dtype = np.min_scalar_type(counts.max(initial=0))
    if (nbytes := len(counts) * dtype.itemsize) < _MAPPED_BYTES:
        return counts.astype(dtype)
    copy = np.frombuffer(mmap.mmap(-1, nbytes, access=mmap.ACCESS_COPY), dtype)
    copy[:] = counts
    return copy
