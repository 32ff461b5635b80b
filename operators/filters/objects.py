"""``label``, and the morphology that depends on whole objects."""

from __future__ import annotations

import math
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from ..arrays.inputs import as_image
from ..objects.measuring import without_small
from .calls.attributes import Values
from .calls.call import Axes, Call, Filtered, Image, Wholes, real, whole
from .calls.connections import check_plain, components, in_whole_blocks
from .calls.structures import is_set, laid_over, within

#: From so many pixels on, there could be more objects than int32 holds. It is SciPy's rule.
_MANY_PIXELS = 2**31 - 2


def label(
    image: Image,
    structure: ArrayLike | None = None,
    wrap_axes: Axes = None,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> tuple[Filtered, da.Array]:
    """Number the connected objects, as ``scipy.ndimage.label`` does on the whole array.

    Parameters
    ----------
    image
        Zeros and masked pixels are the background. NaN is not.
    structure
        Which neighbours touch: symmetric, and 3 or 1 long on every axis. By default those that
        share a face.
    wrap_axes
        The axes whose two ends touch, by number or by name.
    axes
        The axes along which objects extend. By default all.
    **tuning
        ``variant`` and the other options of the filters.

    Returns
    -------
    labels : dask.array.Array or xarray.DataArray
        0 for the background, and from 1 in the order of the objects' first pixels. The dtype is
        int32, or int64 for an image of 2**31 - 2 pixels or more.
    count : dask.array.Array
        The number of objects, with no axes.

    Examples
    --------
    >>> labels, count = label([1, 1, 0, 1, 0, 1], wrap_axes=0)
    >>> labels.compute().tolist(), int(count)
    ([1, 1, 0, 2, 0, 1], 2)
    """
    call = Call("label", image, axes, tuning, window=structure)
    wrapped = () if wrap_axes is None else call.numbered(wrap_axes)
    found = components(call, call.x, structure, spreads=False)
    dtype = np.dtype(np.int32 if math.prod(found.x.shape) < _MANY_PIXELS else np.int64)
    if 0 in call.x.shape:
        labels, count = _empty(call, dtype), as_image(np.zeros((), dtype))
    else:
        labels, count = found.numbered(wrapped, dtype)
    return _like_the_image(call, labels), count


def binary_fill_holes(
    image: Image,
    structure: ArrayLike | None = None,
    output: None = None,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Fill the background that is cut off from the edge, as ``scipy.ndimage.binary_fill_holes``.

    Parameters
    ----------
    image
        Zeros are the background.
    structure
        Which neighbours in the background touch, as for ``label``, and with a true centre.
    output, origin
        They keep SciPy's order of arguments, and must be None and 0.
    axes
        The axes along which holes extend. By default all.
    **tuning
        ``variant`` and the other options of the filters.

    Returns
    -------
    dask.array.Array or xarray.DataArray
        Booleans.

    Examples
    --------
    >>> binary_fill_holes([0, 1, 0, 1, 0]).compute()
    array([False,  True,  True,  True, False])
    """
    call = Call("binary_fill_holes", image, axes, tuning, window=structure)
    check_plain(call, call.x, output=output, origin=origin)
    found = components(call, call.x, structure, spreads=True)
    return _like_the_image(call, _empty(call, bool) if 0 in call.x.shape else found.filled())


def binary_propagation(
    image: Image,
    structure: ArrayLike | None = None,
    mask: Image | None = None,
    output: None = None,
    border_value: int = 0,
    origin: Wholes = 0,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Dilate within a mask until nothing changes, as ``scipy.ndimage.binary_propagation``.

    Parameters
    ----------
    image
        The seeds: all that is not zero.
    structure
        Which neighbours touch, as for ``label``, and with a true centre.
    mask
        Where the seeds may spread. By default everywhere.
    output, origin
        They keep SciPy's order of arguments, and must be None and 0.
    border_value
        If it is not zero, all that lies outside the array is a seed.
    axes
        The axes along which seeds spread. By default all.
    **tuning
        ``variant`` and the other options of the filters.

    Returns
    -------
    dask.array.Array or xarray.DataArray
        Booleans.

    Examples
    --------
    >>> binary_propagation([1, 0, 0, 0], mask=[1, 1, 0, 1]).compute()
    array([ True,  True, False, False])
    """
    call = Call("binary_propagation", image, axes, tuning, window=structure)
    x, seeds, outside = call.x, in_whole_blocks(call.x), is_set(border_value)
    allowed = (
        da.ones(x.shape, chunks=x.chunks, dtype=bool) if mask is None else laid_over(call, mask)
    )
    check_plain(call, x, allowed, output=output, origin=origin)
    allowed = in_whole_blocks(allowed, "the mask").rechunk(seeds.chunks)
    found = components(call, allowed, structure, spreads=True)
    result = _empty(call, bool) if 0 in x.shape else found.reached(seeds, outside)
    return _like_the_image(call, result)


def remove_small_objects(
    image: Image,
    min_size: float | None = None,
    connectivity: int = 1,
    *,
    max_size: float | None = None,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Set small objects to zero, as ``skimage.morphology.remove_small_objects``.

    Parameters
    ----------
    image
        Booleans, whose connected objects are found first, or labels that are not negative.
    min_size
        Remove the objects that have fewer pixels than this. Give it or ``max_size``.
    connectivity
        For booleans: along how many axes two pixels that touch may differ.
    max_size
        Remove the objects that have at most this many pixels. The default is 64.
    axes
        For booleans: the axes along which objects extend. By default all.
    **tuning
        For booleans: ``variant`` and the other options of the filters.

    Returns
    -------
    dask.array.Array or xarray.DataArray
        With the image's dtype.

    Examples
    --------
    >>> remove_small_objects([True, True, False, True], max_size=1).compute()
    array([ True,  True, False, False])
    """
    call = Call("remove_small_objects", image, axes, tuning)
    check_plain(call, call.x)
    if call.x.dtype.kind not in "biu":
        raise TypeError(f"the image has dtype {call.x.dtype}; use booleans or integer labels")
    if min_size is None:
        size = real("max_size", 64 if max_size is None else max_size)
    elif max_size is None:
        size = math.ceil(real("min_size", min_size)) - 1
    else:
        raise ValueError("give min_size or max_size, not both")
    structure = within(whole("connectivity", connectivity, 1), len(call.axes))
    found = components(call, call.x, structure, spreads=False)
    if 0 in call.x.shape:
        result = call.x
    elif call.x.dtype == np.bool_:
        result = found.larger_than(size)
    elif len(call.axes) < call.x.ndim:
        raise ValueError("axes is for booleans; a label is one object wherever it lies")
    else:
        result = without_small(call.label, found.x, size)
    return call.with_labels(result if call.x.ndim else result[0], Values.PICKED)


def _empty(call: Call, dtype: Any) -> da.Array:
    empty: da.Array = da.zeros(call.x.shape, chunks=call.x.chunks, dtype=dtype)
    return empty


def _like_the_image(call: Call, result: da.Array) -> Filtered:
    return call.with_labels(result if call.x.ndim else result[0], Values.FLAGS)
