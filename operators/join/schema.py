"""Work out a join's layout by merging tiny stand-ins with pandas.

Labels, suffixes, the index and the errors for bad arguments all come from pandas itself, so they
follow whichever version is installed.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from dask.dataframe.dispatch import meta_nonempty
from pandas.api.types import is_numeric_dtype
from pandas.errors import MergeError

from cuttlefish_dask.operators.join.layout import KINDS, LEFT, RIGHT, SIDES, Layout, Output, Source
from cuttlefish_dask.operators.join.rows import has_unknown_categories

Frames = Sequence[pd.DataFrame]
Keys = tuple[tuple[Source, ...], tuple[Source, ...]]
Sources = tuple[Source | None, Source | None]

INDICATOR = pd.CategoricalDtype(["left_only", "right_only", "both"])
#: The join of pandas that has the same columns.
_LIKE = {"leftsemi": "inner", "left_anti": "left", "right_anti": "right"}


def lay_out(
    metas: Frames,
    how: str,
    options: dict[str, Any],
    match_missing: bool,
    unique: tuple[bool, bool],
    token: str,
) -> Layout:
    """``options`` are the keys, ``suffixes`` and ``indicator``, as ``pandas.merge`` takes them."""
    dtypes = _declared(metas[LEFT]), _declared(metas[RIGHT])
    if how == "leftsemi":
        options = {**options, "suffixes": (None, "_not_kept")}
    tracers, origins = _tracers(metas)
    # Only with an index key can the type of join change the labels.
    on_index = options["left_index"] or options["right_index"]
    traced = pd.merge(*tracers, how="cross" if how == "cross" else "outer", **options)
    shape = pd.merge(*tracers, how=_LIKE.get(how, how), **options) if on_index else traced
    keys: Keys = ((), ()) if how == "cross" else _keys(metas, options)
    compared = [
        _compare(dtypes[LEFT][a], dtypes[RIGHT][b], _describe(a, b))
        for a, b in zip(*keys, strict=True)
    ]

    def output(label: Hashable, sources: Sources) -> Output:
        left, right = sources
        if left is None and right is None:
            return Output(label, INDICATOR, sources)
        given = [_dtype(s, sources[s], dtypes, keys, compared, how) for s in (LEFT, RIGHT)]
        if left is not None and right is not None:
            if KINDS[how].unmatched[RIGHT] or _both_times(*given):
                return Output(label, _common(*given), sources)
            return Output(label, given[LEFT], (left, None))
        side = LEFT if right is None else RIGHT
        gaps = KINDS[how].unmatched[1 - side]
        return Output(label, _nullable(given[side]) if gaps else given[side], sources)

    if how == "leftsemi":
        columns, index = _semi(metas[LEFT], keys, shape, options["indicator"])
    else:
        cells = dict(zip(traced.columns, traced.to_numpy().T.tolist(), strict=True))
        columns = [(label, _trace(cells[label], origins)) for label in shape.columns]
        index = _trace_index(shape.index, traced.index, origins)
    labels = [label for label, _ in columns]
    return Layout(
        how=how,
        keys=keys,
        dtypes=dtypes,
        columns=tuple(output(*column) for column in columns),
        labels=shape.columns[shape.columns.get_indexer(labels)],
        index=tuple(output(*level) for level in index),
        match_missing=match_missing,
        unique=unique,
        token=token,
    )


def key_outputs(layout: Layout) -> tuple[Output, ...]:
    """A column for each pair of keys that has a value in every row, to sort by."""
    outputs = []
    for i, (left, right) in enumerate(zip(*layout.keys, strict=True)):
        label, dtype = f"_merge_key_{i}", layout.dtypes[LEFT][left]
        if layout.kind.unmatched[RIGHT]:
            outputs.append(
                Output(label, _common(dtype, layout.dtypes[RIGHT][right]), (left, right))
            )
        else:
            outputs.append(Output(label, dtype, (left, None)))
    return tuple(outputs)


def _declared(meta: pd.DataFrame) -> dict[Source, Any]:
    levels = [Source(level=level) for level in range(meta.index.nlevels)]
    columns = {Source(label): dtype for label, dtype in meta.dtypes.items()}
    return columns | {level: level.read(meta).dtype for level in levels}


def _tracers(metas: Frames) -> tuple[list[pd.DataFrame], dict[int, tuple[int, Source]]]:
    """A row for each side in which every cell is another number, and what the numbers stand for."""
    numbers = count(1000)  # Far from the positions in a fresh index.
    tracers, origins = [], {}
    for side, meta in enumerate(metas):
        cells = {next(numbers): (side, Source(label)) for label in meta.columns}
        levels = {next(numbers): (side, Source(level=i)) for i in range(meta.index.nlevels)}
        index = _index([[number] for number in levels], meta.index.names)
        tracers.append(pd.DataFrame(np.array([[*cells]], np.int64), index, meta.columns))
        origins.update(cells | levels)
    return tracers, origins


def _index(levels: list[list[int]], names: Sequence[Hashable]) -> pd.Index:
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _trace(values: Any, origins: dict[int, tuple[int, Source]]) -> Sources:
    found = dict(origins[value] for value in values if value in origins)
    return found.get(LEFT), found.get(RIGHT)


def _trace_index(
    shape: pd.Index, traced: pd.Index, origins: dict[int, tuple[int, Source]]
) -> list[tuple[Hashable, Sources]]:
    # A right join of two MultiIndexes puts the levels in another order than an outer one.
    reordered = set(shape.names) == set(traced.names) and shape.names != traced.names
    levels = [
        (name, _trace(traced.get_level_values(name if reordered else i), origins))
        for i, name in enumerate(shape.names)
    ]
    return [level for level in levels if level[1] != (None, None)]


def _semi(
    left: pd.DataFrame, keys: Keys, shape: pd.DataFrame, indicator: bool | str
) -> tuple[list[tuple[Hashable, Sources]], list[tuple[Hashable, Sources]]]:
    columns: list[tuple[Hashable, Sources]] = [(c, (Source(c), None)) for c in left.columns]
    if indicator:
        columns.append((shape.columns[-1], (None, None)))
    if all(key.level is None for key in keys[LEFT] + keys[RIGHT]):
        return columns, []
    return columns, [(name, (Source(level=i), None)) for i, name in enumerate(left.index.names)]


def _keys(metas: Frames, options: dict[str, Any]) -> Keys:
    """The keys of each side. pandas has already accepted the arguments."""
    left, right = metas
    if options["left_index"] and options["right_index"] and any(m.index.nlevels > 1 for m in metas):
        names = [n for n in left.index.names if n is not None and n in right.index.names]
        first, second = ([Source(level=m.index.names.index(n)) for n in names] for m in metas)
        return tuple(first), tuple(second)
    found = []
    for side, meta in zip(SIDES, metas, strict=True):
        if options[f"{side}_index"]:
            found.append(tuple(Source(level=i) for i in range(meta.index.nlevels)))
            continue
        labels = options[f"{side}_on"] or options["on"] or left.columns.intersection(right.columns)
        found.append(
            tuple(
                Source(n) if n in meta.columns else Source(level=meta.index.names.index(n))
                for n in labels
            )
        )
    if not found[LEFT]:
        raise MergeError("no keys to merge on; for every pair of rows pass how='cross'")
    return found[LEFT], found[RIGHT]


def _describe(*keys: Source) -> str:
    names = [repr(key.label) if key.level is None else "index" for key in keys]
    return f"the left's {names[LEFT]} with the right's {names[RIGHT]}"


def _compare(left: Any, right: Any, what: str) -> tuple[Any, Any]:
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
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"cannot merge {what}: pandas does not compare {left} with {right}. "
            "Convert one of them first, with astype."
        ) from error
    # Of two time zones pandas keeps the left, but not when, as here, nothing matches.
    return (
        (left, right)
        if first.kind == second.kind == "M" == left.kind == right.kind
        else (first, second)
    )


def _plain(*dtypes: Any) -> bool:
    return all(isinstance(dtype, np.dtype) for dtype in dtypes)


def _stand_in(dtype: Any, other: Any) -> pd.Series:
    if dtype == np.dtype(object):
        # What the objects are shows only when the job runs, so assume they suit the other side.
        return pd.Series([1 if is_numeric_dtype(other) else "a"], dtype=object)
    if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories):
        return pd.Series(pd.Categorical.from_codes([0], dtype=dtype))
    return meta_nonempty(pd.Series([], dtype=dtype)).iloc[:1]


def _dtype(
    side: int,
    source: Source | None,
    dtypes: Sequence[dict[Source, Any]],
    keys: Keys,
    compared: list[tuple[Any, Any]],
    how: str,
) -> Any:
    if source is None:
        return None
    if how != "leftsemi" and source in keys[side]:
        position = keys[side].index(source)
        # pandas converts only the columns that bear the left key's name.
        if source.level is None and source.label == keys[LEFT][position].label:
            return compared[position][side]
    return dtypes[side][source]


def _both_times(left: Any, right: Any) -> bool:
    """pandas gives a key of two resolutions the finer, whatever the type of join."""
    return bool(left.kind == right.kind == "M" and left != right)


def _common(left: Any, right: Any) -> Any:
    if left == right or (isinstance(left, pd.StringDtype) and isinstance(right, pd.StringDtype)):
        return left
    if has_unknown_categories(left) or has_unknown_categories(right):
        return np.dtype(object)
    if isinstance(left, pd.DatetimeTZDtype) and isinstance(right, pd.DatetimeTZDtype):
        unit = np.datetime_data(np.result_type(left.base, right.base))[0]
        return pd.DatetimeTZDtype(unit, left.tz)
    return pd.concat([_stand_in(left, right), _stand_in(right, left)]).dtype


def _nullable(dtype: Any) -> Any:
    """What a column becomes once it has gaps."""
    if not isinstance(dtype, np.dtype):
        return pd.array([], dtype=dtype).take([-1], allow_fill=True).dtype
    return {"i": np.dtype(float), "u": np.dtype(float), "b": np.dtype(object)}.get(
        dtype.kind, dtype
    )
