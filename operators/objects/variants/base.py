"""What a variant is given."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays.types import Array
from ..connectivity import joins_rows, padded
from ..runs import Runs, ravelled, unravelled


class Foreground(NamedTuple):
    """A block of booleans, and its true runs.

    A variant gives each run the number of its object: from 1, in the order of their first pixels.
    Its ``cost`` takes the same, and gives nanoseconds for the whole block.
    """

    mask: Array
    structure: Array
    runs: Runs
    #: Which of ``runs`` are true, where those start in the flat block, and their lengths.
    which: Array
    starts: Array
    lengths: Array

    @classmethod
    def of(cls, mask: Array, structure: Array) -> Foreground:
        runs = Runs.of(mask, joins_rows(structure))
        which = np.flatnonzero(runs.values)
        return cls(mask, structure, runs, which, *runs.spans(which))

    def positions(self) -> tuple[Array, Array]:
        """Those where the runs start and stop."""
        starts = ravelled(unravelled(self.starts, self.mask.shape), padded(self.mask.shape))
        return starts, starts + self.lengths

    @property
    def earlier_rows(self) -> int:
        """How many of them a run can touch."""
        return int(self.structure.any(axis=-1).sum()) // 2
