"""The linear filters of ``ndfilters``. Each only describes its passes."""

from __future__ import annotations

from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..convolution.separable.passes import Pass
from ..stencil.edges import Mode
from .calls import parameters
from .calls.arguments import NanPolicy, checked_length
from .calls.attributes import Values
from .calls.call import Axes, Call, Filtered, Image, Modes, Numbers, Wholes, whole
from .calls.kernels import labelled
from .calls.passes import Radii, derivatives, edge_filter, gaussian_passes, separable


@parameters.any_filter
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
    order
        Which derivative to take: 0 for none. One for all filtered axes, or one for each.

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


@parameters.derivative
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
    """The sum of a Gaussian's second derivatives, as in ``scipy.ndimage.gaussian_laplace``.

    Examples
    --------
    >>> gaussian_laplace([0.0, 0, 10, 0, 0], 1).compute().round(1)
    array([ 2.,  0., -4.,  0.,  2.])
    """
    call = Call("gaussian_laplace", image, axes, tuning, nan_policy)
    return derivatives(call, 2, sigma, mode, cval, truncate, radius, output)


@parameters.derivative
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
    """The length of the gradient, as in ``scipy.ndimage.gaussian_gradient_magnitude``.

    Examples
    --------
    >>> gaussian_gradient_magnitude([0.0, 0, 10, 10], 1).compute().round(1)
    array([1.1, 3.6, 3.6, 1.1])
    """
    call = Call("gaussian_gradient_magnitude", image, axes, tuning, nan_policy)
    return derivatives(call, 1, sigma, mode, cval, truncate, radius, output)


@parameters.any_filter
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
    given = call.each("origin", origin, 0)
    origins = {axis: whole("origin", n) for axis, n in given.items() if sizes[axis] > 1}
    return call.with_labels(separable(call, [passes], mode, cval, output, origins), Values.MEANS)


@parameters.derivative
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
    """A difference along ``axis``, smoothed along the others, as in ``scipy.ndimage.sobel``.

    Examples
    --------
    >>> sobel([[0, 0, 5, 5]]).compute()
    array([[ 0, 20, 20,  0]])
    """
    call = Call("sobel", image, axes, tuning, nan_policy)
    return edge_filter(call, axis, [1.0, 2, 1], mode, cval, output)


@parameters.derivative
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
    """A difference along ``axis``, summed along the others, as in ``scipy.ndimage.prewitt``.

    Examples
    --------
    >>> prewitt([[0, 0, 5, 5]]).compute()
    array([[ 0, 15, 15,  0]])
    """
    call = Call("prewitt", image, axes, tuning, nan_policy)
    return edge_filter(call, axis, [1.0, 1, 1], mode, cval, output)


@parameters.derivative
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
    """The sum of the second differences, as in ``scipy.ndimage.laplace``.

    Examples
    --------
    >>> laplace([0, 0, 5, 0, 0]).compute()
    array([  0,   5, -10,   5,   0])
    """
    call = Call("laplace", image, axes, tuning, nan_policy)
    terms = [(Pass(axis, np.array([1.0, -2, 1])),) for axis in call.axes]
    return call.with_labels(separable(call, terms, mode, cval, output), Values.SUMS)


@parameters.dense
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
    """Convolve with any weights. It is ``cuttlefish_dask.convolve``, but keeps labels.

    Examples
    --------
    >>> convolve([0, 0, 1, 0, 0], [1, 2, 3]).compute()
    array([0, 1, 2, 3, 0])
    """
    call = Call("convolve", image, axes, tuning, nan_policy, weights)
    return labelled(call, weights, mode, cval, origin, output)


@parameters.dense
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
    """Correlate with any weights. It is ``cuttlefish_dask.correlate``, but keeps labels.

    Examples
    --------
    >>> correlate([0, 0, 1, 0, 0], [1, 2, 3]).compute()
    array([0, 3, 2, 1, 0])
    """
    call = Call("correlate", image, axes, tuning, nan_policy, weights)
    return labelled(call, weights, mode, cval, origin, output)
