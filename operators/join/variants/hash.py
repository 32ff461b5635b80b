"""Hash join, on pandas' hash tables."""

from __future__ import annotations

import pandas as pd

from ..sides.columns import Codes
from .base import Groups, Table


def hash_table(codes: Codes) -> Table:
    index, groups = pd.Index(codes, copy=False), None
    if not index.is_unique:
        group_of_row, distinct = pd.factorize(codes)
        index, groups = pd.Index(distinct, copy=False), Groups.of(group_of_row, len(distinct))
    index.get_indexer(codes[:1])  # pandas fills the table on first use, which must not be a race.
    return Table(index.get_indexer, groups)
