"""Keep the promise for integer and boolean results: SciPy's, exactly.

SciPy adds in float64 and truncates. A variant's sum gives the same integer unless it lies
within the two errors of a whole number, and only those pixels are added again in SciPy's order.
"""

from __future__ import annotations

import numpy as np

from ...arrays.types import Array, DType
from ...stencil.memory import copied, scratch
from ..kernel import Kernel, Precision, roundoff
from ..variants import direct
from ..variants.base import KernelVariant

#: With a wider margin, so many pixels are in doubt that SciPy's loop may as well do them all.
_WIDEST_MARGIN = 0.1


def _margin(variant: KernelVariant, kernel: Kernel, dtype: Precision, top: float) -> float:
    """How far a variant's sum and SciPy's can be apart."""
    error = variant.accuracy(kernel, dtype).error + kernel.roundings * roundoff(np.float64)
    return 1.01 * error * kernel.total * top


def _on_grid(kernel: Kernel, margin: float, data: DType) -> bool:
    """Whether SciPy's sums are exact multiples of the grain, which rounding recovers."""
    return data.kind != "f" and margin < kernel.grain / 4


def precision(variant: KernelVariant, kernel: Kernel, data: DType, top: float) -> Precision:
    """float32 if that leaves about one product a pixel to redo, or none."""
    if data.kind == "f":
        return np.float64
    margin = _margin(variant, kernel, np.float32, top)
    return (
        np.float32 if _on_grid(kernel, margin, data) or margin * kernel.taps < 0.25 else np.float64
    )


def fill(variant: KernelVariant, tile: Array, kernel: Kernel, out: Array) -> None:
    top = max(-float(tile.min()), float(tile.max()))
    if top == 0:
        out[...] = 0
        return
    dtype = precision(variant, kernel, tile.dtype, top)
    margin = _margin(variant, kernel, dtype, top)
    if not margin < _WIDEST_MARGIN:
        direct.correlate(tile, kernel, out)
        return
    values = scratch("values", out.shape, dtype)
    variant.run(copied("data", tile, dtype), kernel, values)
    if _on_grid(kernel, margin, tile.dtype):
        values *= 1 / kernel.grain
        np.rint(values, out=values)
        values *= kernel.grain
    else:
        gaps = np.rint(values, out=scratch("again", out.shape, dtype))
        # Either side of zero truncates to zero.
        doubtful = gaps != 0
        gaps -= values
        doubtful &= np.abs(gaps, out=gaps) <= margin
        direct.repair(tile, kernel, doubtful, values, whole=True)

    wide = np.int32 if out.dtype.itemsize <= 4 else np.int64
    limit = 0.99 * np.iinfo(wide).max
    if top * kernel.total >= limit and max(-values.min(), values.max()) >= limit:
        direct.store(values, out)
        return
    whole = copied("data", values, wide)
    # SciPy keeps the low byte of a boolean's sum, so 256 is False.
    out[...] = copied("mask", whole, np.uint8) if out.dtype == np.bool_ else whole
