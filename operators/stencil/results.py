"""The last steps of a block's result: its dtype and its mask."""

from __future__ import annotations

import numpy as np

from ..arrays.types import Array, DType


def stored(values: Array, dtype: DType) -> Array:
    """Cast as SciPy does. Out of range, that depends on the platform, so SciPy does it."""
    from scipy import ndimage

    result: Array = ndimage.correlate1d(values, [1.0], output=dtype)
    return result


def cast(values: Array, dtype: DType) -> Array:
    """As SciPy casts, except that integers never pass through floats."""
    if values.dtype == dtype:
        return values
    # SciPy keeps the low byte for a boolean, so 256 is False.
    target = np.dtype(np.uint8) if dtype == np.bool_ else dtype
    if values.dtype.kind == "f" and target.kind != "f" and values.size:
        values = stored(values, target)
    with np.errstate(over="ignore"):
        return values.astype(target, copy=False).astype(dtype, copy=False)


def masked_like(block: Array, result: Array, lost: Array) -> Array:
    fill = np.ma.asarray(block).fill_value if block.dtype == result.dtype else None
    return np.ma.array(result, mask=lost, fill_value=fill)
