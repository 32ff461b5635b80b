"""What a variant builds: the rows of one side grouped by key, and a way to find a key's group."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..sides.columns import Codes, Positions


class Groups(NamedTuple):
    """Group ``g`` is ``rows[starts[g]:starts[g + 1]]``, in ascending order.

    Every variant therefore gives its pairs in the same order, and a partition that is computed
    again comes out the same.
    """

    rows: Positions
    starts: Positions

    @classmethod
    def of(cls, group_of_row: NDArray[np.integer], count: int) -> Groups:
        length = len(group_of_row)
        # Sorting one word that holds both group and row is much faster than a stable argsort.
        if 2 * (bits := length.bit_length()) < 63:
            words = (group_of_row.astype(np.int64) << bits) | np.arange(length)
            words.sort()
            rows = words & ((1 << bits) - 1)
        else:
            rows = np.argsort(group_of_row, kind="stable")
        return cls(rows, np.r_[0, np.cumsum(np.bincount(group_of_row, minlength=count))])

    def expand(self, probes: Positions, groups: Positions) -> tuple[Positions, Positions]:
        """Pair each probing row with every row of its group."""
        firsts = self.starts[groups]
        counts = self.starts[groups + 1] - firsts
        within = np.repeat(firsts - (np.cumsum(counts) - counts), counts)
        within += np.arange(len(within))
        return np.repeat(probes, counts), self.rows[within]


class Table(NamedTuple):
    #: The group of each code, or -1. Called from several threads at once.
    find: Callable[[Codes], NDArray[np.integer]]
    #: None if no code repeats; then ``find`` gives the row itself.
    groups: Groups | None
