"""Hash join in polars, which hashes the table anew for each partition."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..sides.columns import Codes, Positions
from .base import Groups, Table


def polars_table(codes: Codes) -> Table:
    import polars as pl

    table, groups = pl.DataFrame({"code": codes}), None
    if table["code"].n_unique() < len(codes):
        group_of_row, distinct = pd.factorize(codes)
        table, groups = pl.DataFrame({"code": distinct}), Groups.of(group_of_row, len(distinct))
    table = table.with_row_index("group")

    def find(probes: Codes) -> Positions:
        pairs = pl.DataFrame({"code": probes}).with_row_index("row").join(table, on="code")
        found = np.full(len(probes), -1)
        found[pairs["row"].to_numpy()] = pairs["group"].to_numpy()
        return found

    return Table(find, groups)
