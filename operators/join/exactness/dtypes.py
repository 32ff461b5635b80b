"""Which keys pandas compares, and the dtypes that a join leaves its columns with."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import meta_nonempty
from pandas.api.types import is_numeric_dtype

from ...frames.types import ColumnDType
from ..sides.columns import has_unknown_categories
from ..sides.layout import LEFT, RIGHT, Refusal, Source


def compare_keys(
    keys: Sequence[Sequence[Source]],
    dtypes: Sequence[dict[Source, ColumnDType]],
    lengths: Sequence[int | None],
    on_indexes: bool,
) -> tuple[list[tuple[ColumnDType, ColumnDType]], tuple[Refusal, ...]]:
    """The dtypes that each pair of keys is left with, and what only the data can tell."""
    compared, refusals = [], []
    for pair in zip(*keys, strict=True):
        given = dtypes[LEFT][pair[LEFT]], dtypes[RIGHT][pair[RIGHT]]
        if found := _compare(*given):
            compared.append(found)
            continue
        left, right = (repr(key.label) if key.level is None else "index" for key in pair)
        message = (
            f"cannot merge the left's {left} with the right's {right}: pandas does not compare "
            f"{given[LEFT]} with {given[RIGHT]}. Convert one of them first, with astype."
        )
        # pandas lets anything meet an empty side, and any two indexes but naive and zoned times.
        empty = [side for side in (LEFT, RIGHT) if lengths[side] == 0]
        unseen = [
            s
            for s in (LEFT, RIGHT)
            if given[s] == np.dtype(object) and (on_indexes or not lengths[s])
        ]
        refusals += [Refusal(side, pair[side], on_indexes, message) for side in unseen]
        if on_indexes and not given[LEFT].kind == given[RIGHT].kind == "M":
            compared.append(given)
        elif vacant := empty or unseen:
            compared.append((given[1 - vacant[0]],) * 2)
        else:
            raise ValueError(message)
    return compared, tuple(refusals)


def _compare(left: ColumnDType, right: ColumnDType) -> tuple[ColumnDType, ColumnDType] | None:
    """The dtypes that pandas leaves two key columns with, unless it refuses to compare them."""
    if left == right or (left.kind == right.kind and left.kind in "if" and _plain(left, right)):
        return left, right
    if isinstance(left, pd.StringDtype) and isinstance(right, pd.StringDtype):
        # pandas would fall back on objects, only because Dask gave one side its own string dtype.
        return left, left
    if has_unknown_categories(left) or has_unknown_categories(right):
        both = isinstance(left, pd.CategoricalDtype) and isinstance(right, pd.CategoricalDtype)
        unknown = left if has_unknown_categories(left) else right
        return (unknown, unknown) if both else (np.dtype(object), np.dtype(object))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frames = _stand_in(left, right).to_frame("a"), _stand_in(right, left).to_frame("a")
            first = pd.merge(frames[LEFT], frames[RIGHT], on="a")["a"].dtype
            second = pd.merge(frames[RIGHT], frames[LEFT], on="a")["a"].dtype
    except (TypeError, ValueError):
        return None
    # Of two time zones pandas keeps the left, but not when, as here, nothing matches.
    return (
        (left, right)
        if first.kind == second.kind == "M" == left.kind == right.kind
        else (first, second)
    )


def _plain(*dtypes: ColumnDType) -> bool:
    return all(isinstance(dtype, np.dtype) for dtype in dtypes)


def _stand_in(dtype: ColumnDType, other: ColumnDType) -> pd.Series:
    if dtype == np.dtype(object):
        # What the objects are shows only when the job runs, so assume they suit the other side.
        return pd.Series([1 if is_numeric_dtype(other) else "a"], dtype=object)
    if isinstance(dtype, pd.IntervalDtype):
        ends = _stand_in(dtype.subtype, other)
        return pd.Series(pd.arrays.IntervalArray.from_arrays(ends, ends, dtype.closed))
    if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories):
        return pd.Series(pd.Categorical.from_codes([0], dtype=dtype))
    with suppress(TypeError):
        return meta_nonempty(pd.Series([], dtype=dtype)).iloc[:1]
    # Dask has no example of this dtype, but it can hold a missing value.
    return pd.Series(pd.array([], dtype=dtype).take([-1], allow_fill=True))


def both_times(left: ColumnDType, right: ColumnDType) -> bool:
    """pandas gives a key of two resolutions the finer, even where it has no gap to fill."""
    return bool(left.kind == right.kind == "M" and left != right)


def common(left: ColumnDType, right: ColumnDType) -> ColumnDType:
    if left == right or (isinstance(left, pd.StringDtype) and isinstance(right, pd.StringDtype)):
        return left
    if has_unknown_categories(left) or has_unknown_categories(right):
        return np.dtype(object)
    if isinstance(left, pd.DatetimeTZDtype) and isinstance(right, pd.DatetimeTZDtype):
        unit = np.datetime_data(np.result_type(left.base, right.base))[0]
        return pd.DatetimeTZDtype(unit, left.tz)
    return pd.concat([_stand_in(left, right), _stand_in(right, left)]).dtype


def nullable(dtype: ColumnDType) -> ColumnDType:
    """What a column becomes once it has gaps."""
    if not isinstance(dtype, np.dtype):
        return pd.array([], dtype=dtype).take([-1], allow_fill=True).dtype
    return {"i": np.dtype(float), "u": np.dtype(float), "b": np.dtype(object)}.get(
        dtype.kind, dtype
    )
