"""The measures of ``dask_image.ndmeasure`` that go by the order of an object's values."""

from __future__ import annotations

import dask.array as da
import numpy as np

from ..objects.exactness.gathering import Median
from ..objects.exactness.statistics import Extreme
from .calls import parameters
from .calls.call import Image
from .calls.measurement import Index, Measurement


@parameters.measure
def minimum(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """The least of each object's values, as in ``scipy.ndimage.minimum``.

    Returns
    -------
    dask.array.Array
        Of the image's dtype, in the shape of ``index``. 0 for a label that is absent.

    Examples
    --------
    >>> minimum([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([1, 8])
    """
    call = Measurement("minimum", image, label_image, index)
    return call.with_units(call.values(call.table(Extreme("minimum")), "minimum", call.dtype, 0))


@parameters.measure
def minimum_position(
    image: Image, label_image: Image | None = None, index: Index = None
) -> da.Array:
    """Where each object first has its least value, or NaN.

    Returns
    -------
    dask.array.Array
        A row of coordinates for each label, or only those for a single one. Zeros for a label
        that is absent.

    Examples
    --------
    >>> minimum_position([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([[0], [2]])
    """
    call = Measurement("minimum_position", image, label_image, index)
    return call.positions(call.table(Extreme("minimum", located=True)), "minimum")


@parameters.measure
def maximum(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """The greatest of each object's values, as in ``scipy.ndimage.maximum``.

    Returns
    -------
    dask.array.Array
        Of the image's dtype, in the shape of ``index``. 0 for a label that is absent.

    Examples
    --------
    >>> maximum([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([3, 8])
    """
    call = Measurement("maximum", image, label_image, index)
    return call.with_units(call.values(call.table(Extreme("maximum")), "maximum", call.dtype, 0))


@parameters.measure
def maximum_position(
    image: Image, label_image: Image | None = None, index: Index = None
) -> da.Array:
    """Where each object first has its greatest value, or NaN.

    Returns
    -------
    dask.array.Array
        A row of coordinates for each label, or only those for a single one. Zeros for a label
        that is absent.

    Examples
    --------
    >>> maximum_position([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([[1], [2]])
    """
    call = Measurement("maximum_position", image, label_image, index)
    return call.positions(call.table(Extreme("maximum", located=True)), "maximum")


@parameters.measure
def extrema(
    image: Image, label_image: Image | None = None, index: Index = None
) -> tuple[da.Array, ...]:
    """Each object's least and greatest value and their positions, in one pass.

    Returns
    -------
    tuple of dask.array.Array
        The results of ``minimum``, ``maximum``, ``minimum_position`` and ``maximum_position``.

    Examples
    --------
    >>> [each.compute().tolist() for each in extrema([1, 3, 8, 5], [1, 1, 2, 0], 1)]
    [1, 3, [0], [1]]
    """
    call = Measurement("extrema", image, label_image, index)
    names = "minimum", "maximum"
    table = call.table(*(Extreme(name, located=True) for name in names))
    values = [call.with_units(call.values(table, name, call.dtype, 0)) for name in names]
    return *values, *(call.positions(table, name) for name in names)


@parameters.measure
def median(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """The median of each object's values, as in ``scipy.ndimage.median``.

    Each object's values have to fit in a worker's memory.

    Examples
    --------
    >>> median([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([2., 8.])
    """
    call = Measurement("median", image, label_image, index)
    return call.with_units(call.gathered(Median(), float, np.nan))
