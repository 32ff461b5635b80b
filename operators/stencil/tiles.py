"""Split a block into tiles that fit a cache, or a memory limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any

from ..arrays.types import Shape

Index = tuple[Any, ...]

#: Elements of a tile that stays in the cache, and on which a call's fixed cost weighs little.
CACHED_ELEMENTS = 2**18


def roomy(extent: Shape) -> int:
    """The elements of the smallest tile that is not mostly halo."""
    return math.prod(5 * k - 4 for k in extent)


@lru_cache(maxsize=1024)
def tile_shape(
    valid: Shape, extent: Shape, elements: int, row_cost: int = 0, whole: Shape = ()
) -> Shape:
    """The shape of output tiles whose input has about ``elements`` at most.

    The axis with the cheapest halo is split first. ``row_cost`` counts as so much more halo on
    the last axis, for variants that like long rows. An axis stays at least half as long as its
    halo, or nearly all the work would be halo. The ``whole`` axes are never split.
    """
    halos = [k - 1 for k in extent]
    costs = [halo + 0.5 for halo in halos[:-1]] + [halos[-1] + 0.5 + row_cost]
    tile = list(valid)
    while math.prod(n + halo for n, halo in zip(tile, halos, strict=True)) > elements:
        axes = [
            axis for axis, n in enumerate(tile) if n > max(halos[axis], 1) and axis not in whole
        ]
        if not axes:
            break
        axis = max(axes, key=lambda axis: tile[axis] / costs[axis])
        count = -(-valid[axis] // (tile[axis] - 1 - tile[axis] // 16))
        tile[axis] = -(-valid[axis] // count)
    return tuple(tile)


def boxes(valid: Shape, tile: Shape, extent: Shape) -> Iterator[tuple[Index, Index]]:
    """For each tile, its index in the last axes of the padded data and of the result."""
    for start in product(*(range(0, n, step) for n, step in zip(valid, tile, strict=True))):
        spans = list(zip(start, tile, extent, strict=True))
        yield (
            (..., *(slice(at, at + n + k - 1) for at, n, k in spans)),
            (..., *(slice(at, at + n) for at, n, _ in spans)),
        )


def valid_shape(shape: Shape, extent: Shape) -> Shape:
    """The positions where the whole of a window fits."""
    return tuple(max(n - k + 1, 0) for n, k in zip(shape, extent, strict=True))


def corner(shape: Shape) -> Index:
    return tuple(map(slice, shape))
