"""The promise as a comparison, for ``verify``."""

from __future__ import annotations

import numpy as np

from ...arrays.types import Array, Shape
from ...filtering.tiles import valid_shape
from ...filtering.windows import sliding
from ..kernels.weights import promised


def largest_within(block: Array, extent: Shape) -> Array:
    """The largest finite magnitude in each window."""
    if 0 in (valid := valid_shape(block.shape, extent)):
        return np.zeros(valid)
    sizes = np.abs(np.ma.filled(block, 0).astype(np.result_type(block.dtype, float), order="C"))
    return sliding(np.maximum, np.nan_to_num(sizes, posinf=0, copy=False), extent)


def is_within(expected: Array, actual: Array, scale: Array) -> bool:
    """``scale`` is the sum of the weights' magnitudes times the largest value under them."""
    hidden = np.ma.getmaskarray(expected)
    if expected.dtype != actual.dtype or not np.array_equal(hidden, np.ma.getmaskarray(actual)):
        return False
    one, other = np.ma.getdata(expected), np.ma.getdata(actual)
    fine = hidden | (one == other)
    if one.dtype.kind in "fc":
        with np.errstate(all="ignore"):
            fine |= np.isnan(one) & np.isnan(other)
            fine |= np.abs(one - other) <= promised(one.dtype) * scale
    return bool(fine.all())
