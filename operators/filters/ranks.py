"""The rank filters of ``ndfilters``. Each only says which value of a window it wants."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import LowLevelCallable

from ..rank.generic import Generic
from .calls import parameters
from .calls.arguments import NanPolicy
from .calls.attributes import Values
from .calls.call import Axes, Call, CountError, Filtered, Image, Modes, Wholes, whole
from .calls.footprints import placed, ranked, real_output


@parameters.any_filter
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
    return ranked(call, where, 50, mode, cval, output, is_percentile=True)


@parameters.any_filter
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

    Parameters
    ----------
    rank
        0 is the smallest and -1 the largest. If ``nan_policy="omit"`` leaves a window too few
        values for the rank, it gives the nearest that it has.

    Examples
    --------
    >>> rank_filter([1, 9, 2, 3, 4], -2, 3).compute()
    array([1, 2, 3, 3, 4])
    """
    call = Call("rank_filter", image, axes, tuning, nan_policy, footprint)
    where, rank = placed(call, size, footprint, origin), whole("rank", rank)
    if not -where.window.count <= rank < where.window.count:
        raise CountError(f"rank {rank} is outside a window of {where.window.count} values")
    return ranked(call, where, rank, mode, cval, output)


@parameters.any_filter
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
    """A percentile of each window, as in ``scipy.ndimage.percentile_filter``.

    Parameters
    ----------
    percentile
        From 0 to 100. A negative one counts back from 100.

    Examples
    --------
    >>> percentile_filter([1, 9, 2, 3, 4], 75, 4).compute()
    array([9, 9, 9, 9, 4])
    """
    call = Call("percentile_filter", image, axes, tuning, nan_policy, footprint)
    if not isinstance(percentile, Real | np.ndarray) or np.ndim(percentile):
        raise TypeError(f"percentile must be a real number, not {percentile!r}")
    if not -100 <= (share := float(percentile)) <= 100:
        raise CountError(f"percentile must be from -100 to 100, not {percentile}")
    where, share = placed(call, size, footprint, origin), share + 100 * (share < 0)
    return ranked(call, where, share, mode, cval, output, is_percentile=True)


@parameters.any_filter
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
    """The least value of each window, as in ``scipy.ndimage.minimum_filter``.

    Examples
    --------
    >>> minimum_filter([1, 9, 2, 3, 4], 3).compute()
    array([1, 1, 2, 2, 3])
    """
    call = Call("minimum_filter", image, axes, tuning, nan_policy, footprint)
    where = placed(call, size, footprint, origin, extreme=True)
    return ranked(call, where, 0, mode, cval, output)


@parameters.any_filter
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
    """The greatest value of each window, as in ``scipy.ndimage.maximum_filter``.

    Examples
    --------
    >>> maximum_filter([1, 9, 2, 3, 4], 3).compute()
    array([9, 9, 9, 4, 4])
    """
    call = Call("maximum_filter", image, axes, tuning, nan_policy, footprint)
    where = placed(call, size, footprint, origin, extreme=True)
    return ranked(call, where, -1, mode, cval, output)


@parameters.any_filter
def generic_filter(
    image: Image,
    function: Callable[..., float],
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    extra_arguments: Sequence[object] = (),
    extra_keywords: Mapping[str, object] | None = None,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """A function of each window's values as float64, as in ``scipy.ndimage.generic_filter``.

    Parameters
    ----------
    function
        It is called once for each pixel, with a flat array, and gives a number.
    extra_arguments, extra_keywords
        Passed to the function after the values.
    nan_policy
        With "propagate" the function is given NaN like any value, and with "omit" only the rest.

    Examples
    --------
    >>> generic_filter([1, 5, 2, 2], np.ptp, 3).compute()
    array([4, 4, 3, 0])
    """
    call = Call("generic_filter", image, axes, tuning, nan_policy, footprint)
    if not (callable(function) or (isinstance(function, LowLevelCallable) and not call.omit)):
        raise TypeError(f"function must be a Python function of a window's values: {function!r}")
    dtype, where = real_output(call, output), placed(call, size, footprint, origin)
    halo = where.halo(call, mode, cval, call.x.dtype)
    own = where.window, call.omit, function, tuple(extra_arguments), dict(extra_keywords or {})
    return call.with_labels(call.map(Generic.of, call.x, halo, dtype, *own), Values.SUMS)
