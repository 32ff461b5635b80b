"""The demo's filters, each beside SciPy's. Colour and alpha channels are filtered each alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from cuttlefish_dask import ndfilters
from cuttlefish_dask.demo.files import Image

#: How far any of them reaches.
_RADIUS = 12
_PLANE = 0, 1


class Filter(NamedTuple):
    label: str
    #: What a file of its results is called after the image's name.
    suffix: str
    ours: Callable[..., Any]
    #: For one channel.
    scipy: Callable[[Image], Image]


def _disc() -> Image:
    y, x = np.ogrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1]
    disc: Image = np.clip(_RADIUS + 0.5 - np.hypot(y, x), 0, 1)
    return np.asarray(disc / disc.sum())


def _median(plane: Image) -> Image:
    """SciPy leaves open what a window with NaN gives."""
    median: Image = ndimage.median_filter(plane, 5)
    if plane.dtype.kind == "f":
        median[ndimage.maximum_filter(np.isnan(plane), 5)] = np.nan
    return median


FILTERS = {
    "blur": Filter(
        "lens blur",
        "blurred",
        partial(ndfilters.convolve, weights=_disc(), axes=_PLANE),
        partial(ndimage.convolve, weights=_disc()),
    ),
    "gaussian": Filter(
        "Gaussian",
        "gaussian",
        partial(ndfilters.gaussian_filter, sigma=3, axes=_PLANE),
        partial(ndimage.gaussian_filter, sigma=3),
    ),
    "median": Filter(
        "median", "median", partial(ndfilters.median_filter, size=5, axes=_PLANE), _median
    ),
}


def agrees(name: str, result: Image, image: Image) -> bool:
    """Whether a result is SciPy's for the whole image: exactly, unless it holds floats."""
    # Padded here, since SciPy's own edges go wrong on images far smaller than the kernel.
    planes = (
        np.pad(each, _RADIUS, "symmetric") for each in np.moveaxis(np.atleast_3d(image), 2, 0)
    )
    inner = (FILTERS[name].scipy(plane)[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS] for plane in planes)
    expected = np.dstack(list(inner)).reshape(image.shape)
    if image.dtype.kind in "iu":
        return bool(np.array_equal(result, expected))
    largest = np.abs(image).max(initial=0, where=np.isfinite(image))
    return bool(np.allclose(result, expected, rtol=0, atol=1e-5 * largest, equal_nan=True))
