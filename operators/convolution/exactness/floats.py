"""Keep the promise for float results: an error that only depends on the values under the kernel."""

from __future__ import annotations

import numpy as np

from ...arrays.types import Array
from ...stencil.memory import copied, scratch
from ...stencil.windows import reach
from ..kernel import Kernel, Precision
from ..variants import direct
from ..variants.base import KernelVariant

#: The least and the greatest value of a tile.
Span = tuple[float, float]

#: Magnitudes at which no variant's sums overflow or lose digits to underflow.
_SAFE: dict[Precision, tuple[float, float]] = {
    np.float32: (1e-32, 1e30),
    np.float64: (1e-280, 1e280),
}
#: A float32 sum rounds to infinity from here.
_FLOAT32_OVERFLOW = 2.0**128 - 2.0**103
#: Passes of a variant over one tile, each for smaller values, before SciPy's loop does the rest.
_PASSES = 6
#: Among this many values of a window, ordinary data has one that is large.
_WITNESSES = 24


def precision(variant: KernelVariant, kernel: Kernel, tolerance: float) -> Precision:
    """The narrowest dtype in which the variant keeps the promise on ordinary data."""
    error, local = variant.accuracy(kernel, np.float32)
    return np.float32 if error <= (tolerance if local else tolerance / 2) else np.float64


def fill(variant: KernelVariant, tile: Array, kernel: Kernel, out: Array, tolerance: float) -> None:
    low, high = float(tile.min()), float(tile.max())
    top = max(-low, high)  # NaN if the tile holds one, since both are then NaN.
    if top == 0:
        out[...] = 0
        return
    if not top <= _limits(kernel, np.float64)[1]:
        _around_outliers(variant, tile, kernel, out, tolerance)
        return

    if kernel.grain >= 1 and is_whole(tile) and _fill_whole(variant, tile, kernel, out, top):
        return
    span = low, high
    values = None
    if precision(variant, kernel, tolerance) == np.float32:
        values = _in_float32(variant, tile, kernel, out, span, tolerance)
    if values is None:
        values = _in_float64(variant, tile, kernel, out, span, tolerance)
    noisy = not variant.accuracy(kernel, values.dtype).local
    if noisy and low >= 0 and kernel.nonnegative and values.min() < 0:
        np.maximum(values, 0.0, out=values)
    if values is not out:
        out[...] = values


