"""Text in the ``object`` columns of pandas data that enters a graph.

Dask takes ``object`` for anything but text: it cannot work out what ``.str`` gives there, nor a
schema for Parquet. Its own conversion would also make text of numbers, lists and decimals.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TypeVar

import dask
import pandas as pd
from pandas.api.types import infer_dtype

Values = TypeVar("Values", pd.Series, pd.Index)


def as_strings(values: Values) -> Values:
    """Objects that are all text or missing in Dask's string dtype, unless that is turned off."""
    wanted = dask.config.get("dataframe.convert-string", None) is not False
    if wanted and values.dtype == object and infer_dtype(values) in ("string", "empty"):
        with suppress(UnicodeEncodeError):  # Arrow cannot hold a lone surrogate.
            return values.astype(pd.StringDtype("pyarrow"))
    return values


def with_strings(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy, with `as_strings` of each column and of each level of the index."""
    frame = frame.copy()
    for position, (_, column) in enumerate(list(frame.items())):
        if (strings := as_strings(column)) is not column:
            frame.isetitem(position, strings.array)
    if isinstance(frame.index, pd.MultiIndex):
        frame.index = frame.index.set_levels([as_strings(level) for level in frame.index.levels])
    else:
        frame.index = as_strings(frame.index)
    return frame
