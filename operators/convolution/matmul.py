"""Matrix multiplication in cache-sized strips.

Only the axes after the first are unfolded; a band matrix slides along the first. That copies each
value k times for a k x k kernel, where the usual im2col copies it k * k times.
"""

from __future__ import annotations

import math
from typing import Any

from numpy.lib.stride_tricks import sliding_window_view

from cuttlefish_dask.operators.convolution import banded
from cuttlefish_dask.operators.convolution.engine import Engine, width
from cuttlefish_dask.operators.convolution.kernel import Kernel, Shape
from cuttlefish_dask.operators.convolution.memory import (
    WORKING_BYTES,
    Array,
    copied,
    scratch,
)
from cuttlefish_dask.operators.convolution.tiles import boxes, tile_shape
from cuttlefish_dask.operators.convolution.weights import Weights

_STRIP_BYTES = 2**20
#: Rows of the band matrix. Fewer leave BLAS idle, and more multiply too many zeros.
_BAND_ROWS = 8


def _copies(kernel: Kernel) -> int:
    return kernel.channels * math.prod(kernel.extent[1:])


def _rows(kernel: Kernel) -> int:
    return 1 if kernel.extent[0] == 1 else max(_BAND_ROWS // kernel.filters, 1)


def _strip(valid: Shape, kernel: Kernel, itemsize: int) -> Shape:
    elements = _STRIP_BYTES // itemsize // max(_copies(kernel), kernel.filters)
    extent = kernel.extent[0], *(1 for _ in valid[1:])
    height, *rest = tile_shape(valid, extent, elements, row_cost=32)
    return -(-height // _rows(kernel)) * _rows(kernel), *rest


def run(tile: Array, kernel: Kernel, out: Array) -> None:
    ndim, valid = len(kernel.extent), out.shape[1:]
    taps = kernel.weights.swapaxes(1, 2).reshape(kernel.filters, kernel.extent[0], -1)
    later = range(2, ndim + 1)
    windows = sliding_window_view(tile, kernel.extent[1:], axis=tuple(later))
    # (first axis, channels, *offsets within the kernel, *other axes)
    windows = windows.transpose(1, 0, *range(ndim + 1, 2 * ndim), *later)
    for read, write in boxes(valid, _strip(valid, kernel, tile.itemsize), kernel.extent):
        target = out[write].swapaxes(0, 1)
        columns = math.prod(target.shape[2:])
        index = read[1], *[slice(None)] * ndim, *write[2:]
        strip = copied("strip", windows[index], tile.dtype)
        product = scratch("product", target.shape, tile.dtype)
        banded.correlate(
            strip.reshape(1, -1, columns),
            taps,
            product.reshape(1, -1, columns),
            _rows(kernel),
            ("matmul", kernel.token),
        )
        target[...] = product


def cost(kernel: Kernel, dtype: Any, tile: Shape) -> float:
    if len(tile) == 1:
        return 8 + 0.2 * kernel.weights.size
    products = kernel.filters * (kernel.extent[0] + _rows(kernel) - 1)
    single = 2 + 0.8 * kernel.filters + _copies(kernel) * (0.5 + 0.045 * products)
    return single * width(dtype)


def refusal(kernel: Kernel, weights: Weights) -> str | None:
    # The band matrix, and a strip that is only a few positions wide.
    if 8 * 3 * _BAND_ROWS * kernel.weights.size > WORKING_BYTES:
        return "the kernel is too large to unfold"
    return None


ENGINE = Engine(run, cost, refusal=refusal)
