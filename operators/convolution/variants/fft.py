"""Multiplication of spectra, over tiles as large as memory allows or as small as a cache.

The tiles overlap in the input (overlap-save). That costs the same as overlap-add, and keeps one
tile's rounding noise out of the next. The two halves of a tile travel as the real and the
imaginary part of one array, since complex transforms run in place and are the better tuned.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...arrays.types import Array, DType, Shape
from ...stencil.memory import remembered, scratch
from ...stencil.tiles import boxes, corner, roomy, tile_shape
from ..kernel import Kernel, Precision, roundoff
from .base import Accuracy, KernelVariant

#: Elements of a transform that stays in a core's cache.
_CACHED_ELEMENTS = 70_000
_SHORT = 32


class Library(NamedTuple):
    #: ``transform(array, axes, inverse)`` works in place, and does not scale.
    transform: Callable[[Array, Sequence[int], bool], None]
    #: Rough nanoseconds for each real float32 value of one transform.
    nanoseconds: float
    #: How much more an axis costs if its length is not a power of two.
    mixed_radix: float = 1.0


@lru_cache(maxsize=4096)
def _length(library: Library, valid: int, extent: int) -> tuple[float, int]:
    """The cost and length of a transform along an axis. Lengths are few, so spectra are reused."""
    if extent == 1:
        return valid, valid
    needed = valid + extent - 1
    lengths = (base << (-(-needed // base) - 1).bit_length() for base in (1, 3, 5, 9, 15, 25))
    return min((n * library.mixed_radix if n & (n - 1) else n, n) for n in lengths)


@lru_cache(maxsize=1024)
def _halves(library: Library, valid: Shape, extent: Shape) -> tuple[float, Shape, Shape]:
    """The cost of a tile's transform, its shape, and the output shape of the larger half."""
    options = []
    for axis, n in enumerate(valid):
        half = *valid[:axis], -(-n // 2), *valid[axis + 1 :]
        costs, shape = zip(*map(partial(_length, library), half, extent), strict=True)
        options.append((math.prod(costs), shape, half))
    return min(options)


def _scipy(array: Array, axes: Sequence[int], inverse: bool) -> None:
    from scipy import fft

    transform = partial(fft.ifftn, norm="forward") if inverse else fft.fftn
    result = transform(array, axes=axes, overwrite_x=True, workers=1)
    if not np.may_share_memory(result, array):
        array[...] = result


def _spectra(kernel: Kernel, shape: Shape, axes: Sequence[int], dtype: DType) -> Array:
    """The filters' conjugate spectra, scaled for the inverse transform."""
    full = [1 if k == 1 else n for n, k in zip(shape, kernel.extent, strict=True)]
    spectra = np.empty((kernel.filters, kernel.channels, *full), dtype)
    for index in np.ndindex(spectra.shape[:2]):
        weights = kernel.weights[index]
        # Axis by axis, so that the early passes skip the padding.
        for axis in axes:
            weights = _inverse(weights.swapaxes(axis, -1), shape[axis]).swapaxes(axis, -1)
        spectra[index] = weights
    return spectra


def _inverse(rows: Array, length: int) -> Array:
    """The scaled inverse transform of rows padded to a length."""
    count = rows.shape[-1]
    if count > _SHORT or length > _SHORT**2:
        return np.fft.ifft(rows, length)

    def waves() -> Array:
        turns = np.outer(np.arange(count), np.arange(length)) % length / length
        found: Array = np.exp(2j * np.pi * turns) / length
        return found

    # Nearly all of the input is padding, so a product with the waves beats an FFT.
    source, out = np.array(rows, complex), scratch("spectrum", (*rows.shape[:-1], length), complex)
    return np.matmul(source, remembered(("waves", count, length), waves), out=out)


def run(library: Library, tile: Array, kernel: Kernel, out: Array) -> None:
    _, shape, half = _halves(library, out.shape[1:], kernel.extent)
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
        library.transform(channel, axes, False)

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
        library.transform(total, axes, True)
        for target, part in copies:
            target[index] = part


def accuracy(kernel: Kernel, dtype: Precision) -> Accuracy:
    # The rounding errors of a transform spread evenly and mostly cancel. Square waves, the worst
    # data known, reach a third of the float32 figure; float64 can afford far more room.
    return Accuracy((64 if dtype == np.float32 else 512) * roundoff(dtype), local=False)


@lru_cache(maxsize=1024)
def _paired_tile(library: Library, valid: Shape, extent: Shape, elements: int) -> Shape:
    """A tile of two transforms of about ``elements`` at most, which waste little on padding."""

    def split(n: int, k: int, longest: int, multiple: int) -> tuple[float, int]:
        fewest = -(-n // (longest * multiple)) * multiple
        # Every transform has a fixed cost too, which counts here as 20 more on each axis.
        return min(
            (count * (_length(library, -(-n // count), k)[0] + 20), multiple * -(-n // count))
            for count in range(fewest, min(2 * fewest, fewest + 12) + 1, multiple)
        )

    axes = list(zip(valid, extent, tile_shape(valid, extent, elements), strict=True))
    single, double = ([split(*axis, multiple) for axis in axes] for multiple in (1, 2))
    paired = min(range(len(axes)), key=lambda axis: double[axis][0] / single[axis][0])
    return tuple(
        min(n, (double if axis == paired else single)[axis][1]) for axis, n in enumerate(valid)
    )


def tile_for(library: Library, cached: bool, valid: Shape, kernel: Kernel, most: int) -> Shape:
    pairs = kernel.filters * kernel.channels
    # A tile is two transforms, and the filters' spectra take up to 16 bytes an element each.
    elements = int(most / (2 + pairs / (3 + 1.5 * (kernel.filters + kernel.channels))))
    if cached:
        elements = min(elements, max(_CACHED_ELEMENTS // math.isqrt(pairs), roomy(kernel.extent)))
    return _paired_tile(library, valid, kernel.extent, elements)


def cost(library: Library, kernel: Kernel, dtype: Precision, tile: Shape) -> float:
    elements = 2 * _halves(library, tile, kernel.extent)[0]
    each = (
        library.nanoseconds
        * (1 if dtype == np.float32 else 1.7)
        * (1.15 if elements > 2**18 else 1)
    )
    transforms = (kernel.filters + kernel.channels) * (1 + each)
    pairs = kernel.filters * kernel.channels
    # A bank's spectra overflow the cache, and the dark parts of a photograph need float64.
    return (transforms + 0.6 * pairs) * (2.6 if pairs > 1 else 1) * elements / math.prod(tile)


def variant(library: Library, cached: bool) -> KernelVariant:
    """The FFT of a library, over tiles that fit a cache or else the memory of a round."""
    tile = partial(tile_for, library, cached)
    return KernelVariant(
        partial(run, library), partial(cost, library), accuracy=accuracy, tile=tile
    )


_SCIPY = Library(_scipy, nanoseconds=4.5)
WHOLE, OVERLAP_SAVE = variant(_SCIPY, cached=False), variant(_SCIPY, cached=True)
