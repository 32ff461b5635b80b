"""Correlation along one axis as a product with a band matrix, so that BLAS does the work."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...arrays.types import Array, DType
from ...stencil.memory import remembered


def correlate(data: Array, taps: Array, out: Array, rows: int, key: Hashable) -> None:
    """Slide taps (filters, k, inner) along data (batch, n * inner, width).

    ``out`` is (batch, positions * filters, width). Each product gives ``rows`` positions.
    ``key`` identifies the taps in the cache.
    """
    filters, length, inner = taps.shape
    count, left = divmod(out.shape[1] // filters, rows)
    for start, steps, height in (0, count, rows), (count * rows, 1, left):
        if steps and height:
            build = partial(_band, taps, height, data.dtype)
            band = remembered((key, height, data.dtype), build)
            np.matmul(
                band,
                _stepped(
                    data[:, start * inner :], steps, height * inner, (height + length - 1) * inner
                ),
                out=_stepped(out[:, start * filters :], steps, height * filters, height * filters),
            )


def along(array: Array, axis: int) -> Array:
    """The array as (batch, axis, width)."""
    if axis == array.ndim - 1:
        return array.reshape(-1, array.shape[axis]).T[None]
    return array.reshape(math.prod(array.shape[:axis]), array.shape[axis], -1)


def _band(taps: Array, rows: int, dtype: DType) -> Array:
    filters, length, inner = taps.shape
    band = np.zeros((rows, filters, rows + length - 1, inner), dtype)
    for row in range(rows):
        band[row, :, row : row + length] = taps
    return band.reshape(rows * filters, -1)


def _stepped(array: Array, steps: int, step: int, height: int) -> Array:
    """A view of ``steps`` matrices of ``height`` rows, which start ``step`` rows apart."""
    batch, row, column = array.strides
    shape = len(array), steps, height, array.shape[2]
    return as_strided(array, shape, (batch, step * row, row, column))
