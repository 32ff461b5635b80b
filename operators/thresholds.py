"""``threshold_local``, which is a linear or a rank filter by its method."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from .arrays.types import Array
from .convolution.filters.functions import Numbers, gaussian_filter, uniform_filter
from .filtering import arguments
from .filtering.arguments import Mode, NanPolicy
from .filtering.calls import Axes, Call, Filtered, Image, Wholes, whole
from .rank.functions import median_filter
from .rank.generic import generic_filter


def threshold_local(
    image: Image,
    block_size: Wholes,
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
    param
        The sigma of ``"gaussian"``, or for ``"generic"`` a function of a window's values.
    output
        By default float32 for an image of float32 or float16, and otherwise float64.
    """
    call = Call("threshold_local", image, axes, tuning)
    sizes = [whole("block_size", n, 1) for n in call.each("block_size", block_size).values()]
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
        result = gaussian_filter(
            x, [(n - 1) / 6 for n in sizes] if param is None else param, **shared
        )
    elif method == "mean":
        result = uniform_filter(x, sizes, **shared)
    elif method == "median":
        result = median_filter(x, sizes, **shared)
    elif method == "generic" and callable(param):
        result = generic_filter(x, param, sizes, **shared)
    else:
        raise ValueError(
            "method is 'gaussian', 'mean', 'median', or 'generic' with a function as param; "
            f"not {method!r} with {param!r}"
        )
    return call.dressed(result - dtype.type(offset) if np.any(offset) else result)
