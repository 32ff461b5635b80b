"""Work out a join's layout by merging tiny stand-ins with pandas.

Labels, suffixes, the index and the errors for bad arguments all come from pandas itself, so they
follow whichever version is installed.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import count
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from pandas.errors import MergeError

from ...frames.types import ColumnDType
from ..sides.layout import KINDS, LEFT, RIGHT, SIDES, Kind, Layout, Output, Source
from .dtypes import both_times, common, compare_keys, nullable

Frames = Sequence[pd.DataFrame]
Keys = tuple[tuple[Source, ...], tuple[Source, ...]]
Sources = tuple[Source | None, Source | None]
Origins = dict[int, tuple[int, Source]]

INDICATOR = pd.CategoricalDtype(["left_only", "right_only", "both"])
#: The join of pandas that has the same columns.
_LIKE = {"leftsemi": "inner", "left_anti": "left", "right_anti": "right"}


class Options(TypedDict):
    """Arguments of ``pandas.merge``."""

    on: list[Hashable] | None
    left_on: list[Hashable] | None
    right_on: list[Hashable] | None
    left_index: bool
    right_index: bool
    suffixes: Sequence[str | None]
    indicator: bool | str


def lay_out(
    metas: Frames,
    lengths: Sequence[int | None],
    how: str,
    options: Options,
    match_missing: bool,
    unique: tuple[bool, bool],
    token: str,
) -> Layout:
    """``options`` are the keys, ``suffixes`` and ``indicator``, as ``pandas.merge`` takes them.

    ``lengths`` are the rows of each side, where known.
    """
    dtypes = _declared(metas[LEFT]), _declared(metas[RIGHT])
    if how == "leftsemi":
        options = {**options, "suffixes": (None, "_not_kept")}
    kind, flat = KINDS[how], _joined_as_level(metas, options)
    if flat is not None:
        # A MultiIndex has no place for a label that only the other side has, so pandas drops it.
        kind = kind._replace(
            unmatched=(
                kind.unmatched[LEFT] and flat != LEFT,
                kind.unmatched[RIGHT] and flat != RIGHT,
            )
        )
    tracers, origins = _tracers(metas, flat)
    # Only with an index key can the type of join change the labels.
    on_index = options["left_index"] or options["right_index"]
    traced = pd.merge(*tracers, how="cross" if how == "cross" else "outer", **options)
    shape = pd.merge(*tracers, how=_LIKE.get(how, how), **options) if on_index else traced
    keys: Keys = ((), ()) if how == "cross" else _keys(metas, options, traced.index.names)
    on_indexes = options["left_index"] and options["right_index"]
    compared, refusals = compare_keys(keys, dtypes, lengths, on_indexes)

    # Of two keys that become one column, pandas keeps the left, unless that is the index.
    owner = RIGHT if options["left_index"] and not on_indexes else LEFT

    def dtype_of(side: int, source: Source) -> ColumnDType:
        if how != "leftsemi" and source.level is None and source in keys[side]:
            position = keys[side].index(source)
            # pandas converts only the columns that bear the name of the key which it keeps.
            if source.label == keys[owner][position].label:
                return compared[position][side]
        return dtypes[side][source]

    def output(label: Hashable, sources: Sources) -> Output:
        present = {side: source for side, source in enumerate(sources) if source is not None}
        if not present:
            return Output(label, INDICATOR, sources, INDICATOR)
        given = {side: dtype_of(side, source) for side, source in present.items()}
        if len(given) == 1:
            [(side, dtype)] = given.items()
            return Output(label, dtype, sources, nullable(dtype), side)
        own = [dtypes[side][source] for side, source in present.items()]
        return _key(label, sources, kind, None if on_indexes else owner, [*given.values()], own)

    if how == "leftsemi":
        columns, index = _semi(metas[LEFT], keys, shape, options["indicator"])
    else:
        columns = _trace_columns(shape.columns, traced, origins)
        index = _trace_index(shape.index, traced.index, origins)
    labels = shape.columns
    if how == "leftsemi":
        labels = labels[labels.get_indexer([label for label, _ in columns])]
    plain = all(type(meta) is pd.DataFrame and not meta.attrs for meta in metas)
    return Layout(
        how=how,
        kind=kind,
        keys=keys,
        dtypes=dtypes,
        columns=tuple(output(*column) for column in columns),
        labels=labels,
        index=tuple(output(*level) for level in index),
        match_missing=match_missing,
        unique=unique,
        refusals=refusals,
        metas=None if plain else (metas[LEFT], metas[RIGHT]),
        token=token,
    )


def _key(
    label: Hashable,
    sources: Sources,
    kind: Kind,
    owner: int | None,
    compared: Sequence[ColumnDType],
    own: Sequence[ColumnDType],
) -> Output:
    """The one column or level that a pair of keys becomes. Two indexes have no ``owner``."""

    def only(side: int, dtype: ColumnDType) -> Output:
        kept = (sources[LEFT], None) if side == LEFT else (None, sources[RIGHT])
        return Output(label, dtype, kept, dtype, side)

    # In a left or right join and their anti joins, one side has a key for every row.
    whole = kind.unmatched.index(True) if sum(kind.unmatched) == 1 else None
    if whole is not None and whole != owner and (owner is None or not kind.pairs):
        return only(whole, own[whole])
    side = LEFT if owner is None else owner
    shared = owner is None or (kind.pairs and both_times(*compared))
    dtype = common(*compared) if shared else compared[side]
    if not kind.unmatched[1 - side]:
        return only(side, dtype)
    # What fills a gap is the other key as it was before pandas made objects of it.
    filler = own[1 - side] if compared[1 - side] == np.dtype(object) else compared[1 - side]
    widened = common(dtype, filler)
    # Dask cannot put together partitions of which only some are categorical.
    dtype = widened if isinstance(dtype, pd.CategoricalDtype) else dtype
    return Output(label, dtype, sources, widened, side)


def key_outputs(layout: Layout) -> tuple[Output, ...]:
    """A column for each pair of keys that has a value in every row, to sort by."""
    outputs = []
    for left, right in zip(*layout.keys, strict=True):
        dtype, other = layout.dtypes[LEFT][left], layout.dtypes[RIGHT][right]
        both = layout.kind.unmatched[RIGHT]
        # Categories give the order only if both sides have the same.
        dtype = common(dtype, other) if both or isinstance(dtype, pd.CategoricalDtype) else dtype
        outputs.append(Output(left.label, dtype, (left, right if both else None), dtype))
    return tuple(outputs)


def _declared(meta: pd.DataFrame) -> dict[Source, ColumnDType]:
    levels = [Source(level=level) for level in range(meta.index.nlevels)]
    columns = {Source(label): dtype for label, dtype in meta.dtypes.items()}
    return columns | {level: level.read(meta).dtype for level in levels}


def _joined_as_level(metas: Frames, options: Options) -> int | None:
    """The side whose plain index is joined with one level of the other's."""
    flat = [side for side, meta in enumerate(metas) if not isinstance(meta.index, pd.MultiIndex)]
    return flat[0] if options["left_index"] and options["right_index"] and len(flat) == 1 else None


