"""The functions that a join's tasks run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...frames.expressions.pieces import unpack
from ...loop.call import TunedCall
from ..exactness.assembly import in_left_class
from ..exactness.lookup import Lookup, screened
from ..operator import Block, Joined, leftovers
from ..shuffle.routing import collect
from ..sides.columns import Rows, concat_results
from ..sides.layout import LEFT, RIGHT, Layout


class Marks(NamedTuple):
    """What one partition leaves for finding a lookup's unmatched rows."""

    bits: NDArray[np.uint8]
    #: None of the partition's rows, but its true dtypes.
    empty: Rows


def gather(partitions: Sequence[pd.DataFrame], layout: Layout, side: int) -> Lookup:
    rows = Rows.concat([Rows.of(p, layout, side) for p in partitions])
    return Lookup(screened(rows.contiguous(), layout, side), layout, side)


def probe(frame: pd.DataFrame, lookup: Lookup, call: TunedCall, divided: bool) -> pd.DataFrame:
    joined: pd.DataFrame = call(_block(frame, lookup)).frame
    return _by_index(joined) if divided else joined


def probe_and_mark(
    frame: pd.DataFrame, lookup: Lookup, call: TunedCall
) -> tuple[pd.DataFrame, Marks]:
    block = _block(frame, lookup)
    joined: Joined = call(block)
    assert joined.matched is not None
    return joined.frame, Marks(np.packbits(joined.matched), block.rows.take(np.empty(0, np.intp)))


def add_leftovers(frame: pd.DataFrame, lookup: Lookup, marks: Sequence[Marks]) -> pd.DataFrame:
    bits = np.zeros_like(marks[0].bits)
    for mark in marks:
        bits |= mark.bits
    matched = np.unpackbits(bits, count=lookup.rows.length).view(bool)
    rest = leftovers(lookup, matched, marks[0].empty)
    if not len(frame) or not len(rest):
        return frame if len(frame) else rest
    both = in_left_class(concat_results([frame, rest], lookup.layout), lookup.layout)
    return both if lookup.layout.index else both.reset_index(drop=True)


def join_pieces(packed: pd.DataFrame, layout: Layout, call: TunedCall) -> pd.DataFrame:
    pieces = unpack(packed)
    rows, copies = zip(*(collect(pieces, layout, side) for side in (LEFT, RIGHT)), strict=True)
    return _join(rows, layout, call, (copies[LEFT], copies[RIGHT]))


def join_aligned(
    left: pd.DataFrame, right: pd.DataFrame, layout: Layout, call: TunedCall
) -> pd.DataFrame:
    rows = [Rows.of(left, layout, LEFT), Rows.of(right, layout, RIGHT)]
    return _by_index(_join(rows, layout, call, (0, 0)))


def _by_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Known divisions promise a sorted index."""
    return frame if frame.index.is_monotonic_increasing else frame.sort_index(kind="stable")


def _block(frame: pd.DataFrame, lookup: Lookup) -> Block:
    layout, side = lookup.layout, 1 - lookup.side
    return Block(screened(Rows.of(frame, layout, side), layout, side), lookup, shared=True)


def _join(
    rows: Sequence[Rows], layout: Layout, call: TunedCall, copies: tuple[int, int]
) -> pd.DataFrame:
    rows = [screened(rows[side], layout, side) for side in (LEFT, RIGHT)]
    side = LEFT if rows[LEFT].length < 0.8 * rows[RIGHT].length else RIGHT
    return call(Block(rows[1 - side], Lookup(rows[side], layout, side), False, copies)).frame
