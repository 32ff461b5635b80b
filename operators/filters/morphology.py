"""Binary morphology: erosion is a minimum of booleans, and dilation a maximum."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ..rank.morphing import DILATE, ERODE
from .calls import parameters
from .calls.call import Axes, Call, Filtered, Image, Wholes
from .calls.structures import morphed


@parameters.binary
def binary_erosion(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    mask: Image | None = None,
    border_value: int = 0,
    origin: Wholes = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Keep the pixels whose whole structure is true, as in ``scipy.ndimage.binary_erosion``.

    Examples
    --------
    >>> binary_erosion([0, 1, 1, 1, 0]).compute()
    array([False, False,  True, False, False])
    """
    call = Call("binary_erosion", image, axes, tuning, window=structure)
    return morphed(call, [ERODE], structure, iterations, mask, border_value, origin)


@parameters.binary
def binary_dilation(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    mask: Image | None = None,
    border_value: int = 0,
    origin: Wholes = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Put the structure on every true pixel, as in ``scipy.ndimage.binary_dilation``.

    Examples
    --------
    >>> binary_dilation([0, 0, 1, 0, 0]).compute()
    array([False,  True,  True,  True, False])
    """
    call = Call("binary_dilation", image, axes, tuning, window=structure)
    return morphed(call, [DILATE], structure, iterations, mask, border_value, origin)


@parameters.binary
def binary_opening(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    origin: Wholes = 0,
    mask: Image | None = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Erode and then dilate, as in ``scipy.ndimage.binary_opening``.

    Examples
    --------
    >>> binary_opening([1, 0, 1, 1, 1]).compute()
    array([False, False,  True,  True,  True])
    """
    call = Call("binary_opening", image, axes, tuning, window=structure)
    return morphed(call, [ERODE, DILATE], structure, iterations, mask, border_value, origin)


@parameters.binary
def binary_closing(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    origin: Wholes = 0,
    mask: Image | None = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Dilate and then erode, as in ``scipy.ndimage.binary_closing``.

    Examples
    --------
    >>> binary_closing([0, 1, 0, 1, 0]).compute()
    array([False,  True,  True,  True, False])
    """
    call = Call("binary_closing", image, axes, tuning, window=structure)
    return morphed(call, [DILATE, ERODE], structure, iterations, mask, border_value, origin)
