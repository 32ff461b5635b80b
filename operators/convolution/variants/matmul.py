"""Matrix multiplication in cache-sized strips.

Only the axes after the first are unfolded; a band matrix slides along the first. That copies each
value k times for a k x k kernel, where the usual im2col copies it k * k times.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays.types import Array, DType, Shape
from ...stencil.memory import WORKING_BYTES, copied, scratch
from ...stencil.tiles import boxes, tile_shape
from ..kernel import Kernel, Precision, roundoff
from . import banded
from .base import Accuracy, KernelVariant, width

_STRIP_BYTES = 2**21
#: Rows of the band matrix: one for each filter and position. With fewer BLAS spends its time
#: on packing the strip, and with more positions it multiplies too many zeros.
_BAND_ROWS, _MOST_POSITIONS = 28, 8
#: The most roundings of one float32 sum that leave it within the tolerance.
_ROUNDINGS = 160


def _copies(kernel: Kernel) -> int:
    return kernel.channels * math.prod(kernel.extent[1:])


def _rows(kernel: Kernel) -> int:
    most = _MOST_POSITIONS if kernel.filters == 1 else _MOST_POSITIONS // 2
    return 1 if kernel.extent[0] == 1 else max(min(_BAND_ROWS // kernel.filters, most), 1)


def _part_length(kernel: Kernel, dtype: Precision) -> int:
    """How much of the kernel's first axis one product covers.

    Sums that are taken in parts round less, which keeps larger kernels in float32.
    """
    length = kernel.extent[0]
    longest = (_ROUNDINGS - 3 - length) // _copies(kernel)
    if dtype != np.float32 or kernel.roundings <= _ROUNDINGS or longest < 1:
        return length
    return -(-length // -(-length // longest))


def _strip(valid: Shape, kernel: Kernel, itemsize: int) -> Shape:
    elements = _STRIP_BYTES // itemsize // max(_copies(kernel), kernel.filters)
    extent = kernel.extent[0], *(1 for _ in valid[1:])
    height, *rest = tile_shape(valid, extent, elements, row_cost=32)
    return -(-height // _rows(kernel)) * _rows(kernel), *rest


def run(tile: Array, kernel: Kernel, out: Array) -> None:
    ndim, valid = len(kernel.extent), out.shape[1:]
    taps = kernel.weights.swapaxes(1, 2).reshape(kernel.filters, kernel.extent[0], -1)
    part = _part_length(kernel, tile.dtype)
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
        for start in range(0, kernel.extent[0], part):
            term = scratch("windows", target.shape, tile.dtype) if start else product
            banded.correlate(
                strip[start:].reshape(1, -1, columns),
                taps[:, start : start + part],
                term.reshape(1, -1, columns),
                _rows(kernel),
                ("matmul", kernel.token, start),
            )
            if start:
                product += term
        target[...] = product


def accuracy(kernel: Kernel, dtype: Precision) -> Accuracy:
    part = _part_length(kernel, dtype)
    roundings = part * _copies(kernel) + -(-kernel.extent[0] // part) + 3
    return Accuracy(min(kernel.roundings, roundings) * roundoff(dtype), local=True)


def cost(kernel: Kernel, dtype: Precision, tile: Shape) -> float:
    if len(tile) == 1:
        return 8 + 0.2 * kernel.weights.size
    parts = -(-kernel.extent[0] // _part_length(kernel, dtype))
    products = kernel.filters * (kernel.extent[0] + parts * (_rows(kernel) - 1))
    single = 2 + 0.8 * kernel.filters + _copies(kernel) * (0.5 + 0.047 * products)
    return single * width(dtype)


def refusal(kernel: Kernel, output: DType) -> str | None:
    # The band matrix, and a strip that is only a few positions wide.
    if 8 * 3 * _MOST_POSITIONS * kernel.weights.size > WORKING_BYTES:
        return "the kernel is too large to unfold"
    return None


VARIANT = KernelVariant(run, cost, accuracy=accuracy, refusal=refusal)
