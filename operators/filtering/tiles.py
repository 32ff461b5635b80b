"""Split a block into tiles that fit a cache, or a memory limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

from ..arrays.types import Array, Shape

Box = tuple[slice, ...]

#: Elements of a tile that stays in the cache, and on which a call's fixed cost weighs little.
CACHED_ELEMENTS = 2**18
#: A smaller probe would mostly measure the overhead of a call.
SMALLEST_SAMPLE = 2**16


@lru_cache(maxsize=1024)
def tile_shape(valid: Shape, extent: Shape, elements: int, row_cost: int = 0) -> Shape:
    """The shape of output tiles whose input has about ``elements`` at most.

    The axis with the cheapest halo is split first. ``row_cost`` counts as so much more halo on
    the last axis, for variants that like long rows. An axis stays at least half as long as its
    halo, or nearly all the work would be halo.
    """
    halos = [k - 1 for k in extent]
    costs = [halo + 0.5 for halo in halos[:-1]] + [halos[-1] + 0.5 + row_cost]
    tile = list(valid)
    while math.prod(n + halo for n, halo in zip(tile, halos, strict=True)) > elements:
        axes = [axis for axis, n in enumerate(tile) if n > max(halos[axis], 1)]
        if not axes:
            break
        axis = max(axes, key=lambda axis: tile[axis] / costs[axis])
        count = -(-valid[axis] // (tile[axis] - 1 - tile[axis] // 16))
        tile[axis] = -(-valid[axis] // count)
    return tuple(tile)


def boxes(valid: Shape, tile: Shape, extent: Shape) -> Iterator[tuple[Box, Box]]:
    """For each tile, its index in the padded data and in the result."""
    every = slice(None)
    for start in product(*(range(0, n, step) for n, step in zip(valid, tile, strict=True))):
        spans = list(zip(start, tile, extent, strict=True))
        yield (
            (every, *(slice(at, at + n + k - 1) for at, n, k in spans)),
            (every, *(slice(at, at + n) for at, n, _ in spans)),
        )


def valid_shape(shape: Shape, extent: Shape) -> Shape:
    """The positions where the whole of a window fits."""
    return tuple(max(n - k + 1, 0) for n, k in zip(shape, extent, strict=True))


def sample(block: Array, extent: Shape, fraction: float, least: int = SMALLEST_SAMPLE) -> Array:
    """A corner of a padded block, for a probe."""
    # One that is mostly halo would favour variants that spend little on the halo.
    roomy = math.prod(min(n, 4 * k - 3) for n, k in zip(block.shape, extent, strict=True))
    elements = max(int(fraction * block.size), least, roomy)
    tile = tile_shape(valid_shape(block.shape, extent), extent, elements)
    return block[corner(tuple(n + k - 1 for n, k in zip(tile, extent, strict=True)))]


def corner(shape: Shape) -> Box:
    return tuple(map(slice, shape))
