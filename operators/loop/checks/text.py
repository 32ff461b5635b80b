"""Text has several dtypes. Equal text in any of them is one answer, given in the declared one."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np


def _holds_text(dtype: Any) -> bool:
    """Whether it is a string dtype of NumPy, pandas or Arrow, or ``object``."""
    return dtype.kind in "OUT" if isinstance(dtype, np.dtype) else dtype.type is str


def is_text(values: Any) -> bool:
    """Whether an array, series or index has only strings and missing values."""
    if values.dtype != object:
        return _holds_text(values.dtype)
    if isinstance(values, np.ndarray):
        return all(isinstance(value, str) for value in values.flat)
    infer = sys.modules["pandas"].api.types.infer_dtype
    return infer(values, skipna=True) == "string" or (
        getattr(values, "nlevels", 1) == 1 and bool(values.isna().all())
    )


def _cast(values: Any, dtype: Any) -> Any:
    if values.dtype == dtype or not (_holds_text(dtype) and is_text(values)):
        return values
    cast = values.astype(dtype)
    if isinstance(values, np.ndarray):
        # A fixed width may be too small.
        return cast if dtype.kind != "U" or np.array_equal(cast, values) else values
    # pd.NA has no truth value, which code for object columns does not expect.
    return cast.where(values.notna(), np.nan) if dtype == np.dtype(object) else cast


def _cast_index(index: Any, like: Any) -> Any:
    if index.nlevels != like.nlevels:
        return index
    if not (hasattr(index, "levels") and hasattr(like, "levels")):
        return _cast(index, like.dtype)
    given = list(index.levels)
    levels = [_cast(level, dtype) for level, dtype in zip(given, like.dtypes, strict=True)]
    return (
        index
        if all(a is b for a, b in zip(levels, given, strict=True))
        else index.set_levels(levels)
    )


class TextDtypes:
    """Gives a result's text the dtypes of the graph's ``meta``. It is in no key."""

    _meta: Any = None

    def settle(self, meta: Any) -> None:
        dtypes = (
            [*meta.dtypes] if hasattr(type(meta), "columns") else [getattr(meta, "dtype", None)]
        )
        if hasattr(type(meta), "set_axis"):
            dtypes.extend(getattr(meta.index, "dtypes", [meta.index.dtype]))
        if any(hasattr(dtype, "type") and _holds_text(dtype) for dtype in dtypes):
            self._meta = meta

    def __call__(self, result: Any) -> Any:
        meta = self._meta
        if meta is None or type(result) is not type(meta):
            return result
        if not hasattr(type(meta), "columns"):
            result = _cast(result, meta.dtype)
        elif list(result.columns) == list(meta.columns):
            for at, (found, dtype) in enumerate(zip(result.dtypes, meta.dtypes, strict=True)):
                if found != dtype and _holds_text(dtype):
                    # The variant may have returned its own partition.
                    result = result.copy(deep=False)
                    result.isetitem(at, _cast(result.iloc[:, at], dtype))
        if hasattr(type(meta), "set_axis"):
            index = _cast_index(result.index, meta.index)
            return result if index is result.index else result.set_axis(index)
        return result

    def __dask_tokenize__(self) -> str:
        return "text"
