"""The keys of some rows, reduced to one integer a row so that a variant need only join integers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from cuttlefish_dask.process.forks import lazy

from ..sides.columns import Codes, Mask, Positions, Rows
from ..sides.layout import Layout
from . import hashing
from .column import KeyColumn, encode

#: Several keys are the digits of one number, which wraps around. Large and odd: few collide.
_RADIX = 0x5851F42D4C957F2D


class Keys:
    def __init__(self, columns: Sequence[KeyColumn], match_missing: bool) -> None:
        self.columns = columns
        self.match_missing = match_missing
        #: Equal codes prove equal keys. Otherwise they are hashes, and matches must be checked.
        self.exact = len(columns) == 1 and columns[0].is_word
        masks = [column.missing for column in columns if column.missing is not None]
        #: Rows in which any key is missing.
        self.missing: Mask | None = reduce(np.logical_or, masks) if masks else None

    @classmethod
    def of(cls, rows: Rows, layout: Layout, side: int) -> Keys:
        return cls([encode(rows.arrays[key]) for key in layout.keys[side]], layout.match_missing)

    @property
    def uncoded(self) -> Mask | None:
        """Rows whose code means nothing. An exact code has no value to spare for "missing"."""
        return self.missing if self.exact or not self.match_missing else None

    def codes(self) -> Codes:
        if self.exact:
            return self.columns[0].codes()
        codes = np.zeros(len(self.columns[0].values), np.int64)
        for column in self.columns:
            codes *= _RADIX
            present = True if column.missing is None else ~column.missing
            np.add(codes, column.codes(), out=codes, where=present)
        return codes

    @lazy
    def hashes(self) -> hashing.Hashes:
        """For routing: equal keys hash alike on both sides and on every worker."""
        return hashing.combine(column.hashes() for column in self.columns)

    def equals(self, rows: Positions, other: Keys, other_rows: Positions) -> Mask:
        pairs = zip(self.columns, other.columns, strict=True)
        return reduce(np.logical_and, (a.equals(rows, b, other_rows) for a, b in pairs))

    def repeats(self) -> Mask:
        """Rows whose key an earlier row has too. Keys that can match nothing never repeat."""
        codes = self.codes()
        repeats = np.zeros(len(codes), bool)
        todo = np.arange(len(codes)) if self.uncoded is None else np.flatnonzero(~self.uncoded)
        while len(todo):
            later = pd.Index(codes[todo]).duplicated()
            firsts, todo = todo[~later], todo[later]
            if self.exact:
                same = np.ones(len(todo), bool)
            else:
                peers = firsts[pd.Index(codes[firsts]).get_indexer(codes[todo])]
                same = self.equals(todo, self, peers)
            repeats[todo[same]] = True
            todo = todo[~same]
        if self.uncoded is not None and self.match_missing:
            repeats[np.flatnonzero(self.uncoded)[1:]] = True
        return repeats
