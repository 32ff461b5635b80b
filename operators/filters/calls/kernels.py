"""From the weights of a convolution or correlation to its stage."""

from __future__ import annotations

from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...arrays.halo.padding import Halo
from ...arrays.types import Array
from ...convolution.dense import Dense
from ...stencil import edges
from ...stencil.edges import Mode
from . import arguments
from .attributes import Values
from .call import Call, Filtered, Wholes, whole


def placed(
    call: Call, weights: da.Array | ArrayLike, mode: Mode, cval: complex, origin: Wholes
) -> tuple[Array | da.Array, Halo]:
    x = call.x
    arguments.check_edges(mode, cval)
    arguments.check_dtype(x.dtype, "the array")
    window = call.window("weights", weights)
    if not call.axes:
        raise ValueError("weights need at least one axis to filter")
    lengths = dict(zip(sorted(call.axes), window.shape, strict=True))
    origins = call.each("origin", origin, 0, call.origin_axes)
    extent = tuple(lengths.get(axis, 1) for axis in range(x.ndim))
    shifts = [whole("origin", origins.get(axis, 0)) for axis in range(x.ndim)]
    flip = call.label == "convolve"
    return window, edges.halo(extent, shifts, flip, [mode] * x.ndim, cval, x.dtype)


def correlated(
    call: Call,
    weights: da.Array | ArrayLike,
    mode: Mode,
    cval: complex,
    origin: Wholes,
    output: DTypeLike | None,
) -> da.Array:
    window, halo = placed(call, weights, mode, cval, origin)
    dtype = arguments.result_dtype(call.x.dtype, window.dtype, arguments.output_dtype(output))
    return call.map(Dense.of, call.x, window, halo, dtype, call.omit)


def labelled(call: Call, weights: da.Array | ArrayLike, *settings: Any) -> Filtered:
    result = correlated(call, weights, *settings)
    given = arguments.numeric(weights, "weights")
    is_mean = isinstance(given, np.ndarray) and given.min() >= 0 and abs(given.sum() - 1) < 1e-6
    return call.with_labels(result, Values.MEANS if is_mean else Values.SUMS)
