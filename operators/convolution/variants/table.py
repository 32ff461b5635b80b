"""The table of variants, and the path that a block takes through any of them."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from ...loop.extras import is_installed
from ..kernels.kernel import Kernel, Shape
from ..kernels.memory import Array, DType, allowance, copied
from ..kernels.tiles import boxes
from ..kernels.weights import Weights
from ..promise import floats, integers
from . import direct, fft, matmul, opencv, separable, simd
from .base import Variant

DIRECT = "direct"
#: Where direct needs too much memory, the first of these stands in as the reference.
VARIANTS: dict[str, Variant] = {
    "fft": fft.WHOLE,
    "overlap_save": fft.OVERLAP_SAVE,
    "matmul": matmul.VARIANT,
    "separable": separable.VARIANT,
    "opencv": opencv.FILTER,
    "opencv_fft": opencv.FFT,
    "simd": simd.VARIANT,
}
NAMES = (DIRECT, *VARIANTS)


def installed(name: str) -> bool:
    return name == DIRECT or is_installed(VARIANTS[name].needs)


def installed_variants() -> list[str]:
    """The names of the convolution variants that can run in this process."""
    return [name for name in NAMES if installed(name)]


def refusal(name: str, weights: Weights, block_bytes: int) -> str | None:
    """Why a variant may not run, if it may not."""
    if not installed(name):
        return "not installed"
    for kernel in weights.parts:
        if name == DIRECT:
            if not direct.fits(kernel, block_bytes):
                return "needs too much memory for this kernel"
        elif not kernel.total < 1e100:
            return "the weights are infinite or enormous"
        elif kernel.taps and (reason := VARIANTS[name].refusal(kernel, weights)):
            return reason
    return None


def startup(name: str) -> float:
    """Rough seconds of importing and compiling that this process still owes for a variant."""
    return (
        0.08 * ("scipy.ndimage" not in sys.modules) if name == DIRECT else VARIANTS[name].startup()
    )


def seconds(name: str, weights: Weights, shape: Shape, dtype: DType) -> float:
    """A rough cost of ordinary data, whose shape is (channels, *lengths)."""
    total = 0.0
    for kernel in weights.parts:
        valid = kernel.valid(shape[1:])
        if name == DIRECT:
            each = kernel.filters * (5 * kernel.channels + 0.9 * kernel.taps)
            total += 2e4 + math.prod(shape[1:]) * each + direct.table_bytes(kernel)
        elif kernel.taps:
            variant = VARIANTS[name]
            tile = _tile(variant, kernel, valid, math.prod(shape) * dtype.itemsize)
            if weights.output.kind in "fc":
                inner = floats.precision(variant, kernel, weights.tolerance)
            else:
                inner = integers.precision(variant, kernel, dtype, 256.0**dtype.itemsize)
            each = (
                variant.cost(kernel, inner, tile) + 1 + 0.5 * kernel.filters + 6e4 / math.prod(tile)
            )
            total += math.prod(valid) * each
    return 1e-9 * max(total, 1e4) * (2 if dtype.kind == "c" else 1)


def run(name: str, block: Array, weights: Weights) -> Array:
    """Correlate a padded block, and give the positions where the whole kernel fits."""
    block = np.asarray(block)
    data = weights.layout.arranged(block.view(np.uint8) if block.dtype == np.bool_ else block)
    kernel = weights.parts[0]
    result, out = weights.layout.empty_result(kernel.valid(data.shape[1:]))
    if result.size:
        real = direct.correlate if name == DIRECT else partial(_tiled, VARIANTS[name], weights)
        # SciPy is silent about overflow and NaN.
        with np.errstate(all="ignore"):
            _by_parts(real, data, weights.parts, out)
    return result


def _by_parts(
    real: Callable[[Array, Kernel, Array], None], data: Array, parts: tuple[Kernel, ...], out: Array
) -> None:
    """Complex numbers as up to four real correlations, the same ones as in SciPy."""
    if data.dtype.kind != "c":
        for kernel, target in zip(parts, (out.real, out.imag) if parts[1:] else [out], strict=True):
            real(data, kernel, target)
        return
    real(data.real, parts[0], out.real)
    real(data.imag, parts[0], out.imag)
    if parts[1:]:
        term = np.empty_like(out.real)
        real(data.imag, parts[1], term)
        out.real -= term
        real(data.real, parts[1], term)
        out.imag += term


def _tile(variant: Variant, kernel: Kernel, valid: Shape, block_bytes: int) -> Shape:
    # What the hungriest variant and the worst repairs hold together for each element of a tile.
    element_bytes = 48 + 24 * (kernel.filters + kernel.channels)
    return variant.tile(valid, kernel, allowance(block_bytes, kernel.weights.size) // element_bytes)


def _tiled(variant: Variant, weights: Weights, data: Array, kernel: Kernel, out: Array) -> None:
    if not kernel.taps:
        out[...] = 0
        return
    valid = out.shape[1:]
    for read, write in boxes(valid, _tile(variant, kernel, valid, data.nbytes), kernel.extent):
        tile = data[read]
        # The checks make several passes, which cost less over one long row.
        if not (tile.flags.c_contiguous and tile.dtype.isnative):
            tile = copied("tile", tile, tile.dtype.newbyteorder("="))
        if out.dtype.kind == "f":
            floats.fill(variant, tile, kernel, out[write], weights.tolerance)
        else:
            integers.fill(variant, tile, kernel, out[write])
