"""The linear filters of ``ndfilters``. Each only describes its passes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...arrays.halo.axis import MAX_LENGTH
from ...arrays.types import Array
from ...filtering import arguments
from ...filtering.arguments import Mode, NanPolicy, checked_length
from ...filtering.attributes import Values
from ...filtering.calls import (
    Axes,
    Call,
    Filtered,
    Image,
    Modes,
    PerAxis,
    Wholes,
    by_dimension,
    real,
    whole,
)
from .. import missing
from ..operator import correlated
from . import passes
from .operator import Description, Passes
from .passes import Chain, Pass

Numbers: TypeAlias = PerAxis[float]
Radii: TypeAlias = PerAxis[int | None]

#: The highest derivative of a Gaussian. Its weights overflow long before.
MAX_ORDER = 1000
#: SciPy skips an axis whose sigma is no larger.
_NO_SIGMA = 1e-15


def _run(
    call: Call,
    terms: Sequence[Chain],
    mode: Modes,
    cval: complex,
    output: DTypeLike | None,
    **details: Any,
) -> da.Array:
    edges = call.modes(mode, cval), np.asarray(cval).item()
    settings = *edges, arguments.output_dtype(output), call.omit
    description = Description(call.label, tuple(terms) or ((),), *settings, **details)
    return call.map(Passes(call.tuning.get("variant")), call.x, description)


def _dense(call: Call, weights: da.Array | ArrayLike, *settings: Any) -> Filtered:
    result = correlated(call, weights, call.label == "convolve", *settings)
    given = arguments.numeric(weights, "weights")
    is_mean = isinstance(given, np.ndarray) and given.min() >= 0 and abs(given.sum() - 1) < 1e-6
    return call.with_labels(result, Values.MEANS if is_mean else Values.SUMS)


def _gaussian(call: Call, sigma: Numbers, order: Wholes, truncate: float, radius: Radii) -> Chain:
    chain, orders, radii = [], call.each("order", order, 0), call.each("radius", radius, None)
    for axis, each in call.each("sigma", sigma, 0).items():
        width, given = real("sigma", each), radii[axis]
        reach = real("truncate", truncate) * width if given is None else whole("radius", given, 0)
        if width > _NO_SIGMA:
            length = checked_length(2 * int(min(reach, MAX_LENGTH) + 0.5) + 1)
            count = whole("order", orders[axis], 0)
            if count > (most := min(MAX_ORDER, 8 * MAX_LENGTH // length)):
                raise ValueError(f"order is {count:,}; the limit for this sigma is {most:,}")
            chain.append(Pass(axis, passes.gaussian(each, count, length // 2)))
    return tuple(chain)


def gaussian_filter(
    image: Image,
    sigma: Numbers,
    order: Wholes = 0,
    mode: Modes = "reflect",
    cval: complex = 0.0,
    truncate: float = 4.0,
    *,
    radius: Radii = None,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """Smooth with a Gaussian, or take its derivative, as ``scipy.ndimage.gaussian_filter`` does.

    Parameters
    ----------
    sigma, order, mode, radius
        One for all filtered axes, or one for each.
    truncate
        Where the Gaussian is cut off, in sigmas, unless ``radius`` says so in pixels.

    Examples
    --------
    >>> gaussian_filter([2.0, np.nan, 2.0], 1, nan_policy="omit").compute().round(6)
    array([2., 2., 2.])
    """
    call = Call("gaussian_filter", image, axes, tuning, nan_policy)
    chain = _gaussian(call, sigma, order, truncate, radius)
    is_mean = not any(call.each("order", order, 0).values())
    result = _run(call, [chain], mode, cval, output)
    return call.with_labels(result, Values.MEANS if is_mean else Values.SUMS)


gaussian = gaussian_filter


def _derivatives(
    call: Call,
    order: int,
    sigma: Numbers,
    mode: Modes,
    cval: complex,
    truncate: float,
    radius: Radii,
    output: DTypeLike | None,
) -> Filtered:
    """The magnitude of the first derivatives, or the sum of the second."""
    missing.refuse(call.omit, call.label)
    sigmas = call.each("sigma", sigma, 0, call.origin_axes)
    radii = call.each("radius", radius, None, call.origin_axes)
    named = by_dimension(sigma)
    axes = [axis for axis in call.axes if named is None or axis in call.numbered(list(named))]
    # SciPy adds the terms as they are listed, but takes each one's passes in rising order.
    chains = (_gaussian(call, sigmas, {axis: order}, truncate, radii) for axis in axes)
    terms = [tuple(sorted(chain, key=lambda step: step.axis)) for chain in chains]
    modes: list[Mode] = [call.modes(mode, cval)[axis] for axis in axes]
    if len(set(modes)) <= 1:
        result = _run(call, terms, mode, cval, output, magnitude=order == 1 and bool(terms))
    else:
        # SciPy gives each term one of the modes, on all its axes, so no one halo serves them all.
        pairs = zip(terms, modes, strict=True)
        parts = [_run(call, [term], each, cval, output) for term, each in pairs]
        result = da.map_blocks(partial(_combined, order == 1), *parts, meta=parts[0]._meta)
    return call.with_labels(result, Values.SUMS)


def _combined(magnitude: bool, /, *terms: Array) -> Array:
    with np.errstate(all="ignore"):
        total: Array = reduce(np.add, [term * term for term in terms] if magnitude else terms)
        return np.sqrt(total, total, casting="unsafe") if magnitude else total


def gaussian_laplace(
    image: Image,
    sigma: Numbers,
    mode: Modes = "reflect",
    cval: complex = 0.0,
    truncate: float = 4.0,
    *,
    radius: Radii = None,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The sum of a Gaussian's second derivatives, as in ``scipy.ndimage.gaussian_laplace``."""
    call = Call("gaussian_laplace", image, axes, tuning, nan_policy)
    return _derivatives(call, 2, sigma, mode, cval, truncate, radius, output)