def is_whole(tile: Array) -> bool:
    if tile.dtype.kind != "f":
        return True
    # A few values are enough to tell ordinary data.
    if (tile.flat[:: 1 + tile.size // 61] % 1).any():
        return False
    return bool(
        np.array_equal(np.rint(tile, out=scratch("magnitudes", tile.shape, tile.dtype)), tile)
    )


def _fill_whole(
    variant: KernelVariant, tile: Array, kernel: Kernel, out: Array, top: float
) -> bool:
    """Sums of whole numbers are exact in SciPy, and people compare them with ``==``."""
    largest = top * kernel.total
    for dtype in np.float32, np.float64:
        if variant.accuracy(kernel, dtype).error * largest < 0.25:
            values = _run(variant, _as(tile, dtype), kernel, out)
            np.rint(values, out=values)
            np.add(values, 0.0, out=out, casting="same_kind")  # No negative zero.
            return True
    if largest < 2.0**53:
        direct.correlate(tile, kernel, out)
    return largest < 2.0**53


def _run(variant: KernelVariant, data: Array, kernel: Kernel, out: Array) -> Array:
    """The variant's sums, in ``out`` itself if they can go there."""
    in_place = out.dtype == data.dtype and out.strides[-1] == out.itemsize
    values = out if in_place else scratch("values", out.shape, data.dtype)
    variant.run(data, kernel, values)
    return values


def _as(tile: Array, dtype: Precision) -> Array:
    return tile if tile.dtype == dtype else copied("data", tile, dtype)


def _in_float32(
    variant: KernelVariant, tile: Array, kernel: Kernel, out: Array, span: Span, tolerance: float
) -> Array | None:
    """The sums, or None if this tile needs more digits or more range."""
    error, local = variant.accuracy(kernel, np.float32)
    (tiny, huge), top = _limits(kernel, np.float32), max(-span[0], span[1])
    if top > huge:
        return None
    floor = tiny if local else max(tiny, top * error / tolerance)
    small = None if local else _all_small(tile, kernel, *span, floor)
    # Windows of small values are no obstacle if they are empty.
    if (local or small is not None) and has_tiny(tile, *span, floor):
        return None
    values = _run(variant, _as(tile, np.float32), kernel, out)
    if small is not None:
        np.copyto(values, 0.0, where=small)
    return values


def _in_float64(
    variant: KernelVariant, tile: Array, kernel: Kernel, out: Array, span: Span, tolerance: float
) -> Array:
    error, local = variant.accuracy(kernel, np.float64)
    data, top = _as(tile, np.float64), max(-span[0], span[1])
    values = _run(variant, data, kernel, out)
    if not local or has_tiny(tile, *span, _limits(kernel, np.float64)[0]):
        small = _all_small(data, kernel, *span, _floor(kernel, top, error / tolerance))
        if small is not None:
            _redo(variant, data, kernel, values, small, top, error / tolerance)
    if out.dtype != np.float32:
        return values
    # At both ends of float32's range, rounding the other way is already too large an error.
    if top * kernel.total > _FLOAT32_OVERFLOW / 2:
        gaps = magnitudes(values)
        gaps -= _FLOAT32_OVERFLOW
        doubtful = np.abs(gaps, out=gaps) <= 2 * error * top * kernel.total
        direct.repair(tile, kernel, doubtful, values)
    if has_tiny(tile, *span, _limits(kernel, np.float32)[0]):
        subnormal = (magnitudes(values) < np.finfo(np.float32).tiny) & (values != 0)
        direct.repair(tile, kernel, subnormal, values)
    return values


def _limits(kernel: Kernel, dtype: Precision) -> tuple[float, float]:
    tiny, huge = _SAFE[dtype]
    # Past 1e30, the weights themselves do not fit a float32.
    fits = kernel.total < huge
    return tiny / min(kernel.least_total, 1.0), huge / max(kernel.total, 1.0) if fits else 0.0


def _floor(kernel: Kernel, top: float, share: float) -> float:
    """The magnitude that a window needs for noise from the tile's largest value not to matter."""
    return max(top * share, _limits(kernel, np.float64)[0])


def _all_small(tile: Array, kernel: Kernel, low: float, high: float, floor: float) -> Array | None:
    """The pixels whose windows hold no magnitude above the floor, or None if there are none."""
    if low > floor or high < -floor or _large_on_a_few_rows(tile, kernel, floor):
        return None
    sizes = tile if low >= 0 else magnitudes(tile)
    large = np.greater(sizes, floor, out=scratch("mask", tile.shape, bool))
    if large.all():
        return None
    covered = reach(large, kernel.footprint)
    return None if covered.all() else ~covered


def _large_on_a_few_rows(tile: Array, kernel: Kernel, floor: float) -> bool:
    """A short way to find that each window has a large value: every so many rows show it."""
    rows = -(-_WITNESSES * kernel.extent[0] // kernel.footprint[0].size)
    stride = kernel.extent[0] // rows
    if stride < 3 or not kernel.footprint.all():
        return False
    large = magnitudes(tile[:, ::stride]) > floor
    return bool(reach(large, kernel.footprint[:1, :, :rows]).all())


def has_tiny(tile: Array, low: float, high: float, limit: float) -> bool:
    """Whether any magnitude is at most the limit, yet not zero."""
    least = float(np.finfo(tile.dtype).smallest_subnormal) if tile.dtype.kind == "f" else 1
    if limit < least or low > limit or high < -limit:
        return False
    sizes = tile if low >= 0 else magnitudes(tile)
    mask = scratch("mask", tile.shape, bool)
    small = np.count_nonzero(np.less_equal(sizes, limit, out=mask))
    return bool(small and small > np.count_nonzero(np.equal(sizes, 0, out=mask)))


def magnitudes(tile: Array) -> Array:
    dtype = tile.dtype if tile.dtype.kind == "f" else np.float64
    found: Array = np.abs(tile, out=scratch("magnitudes", tile.shape, dtype), dtype=dtype)
    return found


def _redo(
    variant: KernelVariant,
    data: Array,
    kernel: Kernel,
    values: Array,
    small: Array,
    top: float,
    share: float,
) -> None:
    """Recompute the pixels whose windows hold nothing near the size of the tile's largest value.

    They do not depend on the large values, so the variant runs again with those set to zero.
    """
    rest = copied("rest", data, float)
    for _ in range(_PASSES):
        if np.count_nonzero(small) * kernel.taps < small.size:
            break
        rest *= magnitudes(rest) <= _floor(kernel, top, share)
        low, high = float(rest.min()), float(rest.max())
        top = max(-low, high)
        if top == 0:
            np.copyto(values, 0.0, where=small)
            return
        if top <= _floor(kernel, top, share):
            break
        again = scratch("again", values.shape, float)
        variant.run(rest, kernel, again)
        np.copyto(values, again, where=small)
        still = _all_small(rest, kernel, low, high, _floor(kernel, top, share))
        if still is None:
            return
        small = small & still
    direct.repair(data, kernel, small, values)


def _around_outliers(
    variant: KernelVariant, tile: Array, kernel: Kernel, out: Array, tolerance: float
) -> None:
    """Run the variant without NaN, infinite and enormous values, then mark where those reach."""
    ceiling = min(_limits(kernel, np.float64)[1], float(np.finfo(tile.dtype).max))
    lost = reach(np.isnan(tile, out=scratch("mask", tile.shape, bool)), kernel.footprint)
    if lost.all():
        out[...] = np.nan
        return
    low, high = float(np.fmin.reduce(tile, None)), float(np.fmax.reduce(tile, None))
    clean = scratch("clean", tile.shape, tile.dtype)
    if max(-low, high) <= ceiling:
        # A large stand-in for NaN leaves no windows of small values along the edge of a hole.
        bound, largest = (np.fmin, high) if high >= -low else (np.fmax, low)
        bound(tile, largest, out=clean)
        fill(variant, clean, kernel, out, tolerance)
    else:
        odd = ~(magnitudes(tile) <= ceiling)
        clean[...] = tile
        np.copyto(clean, 0, where=odd)
        fill(variant, clean, kernel, out, tolerance)
        up, down = tile == np.inf, tile == -np.inf
        if up.any() or down.any():
            plus, minus = kernel.weights > 0, kernel.weights < 0
            rising = reach(up, plus) | reach(down, minus)
            falling = reach(up, minus) | reach(down, plus)
            np.copyto(out, np.inf, where=rising)
            np.copyto(out, -np.inf, where=falling)
            lost = lost | (rising & falling)
        # Whether a sum of enormous values overflows depends on its order.
        direct.repair(tile, kernel, reach(odd & np.isfinite(tile), kernel.footprint) & ~lost, out)
    np.copyto(out, np.nan, where=lost)
