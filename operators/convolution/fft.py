"""Multiplication of spectra, over tiles as large as memory allows or as small as a cache.

The tiles overlap in the input (overlap-save). That costs the same as overlap-add, and keeps one
tile's rounding noise out of the next. The two halves of a tile travel as the real and the
imaginary part of one array, since complex transforms run in place and are the better tuned.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np

from cuttlefish_dask.operators.convolution.engine import Accuracy, Engine
from cuttlefish_dask.operators.convolution.kernel import Kernel, Shape, roundoff
from cuttlefish_dask.operators.convolution.memory import Array, remembered, scratch
from cuttlefish_dask.operators.convolution.tiles import boxes, corner, tile_shape

#: ``transform(array, axes, inverse)`` works in place, and does not scale.
Transform = Callable[[Array, Sequence[int], bool], None]

#: Elements of a transform that stays in a core's cache.
_CACHED_ELEMENTS = 60_000


@lru_cache(maxsize=1024)
def fast_length(n: int) -> int:
    """The next of a few lengths that transform fast. Few, so that spectra are reused."""
    return min(base << max(-(-n // base) - 1, 0).bit_length() for base in (1, 3, 5, 9, 15, 25))


def _lengths(valid: Shape, extent: Shape) -> Shape:
    return tuple(
        n if k == 1 else fast_length(n + k - 1) for n, k in zip(valid, extent, strict=True)
    )


@lru_cache(maxsize=1024)
def _halves(valid: Shape, extent: Shape) -> tuple[Shape, Shape]:
    """The output shape of the larger half of a tile, and the shape of its transform."""
    options = ((*valid[:axis], -(-n // 2), *valid[axis + 1 :]) for axis, n in enumerate(valid))
    half = min(options, key=lambda half: math.prod(_lengths(half, extent)))
    return half, _lengths(half, extent)


def _scipy(array: Array, axes: Sequence[int], inverse: bool) -> None:
    from scipy import fft

    transform = partial(fft.ifftn, norm="forward") if inverse else fft.fftn
    result = transform(array, axes=axes, overwrite_x=True, workers=1)
    if not np.may_share_memory(result, array):
        array[...] = result


def _spectra(kernel: Kernel, shape: Shape, axes: Sequence[int], dtype: Any) -> Array:
    """The filters' conjugate spectra, scaled for the inverse transform."""
    from scipy import fft

    lengths = [shape[axis] for axis in axes]
    full = [1 if k == 1 else n for n, k in zip(shape, kernel.extent, strict=True)]
    spectra = np.empty((kernel.filters, kernel.channels, *full), dtype)
    for weights, each in zip(kernel.weights, spectra, strict=True):
        # Axis by axis, so that the early passes skip the padding.
        for axis, length in zip(axes, lengths, strict=True):
            weights = fft.ifft(weights, length, axis + 1, workers=1)
        each[...] = weights
    return spectra


def run(tile: Array, kernel: Kernel, out: Array, transform: Transform = _scipy) -> None:
    half, shape = _halves(out.shape[1:], kernel.extent)
    axes = [axis for axis, k in enumerate(kernel.extent) if k > 1]
    dtype = np.promote_types(tile.dtype, np.complex64)
    key = "fft", kernel.token, dtype, *(shape[axis] for axis in axes)
    filters = remembered(key, partial(_spectra, kernel, shape, axes, dtype))
    halves = list(boxes(out.shape[1:], half, kernel.extent))

    spectra = scratch("strip", (len(tile), *shape), dtype)
    spectra.fill(0)
    for (read, _), part in zip(halves, (spectra.real, spectra.imag), strict=False):
        part[corner(tile[read].shape)] = tile[read]
    for channel in spectra:
        transform(channel, axes, False)

    total = spectra[0] if len(out) == 1 else scratch("product", shape, dtype)
    term = scratch("windows", shape, dtype)
    copies = [
        (out[write], part[corner(out[write].shape[1:])])
        for (_, write), part in zip(halves, (total.real, total.imag), strict=False)
    ]
    for index, each in enumerate(filters):
        np.multiply(spectra[0], each[0], out=total)
        for channel, weights in zip(spectra[1:], each[1:], strict=True):
            total += np.multiply(channel, weights, out=term)
        transform(total, axes, True)
        for target, part in copies:
            target[index] = part


def accuracy(kernel: Kernel, dtype: Any) -> Accuracy:
    # The rounding errors of a transform spread evenly and mostly cancel. Square waves, the worst
    # data known, reach a third of the float32 figure; float64 can afford far more room.
    return Accuracy((64 if dtype == np.float32 else 512) * roundoff(dtype), local=False)


@lru_cache(maxsize=1024)
def _paired_tile(valid: Shape, extent: Shape, elements: int) -> Shape:
    """A tile of two transforms of about ``elements`` at most, which waste little on padding."""
    options = []
    for n, k, longest in zip(valid, extent, tile_shape(valid, extent, elements), strict=True):
        fewest = -(-n // longest)
        options.append({-(-n // count) for count in range(fewest, fewest + 2 + (k > 1))})

    def work(tile: Shape) -> int:
        tiles = math.prod(-(-n // step) for n, step in zip(valid, tile, strict=True))
        # A call costs as much as some thousands of elements.
        return tiles * (math.prod(_halves(tile, extent)[1]) + 6000)

    pairs = (
        (*half[:axis], min(2 * n, valid[axis]), *half[axis + 1 :])
        for half in product(*map(sorted, options))
        for axis, n in enumerate(half)
    )
    return min(pairs, key=work)


def _most_elements(kernel: Kernel, most: int) -> int:
    # The filters' spectra take up to 16 bytes an element for each filter and channel.
    share = 2 + kernel.filters * kernel.channels / (3 + 1.5 * (kernel.filters + kernel.channels))
    return int(most / share)


def largest_tile(valid: Shape, kernel: Kernel, most: int) -> Shape:
    return _paired_tile(valid, kernel.extent, _most_elements(kernel, most))


def cached_tile(valid: Shape, kernel: Kernel, most: int) -> Shape:
    cached = _CACHED_ELEMENTS // math.isqrt(kernel.filters * kernel.channels)
    roomy = math.prod(5 * k - 4 for k in kernel.extent)
    elements = min(max(cached, roomy), _most_elements(kernel, most))
    return _paired_tile(valid, kernel.extent, elements)


def cost(kernel: Kernel, dtype: Any, tile: Shape, speed: float = 1.0) -> float:
    elements = 2 * math.prod(_halves(tile, kernel.extent)[1])
    each = (3.0 if dtype == np.float32 else 4.5) * (1.2 if elements > 2**18 else 1.0) / speed
    transforms = (kernel.filters + kernel.channels) * (0.7 + each)
    return (transforms + 0.4 * kernel.filters * kernel.channels) * elements / math.prod(tile)


WHOLE = Engine(run, cost, accuracy, largest_tile)
OVERLAP_SAVE = Engine(run, cost, accuracy, cached_tile)
