"""SciPy's own filters: the reference."""

from __future__ import annotations

import math

import numpy as np
import scipy

from ...arrays.types import Array, DType
from ...stencil.memory import WORKING_BYTES, contiguous
from ...stencil.variant import importing
from ..selection import Selection, Window
from . import chords, sort
from .base import RankVariant

#: From this version, SciPy ranks along a line with two heaps.
_HAS_HEAPS = tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 15)


def table_fits(window: Window) -> bool:
    """SciPy lists the offset of every value for every way that the window can meet an edge."""
    return 8 * window.count * math.prod(window.extent) <= WORKING_BYTES


def cropped(full: Array, window: Window) -> Array:
    spans = zip(full.shape, window.extent, strict=True)
    return full[tuple(slice(k // 2, n - (k - 1) // 2) for n, k in spans)]


def _by_heaps(selection: Selection, dtype: DType) -> bool:
    window = selection.window
    is_line = window.mask is None and window.count == max(window.extent)
    return _HAS_HEAPS and is_line and not selection.extreme and dtype != np.uint64


def _stand_in(selection: Selection, dtype: DType) -> RankVariant | None:
    """Where SciPy would need too much memory, or round 64-bit integers to floats."""
    rounds = dtype.kind in "iu" and dtype.itemsize == 8
    by_axes = selection.extreme and selection.window.mask is None
    if _by_heaps(selection, dtype) or (not rounds and (by_axes or table_fits(selection.window))):
        return None
    return chords.CHORDS if selection.extreme else sort.VARIANT


def run(tile: Array, selection: Selection) -> Array:
    from scipy import ndimage

    if other := _stand_in(selection, tile.dtype):
        return other.run(tile, selection)
    window, tile = selection.window, contiguous("tile", tile)
    if selection.extreme and window.mask is None:
        function = ndimage.maximum_filter if selection.rank else ndimage.minimum_filter
        full = function(tile, window.extent)
    elif _by_heaps(selection, tile.dtype):
        # It takes only one of C's two integers of 64 bits, and would not know the other.
        full = ndimage.rank_filter(
            tile.reshape(-1).view(tile.dtype.str), selection.rank, window.count
        )
    else:
        # With one axis, SciPy would overlook the holes of a footprint.
        full = ndimage.rank_filter(tile[None], selection.rank, footprint=window.footprint[None])
    return cropped(full.reshape(tile.shape), window)


def cost(selection: Selection, dtype: DType) -> float:
    window = selection.window
    if other := _stand_in(selection, dtype):
        return 1.2 * other.cost(selection, dtype)
    if selection.extreme:
        return (
            12 * sum(k > 1 for k in window.extent)
            if window.mask is None
            else 5 + 0.6 * window.count
        )
    return 8 * math.log2(window.count) if _by_heaps(selection, dtype) else 15 * window.count


VARIANT = RankVariant(
    run,
    cost,
    elements=lambda selection, dtype: 2**21,
    row_cost=0,
    startup=importing("scipy.ndimage"),
)
