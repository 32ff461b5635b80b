"""The last steps of a block's result: its dtype and its mask."""

from __future__ import annotations

import numpy as np

from ..arrays.types import Array, DType


def stored(values: Array, dtype: DType) -> Array:
    """Cast as SciPy does. Out of range, that depends on the platform, so SciPy does it."""
    from scipy import ndimage

    cast: Array = ndimage.correlate1d(values, [1.0], output=dtype)
    return cast


def masked_like(block: Array, result: Array, lost: Array) -> Array:
    fill = np.ma.asarray(block).fill_value if block.dtype == result.dtype else None
    return np.ma.array(result, mask=lost, fill_value=fill)
