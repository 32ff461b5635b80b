"""A bank of multi-channel filters over images, one round for each image."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import dask.array as da
from numpy.typing import ArrayLike, DTypeLike

from ..stencil.edges import Mode
from .calls import arguments
from .calls.banks import Settings, is_bag, over_array, over_bag

if TYPE_CHECKING:
    from dask.bag import Bag


def convolve_bank(
    images: da.Array | ArrayLike | Bag | Sequence[ArrayLike],
    filters: da.Array | ArrayLike | Bag,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: int | Sequence[int] = 0,
    output: DTypeLike | None = None,
    *,
    variant: str | None = None,
    **tuning: Any,
) -> da.Array | Bag:
    """Convolve images with each filter of a bank, and sum over the channels.

    ``result[..., f]`` is the sum over ``c`` of ``scipy.ndimage.convolve(image[..., c],
    filters[f, ..., c])``, taken in floating point, within the tolerance of ``convolve``.

    Parameters
    ----------
    images
        One image (height, width, channels), a stack (count, height, width, channels), or a
        Dask bag or a list of images of any sizes. Grey images have no channel axis.
    filters
        An array (filters, height, width, channels), or (filters, height, width) for grey images.
        With a bag of images it may be a bag, partitioned alike, with a bank for each image.
    mode, cval, origin
        As for ``convolve``.
    output
        A float or complex dtype. By default float32, or wider if the images need it.
    variant
        Run only this variant; see ``variants("convolve")``.
    **tuning
        As for ``convolve``. ``context`` is a function of the padded image and the filters. For a
        bag of banks it defaults to the Cuttlefish paper's four features, unless it is None.

    Returns
    -------
    dask.array.Array or dask.bag.Bag
        An array for an array, a bag for a bag or a list. The filters replace the channels as the
        last axis.

    Examples
    --------
    >>> import numpy as np
    >>> convolve_bank(np.ones((32, 48, 3)), np.ones((10, 5, 5, 3))).shape
    (32, 48, 10)
    """
    arguments.check_tuning("convolve_bank", tuning)
    arguments.check_edges(mode, cval)
    dtype = arguments.output_dtype(output)
    if dtype is not None and dtype.kind not in "fc":
        raise TypeError(f"a bank's output must be a float or complex dtype, not {dtype}")
    settings = Settings(mode, cval, tuple(arguments.per_axis(origin, 2)), dtype)
    over = over_bag if isinstance(images, list | tuple) or is_bag(images) else over_array
    return over(images, filters, settings, {"variant": variant, **tuning})
