"""Keep the promise for float results: an error that only depends on the values under the kernel."""

from __future__ import annotations

from typing import Any

import numpy as np

from cuttlefish_dask.operators.convolution import direct
from cuttlefish_dask.operators.convolution.engine import Engine
from cuttlefish_dask.operators.convolution.kernel import Kernel
from cuttlefish_dask.operators.convolution.memory import Array, copied, scratch
from cuttlefish_dask.operators.convolution.windows import reach

#: Magnitudes at which no engine's sums overflow or lose digits to underflow.
_SAFE = {np.float32: (1e-32, 1e30), np.float64: (1e-280, 1e280)}
#: A float32 sum rounds to infinity from here.
_FLOAT32_OVERFLOW = 2.0**128 - 2.0**103
#: Passes of an engine over one tile, each for fainter values, before SciPy's loop does the rest.
_PASSES = 6


def precision(engine: Engine, kernel: Kernel, tolerance: float) -> Any:
    """The narrowest dtype in which the engine keeps the promise on ordinary data."""
    single = engine.accuracy(kernel, np.float32)
    return np.float32 if single.local and single.error <= tolerance else np.float64


def fill(engine: Engine, tile: Array, kernel: Kernel, out: Array, tolerance: float) -> None:
    low, high = float(tile.min()), float(tile.max())
    top = max(-low, high)  # NaN if the tile holds one, since both are then NaN.
    if top == 0:
        out[...] = 0
        return
    if not top <= _limits(kernel, np.float64)[1]:
        _around_outliers(engine, tile, kernel, out, tolerance)
        return
    dtype = precision(engine, kernel, tolerance)
    tiny, huge = _limits(kernel, dtype)
    faint = _has_faint(tile, low, high, tiny)
    if dtype == np.float32 and (faint or top > huge):
        dtype = np.float64
        faint = _has_faint(tile, low, high, _limits(kernel, dtype)[0])
    data = tile if tile.dtype == dtype else copied("data", tile, dtype)
    in_place = out.dtype == dtype and out.strides[-1] == out.itemsize
    values = out if in_place else scratch("values", out.shape, dtype)
    engine.run(data, kernel, values)

    error, local = engine.accuracy(kernel, dtype)
    if faint or not local:
        if _has_small(tile, low, high, _floor(kernel, top, error / tolerance)):
            _redo_quiet(engine, data, kernel, values, top, error / tolerance)
        if low >= 0 and kernel.nonnegative:
            np.maximum(values, 0.0, out=values)
    if out.dtype == np.float32 and top * kernel.total > _FLOAT32_OVERFLOW / 2:
        close = np.abs(np.abs(values) - _FLOAT32_OVERFLOW) <= 2 * error * top * kernel.total
        direct.repair(tile, kernel, close, values)
    if values is not out:
        out[...] = values


def _limits(kernel: Kernel, dtype: Any) -> tuple[float, float]:
    tiny, huge = _SAFE[dtype]
    # Past 1e30, the weights themselves do not fit a float32.
    fits = kernel.total < huge
    return tiny / min(kernel.least_total, 1.0), huge / max(kernel.total, 1.0) if fits else 0.0


def _floor(kernel: Kernel, top: float, share: float) -> float:
    """The magnitude that a window needs for noise from the tile's largest value not to matter."""
    return max(top * share, _limits(kernel, np.float64)[0])


def _has_small(tile: Array, low: float, high: float, limit: float) -> bool:
    if low >= limit or high <= -limit:
        return False
    return low >= 0 or float(_magnitudes(tile).min()) < limit


def _has_faint(tile: Array, low: float, high: float, limit: float) -> bool:
    """Whether any magnitude is below the limit, yet not zero."""
    if tile.dtype.kind != "f" or limit < float(np.finfo(tile.dtype).smallest_subnormal):
        return False
    if low >= limit or high <= -limit:
        return False
    magnitudes = tile if low >= 0 else _magnitudes(tile)
    mask = scratch("mask", tile.shape, bool)
    small = np.count_nonzero(np.less(magnitudes, limit, out=mask))
    return bool(small and small > np.count_nonzero(np.equal(magnitudes, 0, out=mask)))


def _magnitudes(tile: Array) -> Array:
    dtype = tile.dtype if tile.dtype.kind == "f" else np.float64
    found: Array = np.abs(tile, out=scratch("magnitudes", tile.shape, dtype), dtype=dtype)
    return found


def _redo_quiet(
    engine: Engine, data: Array, kernel: Kernel, values: Array, top: float, share: float
) -> None:
    """Recompute the pixels whose windows hold nothing near the size of the tile's largest value.

    They do not depend on the loud values, so the engine runs again with those set to zero.
    """
    rest, quiet = data, np.ones((1,) * data.ndim, bool)
    for _ in range(_PASSES):
        magnitudes = _magnitudes(rest)
        loud = magnitudes >= _floor(kernel, top, share)
        quiet = quiet & ~reach(loud, kernel.footprint)
        if not quiet.any():
            return
        np.putmask(magnitudes, loud, 0)
        top = float(magnitudes.max())
        if top == 0:
            np.copyto(values, 0.0, where=quiet)
            return
        if top < _floor(kernel, top, share) or np.count_nonzero(quiet) * kernel.taps < quiet.size:
            break
        rest = copied("rest", rest, float) if rest is data else rest
        np.putmask(rest, loud, 0)
        again = scratch("again", values.shape, float)
        engine.run(rest, kernel, again)
        np.copyto(values, again, where=quiet)
    direct.repair(data, kernel, quiet, values)


def _around_outliers(
    engine: Engine, tile: Array, kernel: Kernel, out: Array, tolerance: float
) -> None:
    """Run the engine with NaN, infinite and enormous values set to zero, then mark their reach."""
    ceiling = np.float64(_limits(kernel, np.float64)[1])
    ceiling = min(ceiling, np.finfo(tile.dtype).max).astype(tile.dtype)
    odd = ~(_magnitudes(tile) <= ceiling)
    clean = copied("clean", tile, tile.dtype)
    np.putmask(clean, odd, 0)
    fill(engine, clean, kernel, out, tolerance)

    missing = np.isnan(tile)
    odd ^= missing
    lost = reach(missing, kernel.footprint)
    if odd.any():
        up, down = tile == np.inf, tile == -np.inf
        if up.any() or down.any():
            plus, minus = kernel.weights > 0, kernel.weights < 0
            rising = reach(up, plus) | reach(down, minus)
            falling = reach(up, minus) | reach(down, plus)
            np.copyto(out, np.inf, where=rising)
            np.copyto(out, -np.inf, where=falling)
            lost = lost | (rising & falling)
        # Whether a sum of these overflows depends on its order.
        direct.repair(tile, kernel, reach(odd & ~up & ~down, kernel.footprint) & ~lost, out)
    np.copyto(out, np.nan, where=lost)
