"""Variants that take a footprint as runs of pixels: for extremes, and for binary images."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import Array, DType
from ...stencil.memory import contiguous
from ...stencil.windows import counts, over_box, over_chords
from ..selection import Selection, Window
from .base import RankVariant, not_extremes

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


def passes(window: Window) -> float:
    if window.mask is None:
        return 2 + sum(math.ceil(math.log2(k)) for k in window.extent)
    lengths = window.chords.lengths
    return 2 + len(lengths) + len(set(lengths.tolist())) + math.log2(lengths[-1])


def only_extremes(selection: Selection, dtype: DType) -> str | None:
    return None if selection.extreme else "only for a minimum or maximum"


def only_binary(dtype: DType) -> str | None:
    return None if dtype == np.bool_ else "only for binary images"


def _by_counts(tile: Array, selection: Selection) -> Array:
    window = selection.window
    ones = counts(contiguous("tile", tile), window.extent, window.chords)
    found: Array = ones >= window.count - selection.rank
    return found.view(np.uint8)


CHORDS = RankVariant(
    _extremes,
    lambda selection, dtype: 0.024 * dtype.itemsize * passes(selection.window),
    only_extremes,
    elements=lambda selection, dtype: _CACHED_BYTES // dtype.itemsize,
    row_cost=64,
    transposes=False,
)
COUNT = RankVariant(
    _by_counts,
    lambda selection, dtype: 2.5 + 0.08 * len(selection.window.chords.lengths),
    lambda selection, dtype: only_binary(dtype) or not_extremes(selection, dtype),
    row_cost=64,
)
