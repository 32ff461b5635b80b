"""Variants that take a footprint as runs of pixels: for extremes, and for binary images."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import Array, DType
from ...filtering.memory import contiguous, scratch
from ...filtering.tiles import valid_shape
from ...filtering.windows import counts, over_box, over_chords
from ..selection import Selection, Window
from .base import Variant, not_extremes

#: Of a tile that stays in a core's cache with the three others that its passes write.
_CACHED_BYTES = 2**18


def over(combine: np.ufunc, tile: Array, window: Window) -> Array:
    """The minimum, maximum or logical or of every window, in a scratch buffer."""
    tile = contiguous("tile", tile)
    if window.mask is None:
        return over_box(combine, tile, window.extent)
    return over_chords(combine, tile, window.extent, window.chords)


def _extremes(tile: Array, selection: Selection) -> Array:
    assert selection.extreme
    return over(selection.extreme, tile, selection.window)


def _passes(window: Window) -> float:
    if window.mask is None:
        return 2 + sum(math.ceil(math.log2(k)) for k in window.extent)
    lengths = window.chords.lengths
    return 2 + len(lengths) + len(set(lengths.tolist())) + math.log2(lengths[-1])


def _only_extremes(selection: Selection, dtype: DType) -> str | None:
    return None if selection.extreme else "only for a minimum or maximum"


def _only_binary(dtype: DType) -> str | None:
    return None if dtype == np.bool_ else "only for binary images"


def _by_bits(tile: Array, selection: Selection) -> Array:
    """Eight slabs of the tile share each byte, so that no pass has to shift bits."""
    window = selection.window
    valid = valid_shape(tile.shape, window.extent)
    axis = max(range(tile.ndim), key=lambda n: valid[n] / (window.extent[n] + 64 * (n > 0)))
    depth = -(-valid[axis] // 8)
    starts = list(enumerate(range(0, valid[axis], depth)))

    def slab(array: Array, start: int, length: int) -> Array:
        return array[(slice(None),) * axis + (slice(start, start + length),)]

    thickness = depth + window.extent[axis] - 1
    packed, term = scratch("packed", (2, *slab(tile, 0, thickness).shape), np.uint8)
    packed[...] = 0
    for bit, start in starts:
        part = slab(tile, start, thickness)
        np.multiply(part, 1 << bit, out=slab(term, 0, part.shape[axis]))
        # The last slab may be thinner, and has none of this byte's bit beyond its end.
        slab(term, part.shape[axis], thickness)[...] = 0
        packed |= term
    found = over(np.bitwise_or if selection.rank else np.bitwise_and, packed, window)
    result = scratch("values", valid, np.uint8)
    for bit, start in starts:
        part = slab(result, start, depth)
        np.bitwise_and(slab(found, 0, part.shape[axis]), 1 << bit, out=part)
    np.not_equal(result, 0, out=result.view(bool))
    return result


def _by_counts(tile: Array, selection: Selection) -> Array:
    window = selection.window
    ones = counts(contiguous("tile", tile), window.extent, window.chords)
    found: Array = ones >= window.count - selection.rank
    return found.view(np.uint8)


CHORDS = Variant(
    _extremes,
    lambda selection, dtype: 0.024 * dtype.itemsize * _passes(selection.window),
    _only_extremes,
    lambda selection, dtype: _CACHED_BYTES // dtype.itemsize,
    row_cost=64,
    transposes=False,
)
BITS = Variant(
    _by_bits,
    lambda selection, dtype: 0.2 + 0.004 * _passes(selection.window),
    lambda selection, dtype: _only_binary(dtype) or _only_extremes(selection, dtype),
    lambda selection, dtype: 8 * _CACHED_BYTES,
    row_cost=64,
    transposes=False,
)
COUNT = Variant(
    _by_counts,
    lambda selection, dtype: 2.5 + 0.08 * len(selection.window.chords.lengths),
    lambda selection, dtype: _only_binary(dtype) or not_extremes(selection, dtype),
    row_cost=64,
)
