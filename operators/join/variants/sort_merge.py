"""Sort-merge join: sort both sides, unless they are in order, then walk along them together."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..sides.columns import Codes, Positions
from .base import Groups, Table


def sorted_table(codes: Codes) -> Table:
    ordered, order = _sort(codes)
    starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
    unique = len(starts) == len(codes)
    distinct = ordered if unique else ordered[starts]

    def find(probes: Codes) -> Positions:
        ordered_probes, probe_order = _sort(probes)
        found = _merge(ordered_probes, distinct)
        if unique and order is not None:
            found = np.where(found < 0, -1, order[found])
        if probe_order is None:
            return found
        restored = np.empty_like(found)
        restored[probe_order] = found
        return restored

    rows = np.arange(len(codes)) if order is None else order
    return Table(find, None if unique else Groups(rows, np.r_[starts, len(codes)]))


def _sort(codes: Codes) -> tuple[Codes, Positions | None]:
    """The codes in order and where each came from, which is None if none moved. Stable."""
    if (codes[1:] >= codes[:-1]).all():
        return codes, None
    low, bits = codes.min(), len(codes).bit_length()
    if (int(codes.max()) - int(low)).bit_length() + bits > 63:
        order = np.argsort(codes, kind="stable")
        return codes[order], order
    words = ((codes - low) << bits) | np.arange(len(codes))
    words.sort()
    return (words >> bits) + low, words & ((1 << bits) - 1)


def _merge(probes: Codes, distinct: Codes) -> Positions:
    """The place of each probe among the distinct codes, or -1. Both are in order."""
    start = np.searchsorted(distinct, probes[0])
    window = distinct[start : np.searchsorted(distinct, probes[-1], side="right")]
    if not len(window):
        return np.full(len(probes), -1)
    # Given two sorted indexes, one of them unique, pandas runs its linear merge.
    left, right = pd.Index(probes, copy=False), pd.Index(window, copy=False)
    _, _, found = left.join(right, how="left", return_indexers=True)
    if found is None:
        found = np.arange(len(probes))
    return np.where(found < 0, -1, found + start) if start else np.asarray(found)