def _tracers(metas: Frames, flat: int | None) -> tuple[list[pd.DataFrame], Origins]:
    """A row for each side in which every cell is another number, and what the numbers stand for."""
    numbers = count(1000)  # Far from the positions in a fresh index.
    tracers, origins = [], {}
    for side, meta in enumerate(metas):
        cells = {next(numbers): (side, Source(label)) for label in meta.columns}
        levels = {next(numbers): (side, Source(level=i)) for i in range(meta.index.nlevels)}
        index = pd.MultiIndex.from_tuples([tuple(levels)], names=meta.index.names)
        index = index if isinstance(meta.index, pd.MultiIndex) else index.get_level_values(0)
        tracers.append(pd.DataFrame(np.array([[*cells]], np.int64), index, meta.columns))
        origins.update(cells | levels)
    if flat is not None and (name := metas[flat].index.name) in metas[1 - flat].index.names:
        # Without a match, the row of this side would leave no trace.
        level = metas[1 - flat].index.names.index(name)
        tracers[flat].index = tracers[1 - flat].index.get_level_values(level)
    return tracers, origins


def _trace(values: Iterable[int], origins: Origins) -> Sources:
    found = dict(origins[value] for value in values if value in origins)
    return found.get(LEFT), found.get(RIGHT)


def _trace_columns(
    labels: pd.Index, traced: pd.DataFrame, origins: Origins
) -> list[tuple[Hashable, Sources]]:
    cells: dict[Hashable, list[pd.Series]] = {}
    for label, column in traced.items():
        cells.setdefault(label, []).append(column)
    columns = []
    for label in labels:
        # Equal suffixes give two columns one label.
        column = cells[label].pop(0) if cells.get(label) else pd.Series()
        sources = _trace(column, origins)
        if sources == (None, None) and not isinstance(column.dtype, pd.CategoricalDtype):
            raise _untraceable(f"column {label!r}")
        columns.append((label, sources))
    return columns


