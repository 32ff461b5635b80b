"""A histogram that slides with the window (Huang 1979), over the ranks of a tile's values.

No two values of a tile have one rank, so a bin is one bit and a word of them is the coarse level.
One compiled loop then serves every dtype.
"""

from __future__ import annotations

import sys

import numpy as np

from ...arrays.types import Array, DType, Shape
from ...stencil.memory import contiguous, remembered, scratch
from ...stencil.tiles import valid_shape
from ..selection import Selection, Window
from .base import RankVariant, not_extremes

_used: set[bool] = set()


def _places(window: Window, shape: Shape) -> tuple[Array, Array, Array, Array]:
    """Where rows begin; and from there the window, what it leaves behind, and what it takes in."""
    valid, runs = valid_shape(shape, window.extent), window.chords
    starts = np.ravel_multi_index(np.indices((*valid[:-1], 1)), shape).ravel()
    leaving = runs.offsets(shape)
    places = starts, window.offsets(shape), leaving, leaving + runs.lengths
    first, second, third, fourth = (each.astype(np.uint64) for each in places)
    return first, second, third, fourth


def run_each(tile: Array, selection: Selection, ranks: Array) -> Array:
    from .loops import slide

    axis = selection.window.chords.axis
    order = (*(n for n in range(tile.ndim) if n != axis), axis)
    window, tile = selection.window.transposed(order), contiguous("tile", tile.transpose(order))
    key = "places", window.token, tile.shape
    places = remembered(key, lambda: _places(window, tile.shape), 24 * window.count + tile.size)
    found = scratch("positions", valid_shape(tile.shape, window.extent), np.intp)
    found[...] = ranks.transpose(order) if ranks.ndim else ranks
    values = tile.reshape(-1)
    # The stable sort of narrow integers is a radix sort.
    rising = values.argsort(kind="stable" if tile.itemsize <= 2 else None)
    ordinals = scratch("ordinals", values.shape, np.uint32)
    words = scratch("words", (tile.size // 64 + 1,), np.uint64)
    slide(rising, ordinals, words, *places, found.reshape(len(places[0]), -1))
    _used.add(True)
    picked = values.take(found, out=scratch("values", found.shape, tile.dtype), mode="clip")
    return picked.transpose(np.argsort(order))


def run(tile: Array, selection: Selection) -> Array:
    return run_each(tile, selection, np.array(selection.rank))


def _cost(selection: Selection, dtype: DType) -> float:
    return (33 if dtype.itemsize <= 2 else 45) + 1.2 * len(selection.window.chords.lengths)


def _startup(dtype: DType) -> float:
    return 0.0 if _used else 0.1 if "numba" in sys.modules else 0.5


VARIANT = RankVariant(
    run,
    _cost,
    not_extremes,
    "numba",
    _startup,
    # In a small tile few words lie between one answer and the next.
    elements=lambda selection, dtype: 2**13,
    row_cost=0,
    run_each=run_each,
)
