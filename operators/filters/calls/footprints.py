"""SciPy's ways to give a window, checked and laid out on all axes of the image."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...arrays.halo.padding import Halo
from ...arrays.types import Array, DType
from ...chains.fuse import composed
from ...rank.exactness.edges import constant
from ...rank.ranking import Ranking
from ...rank.selection import Selection, Window
from ...stencil import edges
from . import arguments
from .attributes import Values
from .call import Call, CountError, Filtered, Modes, Wholes, whole

#: The most values in a window. The minimum and maximum of a box have no such limit.
MAX_COUNT = 2**24


class Placed(NamedTuple):
    window: Window
    origins: list[int]
    #: The order in which SciPy would take the axes of a box, one by one.
    order: Sequence[int] = ()

    def halo(self, call: Call, mode: Modes, cval: complex, dtype: DType) -> Halo:
        given = call.modes(mode, cval)
        modes = [given.get(axis, "nearest") for axis in range(len(self.origins))]
        return edges.halo(self.window.extent, self.origins, False, modes, cval, dtype)


def real_output(call: Call, output: DTypeLike | None) -> DType:
    result = arguments.output_dtype(output) or call.x.dtype.newbyteorder("=")
    for label, dtype in ("the array", call.x.dtype), ("output", result):
        arguments.check_dtype(dtype, label)
        if dtype.kind == "c":
            raise TypeError(f"{label} has dtype {dtype}, and complex numbers have no order")
    return result


def flags(call: Call, label: str, value: ArrayLike, order: Sequence[int] | None = None) -> Array:
    """A footprint or structure, as booleans with an axis for each filtered one, in rising order."""
    given = call.window(label, value, order)
    _check_count(given.size)
    found: Array = np.asarray(given) != 0
    return found


def placed(
    call: Call,
    size: Wholes | None,
    footprint: ArrayLike | None,
    origin: Wholes,
    extreme: bool = False,
) -> Placed:
    """SciPy takes the extreme of a box axis by axis, as they are listed."""
    if footprint is None:
        if size is None:
            raise CountError(f"{call.label} needs a size or a footprint")
        mask, by_axes = None, extreme
        given = call.each("size", size, 1, call.axes if by_axes else call.window_axes)
        lengths = [max(whole("size", given[n], 0 if extreme else 1), 1) for n in sorted(given)]
    else:
        if size is not None:
            warnings.warn("ignoring size because footprint is set", stacklevel=4)
        mask = flags(call, "footprint", footprint)
        if not mask.any():
            raise CountError("the footprint has no value that is true")
        if by_axes := extreme and bool(mask.all()):
            mask = flags(call, "footprint", footprint, call.axes)
        lengths = list(mask.shape)
    found = laid_out(call, lengths, mask, origin, by_axes)
    if not by_axes:
        _check_count(found.window.count)
    return found


def laid_out(
    call: Call, lengths: list[int], mask: Array | None, origin: Wholes, by_axes: bool
) -> Placed:
    sides = dict(zip(sorted(call.axes), lengths, strict=True))
    shifts = call.each("origin", origin, 0, call.axes if by_axes else call.origin_axes)
    axes = range(max(call.x.ndim, 1))
    extent = tuple(arguments.checked_length(sides.get(axis, 1)) for axis in axes)
    return Placed(
        Window(extent) if mask is None else Window.of(mask.reshape(extent)),
        [
            0 if by_axes and k == 1 else whole("origin", shifts.get(axis, 0))
            for axis, k in enumerate(extent)
        ],
        call.axes if by_axes else call.window_axes,
    )


def _check_count(count: int) -> None:
    if count > MAX_COUNT:
        raise ValueError(f"the window would hold {count:,} values; the limit is {MAX_COUNT:,}")


def ranked(
    call: Call,
    where: Placed,
    which: float,
    mode: Modes,
    cval: float,
    output: DTypeLike | None,
    is_percentile: bool = False,
) -> Filtered:
    selection = Selection(where.window, which, is_percentile)
    result = picked(call, call.x, where, selection, mode, cval, real_output(call, output))
    return call.with_labels(result, Values.PICKED)


def picked(
    call: Call,
    x: da.Array,
    where: Placed,
    selection: Selection,
    mode: Modes,
    cval: float,
    dtype: DType,
) -> da.Array:
    has_constant = any(edges.MODES[each] is None for each in call.modes(mode, cval).values())

    def run(x: da.Array, part: Placed) -> da.Array:
        step = replace(selection, window=part.window)
        fill = constant(cval, step, x.dtype, dtype) if has_constant else 0
        return call.map(Ranking.of, x, step, part.halo(call, mode, fill, x.dtype), dtype, call.omit)

    extent, origins = where.window.extent, where.origins
    axes = [axis for axis in where.order if extent[axis] > 1]
    narrows = dtype.kind != "f" and not np.can_cast(x.dtype, dtype)
    if not (narrows and selection.extreme and where.window.mask is None and axes[1:]):
        return run(x, where)
    # SciPy casts after the first axis, and values that wrap around change their order.
    selection = Selection(where.window, 0 if selection.extreme is np.minimum else -1)
    result = x
    for some in axes[:1], axes[1:]:
        part = Window(tuple(k if n in some else 1 for n, k in enumerate(extent)))
        result = run(result, Placed(part, [at * (n in some) for n, at in enumerate(origins)]))
    return composed(result, x)
