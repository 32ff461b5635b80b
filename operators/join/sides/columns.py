"""Rows of one side as bare arrays, which are cheaper to cut, join and pickle than a frame."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat
from dask.dataframe.utils import UNKNOWN_CATEGORIES
from distributed.worker import warn
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray
from pandas.api.types import infer_dtype

from ...frames.types import ColumnDType
from .layout import Layout, Source

Array: TypeAlias = NDArray[Any] | ExtensionArray
Positions = NDArray[np.intp]
Mask = NDArray[np.bool_]
#: Keys reduced to one integer a row.
Codes = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Rows:
    arrays: dict[Source, Array]
    length: int

    @classmethod
    def of(cls, frame: pd.DataFrame, layout: Layout, side: int) -> Rows:
        for refusal in layout.refusals:
            keys = refusal.key.read(frame) if refusal.side == side else ()
            if len(keys) and (not refusal.only_dates or infer_dtype(keys) == "date"):
                raise ValueError(refusal.message)
        return cls({s: array_of(s.read(frame)) for s in layout.sources[side]}, len(frame))

    @classmethod
    def concat(cls, parts: Sequence[Rows]) -> Rows:
        parts = [part for part in parts if part.length] or parts[:1]
        if len(parts) < 2:
            return parts[0]
        arrays = {s: concat_arrays([part.arrays[s] for part in parts]) for s in parts[0].arrays}
        for source, array in arrays.items():
            for part in parts:
                warn_if_rounded(part.arrays[source], array.dtype, source.label)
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


def concat_results(parts: Sequence[pd.DataFrame], layout: Layout) -> pd.DataFrame:
    """Parts of the result, of which some may be widened by gaps. Further columns are let be."""
    parts = [part for part in parts if len(part)] or parts[:1]
    frame = concat(list(parts))
    for part in parts:
        for position in np.flatnonzero(part.dtypes != frame.dtypes):
            if position < len(layout.labels):
                array, dtype = array_of(part.iloc[:, position]), frame.dtypes.iloc[position]
                warn_if_rounded(array, dtype, layout.labels[position])
        if part.index.dtype != frame.index.dtype:
            warn_if_rounded(array_of(part.index), frame.index.dtype, frame.index.name)
    return frame


def warn_if_rounded(
    array: Array, dtype: ColumnDType, label: Hashable, rows: Positions | None = None
) -> None:
    """For values, or some ``rows`` of them, that are about to get this dtype."""
    if array.dtype.kind not in "iu" or dtype.kind != "f" or not len(array):
        return
    values = array if rows is None else array.take(rows[rows >= 0])
    values = values if isinstance(values, np.ndarray) else np.asarray(values.dropna())
    large = values[(values > 2**53) | (values < -(2**53))]
    if any(int(float(value)) != value for value in large.tolist()):
        # Unlike Python's, this warning reaches the client from a worker.
        warn(
            f"The join rounds integers in {'the index' if label is None else repr(label)}: they "
            f"become {dtype}, which cannot hold them. Convert them to 'Int64' before the join "
            "('UInt64' if they are unsigned), on both sides if they are keys."
        )


def has_unknown_categories(dtype: ColumnDType) -> bool:
    return isinstance(dtype, pd.CategoricalDtype) and UNKNOWN_CATEGORIES in dtype.categories
