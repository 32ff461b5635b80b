"""The linear filters of ``ndfilters``. Each only describes its passes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...arrays.types import Array
from ...filtering import arguments
from ...filtering.arguments import Mode, NanPolicy, checked_length
from ...filtering.calls import Axes, Call, Filtered, Image, Modes, Wholes, real, whole
from .. import functions as dense
from .. import missing
from . import passes
from .operator import Description, Passes
from .passes import Chain, Pass

Numbers = float | Sequence[float]
Radii = int | Sequence[int | None] | None

#: SciPy skips an axis whose sigma is no larger.
_NO_SIGMA = 1e-15


def _run(
    call: Call,
    terms: Sequence[Chain],
    mode: Modes,
    cval: complex,
    output: DTypeLike | None,
    nan_policy: NanPolicy = "propagate",
    **details: Any,
) -> da.Array:
    edges = call.modes(mode, cval), np.asarray(cval).item()
    settings = *edges, arguments.output_dtype(output), arguments.omits(nan_policy)
    description = Description(call.label, tuple(terms) or ((),), *settings, **details)
    return call.map(Passes(call.variant), call.x, description)


def _dense(
    call: Call, function: Callable[..., da.Array], *args: object, **options: object
) -> Filtered:
    tuning = {"variant": call.variant, **call.tuning}
    return call.dressed(function(call.x, *args, axes=call.axes, **options, **tuning))


def _gaussian(call: Call, sigma: Numbers, order: Wholes, truncate: float, radius: Radii) -> Chain:
    chain, orders, radii = [], call.each("order", order), call.each("radius", radius)
    for axis, each in call.each("sigma", sigma).items():
        width, given = real("sigma", each), radii[axis]
        reach = (
            int(real("truncate", truncate) * width + 0.5)
            if given is None
            else whole("radius", given, 0)
        )
        if width > _NO_SIGMA:
            checked_length(2 * reach + 1)
            chain.append(Pass(axis, passes.gaussian(each, whole("order", orders[axis], 0), reach)))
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
    call = Call("gaussian_filter", image, axes, tuning)
    chain = _gaussian(call, sigma, order, truncate, radius)
    return call.dressed(_run(call, [chain], mode, cval, output, nan_policy))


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
    nan_policy: NanPolicy,
) -> Filtered:
    """The magnitude of the first derivatives, or the sum of the second."""
    missing.refuse(nan_policy, call.label)
    terms = [
        _gaussian(call, sigma, [order * (n == axis) for n in call.axes], truncate, radius)
        for axis in call.axes
    ]
    modes: list[Mode] = list(call.modes(mode, cval).values())
    if len(set(modes)) <= 1:
        magnitude = order == 1 and bool(terms)
        return call.dressed(_run(call, terms, mode, cval, output, magnitude=magnitude))
    # SciPy gives each term one of the modes, on all of its axes, so no one halo serves them all.
    parts = [
        _run(call, [term], each, cval, output) for term, each in zip(terms, modes, strict=True)
    ]
    return call.dressed(da.map_blocks(partial(_combined, order == 1), *parts, meta=parts[0]._meta))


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
    call = Call("gaussian_laplace", image, axes, tuning)
    return _derivatives(call, 2, sigma, mode, cval, truncate, radius, output, nan_policy)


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
    call = Call("gaussian_gradient_magnitude", image, axes, tuning)
    return _derivatives(call, 1, sigma, mode, cval, truncate, radius, output, nan_policy)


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
    call = Call("uniform_filter", image, axes, tuning)
    sizes = {axis: whole("size", n, 0) for axis, n in call.each("size", size).items()}
    chain = tuple(Pass(axis, np.ones(checked_length(n)), n) for axis, n in sizes.items() if n > 1)
    origins = {
        a: whole("origin", n) for a, n in call.each("origin", origin).items() if sizes[a] > 1
    }
    return call.dressed(_run(call, [chain], mode, cval, output, nan_policy, origins=origins))


def _edges(call: Call, axis: int | str, smoothing: list[float], *settings: Any) -> Filtered:
    [across] = call.numbered([axis])
    if across not in call.axes:
        raise ValueError(f"axis {axis!r} is not among the axes to filter")
    along = (Pass(n, np.array(smoothing)) for n in call.axes if n != across)
    return call.dressed(_run(call, [(Pass(across, np.array([-1.0, 0, 1])), *along)], *settings))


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
    call = Call("sobel", image, axes, tuning)
    return _edges(call, axis, [1.0, 2, 1], mode, cval, output, nan_policy)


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
    call = Call("prewitt", image, axes, tuning)
    return _edges(call, axis, [1.0, 1, 1], mode, cval, output, nan_policy)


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
    call = Call("laplace", image, axes, tuning)
    terms = [(Pass(axis, np.array([1.0, -2, 1])),) for axis in call.axes]
    return call.dressed(_run(call, terms, mode, cval, output, nan_policy))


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
    call = Call("convolve", image, axes, tuning)
    edges = {"mode": mode, "cval": cval, "origin": origin}
    return _dense(call, dense.convolve, weights, output=output, nan_policy=nan_policy, **edges)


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
    call = Call("correlate", image, axes, tuning)
    edges = {"mode": mode, "cval": cval, "origin": origin}
    return _dense(call, dense.correlate, weights, output=output, nan_policy=nan_policy, **edges)
