"""Flat grey morphology, on the minimum and the maximum."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .calls import parameters
from .calls.arguments import NanPolicy
from .calls.call import Axes, Filtered, Image, Modes, Wholes
from .calls.flat import Flat


@parameters.grey
def grey_erosion(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    output: DTypeLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The least value under the footprint, as in ``scipy.ndimage.grey_erosion``.

    Examples
    --------
    >>> grey_erosion([1, 1, 9, 1, 5, 5, 5], 3).compute()
    array([1, 1, 1, 1, 1, 5, 5])
    """
    window, edges = (size, footprint, structure, origin), (mode, cval)
    flat = Flat("grey_erosion", image, axes, tuning, nan_policy, window, edges, output)
    return flat.result(flat.eroded(flat.x, flat.dtype))


@parameters.grey
def grey_dilation(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    output: DTypeLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The greatest value under the mirrored footprint, as in ``scipy.ndimage.grey_dilation``.

    Examples
    --------
    >>> grey_dilation([1, 1, 9, 1, 5, 5, 5], 3).compute()
    array([1, 9, 9, 9, 5, 5, 5])
    """
    window, edges = (size, footprint, structure, origin), (mode, cval)
    flat = Flat("grey_dilation", image, axes, tuning, nan_policy, window, edges, output)
    return flat.result(flat.dilated(flat.x, flat.dtype))


@parameters.grey
def grey_opening(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    output: DTypeLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """Erode and then dilate, as in ``scipy.ndimage.grey_opening``.

    Examples
    --------
    >>> grey_opening([1, 1, 9, 1, 5, 5, 5], 3).compute()
    array([1, 1, 1, 1, 5, 5, 5])
    """
    window, edges = (size, footprint, structure, origin), (mode, cval)
    flat = Flat("grey_opening", image, axes, tuning, nan_policy, window, edges, output)
    return flat.result(flat.dilated(flat.eroded(flat.x), flat.dtype))


@parameters.grey
def grey_closing(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    output: DTypeLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """Dilate and then erode, as in ``scipy.ndimage.grey_closing``.

    Examples
    --------
    >>> grey_closing([1, 1, 9, 1, 5, 5, 5], 3).compute()
    array([1, 1, 9, 5, 5, 5, 5])
    """
    window, edges = (size, footprint, structure, origin), (mode, cval)
    flat = Flat("grey_closing", image, axes, tuning, nan_policy, window, edges, output)
    return flat.result(flat.eroded(flat.dilated(flat.x), flat.dtype))


@parameters.grey
def white_tophat(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    output: DTypeLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The image less its opening, as in ``scipy.ndimage.white_tophat``.

    Examples
    --------
    >>> white_tophat([1, 1, 9, 1, 5, 5, 5], 3).compute()
    array([0, 0, 8, 0, 0, 0, 0])
    """
    window, edges = (size, footprint, structure, origin), (mode, cval)
    flat = Flat("white_tophat", image, axes, tuning, nan_policy, window, edges, output)
    return flat.difference(flat.x, flat.dilated(flat.eroded(flat.x), flat.dtype))


@parameters.grey
def black_tophat(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    output: DTypeLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The closing less the image, as in ``scipy.ndimage.black_tophat``.

    Examples
    --------
    >>> black_tophat([1, 1, 9, 1, 5, 5, 5], 3).compute()
    array([0, 0, 0, 4, 0, 0, 0])
    """
    window, edges = (size, footprint, structure, origin), (mode, cval)
    flat = Flat("black_tophat", image, axes, tuning, nan_policy, window, edges, output)
    return flat.difference(flat.eroded(flat.dilated(flat.x), flat.dtype), flat.x)


@parameters.grey
def morphological_gradient(
    image: Image,
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    structure: ArrayLike | None = None,
    output: DTypeLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """The dilation less the erosion, as in ``scipy.ndimage.morphological_gradient``.

    Examples
    --------
    >>> morphological_gradient([1, 1, 9, 1, 5, 5, 5], 3).compute()
    array([0, 8, 8, 8, 4, 0, 0])
    """
    window, edges = (size, footprint, structure, origin), (mode, cval)
    flat = Flat("morphological_gradient", image, axes, tuning, nan_policy, window, edges, output)
    return flat.difference(flat.dilated(flat.x), flat.eroded(flat.x))
