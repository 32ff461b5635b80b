"""SciPy's ways to give a window, checked and laid out on all axes of the image."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.halo.padding import Halo
from ..arrays.types import Array, DType, Shape
from ..filtering import arguments
from ..filtering.calls import Call, CountError, Modes, Wholes, whole
from .selection import Window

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
        return arguments.halo(self.window.extent, self.origins, False, modes, cval, dtype)


def check_real(dtype: DType, label: str) -> None:
    arguments.check_dtype(dtype, label)
    if dtype.kind == "c":
        raise TypeError(f"{label} has dtype {dtype}, and complex numbers have no order")


def flags(call: Call, label: str, value: ArrayLike) -> Array:
    """A footprint or structure, as booleans with one axis for each filtered one."""
    given = arguments.numeric(value, label)
    if given.ndim != len(call.axes):
        raise CountError(f"{label} has {given.ndim} dimensions for {len(call.axes)} axes to filter")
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
    if footprint is None:
        if size is None:
            raise CountError(f"{call.label} needs a size or a footprint")
        mask, given = None, call.each("size", size).values()
        lengths = [max(whole("size", n, 0 if extreme else 1), 1) for n in given]
    else:
        if size is not None:
            warnings.warn("ignoring size because footprint is set", stacklevel=4)
        mask = flags(call, "footprint", footprint)
        if not mask.any():
            raise CountError("the footprint has no value that is true")
        lengths = list(mask.shape)
    by_axes = extreme and (mask is None or bool(mask.all()))
    found = laid_out(call, lengths, mask, call.each("origin", origin), by_axes)
    if by_axes:
        return _shortened(found, call.x.shape or (1,))
    _check_count(found.window.count)
    return found


def _shortened(box: Placed, shape: Shape) -> Placed:
    """Twice an axis holds every value that any mode has, so an extreme needs no deeper halo."""
    extent, origins = [], []
    for k, origin, n in zip(box.window.extent, box.origins, shape, strict=True):
        before, after = k // 2 + origin, (k - 1) // 2 - origin
        if n > 0 and min(before, after) >= 0:
            before, after = min(before, 2 * n), min(after, 2 * n)
        extent.append(before + after + 1)
        origins.append(before - extent[-1] // 2)
    return Placed(Window(tuple(extent)), origins, box.order)


def laid_out(
    call: Call, lengths: list[int], mask: Array | None, origins: Mapping[int, int], by_axes: bool
) -> Placed:
    """SciPy takes a window's axes in rising order, however they were listed, unless ``by_axes``."""
    ndim, rising = call.x.ndim, sorted(call.axes)
    listed = by_axes or call.has_names
    sides = dict(zip(call.axes if listed else rising, lengths, strict=True))
    shifts = dict(
        zip(call.axes if listed or len(rising) < ndim else rising, origins.values(), strict=True)
    )
    extent = tuple(arguments.checked_length(sides.get(axis, 1)) for axis in range(max(ndim, 1)))
    if mask is not None and listed:
        mask = mask.transpose(np.argsort(call.axes))
    return Placed(
        Window(extent) if mask is None else Window.of(mask.reshape(extent)),
        [
            0 if by_axes and k == 1 else whole("origin", shifts.get(axis, 0))
            for axis, k in enumerate(extent)
        ],
        call.axes if listed else rising,
    )


def _check_count(count: int) -> None:
    if count > MAX_COUNT:
        raise ValueError(f"the window would hold {count:,} values; the limit is {MAX_COUNT:,}")
