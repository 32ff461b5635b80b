"""OpenCV's ``filter2D``, once for each plane of the kernel, and overlap-save on its FFT."""

from __future__ import annotations

import math
import platform
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays.types import Array, DType, Shape
from ...stencil.memory import scratch
from ...stencil.tiles import corner
from ...stencil.variant import importing
from ..kernel import Kernel, Precision
from . import fft
from .base import Accuracy, KernelVariant, sum_of_products

_X86 = platform.machine().lower() in ("x86_64", "amd64")


def _loops(kernel: Kernel, dtype: Precision) -> bool:
    """Whether OpenCV adds products for this kernel. For larger ones it turns to an FFT."""
    return math.prod(kernel.extent[-2:]) < (130 if _X86 and dtype == np.float32 else 50)


def _filter(plane: Array, weights: Array, out: Array) -> None:
    import cv2

    cv2.filter2D(plane, -1, weights, out, (0, 0), 0, cv2.BORDER_REPLICATE)


@lru_cache(maxsize=256)
def _check_loops(extent: Shape, dtype: DType) -> None:
    """OpenCV does not document where it switches, so see that a NaN stays local."""
    data = np.zeros([k + 16 for k in extent], dtype)
    data[0, 0] = np.nan
    out = np.empty_like(data)
    _filter(data, np.ones(extent, dtype), out)
    if np.isnan(out).sum() != 1:
        raise RuntimeError(f"this OpenCV uses an FFT for a kernel of only {extent}")


def run(tile: Array, kernel: Kernel, out: Array) -> None:
    weights = kernel.weights.astype(tile.dtype)
    if tile.ndim == 2:
        tile, weights, out = tile[:, None], weights[:, :, None], out[:, None]
    if _loops(kernel, tile.dtype):
        _check_loops(weights.shape[-2:], tile.dtype)
    # All planes are filtered as one tall image. The rows that mix two planes are cropped.
    rows = tile.reshape(-1, tile.shape[-1])
    height = len(rows) - _first_row(tile, [k - 1 for k in weights.shape[1:-2]])
    total = scratch("product", tile.shape[1:], tile.dtype)
    written = total.reshape(-1, rows.shape[1])[:height]
    for planes, result in zip(weights, out, strict=True):
        for n, at in enumerate(np.ndindex(planes.shape[:-2])):
            target = scratch("windows", written.shape, tile.dtype) if n else written
            _filter(rows[_first_row(tile, at) :][:height], planes[at], target)
            if n:
                written += target
        result[...] = total[corner(result.shape)]


def _first_row(tile: Array, plane: Sequence[int]) -> int:
    return int(np.ravel_multi_index((*plane, 0), tile.shape[:-1]))


def accuracy(kernel: Kernel, dtype: Precision) -> Accuracy:
    if _loops(kernel, dtype):
        return sum_of_products(kernel, dtype)
    # Nothing is promised about the float32 FFT inside filter2D, so it is never given float32.
    return Accuracy(math.inf, local=False) if dtype == np.float32 else fft.accuracy(kernel, dtype)


def cost(kernel: Kernel, dtype: Precision, tile: Shape) -> float:
    area = math.prod(kernel.extent[-2:])
    planes = kernel.weights.size / area
    if not _loops(kernel, dtype):
        return (22 + area / 100) * planes
    return planes * (1 + area * (0.075 if dtype == np.float32 else 0.25))


def _transform(array: Array, axes: Sequence[int], inverse: bool) -> None:
    import cv2

    flags = cv2.DFT_INVERSE if inverse else 0
    pairs = array.view(array.real.dtype).reshape(*array.shape, 2)
    if len(axes) == 1:
        planes, flags = pairs.reshape(1, -1, *pairs.shape[-2:]), flags | cv2.DFT_ROWS
    else:
        planes = pairs.reshape(-1, *pairs.shape[-3:])
    for plane in planes:
        cv2.dft(plane, plane, flags)


def _fft_refusal(kernel: Kernel, output: DType) -> str | None:
    if kernel.extent[-1] == 1 or math.prod(kernel.extent[:-2]) > 1:
        return "only for kernels along the last one or two axes"
    return None


FILTER = KernelVariant(run, cost, accuracy=accuracy, needs="cv2", startup=importing("cv2", 0.02))
FFT = replace(
    fft.variant(fft.Library(_transform, nanoseconds=1.8, mixed_radix=1.2), cached=True),
    refusal=_fft_refusal,
    needs="cv2",
    startup=importing("cv2", 0.02),
)
