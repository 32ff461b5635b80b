"""The linear filters of ``ndfilters``. Each only describes its passes."""

from __future__ import annotations

from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..convolution.separable.passes import Pass
from ..stencil.edges import Mode
from .calls.arguments import NanPolicy, checked_length
from .calls.attributes import Values
from .calls.call import Axes, Call, Filtered, Image, Modes, Numbers, Wholes, whole
from .calls.kernels import labelled
from .calls.passes import Radii, derivatives, edge_filter, gaussian_passes, separable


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
    passes = gaussian_passes(call, sigma, order, truncate, radius)
    is_mean = not any(call.each("order", order, 0).values())
    result = separable(call, [passes], mode, cval, output)
    return call.with_labels(result, Values.MEANS if is_mean else Values.SUMS)


gaussian = gaussian_filter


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
    return derivatives(call, 2, sigma, mode, cval, truncate, radius, output)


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
    return derivatives(call, 1, sigma, mode, cval, truncate, radius, output)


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
    passes = tuple(Pass(axis, np.ones(checked_length(n)), n) for axis, n in sizes.items() if n > 1)
    origins = {
        a: whole("origin", n) for a, n in call.each("origin", origin, 0).items() if sizes[a] > 1
    }
    return call.with_labels(
        separable(call, [passes], mode, cval, output, origins=origins), Values.MEANS
    )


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
    return edge_filter(call, axis, [1.0, 2, 1], mode, cval, output)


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
    return edge_filter(call, axis, [1.0, 1, 1], mode, cval, output)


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
    return call.with_labels(separable(call, terms, mode, cval, output), Values.SUMS)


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
    return labelled(call, weights, mode, cval, origin, output)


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
    return labelled(call, weights, mode, cval, origin, output)
