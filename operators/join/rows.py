"""Rows of one side as bare arrays, which are cheaper to cut, join and pickle than a frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat
from dask.dataframe.utils import UNKNOWN_CATEGORIES
from numpy.typing import NDArray

from cuttlefish_dask.operators.join.layout import Layout, Source

#: A NumPy array or one of pandas' extension arrays.
Array = Any
Positions = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Rows:
    arrays: dict[Source, Array]
    length: int

    @classmethod
    def of(cls, frame: pd.DataFrame, layout: Layout, side: int) -> Rows:
        return cls({s: array_of(s.read(frame)) for s in layout.sources[side]}, len(frame))

    @classmethod
    def empty(cls, layout: Layout, side: int) -> Rows:
        arrays = {}
        for source in layout.sources[side]:
            dtype = layout.dtypes[side][source]
            if has_unknown_categories(dtype):
                dtype = pd.CategoricalDtype(dtype.categories[:0], dtype.ordered)
            arrays[source] = array_of(pd.Series([], dtype=dtype))
        return cls(arrays, 0)

    @classmethod
    def concat(cls, parts: Sequence[Rows], layout: Layout, side: int) -> Rows:
        parts = [part for part in parts if part.length] or parts[:1]
        if len(parts) < 2:
            return parts[0] if parts else cls.empty(layout, side)
        arrays = {s: concat_arrays([part.arrays[s] for part in parts]) for s in parts[0].arrays}
        return cls(arrays, sum(part.length for part in parts))

    def take(self, positions: Positions) -> Rows:
        return Rows({s: array.take(positions) for s, array in self.arrays.items()}, len(positions))

    def contiguous(self) -> Rows:
        """Arrow joins an array's chunks anew for every ``take``. Do it once."""
        arrays = {
            source: array.take(np.arange(self.length))
            if isinstance(array, pd.arrays.ArrowExtensionArray)
            and array.__arrow_array__().num_chunks > 1
            else array
            for source, array in self.arrays.items()
        }
        return Rows(arrays, self.length)


def array_of(column: pd.Series | pd.Index) -> Array:
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind not in "mM"
    return column.to_numpy() if plain else column.array


def series_of(array: Array) -> pd.Series:
    # Without the dtype, pandas would turn objects into strings or timestamps.
    return pd.Series(array, dtype=array.dtype, copy=False)


def concat_arrays(arrays: Sequence[Array]) -> Array:
    first = arrays[0]
    if all(isinstance(array, np.ndarray) and array.dtype == first.dtype for array in arrays):
        return np.concatenate(arrays)
    series = [series_of(array) for array in arrays]
    if all(isinstance(array, pd.Categorical) for array in arrays):
        try:
            return array_of(concat(series, ignore_index=True))
        except TypeError:
            pass  # Categories of different types have no union but as plain values.
    return array_of(pd.concat(series, ignore_index=True))


def has_unknown_categories(dtype: Any) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) and UNKNOWN_CATEGORIES in dtype.categories
