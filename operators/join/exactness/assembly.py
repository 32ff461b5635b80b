"""Build a partition of the result from the positions of its rows on each side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pandas.api.extensions import take

from ...frames.types import ColumnDType
from ..sides.columns import (
    Array,
    Positions,
    Rows,
    array_of,
    concat_arrays,
    has_unknown_categories,
    series_of,
    warn_if_rounded,
)
from ..sides.layout import Layout, Output
from .dtypes import nullable

_declared: WeakKeyDictionary[Layout, pd.DataFrame] = WeakKeyDictionary()


def assemble(
    layout: Layout, rows: Sequence[Rows], positions: Sequence[Positions | None], length: int
) -> pd.DataFrame:
    """A position of -1 is no row. None is all of that side's rows, in order."""
    gaps = [
        mask if p is not None and layout.kind.unmatched[1 - s] and (mask := p < 0).any() else None
        for s, p in enumerate(positions)
    ]

    def pick(output: Output, side: int, where: Positions | None, dtype: ColumnDType) -> Array:
        source = output.sources[side]
        assert source is not None
        array, declared = rows[side].arrays[source], layout.dtypes[side][source]
        fill = gaps[side] is not None and output.sources[1 - side] is None
        # A gap makes floats of NumPy's integers, whatever the declared dtype.
        floats = fill and isinstance(array, np.ndarray)
        warn_if_rounded(array, np.dtype(float) if floats else dtype, output.label, where)
        if where is None:
            picked = array.copy()
        else:
            picked = take(array, where, allow_fill=True) if fill else array.take(where)
        as_declared = array.dtype == declared
        if not as_declared and dtype == declared and array.dtype == nullable(declared):
            return picked  # Widened by gaps before this join, as it would be in pandas.
        return _cast(picked, dtype, as_declared)

    def build(output: Output) -> Array:
        if output.sources == (None, None):
            codes = np.full(length, 2, np.int8)
            for side, mask in enumerate(gaps):
                if mask is not None:
                    codes[mask] = 1 - side
            return pd.Categorical.from_codes(codes, dtype=output.dtype)
        owner, other = output.owner, 1 - output.owner
        if (absent := gaps[owner]) is None:
            return pick(output, owner, positions[owner], output.dtype)
        if output.sources[other] is None:
            return pick(output, owner, positions[owner], output.widened)
        where = [np.arange(length) if p is None else p for p in positions]
        filling = pick(output, other, where[other][absent], output.widened)
        if len(filling) == length:
            return filling
        both = concat_arrays([pick(output, owner, where[owner][~absent], output.widened), filling])
        order = np.where(absent, length - len(filling) + absent.cumsum(), (~absent).cumsum())
        return both.take(order - 1)

    return _frame(layout, build, length)


def declared_frame(layout: Layout) -> pd.DataFrame:
    """The empty frame that Dask calls ``meta``. The optimizer asks for it over and over."""
    if layout not in _declared:
        empty = {id(o.dtype): o.dtype for o in layout.columns + layout.index}
        empty = {key: array_of(pd.Series([], dtype=dtype)) for key, dtype in empty.items()}

        def build(output: Output) -> Array:
            # An array can hold more than its dtype says, as geometries do their projection.
            if layout.metas and (source := output.sources[output.owner]):
                given = array_of(source.read(layout.metas[output.owner]))
                if given.dtype == output.dtype:
                    return given
            return empty[id(output.dtype)]

        _declared[layout] = _frame(layout, build, 0)
    return _declared[layout]


def in_left_class(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """With the left side's class and ``_metadata``, through pandas' hooks for subclasses."""
    if layout.metas is None:
        return frame
    left, right = layout.metas
    frame = left._constructor(frame)  # noqa: SLF001
    for name in set(left._metadata) & set(frame._metadata):  # noqa: SLF001
        if hasattr(left, name):
            object.__setattr__(frame, name, getattr(left, name))
    sides = SimpleNamespace(left=left, right=right, input_objs=[left, right])
    return frame.__finalize__(sides, method="merge")


def _frame(layout: Layout, build: Callable[[Output], Array], length: int) -> pd.DataFrame:
    columns = {i: _protected(build(output)) for i, output in enumerate(layout.columns)}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(length), copy=False)
    frame.columns = layout.labels
    if layout.index:
        arrays = [build(output) for output in layout.index]
        levels = [
            pd.Index(array, dtype=array.dtype, name=output.label, tupleize_cols=False)
            for array, output in zip(arrays, layout.index, strict=True)
        ]
        frame.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return in_left_class(frame, layout)


def _protected(array: Array) -> Array | pd.Series:
    return series_of(array) if array.dtype == np.dtype(object) else array


def _cast(array: Array, dtype: ColumnDType, as_declared: bool) -> Array:
    """Give an array this dtype, unless the input broke its own and values would change."""
    if array.dtype == dtype:
        return array
    series = series_of(array)
    if has_unknown_categories(dtype):
        return array_of(series.astype("category"))
    if as_declared or dtype == np.dtype(object):
        return array_of(series.astype(dtype))
    if isinstance(dtype, pd.CategoricalDtype) and not series.dropna().isin(dtype.categories).all():
        return array
    try:
        with np.errstate(all="ignore"):
            cast = series.astype(dtype)
            widened = dtype == np.dtype(float) and array.dtype.kind in "iu"
            return array_of(cast) if widened or cast.astype(array.dtype).equals(series) else array
    except (TypeError, ValueError, OverflowError):
        return array
