"""OpenCV's median, erosion and dilation, for windows in a plane."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import Array, DType
from ...stencil.memory import contiguous, scratch
from ...stencil.variant import importing
from ..selection import Selection
from .base import RankVariant
from .direct import cropped

#: The widest median for each dtype. Past 255, OpenCV's counts of 16 bits overflow.
_WIDEST = {"bool": 255, "uint8": 255, "uint16": 5, "int16": 5, "float32": 5, "float64": 0}


def run(tile: Array, selection: Selection) -> Array:
    return run_into(contiguous("tile", tile), selection, scratch("windows", tile.shape, tile.dtype))


def run_into(tile: Array, selection: Selection, full: Array) -> Array:
    import cv2

    window = selection.window
    # All planes are filtered as one tall image. The rows that mix two planes are cropped.
    source, target = (array.reshape(-1, tile.shape[-1]) for array in (tile, full))
    if selection.extreme:
        kernel = window.footprint.reshape(-1, window.extent[-1]).astype(np.uint8)
        function = cv2.dilate if selection.rank else cv2.erode
        function(source, kernel, target, borderType=cv2.BORDER_REPLICATE)
    else:
        cv2.medianBlur(source, window.extent[-1], target)
    return cropped(full, window)


def refusal(selection: Selection, dtype: DType) -> str | None:
    window = selection.window
    sides = [k for k in window.extent if k > 1]
    if dtype.name not in _WIDEST or len(sides) > 2:
        return "not for this dtype" if len(sides) <= 2 else "only for windows in a plane"
    if selection.extreme:
        return "the window is too large" if math.prod(sides) > 255**2 else None
    square = window.mask is None and len(sides) == 2 and sides[0] == sides[1]
    if not (square and 2 * selection.rank + 1 == window.count and sides[0] <= _WIDEST[dtype.name]):
        return "only for medians of 3 x 3 and 5 x 5, or of larger squares of bytes"
    return None


def cost(selection: Selection, dtype: DType) -> float:
    window = selection.window
    if selection.extreme:
        steps = sum(window.extent) if window.mask is None else window.count
        return dtype.itemsize * (0.05 + 0.008 * steps)
    return {9: 0.12 * dtype.itemsize, 25: 0.7 * dtype.itemsize}.get(window.count, 25)


VARIANT = RankVariant(
    run,
    cost,
    refusal,
    elements=lambda selection, dtype: 2**19 // dtype.itemsize,
    run_into=run_into,
    needs="cv2",
    startup=importing("cv2", 0.02),
)
