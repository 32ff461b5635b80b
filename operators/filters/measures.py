"""The measures of ``dask_image.ndmeasure`` that are sums over an object's pixels."""

from __future__ import annotations

import math

import dask.array as da
import numpy as np

from ..arrays.types import Array
from ..objects.exactness.statistics import Histogram, Moments, Squares, Sum, Table
from .calls import parameters
from .calls.call import Image, whole
from .calls.measurement import Index, Measurement, centres_of_mass, deviations, means, variances

#: Every object has a count for each bin.
MAX_BINS = 2**24


@parameters.measure
def area(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """The number of pixels in each object.

    Parameters
    ----------
    image
        Only its shape and its mask matter.

    Returns
    -------
    dask.array.Array
        Integers, in the shape of ``index``. 0 for a label that is absent.

    Examples
    --------
    >>> area([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([2, 1])
    """
    call = Measurement("area", image, label_image, index, reads=False)
    return call.values(call.table(), "area", int, 0)


@parameters.measure
def sum_labels(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """The sum of each object's values, as in ``scipy.ndimage.sum_labels``.

    Returns
    -------
    dask.array.Array
        float64, in the shape of ``index``. 0 for a label that is absent.

    Examples
    --------
    >>> sum_labels([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([4., 8.])
    """
    call = Measurement("sum_labels", image, label_image, index)
    return call.with_units(call.values(call.table(Sum()), "sum", float, 0))


@parameters.measure
def mean(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """The mean of each object's values, as in ``scipy.ndimage.mean``.

    Examples
    --------
    >>> mean([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([2., 8.])
    """
    call = Measurement("mean", image, label_image, index)
    return call.with_units(call.values(call.table(Sum()), means, float, np.nan))


@parameters.measure
def variance(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """The variance of each object's values, as in ``scipy.ndimage.variance``.

    Examples
    --------
    >>> variance([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([1., 0.])
    """
    call = Measurement("variance", image, label_image, index)
    return call.with_units(call.values(call.table(Squares()), variances, float, np.nan), 2)


@parameters.measure
def standard_deviation(
    image: Image, label_image: Image | None = None, index: Index = None
) -> da.Array:
    """The root of each object's variance, as in ``scipy.ndimage.standard_deviation``.

    Examples
    --------
    >>> standard_deviation([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([1., 0.])
    """
    call = Measurement("standard_deviation", image, label_image, index)
    return call.with_units(call.values(call.table(Squares()), deviations, float, np.nan))


@parameters.measure
def center_of_mass(image: Image, label_image: Image | None = None, index: Index = None) -> da.Array:
    """Each object's mean position, weighted by its values, as ``scipy.ndimage.center_of_mass``.

    Returns
    -------
    dask.array.Array
        float64, in the shape of ``index.T`` and with a last axis of coordinates. NaN for a label
        that is absent.

    Examples
    --------
    >>> center_of_mass([1, 3, 8, 5], [1, 1, 2, 0], [1, 2]).compute()
    array([[0.75], [2.  ]])
    """
    call = Measurement("center_of_mass", image, label_image, index)
    return call.centres(call.table(Sum(), Moments()), centres_of_mass)


@parameters.measure
def histogram(
    image: Image,
    min: float,
    max: float,
    bins: int,
    label_image: Image | None = None,
    index: Index = None,
) -> da.Array:
    """A histogram of each object's values, as in ``scipy.ndimage.histogram``.

    Parameters
    ----------
    min, max
        The outer edges of the bins. Values beyond them, and NaN, are not counted.
    bins
        The number of bins.

    Returns
    -------
    dask.array.Array
        Of dtype object, in the shape of ``index``: an array of counts for each label, or None for
        one that is absent.

    Examples
    --------
    >>> histogram([1, 3, 8, 5], 0, 10, 2, [1, 1, 2, 0], [1, 2, 3]).compute().tolist()
    [array([2, 0]), array([0, 1]), None]
    """
    low, high = float(min), float(max)
    if not (math.isfinite(high - low) and low <= high):
        raise ValueError(f"min and max must be finite and in order, not {low} and {high}")
    if whole("bins", bins, 1) > MAX_BINS:
        raise ValueError(f"bins is {bins:,}; the limit is {MAX_BINS:,}")
    call = Measurement("histogram", image, label_image, index)
    return call.values(call.table(Histogram(low, high, int(bins))), _histograms, object, None)


def _histograms(table: Table) -> Array:
    return np.fromiter(table["histogram"], object, len(table["label"]))
