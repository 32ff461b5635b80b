"""Multiplication of spectra, over tiles as large as memory allows or as small as a cache.

The tiles overlap in the input (overlap-save). That costs the same as overlap-add, and keeps one
tile's rounding noise out of the next.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from cuttlefish_dask.operators.convolution.engine import Accuracy, Engine
from cuttlefish_dask.operators.convolution.kernel import Kernel, Shape, roundoff
from cuttlefish_dask.operators.convolution.memory import Array, remembered, scratch
from cuttlefish_dask.operators.convolution.tiles import corner, tile_shape

_CACHED_ELEMENTS = 2**16


@lru_cache(maxsize=1024)
def fast_length(n: int) -> int:
    """The next of a few lengths that transform fast. Few, so that spectra are reused."""
    return min(base << max(-(-n // base) - 1, 0).bit_length() for base in (1, 3, 5, 9, 15))


def _lengths(shape: Shape, extent: Shape) -> Shape:
    return tuple(n if k == 1 else fast_length(n) for n, k in zip(shape, extent, strict=True))


def run(tile: Array, kernel: Kernel, out: Array) -> None:
    shape = _lengths(tile.shape[1:], kernel.extent)
    # Axes count from the end, since channels and filters come and go at the front.
    axes = [axis for axis, k in enumerate(kernel.extent, -len(shape)) if k > 1] or [-1]
    *others, last = axes

    def spectra_of_filters() -> Array:
        spectra = np.fft.rfftn(kernel.weights, [shape[axis] for axis in axes], axes)
        return np.conjugate(spectra, out=spectra)

    filters = remembered(("fft", kernel.token, *(shape[a] for a in axes)), spectra_of_filters)
    half = list(shape)
    half[last] = shape[last] // 2 + 1
    spectra = scratch("strip", (len(tile), *half), complex)
    filled = [n if axis != last else half[last] for axis, n in enumerate(tile.shape, -tile.ndim)]
    np.fft.rfft(tile, shape[last], last, out=spectra[corner(tuple(filled))])
    for axis in others:
        spectra.swapaxes(0, axis)[filled[axis] :] = 0
    for axis in others:
        np.fft.fft(spectra, axis=axis, out=spectra)

    for each, result in zip(filters, out, strict=True):
        product = spectra[0] if len(out) == 1 else scratch("product", half, complex)
        np.multiply(spectra[0], each[0], out=product)
        for channel, weights in zip(spectra[1:], each[1:], strict=True):
            product += np.multiply(channel, weights, out=scratch("windows", half, complex))
        for axis in others:
            np.fft.ifft(product, axis=axis, out=product)
            product = product.swapaxes(0, axis)[: out.shape[axis]].swapaxes(0, axis)
        full = [
            n if axis != last else shape[last] for axis, n in enumerate(result.shape, -len(shape))
        ]
        circular = np.fft.irfft(product, shape[last], last, out=scratch("positions", full, float))
        result[...] = circular[corner(result.shape)]


def accuracy(kernel: Kernel, dtype: Any) -> Accuracy:
    # Transforms of a million values err by under 16 roundoffs on the worst data in the tests.
    return Accuracy(512 * roundoff(dtype), local=False)


@lru_cache(maxsize=1024)
def _fast_tile(valid: Shape, extent: Shape, elements: int) -> Shape:
    """Split a little further where that wastes less of each transform on padding."""
    tile = []
    for n, k, longest in zip(valid, extent, tile_shape(valid, extent, elements), strict=True):
        fewest = -(-n // longest)
        counts = range(fewest, fewest + 1 + (k > 1) * (1 + fewest // 4))
        best = min(counts, key=lambda count: count * fast_length(-(-n // count) + k - 1))
        tile.append(-(-n // best))
    return tuple(tile)


def largest_tile(valid: Shape, kernel: Kernel, most: int) -> Shape:
    # The filters' spectra take 8 bytes an element for each filter and channel.
    share = 1 + kernel.filters * kernel.channels / (6 + 2 * (kernel.filters + kernel.channels))
    return _fast_tile(valid, kernel.extent, int(most / share))


def cached_tile(valid: Shape, kernel: Kernel, most: int) -> Shape:
    cached = _CACHED_ELEMENTS // math.isqrt(kernel.filters * kernel.channels)
    roomy = math.prod(5 * k - 4 for k in kernel.extent)
    largest = largest_tile(valid, kernel, most)
    small = _fast_tile(valid, kernel.extent, max(cached, roomy))
    return min(small, largest, key=math.prod)


def cost(kernel: Kernel, dtype: Any, tile: Shape) -> float:
    padded = tuple(n + k - 1 for n, k in zip(tile, kernel.extent, strict=True))
    elements = math.prod(_lengths(padded, kernel.extent))
    transforms = (kernel.filters + kernel.channels) * (5.5 if elements > 2**17 else 4.5)
    return (transforms + kernel.filters * kernel.channels) * elements / math.prod(tile)


WHOLE = Engine(run, cost, accuracy, largest_tile)
OVERLAP_SAVE = Engine(run, cost, accuracy, cached_tile)
