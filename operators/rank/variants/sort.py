"""Each window copied into a row, for NumPy's vectorized sorting."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays.types import Array, DType
from ...stencil.memory import contiguous, copied, scratch
from ...stencil.tiles import valid_shape
from ..selection import Selection, Window
from .base import RankVariant, not_extremes

#: Values that are gathered at a time.
_BATCH = 2**15


def gathered(tile: Array, window: Window, chosen: Array | None = None) -> Iterator[Array]:
    """The windows at all or the chosen positions, as rows, a few at a time in a scratch buffer."""
    data, offsets = contiguous("gathering", tile).reshape(-1), window.offsets(tile.shape)
    if chosen is None:
        chosen = np.ones(valid_shape(tile.shape, window.extent), bool)
    starts = np.ravel_multi_index(np.nonzero(chosen), tile.shape)
    step = max(_BATCH // window.count, 1)
    for at in range(0, len(starts), step):
        some = starts[at : at + step, None]
        shape = len(some), window.count
        positions = np.add(some, offsets, out=scratch("positions", shape, np.intp))
        yield data.take(positions, out=scratch("windows", shape, data.dtype), mode="clip")


def pick(tile: Array, window: Window, ranks: Array, chosen: Array | None = None) -> Array:
    """A value for each of the ranks, from the windows that ``gathered`` gives."""
    # On many processors NumPy has no vectorized sort for narrower dtypes.
    wide = copied("data", tile, np.int32) if tile.itemsize < 4 else tile
    values, done = np.empty(len(ranks), tile.dtype), 0
    for rows in gathered(wide, window, chosen):
        rows.sort()
        some = slice(done, done + len(rows))
        values[some], done = rows[np.arange(len(rows)), ranks[some]], some.stop
    return values


def run_each(tile: Array, selection: Selection, ranks: Array) -> Array:
    return pick(tile, selection.window, ranks.reshape(-1)).reshape(ranks.shape)


def run(tile: Array, selection: Selection) -> Array:
    valid = valid_shape(tile.shape, selection.window.extent)
    return run_each(tile, selection, np.full(valid, selection.rank))


def cost(selection: Selection, dtype: DType) -> float:
    return 50 + selection.window.count * (3.0 if dtype.itemsize == 8 else 2.1)


VARIANT = RankVariant(run, cost, not_extremes, row_cost=0, run_each=run_each)
