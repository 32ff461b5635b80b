"""``threshold_local``, which is a linear or a rank filter by its method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from ..arrays.types import Array
from ..stencil.edges import Mode, holding
from .calls import arguments, parameters
from .calls.arguments import NanPolicy, checked_length
from .calls.attributes import Values
from .calls.call import Axes, Call, Filtered, Image, Numbers, whole
from .linear import gaussian_filter, uniform_filter
from .ranks import generic_filter, median_filter


@parameters.dense
def threshold_local(
    image: Image,
    block_size: Numbers,
    method: Literal["gaussian", "mean", "median", "generic"] = "gaussian",
    offset: float = 0,
    mode: Mode = "reflect",
    param: Numbers | Callable[[Array], float] | None = None,
    cval: float = 0,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """A threshold for each pixel, as in ``skimage.filters.threshold_local``.

    Parameters
    ----------
    block_size
        The sides of the neighbourhood: one for all filtered axes, or one for each.
    method
        How its values are combined.
    offset
        Subtracted from the result.
    param
        The sigma of ``"gaussian"``, or for ``"generic"`` a function of a window's values.
    output
        By default float32 for an image of float32 or float16, and otherwise float64.

    Examples
    --------
    >>> threshold_local([3, 6, 9, 0], 3, "mean", offset=1).compute()
    array([3., 5., 4., 2.])
    """
    call = Call("threshold_local", image, axes, tuning, nan_policy)
    given = call.each("block_size", block_size, 1)
    sizes = {axis: whole("block_size", _unless_fractional(n), 1) for axis, n in given.items()}
    x = call.x.astype(np.float32) if call.x.dtype == np.float16 else call.x
    dtype = arguments.output_dtype(output) or np.dtype(
        np.float32 if x.dtype == np.float32 else float
    )
    if x.dtype.kind == "c" or dtype.kind != "f":
        raise TypeError(
            f"a threshold needs a real image and a float output, not {x.dtype} and {dtype}"
        )
    options = {"mode": mode, "cval": cval, "axes": call.axes, "output": dtype}
    shared: dict[str, Any] = {**options, "nan_policy": nan_policy, **tuning}
    if method == "gaussian" and not callable(param):
        sigma = {axis: (checked_length(n) - 1) / 6 for axis, n in sizes.items()}
        if param is not None:
            sigma = call.each("param", param, 0)
        result = gaussian_filter(x, sigma, **shared)
    elif method == "mean":
        result = uniform_filter(x, sizes, **shared)
    elif method == "median":
        # scikit-image ranks floats, so the constant is not cast to the image's dtype.
        wide = holding(x.dtype, cval) if "constant" in str(mode) else x.dtype
        result = median_filter(x.astype(wide), sizes, **shared)
    elif method == "generic" and callable(param):
        result = generic_filter(x, param, sizes, **shared)
    else:
        raise ValueError(
            "method is 'gaussian', 'mean', 'median', or 'generic' with a function as param; "
            f"not {method!r} with {param!r}"
        )
    values = Values.SUMS if method == "generic" else Values.MEANS
    return call.with_labels(result - dtype.type(offset) if np.any(offset) else result, values)


def _unless_fractional(size: float) -> float:
    return int(size) if isinstance(size, float | np.floating) and size % 1 == 0 else size
