"""Keeping a round's temporaries clear of page faults, which would take longer than its work.

See ``arrays.recycling`` for why a worker has them.
"""

from __future__ import annotations

import mmap

import numpy as np

from ..arrays.types import Array

#: A smaller array is not worth pages of its own.
_MAPPED_BYTES = 2**14


def narrowed(counts: Array) -> Array:
    """A copy that is to wait until every block has been seen: small, and outside the gap."""
    dtype = np.min_scalar_type(counts.max(initial=0))
    if (nbytes := len(counts) * dtype.itemsize) < _MAPPED_BYTES:
        return counts.astype(dtype)
    copy = np.frombuffer(mmap.mmap(-1, nbytes, access=mmap.ACCESS_COPY), dtype)
    copy[:] = counts
    return copy
