"""The ways to run passes over a tile of finite floats, and their table."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import cycle

import numpy as np

from ...arrays.types import Array
from ...stencil.memory import remembered, scratch
from ...stencil.tiles import boxes, corner
from ...stencil.variant import Variant, importing
from ...stencil.windows import sums
from ..kernel import Precision, roundoff
from ..variants import banded
from ..variants.base import width
from .passes import Pass, SeparablePasses, reference

#: Values that are transformed at a time.
_STRIP = 2**15


@dataclass(frozen=True)
class PassVariant(Variant):
    #: Gives the sums, undivided, in the tile's dtype and perhaps in a scratch buffer.
    run: Callable[[Array, SeparablePasses], Array]
    #: Rough nanoseconds for each value that goes into a pass.
    cost: Callable[[Pass, Precision], float]
    #: Whether the error depends only on the values under the weights.
    local: bool = True

    def error(self, passes: SeparablePasses, dtype: Precision) -> float:
        """As for ``Accuracy``. That of a transform is the one of the dense kernels' FFT."""
        transform = 64 if dtype == np.float32 else 512
        return roundoff(dtype) * sum(step.roundings if self.local else transform for step in passes)


def _band_rows(step: Pass) -> int:
    """Taller bands waste more products on zeros, but let BLAS reach its speed."""
    return 16 if len(step.weights) < 64 else 32 if len(step.weights) < 256 else 96


def _by_bands(tile: Array, passes: SeparablePasses) -> Array:
    for step, label in zip(passes, cycle(["strip", "product"])):
        result = scratch(label, step.valid(tile.shape), tile.dtype)
        if step.is_box:
            result[...] = sums(tile, step.axis, len(step.weights))
            tile = result
            continue
        source, target = banded.along(tile, step.axis), banded.along(result, step.axis)
        taps = step.weights[None, :, None]
        key = "band of a pass", step.weights.tobytes()
        banded.correlate(source, taps, target, _band_rows(step), key)
        tile = result
    return tile


def _cost_of_bands(step: Pass, dtype: Precision) -> float:
    if step.is_box:
        return (0.3 + 0.15 * math.log2(len(step.weights))) * width(dtype)
    return (0.8 + 0.017 * (len(step.weights) + _band_rows(step))) * width(dtype)


def _by_opencv(tile: Array, passes: SeparablePasses) -> Array:
    """The last two axes at once, with all planes as one tall image; any others by bands."""
    import cv2

    tile = _by_bands(tile, tuple(step for step in passes if step.axis < tile.ndim - 2))
    vectors = {step.axis - tile.ndim: step.weights.astype(tile.dtype) for step in passes}
    if not vectors.keys() & {-1, -2}:
        return tile
    across, down = (vectors.get(axis, np.ones(1, tile.dtype)) for axis in (-1, -2))
    full = scratch("windows", tile.shape, tile.dtype)
    rows = (-1, tile.shape[-1])
    cv2.sepFilter2D(
        tile.reshape(rows), -1, across, down, full.reshape(rows), (0, 0), 0, cv2.BORDER_REPLICATE
    )
    planar = (step for step in passes if step.axis >= tile.ndim - 2)
    return full[corner(reduce(lambda shape, step: step.valid(shape), planar, tile.shape))]


def _by_fft(tile: Array, passes: SeparablePasses) -> Array:
    for step, label in zip(passes, cycle(["strip", "product"])):
        result = scratch(label, step.valid(tile.shape), tile.dtype)
        _transform_lines(
            banded.along(tile, step.axis), step.weights, banded.along(result, step.axis)
        )
        tile = result
    return tile


def _transform_lines(data: Array, weights: Array, out: Array) -> None:
    """Along the middle of three axes, a few lines at a time so that they stay in the cache."""
    from scipy import fft

    length = fft.next_fast_len(data.shape[1], real=True)
    factors = remembered(
        ("spectrum of a pass", weights.tobytes(), length, data.dtype),
        lambda: fft.rfft(weights, length).conj().astype(np.result_type(data, np.complex64)),
    )
    lines = max(_STRIP // length, 16)
    across = min(lines, data.shape[2])
    for read, _ in boxes((len(data), 1, data.shape[2]), (lines // across, 1, across), (1, 1, 1)):
        at = read[1], slice(None), read[3]
        spectrum = fft.rfft(data[at].swapaxes(1, 2), length, workers=1)
        spectrum *= factors
        full = fft.irfft(spectrum, length, overwrite_x=True, workers=1)
        out[at] = full[..., : out.shape[1]].swapaxes(1, 2)


#: The reference. Unlike the others it takes any data as it is, and gives any dtype.
DIRECT = PassVariant(
    lambda tile, passes: reference(tile, passes, tile.dtype),
    lambda step, dtype: 6 + 0.4 * len(step.given.weights),
    startup=importing("scipy.ndimage"),
)
VARIANTS = {
    "direct": DIRECT,
    "separable": PassVariant(_by_bands, _cost_of_bands),
    "opencv": PassVariant(
        _by_opencv,
        lambda step, dtype: (0.1 + 0.12 * len(step.weights)) * width(dtype) ** 2,
        needs="cv2",
        startup=importing("cv2", 0.02),
    ),
    "fft": PassVariant(
        _by_fft,
        lambda step, dtype: 8 * math.sqrt(width(dtype)),
        local=False,
        startup=importing("scipy.fft", 0.05),
    ),
}
#: It takes over where the noise of a transform would be too much.
LOCAL = VARIANTS["separable"]
