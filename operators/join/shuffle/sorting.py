"""``sort=True``: put a join's result in pandas' order of its keys.

Dask's ``sort_values`` would compute the join twice, refuse missing and mixed keys, and leave ties
in the order in which they happened to arrive.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from pandas.arrays import DatetimeArray, PeriodArray, TimedeltaArray

from ...frames.expressions.exchange import exchanged
from ...frames.expressions.internals import Expr
from ...frames.expressions.pieces import Piece, pack, split, unpack
from ...frames.expressions.steps import Each, Scatter, Whole
from ..exactness.assembly import declared_frame, in_left_class
from ..exactness.schema import key_outputs
from ..sides.columns import Positions, concat_results, has_unknown_categories
from ..sides.layout import Layout

_SAMPLE_ROWS = 200
_GAPS_FIRST = (pd.Categorical, DatetimeArray, TimedeltaArray, PeriodArray)


def with_keys(layout: Layout) -> Layout:
    """The layout with its keys as last columns, and numbers for labels."""
    columns = layout.columns + key_outputs(layout)
    return replace(layout, columns=columns, labels=pd.RangeIndex(len(columns)), metas=None)


def in_order(joined: Expr, layout: Layout, method: str | None) -> Expr:
    count, divided = joined.npartitions, joined.known_divisions
    if packed := count > 1 and not divided:
        samples = Each("merge-sort-sample", _sample, None, False, joined, layout)
        bounds = Whole("merge-sort-bounds", _bounds, samples)
        pieces = Scatter(partial(_deal, layout, count), joined, bounds, None, None)
        joined = exchanged(pieces, count, method)
    return Each(
        "merge-sort", _sort, partial(declared_frame, layout), divided, joined, layout, packed
    )


def _keys(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    keys = frame.iloc[:, len(layout.columns) :].reset_index(drop=True)
    # Unknown categories have another order in each partition.
    unknown = [has_unknown_categories(layout.dtypes[0][key]) for key in layout.keys[0]]
    return keys.astype(dict.fromkeys(keys.columns[unknown], object))


def _order(keys: pd.DataFrame) -> Positions:
    """Stable. As in pandas, missing times and categories come first, and other gaps last."""
    ranks = []
    for _, column in keys.items():
        rank = pd.factorize(column, sort=True)[0]
        ranks.append(rank if isinstance(column.array, _GAPS_FIRST) else rank.astype(np.uint64))
    return np.lexsort(ranks[::-1])


def _sample(frame: pd.DataFrame, layout: Layout) -> tuple[pd.DataFrame, int]:
    drawn = np.random.default_rng(0).integers(0, len(frame) or 1, min(len(frame), _SAMPLE_ROWS))
    return _keys(frame.take(drawn), layout), len(frame)


def _bounds(samples: list[tuple[pd.DataFrame, int]]) -> pd.DataFrame:
    """The first key of every partition but the first."""
    keys = pd.concat([keys for keys, _ in samples], ignore_index=True)
    if not len(keys):
        return keys
    order = _order(keys)
    weights = np.concatenate([np.full(len(k), rows / max(len(k), 1)) for k, rows in samples])
    passed = weights[order].cumsum()
    shares = np.arange(1, len(samples)) / len(samples)
    return keys.take(order[passed.searchsorted(shares * passed[-1])])


def _deal(
    layout: Layout, count: int, frame: pd.DataFrame, side: int, origin: int, bounds: pd.DataFrame
) -> pd.DataFrame:
    order = _order(pd.concat([bounds, _keys(frame, layout)], ignore_index=True))
    targets = np.empty(len(order), np.min_scalar_type(count))
    targets[order] = (order < len(bounds)).cumsum()
    parcels = enumerate(split(targets[len(bounds) :], count))
    # The first partition tells every other what its dtypes are.
    return pack(
        (target, Piece(side, False, (origin, 0), [frame.take(rows)]))
        for target, rows in parcels
        if len(rows) or origin == 0
    )


def _sort(frame: pd.DataFrame, layout: Layout, packed: bool) -> pd.DataFrame:
    if packed:
        frame = concat_results([piece.arrays[0] for piece in unpack(frame)], layout)
    frame = frame.iloc[_order(_keys(frame, layout)), : len(layout.columns)]
    frame.columns = layout.labels
    return in_left_class(frame if layout.index else frame.reset_index(drop=True), layout)
