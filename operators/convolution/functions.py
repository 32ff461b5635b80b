"""``scipy.ndimage.convolve`` and ``correlate`` for Dask arrays."""

from __future__ import annotations

from typing import Any

import dask.array as da
from numpy.typing import ArrayLike, DTypeLike

from ..filtering.arguments import Mode, NanPolicy, accepts_other_styles
from ..filtering.calls import Axes, Wholes
from .operator import Convolution


@accepts_other_styles
def convolve(
    x: da.Array | ArrayLike,
    weights: da.Array | ArrayLike,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: Wholes = 0,
    output: DTypeLike | None = None,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    variant: str | None = None,
    **tuning: Any,
) -> da.Array:
    """Convolve an array with the variant that proves fastest, and give SciPy's answer.

    Integer and boolean results are identical to those of ``scipy.ndimage.convolve`` on the whole
    array. A float is within ``tol * sum(abs(weights))`` times the largest magnitude under the
    kernel at that pixel, where ``tol`` is 1e-5 for float32 and 1e-9 for float64.

    Parameters
    ----------
    x
        An array of any number of dimensions, which may also be passed as ``image`` or ``input``.
        One that is not a Dask array is split into blocks, lazily.
    weights
        An array or nested lists, with one dimension for each filtered axis.
    mode
        What lies past the edge: "reflect", "constant", "nearest", "mirror", "wrap", or one of
        SciPy's "grid-" synonyms.
    cval
        The value past the edge in mode "constant".
    origin
        Shifts the kernel, on all axes or on each.
    output
        The dtype of the result. By default that of ``x``, made complex if the weights are.
        As in SciPy, it may also be the third argument, before ``mode``.
    axes
        The axes to filter, by number or, for a ``DataArray``, by name. By default all.
    nan_policy
        "omit" leaves out NaN and masked values, and rescales by the weight that remains.
    variant
        Run only this variant; see ``variants("convolve")``.
    **tuning
        ``name``, ``context``, ``verify``, ``policy``, ``dynamic`` and ``seed``, as for
        ``adaptive_map_blocks``.

    Returns
    -------
    dask.array.Array

    Examples
    --------
    >>> convolve([1, 2, 4], [1, 1, 1]).compute()
    array([ 4,  7, 10])
    """
    operator = Convolution(mode, cval, origin, output, axes=axes, nan_policy=nan_policy)
    return operator.apply({"variant": variant, **tuning}, x, weights)


@accepts_other_styles
def correlate(
    x: da.Array | ArrayLike,
    weights: da.Array | ArrayLike,
    mode: Mode = "reflect",
    cval: complex = 0.0,
    origin: Wholes = 0,
    output: DTypeLike | None = None,
    *,
    axes: Axes = None,
    nan_policy: NanPolicy = "propagate",
    variant: str | None = None,
    **tuning: Any,
) -> da.Array:
    """Correlate an array, as ``scipy.ndimage.correlate`` does.

    The arguments and the promise are those of ``convolve``. The weights are not flipped, and
    complex ones are conjugated.

    Examples
    --------
    >>> correlate([0, 0, 1, 0, 0], [1, 2, 3]).compute()
    array([0, 3, 2, 1, 0])
    """
    operator = Convolution(
        mode, cval, origin, output, axes=axes, nan_policy=nan_policy, correlate=True
    )
    return operator.apply({"variant": variant, **tuning}, x, weights)
