"""SciPy's own loop: the reference, and the judge of every pixel that is in doubt."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from ...arrays.types import Array, Shape
from ...stencil.memory import allowance, scratch
from ...stencil.tiles import boxes, tile_shape
from ...stencil.variant import importing
from ...stencil.windows import sliding
from ..kernel import Kernel, Precision
from .base import KernelVariant

#: Products that one step of a repair holds in memory.
_BATCH = 2**16
#: From this many pixels, a repair steps through the weights rather than through the pixels.
_MANY = 1000
#: Above this share of doubtful pixels, SciPy's loop over a whole tile beats gathering them.
_DENSE = 0.4


def table_bytes(kernel: Kernel) -> int:
    """SciPy lists the offset of every weight for every way that the kernel can meet an edge."""
    return 8 * min(kernel.taps, math.prod(kernel.extent)) * math.prod(kernel.extent)


def fits(kernel: Kernel, block_bytes: int) -> bool:
    return table_bytes(kernel) <= allowance(block_bytes, kernel.weights.size)


def correlate(data: Array, kernel: Kernel, out: Array) -> None:
    if kernel.channels == 1 and fits(kernel, data.nbytes):
        for weights, result in zip(kernel.weights, out, strict=True):
            result[...] = _scipy(data[0], weights[0], out.dtype)
        return
    tile = tile_shape(out.shape[1:], kernel.extent, 2**19)
    for read, write in boxes(out.shape[1:], tile, kernel.extent):
        for index, result in enumerate(out[write]):
            store(_sums(data[read], kernel, index), result)


def _scipy(data: Array, weights: Array, dtype: DTypeLike) -> Array:
    from scipy import ndimage

    # SciPy misreads a broadcast array.
    data = np.ascontiguousarray(data)
    # It writes bytes other than 0 and 1 into a boolean array.
    full: Array = ndimage.correlate(
        data, weights, np.uint8 if dtype == np.bool_ else dtype, "nearest"
    )
    spans = zip(data.shape, weights.shape, strict=True)
    return full[tuple(slice(k // 2, n - (k - 1) // 2) for n, k in spans)]


def _sums(tile: Array, kernel: Kernel, index: int) -> Array:
    """One filter's float64 sums over a tile."""
    total = np.zeros(kernel.valid(tile.shape[1:]))
    with np.errstate(all="ignore"):
        for plane, weights in zip(tile, kernel.weights[index], strict=True):
            if fits(kernel, tile.nbytes):
                total += _scipy(plane, weights, np.float64)
                continue
            product = scratch("product", total.shape, float)
            for at in np.argwhere(weights).tolist():
                window = plane[tuple(slice(a, a + n) for a, n in zip(at, total.shape, strict=True))]
                total += np.multiply(window, weights[tuple(at)], out=product, dtype=float)
    return total


def store(values: Array, out: Array) -> None:
    """Cast as SciPy does. Out of range, that depends on the platform, so SciPy does it."""
    if out.dtype.kind == "f":
        with np.errstate(over="ignore"):
            out[...] = values
    else:
        out[...] = _scipy(values, np.ones((1,) * values.ndim), out.dtype)


def repair(
    tile: Array, kernel: Kernel, doubtful: Array, values: Array, whole: bool = False
) -> None:
    """Put SciPy's sums, bit for bit, into ``values`` where ``doubtful``; truncated if ``whole``."""
    for index, mask in enumerate(np.broadcast_to(doubtful, values.shape)):
        where = np.flatnonzero(mask)
        if where.size:
            sums = _sums_at(tile, kernel, index, where)
            values[index].put(where, np.trunc(sums) if whole else sums)


def _sums_at(tile: Array, kernel: Kernel, index: int, where: Array) -> Array:
    valid = kernel.valid(tile.shape[1:])
    pixels = math.prod(valid)
    distinct, spread = where, None
    if where.size * kernel.taps > 6 * pixels:
        distinct, spread = _without_repeats(tile, kernel, where)
    if distinct.size > _DENSE * pixels or not _adds_like_scipy():
        return _sums(tile, kernel, index).ravel()[where]
    # From positions in the result to positions in the tile: skip the halo of each earlier row.
    starts = distinct.copy()
    for axis in range(1, len(valid)):
        halo = (kernel.extent[axis] - 1) * math.prod(tile.shape[axis + 2 :])
        starts += distinct // math.prod(valid[axis:]) * halo
    sums = _gathered(tile, kernel.weights[index], starts)
    return sums if spread is None else sums[spread]


def _without_repeats(tile: Array, kernel: Kernel, where: Array) -> tuple[Array, Array]:
    """Flat windows of one level have one sum. Gives the pixels to compute, and each one's twin."""
    low = sliding(np.minimum, tile.min(axis=0), kernel.extent).ravel()[where]
    flat = low == sliding(np.maximum, tile.max(axis=0), kernel.extent).ravel()[where]
    _, firsts, level = np.unique(low[flat], return_index=True, return_inverse=True)
    rough = where[~flat]
    spread = np.empty(where.size, np.intp)
    spread[~flat] = np.arange(rough.size)
    spread[flat] = rough.size + level
    return np.concatenate([rough, where[flat][firsts]]), spread


def _gathered(tile: Array, weights: Array, starts: Array) -> Array:
    """Sums of the windows that begin at flat positions, added one by one in SciPy's order."""
    offsets = np.ravel_multi_index(np.nonzero(weights), tile.shape)
    factors = weights[weights != 0]
    data = tile.ravel()
    sums = np.zeros(starts.size)
    if starts.size >= _MANY or not offsets.size:
        term, taken = (
            scratch("product", sums.shape, float),
            scratch("windows", sums.shape, data.dtype),
        )
        for offset, factor in zip(offsets.tolist(), factors, strict=True):
            sums += np.multiply(
                data[offset:].take(starts, out=taken, mode="clip"), factor, out=term
            )
        return sums
    step = max(_BATCH // offsets.size, 1)
    for at in range(0, starts.size, step):
        some = starts[at : at + step, None]
        shape = some.size, offsets.size
        positions = np.add(some, offsets, out=scratch("positions", shape, np.intp))
        windows = data.take(positions, out=scratch("windows", shape, data.dtype), mode="clip")
        products = np.multiply(windows, factors, out=scratch("product", shape, float), dtype=float)
        # Unlike sum, cumsum does not regroup.
        sums[at : at + step] = products.cumsum(axis=1, out=products)[:, -1]
    return sums


@cache
def _adds_like_scipy() -> bool:
    """False where SciPy was compiled to fuse multiplying and adding, which rounds differently."""
    data, weights = np.sqrt(np.arange(64.0)), 1 / np.arange(3.0, 12.0)
    ours = _gathered(data, weights, np.arange(56))
    return bool(np.array_equal(ours, _scipy(data, weights, np.float64)))


def cost(kernel: Kernel, dtype: Precision, tile: Shape) -> float:
    return kernel.filters * (5 * kernel.channels + 0.9 * kernel.taps)


#: Unlike the others it takes any data as it is, a whole block at a time.
VARIANT = KernelVariant(correlate, cost, startup=importing("scipy.ndimage"))
