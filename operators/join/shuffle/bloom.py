"""A Bloom filter of one side's keys, to drop rows of the other that cannot match."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..keys.codes import Keys
from ..keys.hashing import Hashes
from ..sides.columns import Mask, Rows
from ..sides.layout import Layout

#: Memory that making a Bloom filter takes for each key.
BYTES_PER_KEY = 20
_TRIAL_ROWS = 2000


def fingerprints(frame: pd.DataFrame, layout: Layout, side: int) -> NDArray[np.uint32]:
    return _fingerprints(Keys.of(Rows.of(frame, layout, side), layout, side).hashes)


class BloomFilter:
    """With one hash, it lets through about a tenth of the absent keys."""

    def __init__(self, parts: Sequence[NDArray[np.uint32]]) -> None:
        slots = 2 ** min(30, (8 * sum(map(len, parts)) + 64).bit_length())
        self._mask = np.uint32(slots - 1)
        present = np.zeros(slots, bool)
        for part in parts:
            present[part & self._mask] = True
        self._bits = np.packbits(present, bitorder="little")

    def rejects(self, hashes: Hashes) -> Mask:
        """Rows that surely have no match; none, if a trial finds too few to be worth the look."""
        trial = self._absent(hashes[:: len(hashes) // _TRIAL_ROWS + 1])
        return (
            self._absent(hashes) if trial.sum() > len(trial) / 10 else np.zeros(len(hashes), bool)
        )

    def _absent(self, hashes: Hashes) -> Mask:
        slots = _fingerprints(hashes) & self._mask
        absent: Mask = (self._bits.take(slots >> 3) >> (slots & 7).astype(np.uint8)) & 1 == 0
        return absent

    def __sizeof__(self) -> int:
        return self._bits.nbytes


def _fingerprints(hashes: Hashes) -> NDArray[np.uint32]:
    return (hashes ^ (hashes >> np.uint64(32))).astype(np.uint32)