def gaussian_gradient_magnitude(
    image: Image,
    sigma: Numbers,
    mode: Modes = "reflect",
    cval: complex = 0.0,
    truncate: float = 4.0,
    *,
    radius: Radii = None,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The length of the gradient, as in ``scipy.ndimage.gaussian_gradient_magnitude``."""
    call = Call("gaussian_gradient_magnitude", image, axes, tuning, nan_policy)
    return _derivatives(call, 1, sigma, mode, cval, truncate, radius, output)


def uniform_filter(
    image: Image,
    size: Wholes = 3,
    mode: Modes = "reflect",
    cval: complex = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The mean over a box, as in ``scipy.ndimage.uniform_filter``. A NaN stays local.

    Examples
    --------
    >>> uniform_filter([3, 6, 9, 0]).compute()
    array([4, 6, 5, 3])
    """
    call = Call("uniform_filter", image, axes, tuning, nan_policy)
    sizes = {axis: whole("size", n, 0) for axis, n in call.each("size", size, 1).items()}
    chain = tuple(Pass(axis, np.ones(checked_length(n)), n) for axis, n in sizes.items() if n > 1)
    origins = {
        a: whole("origin", n) for a, n in call.each("origin", origin, 0).items() if sizes[a] > 1
    }
    return call.with_labels(_run(call, [chain], mode, cval, output, origins=origins), Values.MEANS)


def _edges(call: Call, axis: int | str, smoothing: list[float], *settings: Any) -> Filtered:
    [across] = call.numbered([axis])
    if across not in call.axes:
        raise ValueError(f"axis {axis!r} is not among the axes to filter")
    along = (Pass(n, np.array(smoothing)) for n in call.axes if n != across)
    chain = Pass(across, np.array([-1.0, 0, 1])), *along
    return call.with_labels(_run(call, [chain], *settings), Values.SUMS)


def sobel(
    image: Image,
    axis: int | str = -1,
    mode: Modes = "reflect",
    cval: complex = 0.0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """A difference along ``axis``, smoothed along the others, as in ``scipy.ndimage.sobel``."""
    call = Call("sobel", image, axes, tuning, nan_policy)
    return _edges(call, axis, [1.0, 2, 1], mode, cval, output)


def prewitt(
    image: Image,
    axis: int | str = -1,
    mode: Modes = "reflect",
    cval: complex = 0.0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """A difference along ``axis``, summed along the others, as in ``scipy.ndimage.prewitt``."""
    call = Call("prewitt", image, axes, tuning, nan_policy)
    return _edges(call, axis, [1.0, 1, 1], mode, cval, output)


def laplace(
    image: Image,
    mode: Modes = "reflect",
    cval: complex = 0.0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The sum of the second differences, as in ``scipy.ndimage.laplace``."""
    call = Call("laplace", image, axes, tuning, nan_policy)
    terms = [(Pass(axis, np.array([1.0, -2, 1])),) for axis in call.axes]
    return call.with_labels(_run(call, terms, mode, cval, output), Values.SUMS)


def convolve(
    image: Image,
    weights: da.Array | ArrayLike,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """``cuttlefish_dask.convolve``, which here keeps the image's labels."""
    call = Call("convolve", image, axes, tuning, nan_policy, weights)
    return _dense(call, weights, mode, cval, origin, output)


def correlate(
    image: Image,
    weights: da.Array | ArrayLike,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """``cuttlefish_dask.correlate``, which here keeps the image's labels."""
    call = Call("correlate", image, axes, tuning, nan_policy, weights)
    return _dense(call, weights, mode, cval, origin, output)
