"""A variant over a block, tile by tile."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...arrays import recycling
from ...arrays.types import Array, DType, Shape
from ...stencil.memory import WORKING_BYTES
from ...stencil.tiles import boxes, roomy, tile_shape, valid_shape
from ..selection import Selection
from ..variants.base import RankVariant

#: A result may be a view of an array that is so many times its size.
_MOST_HALO = 1.25


def _layout(
    variant: RankVariant, selection: Selection, shape: Shape, dtype: DType
) -> tuple[Shape, Shape]:
    """The order in which the variant sees the axes, and in that order the shape of its tiles."""
    extent = selection.window.extent
    order = tuple(sorted(range(len(shape)), key=lambda n: variant.transposes and extent[n] > 1))
    valid = valid_shape(shape, extent)
    elements = max(variant.elements(selection, dtype), min(roomy(extent), WORKING_BYTES // 32))
    arranged = (tuple(lengths[n] for n in order) for lengths in (valid, extent))
    return order, tile_shape(next(arranged), next(arranged), elements, variant.row_cost)


def nanoseconds(variant: RankVariant, selection: Selection, shape: Shape, dtype: DType) -> float:
    """A rough cost of ordinary data."""
    order, tile = _layout(variant, selection, shape, dtype)
    extent = selection.window.extent
    halo = math.prod(1 + (extent[axis] - 1) / n for axis, n in zip(order, tile, strict=True))
    turning = 0 if order[-1] == len(order) - 1 else 2
    each = math.sqrt(halo) * (variant.cost(selection, dtype) + turning) + 2e4 / math.prod(tile)
    return math.prod(valid_shape(shape, extent)) * each


def zeros_and_ones(flags: Array) -> Array:
    """Booleans may be a view of bytes such as 255, which variants would take for numbers."""
    found: Array = flags if flags.view(np.uint8).max(initial=0) <= 1 else flags.view(np.uint8) != 0
    return found


def select(
    variant: RankVariant, data: Array, selection: Selection, ranks: Array | None = None
) -> Array:
    """The valid positions, in memory of their own. With ``ranks``, each has a rank to itself."""
    if data.dtype == np.bool_:
        return select(variant, data.view(np.uint8), selection, ranks).view(bool)
    extent = selection.window.extent
    valid = valid_shape(data.shape, extent)
    in_one_piece = data.flags.c_contiguous and data.size < _MOST_HALO * math.prod(valid)
    if variant.run_into and in_one_piece and _is_in_order(extent):
        # Copying the result out would take as long as a small median does.
        return variant.run_into(data, selection, recycling.empty(data.shape, data.dtype))
    order, tile = _layout(variant, selection, data.shape, data.dtype)
    arranged = replace(selection, window=selection.window.transposed(order))
    result = recycling.empty(valid, data.dtype)
    data, out = data.transpose(order), result.transpose(order)
    for read, write in boxes(out.shape, tile, arranged.window.extent):
        if ranks is not None and variant.run_each:
            values = variant.run_each(data[read], arranged, ranks.transpose(order)[write])
        else:
            values = variant.run(data[read], arranged)
        out[write] = values
    return result


def _is_in_order(extent: Shape) -> bool:
    """Whether the axes that a window lies along are the last."""
    return all(before == 1 or after > 1 for before, after in pairwise(extent))
