"""Direct addressing: where keys are close together, the key itself is the place in an array."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..keys.hashing import in_strips
from ..sides.columns import Codes
from .base import Groups, Table


def is_dense(codes: Codes) -> bool:
    """Whether the array would be small, or at most about twice the size of a hash table."""
    slots = int(codes.max()) - int(codes.min())
    return slots < max(2**21, 16 * len(codes)) and len(codes) < 2**31


def direct_table(codes: Codes) -> Table:
    low = codes.min()
    offsets = codes - low
    size = np.uint64(offsets.max() + 1)
    # Entries count from 1, so that untouched pages of zeros stand for "no match".
    slots = np.zeros(int(size) + 1, np.int32)
    slots[offsets] = numbers = np.arange(1, len(codes) + 1, dtype=np.int32)
    groups = None
    if not np.array_equal(survivors := slots.take(offsets), numbers):
        groups = Groups.of(survivors - 1, len(codes))

    def find(probes: Codes) -> NDArray[np.int32]:
        # Read as unsigned, a code below the range is above it, and ends on the spare last slot.
        places = (probes - low).view(np.uint64)
        found: NDArray[np.int32] = slots.take(np.minimum(places, size, out=places).view(np.int64))
        found -= 1
        return found

    return Table(partial(in_strips, find, dtype=np.intp), groups)