def _untraceable(what: str) -> MergeError:
    return MergeError(
        f"cannot work out where the result's {what} would come from; "
        "turn the indexes into columns with reset_index, and join on those"
    )


def _trace_index(
    shape: pd.Index, traced: pd.Index, origins: Origins
) -> list[tuple[Hashable, Sources]]:
    # A right join of two MultiIndexes puts the levels in another order than an outer one.
    reordered = set(shape.names) == set(traced.names) and shape.names != traced.names
    levels = [
        (name, _trace(traced.get_level_values(name if reordered else i), origins))
        for i, name in enumerate(shape.names)
    ]
    if all(sources != (None, None) for _, sources in levels):
        return levels
    if traced.names == [None] and traced.equals(pd.RangeIndex(len(traced))):
        return []
    raise _untraceable("index")


def _semi(
    left: pd.DataFrame, keys: Keys, shape: pd.DataFrame, indicator: bool | str
) -> tuple[list[tuple[Hashable, Sources]], list[tuple[Hashable, Sources]]]:
    columns: list[tuple[Hashable, Sources]] = [(c, (Source(c), None)) for c in left.columns]
    if indicator:
        columns.append((shape.columns[-1], (None, None)))
    if all(key.level is None for key in keys[LEFT] + keys[RIGHT]):
        return columns, []
    return columns, [(name, (Source(level=i), None)) for i, name in enumerate(left.index.names)]


def _keys(metas: Frames, options: Mapping[str, Any], joined: Sequence[Hashable]) -> Keys:
    """The keys of each side. pandas has accepted the arguments, and made the levels ``joined``."""
    left, right = metas
    nested = left.index.names != right.index.names and any(m.index.nlevels > 1 for m in metas)
    if options["left_index"] and options["right_index"] and nested:
        # Whether two levels without a name are joined depends on the version of pandas.
        names = [n for n in left.index.names if n in right.index.names and joined.count(n) == 1]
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
                _column(meta, n) if n in meta.columns else Source(level=meta.index.names.index(n))
                for n in labels
            )
        )
    if not found[LEFT]:
        raise MergeError("no keys to merge on; for every pair of rows pass how='cross'")
    return found[LEFT], found[RIGHT]


def _column(meta: pd.DataFrame, label: Hashable) -> Source:
    """Among MultiIndex columns, "id" stands for ("id", "")."""
    found = meta.columns.get_loc(label)
    return Source(meta.columns[found] if isinstance(found, int) else meta.columns[found][0])
