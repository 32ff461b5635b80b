"""A compiled loop over the weights that are not zero, for any number of dimensions."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import Array, Shape
from ...stencil.memory import copied, remembered, scratch
from ...stencil.tiles import corner
from ...stencil.variant import importing
from ..kernel import Kernel, Precision, roundoff
from .base import Accuracy, KernelVariant, width

#: Weights that one pass of the loop applies.
GROUP = 8


def _taps(weights: Array, shape: Shape, dtype: Precision) -> tuple[Array, Array]:
    """Flat offsets and weights, filled up to whole groups with zeros."""
    offsets = np.ravel_multi_index(np.nonzero(weights), shape)
    spare = 0, -len(offsets) % GROUP
    return np.pad(offsets, spare), np.pad(weights[weights != 0].astype(dtype), spare)


def run(tile: Array, kernel: Kernel, out: Array) -> None:
    from .simd_loop import accumulate

    if not tile.flags.writeable:  # Numba would compile the loop again.
        tile = copied("strip", tile, tile.dtype)
    taps = remembered(
        ("simd", kernel.token, tile.shape, tile.dtype),
        lambda: [_taps(weights, tile.shape, tile.dtype) for weights in kernel.weights],
        2 * kernel.weights.nbytes,
    )
    # The tile is one long row. The positions that mix two rows are cropped.
    total = scratch("product", tile.shape[1:], tile.dtype)
    last = np.ravel_multi_index([n - 1 for n in out.shape[1:]], total.shape)
    for (offsets, weights), result in zip(taps, out, strict=True):
        accumulate(tile.ravel(), offsets, weights, total.ravel()[: last + 1])
        result[...] = total[corner(result.shape)]


def accuracy(kernel: Kernel, dtype: Precision) -> Accuracy:
    roundings = min(kernel.roundings, GROUP + kernel.taps / GROUP + 4)
    return Accuracy(roundings * roundoff(dtype), local=True)


def cost(kernel: Kernel, dtype: Precision, tile: Shape) -> float:
    wasted = math.prod(1 + (k - 1) / n for n, k in zip(tile[1:], kernel.extent[1:], strict=True))
    return kernel.filters * wasted * (1.3 + 0.055 * kernel.taps) * width(dtype)


VARIANT = KernelVariant(
    run, cost, needs="numba", startup=importing(f"{__name__}_loop", 1.5), accuracy=accuracy
)
