"""The rank filters of ``ndfilters``. Each only says which value of a window it wants."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..filtering import arguments
from ..filtering.arguments import NanPolicy
from ..filtering.attributes import Values
from ..filtering.calls import Axes, Call, CountError, Filtered, Image, Modes, Wholes, whole
from .arguments import Placed, check_real, placed
from .operator import Rank
from .promise import edges
from .promise.ranking import Ranking
from .selection import Selection, Window


def _ranked(
    call: Call,
    where: Placed,
    which: float,
    mode: Modes,
    cval: float,
    output: DTypeLike | None,
    is_percentile: bool = False,
) -> Filtered:
    x, selection = call.x, Selection(where.window, which, is_percentile)
    dtype = arguments.output_dtype(output) or x.dtype.newbyteorder("=")
    check_real(x.dtype, "the array")
    check_real(dtype, "output")
    constant = any(arguments.MODES[each] is None for each in call.modes(mode, cval).values())

    def run(x: da.Array, part: Placed) -> da.Array:
        step = replace(selection, window=part.window)
        fill = edges.constant(cval, step, x.dtype, dtype) if constant else 0
        step, halo = step.folded(part.halo(call, mode, fill, x.dtype), x.shape or (1,))
        return call.map(Rank(), x, call.label, Ranking(step, dtype, call.omit), halo)

    extent, origins = where.window.extent, where.origins
    axes = [axis for axis in where.order if extent[axis] > 1]
    narrows = dtype.kind != "f" and not np.can_cast(x.dtype, dtype)
    if not (narrows and selection.extreme and where.window.mask is None and axes[1:]):
        return call.with_labels(run(x, where), Values.PICKED)
    # SciPy casts after the first axis, and values that wrap around change their order.
    selection = Selection(where.window, 0 if selection.extreme is np.minimum else -1)
    for some in axes[:1], axes[1:]:
        part = Window(tuple(k if n in some else 1 for n, k in enumerate(extent)))
        x = run(x, Placed(part, [at * (n in some) for n, at in enumerate(origins)]))
    return call.with_labels(x, Values.PICKED)


def median_filter(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The median of each window, as in ``scipy.ndimage.median_filter``.

    Of an even number of values it is the upper of the two in the middle.

    Examples
    --------
    >>> median_filter([1, 9, 2, 3, 4], 3).compute()
    array([1, 2, 3, 3, 4])
    """
    call = Call("median_filter", image, axes, tuning, nan_policy, footprint)
    where = placed(call, size, footprint, origin)
    return _ranked(call, where, 50, mode, cval, output, is_percentile=True)


def rank_filter(
    image: Image,
    rank: int,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The value of this rank in each window, as in ``scipy.ndimage.rank_filter``.

    Rank 0 is the smallest and -1 the largest. If ``nan_policy="omit"`` leaves a window too few
    values for the rank, it gives the nearest that it has.
    """
    call = Call("rank_filter", image, axes, tuning, nan_policy, footprint)
    where, rank = placed(call, size, footprint, origin), whole("rank", rank)
    if not -where.window.count <= rank < where.window.count:
        raise CountError(f"rank {rank} is outside a window of {where.window.count} values")
    return _ranked(call, where, rank, mode, cval, output)


def percentile_filter(
    image: Image,
    percentile: float,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """A percentile of each window, as in ``scipy.ndimage.percentile_filter``."""
    call = Call("percentile_filter", image, axes, tuning, nan_policy, footprint)
    if not isinstance(percentile, Real | np.ndarray) or np.ndim(percentile):
        raise TypeError(f"percentile must be a real number, not {percentile!r}")
    if not -100 <= (share := float(percentile)) <= 100:
        raise CountError(f"percentile must be from -100 to 100, not {percentile}")
    where, share = placed(call, size, footprint, origin), share + 100 * (share < 0)
    return _ranked(call, where, share, mode, cval, output, is_percentile=True)


def minimum_filter(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The least value of each window, as in ``scipy.ndimage.minimum_filter``."""
    call = Call("minimum_filter", image, axes, tuning, nan_policy, footprint)
    where = placed(call, size, footprint, origin, extreme=True)
    return _ranked(call, where, 0, mode, cval, output)


def maximum_filter(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The greatest value of each window, as in ``scipy.ndimage.maximum_filter``."""
    call = Call("maximum_filter", image, axes, tuning, nan_policy, footprint)
    where = placed(call, size, footprint, origin, extreme=True)
    return _ranked(call, where, -1, mode, cval, output)
