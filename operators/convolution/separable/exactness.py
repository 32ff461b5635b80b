"""What turns a variant's sums over one tile into SciPy's answer."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import Array, DType, Shape
from ...stencil.memory import copied, scratch
from ...stencil.tiles import corner
from ...stencil.windows import over_box, sliding
from ..exactness.floats import has_tiny, is_whole, magnitudes
from ..kernel import Precision, roundoff
from .passes import Pass, SeparablePasses, by_scipy, extent, of_levels, product, reference, wraps
from .variants import LOCAL, PassVariant

#: Magnitudes at which no sum overflows or loses digits, and those up to which sums are exact.
_SAFE: dict[Precision, tuple[float, float]] = {
    np.float32: (1e-30, 1e30),
    np.float64: (1e-280, 1e280),
}
_EXACT: dict[Precision, float] = {np.float32: 2.0**24, np.float64: 2.0**53}
_INT32 = 0.99 * 2**31
#: The widest range of levels whose results are looked up in a table.
_LEVELS = 2**18
#: Values along each side of a window among which ordinary data has a large one.
_WITNESSES = 64


def _as(tile: Array, dtype: Precision) -> Array:
    return tile if tile.dtype == dtype and tile.flags.c_contiguous else copied("data", tile, dtype)


def floats(
    variant: PassVariant, tile: Array, passes: SeparablePasses, dtype: DType, tolerance: float
) -> Array:
    """The result of all passes, in float32 or float64 and perhaps in a scratch buffer."""
    low, high = float(tile.min()), float(tile.max())
    if math.isnan(low):
        holes = np.isnan(tile)
        lost = sliding(np.logical_or, holes, extent(passes, tile.ndim))
        marked = floats(variant, np.where(holes, 0, tile), passes, dtype, tolerance)
        np.copyto(marked, np.nan, where=lost)
        return marked
    top = max(-low, high)
    growth = math.prod(max(step.total, 1.0) for step in passes)
    tiny, huge = _SAFE[np.float32 if dtype == np.float32 else np.float64]
    tiny /= math.prod(min(step.total / step.divisor, 1.0) or 1.0 for step in passes)
    if not top * growth < huge or has_tiny(tile, low, high, tiny):
        # SciPy's result then hangs on how each pass overflows or underflows.
        return reference(tile, passes, dtype)
    exact = all(step.whole for step in passes) and is_whole(tile)
    for way in dict.fromkeys((variant, LOCAL)):
        for inner in (np.float32, np.float64) if dtype == np.float32 else (np.float64,):
            values = _attempt(way, tile, passes, inner, (low, high), tolerance, exact)
            if values is not None:
                if (divisor := math.prod(step.divisor for step in passes)) > 1:
                    values /= divisor
                return values
    return reference(tile, passes, dtype)


def _attempt(
    variant: PassVariant,
    tile: Array,
    passes: SeparablePasses,
    dtype: Precision,
    span: tuple[float, float],
    tolerance: float,
    exact: bool,
) -> Array | None:
    """The sums, or None if this tile needs more digits or an error that is local."""
    error, top = variant.error(passes, dtype), max(-span[0], span[1])
    largest = top * math.prod(step.total for step in passes)
    if exact and largest < _EXACT[np.float64]:
        return _whole_sums(variant, tile, passes, dtype, largest)
    if error > tolerance:
        return None
    if variant.local:
        return variant.run(_as(tile, dtype), passes)
    # The noise of a transform scales with the tile's largest value, so each window needs one
    # that is nearly as large, or else nothing at all.
    floor, box, empty = top * error / tolerance, extent(passes, tile.ndim), None
    if span[0] <= floor and span[1] >= -floor and not _large_on_a_grid(tile, box, floor):
        covered = sliding(np.logical_or, magnitudes(tile) > floor, box)
        if not covered.all():
            empty = ~covered
            if (empty & sliding(np.logical_or, tile != 0, box)).any():
                return None
    values = variant.run(_as(tile, dtype), passes)
    if empty is not None:
        np.copyto(values, 0.0, where=empty)
    if span[0] >= 0 and all(step.weights.min() >= 0 for step in passes):
        np.maximum(values, 0.0, out=values)
    return values


def _large_on_a_grid(tile: Array, box: Shape, floor: float) -> bool:
    """A short way to find a large value in every window: a few values of each are enough."""
    steps = [1 + k // _WITNESSES for k in box]
    large = magnitudes(tile[tuple(slice(None, None, step) for step in steps)]) > floor
    return bool(
        sliding(np.logical_or, large, [k // n for k, n in zip(box, steps, strict=True)]).all()
    )


def _whole_sums(
    variant: PassVariant, tile: Array, passes: SeparablePasses, dtype: Precision, largest: float
) -> Array | None:
    """The exact sums of whole numbers under whole weights, if this dtype can give them."""
    if variant.local:
        return variant.run(_as(tile, dtype), passes) if largest < _EXACT[dtype] else None
    if variant.error(passes, dtype) * largest >= 0.25:
        return None
    values = variant.run(_as(tile, dtype), passes)
    np.rint(values, out=values)
    values += 0.0  # No negative zero.
    return values


def integers(variant: PassVariant, tile: Array, step: Pass, dtype: DType) -> Array:
    """One pass, identical to SciPy's, and perhaps in a scratch buffer.

    SciPy adds in float64 and truncates. Lines with a sum so near a whole number that the order of
    adding matters are left to SciPy.
    """
    top = max(-float(tile.min()), float(tile.max()))
    if not (top * product((step,)) < _INT32 and wraps(dtype)):
        return by_scipy(tile, step, dtype)
    shape, largest = step.valid(tile.shape), top * step.total
    low = scratch("values", shape, np.int32)
    if step.whole and tile.dtype.kind != "f":
        for inner in np.float32, np.float64:
            if (sums := _whole_sums(variant, tile, (step,), inner, largest)) is not None:
                if step.divisor > 1:
                    np.divide(sums, step.divisor, out=low, dtype=float, casting="unsafe")
                else:
                    low[...] = sums
                return copied("stage", low, dtype)
    sums = variant.run(_as(tile, np.float64), (step,))
    if step.divisor > 1:
        sums /= step.divisor
    # SciPy's sum has its own error, and so has a sum of weights.
    error = variant.error((step,), np.float64)
    error += (step.given.roundings + 2) * roundoff(np.float64) * (2 if step.unfolded else 1)
    margin = 1.01 * error * largest / step.divisor
    high = scratch("again", shape, np.int32)
    np.subtract(sums, margin, out=low, casting="unsafe")
    np.add(sums, margin, out=high, casting="unsafe")
    doubtful = np.not_equal(low, high, out=scratch("mask", shape, bool))
    if doubtful.any() and tile.dtype.kind != "f":
        _settle_flat(tile, step, dtype, doubtful, low)
    if doubtful.any():
        lines = doubtful.any(axis=step.axis)
        redone = by_scipy(np.moveaxis(tile, step.axis, -1)[lines], step, dtype, axis=1)
        np.moveaxis(low, step.axis, -1)[lines] = redone
    return copied("stage", low, dtype)


def _settle_flat(tile: Array, step: Pass, dtype: DType, doubtful: Array, sums: Array) -> None:
    """Flat windows, as in saturated areas, are always in doubt, but each level has one result."""
    flat, first = doubtful.copy(), tile[corner(sums.shape)]
    if (length := len(step.weights)) > 1:
        later, earlier = (tile[(slice(None),) * step.axis + (at,)] for at in np.s_[1:, :-1])
        box = [length - 1 if axis == step.axis else 1 for axis in range(tile.ndim)]
        flat &= over_box(np.logical_and, np.ascontiguousarray(later == earlier), box)
    levels = first[flat]
    if not levels.size:
        return
    least, most = int(levels.min()), int(levels.max())
    if least == most:
        np.copyto(sums, of_levels(levels[:1], step, dtype)[0], "unsafe", flat)
    elif most - least < _LEVELS:
        at, table = np.subtract(levels, least, dtype=np.intp), np.zeros(most - least + 1, np.int32)
        table[at] = 1
        present = np.flatnonzero(table)
        table[present] = of_levels(present + least, step, dtype)
        sums[flat] = table[at]
    else:
        return
    doubtful ^= flat
