"""From SciPy's arguments for Gaussians and edge filters to their passes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from ...arrays.halo.axis import MAX_LENGTH
from ...arrays.types import Array
from ...chains.fuse import composed
from ...chains.steps import pointwise
from ...convolution.separable.passes import Pass, SeparablePasses, extent, gaussian
from ...convolution.separable.stage import Separable
from ...stencil import edges
from ...stencil.edges import Mode
from . import arguments
from .arguments import checked_length
from .attributes import Values
from .call import Call, Filtered, Modes, Numbers, PerAxis, Wholes, by_dimension, real, whole

Radii: TypeAlias = PerAxis[int | None]

#: The highest derivative of a Gaussian. Its weights overflow long before.
MAX_ORDER = 1000
#: SciPy skips an axis whose sigma is no larger.
_NO_SIGMA = 1e-15


def separable(
    call: Call,
    terms: Sequence[SeparablePasses],
    mode: Modes,
    cval: complex,
    output: DTypeLike | None,
    origins: Mapping[int, int] | None = None,
    magnitude: bool = False,
) -> da.Array:
    """The sum of the terms, or the root of the sum of their squares."""
    x, modes, axes = call.x, call.modes(mode, cval), range(call.x.ndim or 1)
    arguments.check_dtype(x.dtype, "the array")
    dtype = arguments.result_dtype(x.dtype, np.dtype(float), arguments.output_dtype(output))
    lengths = extent(tuple(step for passes in terms for step in passes), len(axes))
    shifts = [(origins or {}).get(axis, 0) for axis in axes]
    sides = [modes.get(axis, "nearest") for axis in axes]
    halo = edges.halo(lengths, shifts, False, sides, cval, x.dtype)
    others = magnitude, np.asarray(cval).item(), call.tuning.get("variant")
    return call.map(Separable.of, x, terms or [()], halo, dtype, call.omit, *others)


def gaussian_passes(
    call: Call, sigma: Numbers, order: Wholes, truncate: float, radius: Radii
) -> SeparablePasses:
    passes, orders, radii = [], call.each("order", order, 0), call.each("radius", radius, None)
    for axis, each in call.each("sigma", sigma, 0).items():
        width, given = real("sigma", each), radii[axis]
        reach = real("truncate", truncate) * width if given is None else whole("radius", given, 0)
        if width > _NO_SIGMA:
            length = checked_length(2 * int(min(reach, MAX_LENGTH) + 0.5) + 1)
            count = whole("order", orders[axis], 0)
            if count > (most := min(MAX_ORDER, 8 * MAX_LENGTH // length)):
                raise ValueError(f"order is {count:,}; the limit for this sigma is {most:,}")
            passes.append(Pass(axis, gaussian(each, count, length // 2)))
    return tuple(passes)


def derivatives(
    call: Call,
    order: int,
    sigma: Numbers,
    mode: Modes,
    cval: complex,
    truncate: float,
    radius: Radii,
    output: DTypeLike | None,
) -> Filtered:
    """The magnitude of the first derivatives, or the sum of the second."""
    if call.omit:
        raise ValueError(
            f"nan_policy='omit' rescales by the weight that remains, which {call.label} cannot"
        )
    sigmas = call.each("sigma", sigma, 0, call.origin_axes)
    radii = call.each("radius", radius, None, call.origin_axes)
    named = by_dimension(sigma)
    axes = [axis for axis in call.axes if named is None or axis in call.numbered(list(named))]
    # SciPy adds the terms as they are listed, but takes each one's passes in rising order.
    unsorted = (gaussian_passes(call, sigmas, {axis: order}, truncate, radii) for axis in axes)
    terms = [tuple(sorted(passes, key=lambda step: step.axis)) for passes in unsorted]
    modes: list[Mode] = [call.modes(mode, cval)[axis] for axis in axes]
    if len(set(modes)) <= 1:
        result = separable(call, terms, mode, cval, output, magnitude=order == 1 and bool(terms))
    else:
        # SciPy gives each term one of the modes, on all its axes, so no one halo serves them all.
        pairs = zip(terms, modes, strict=True)
        parts = [separable(call, [term], each, cval, output) for term, each in pairs]
        total = da.map_blocks(pointwise(_combined, order == 1), *parts, meta=parts[0]._meta)
        result = composed(total, call.x)
    return call.with_labels(result, Values.SUMS)


def _combined(magnitude: bool, /, *terms: Array) -> Array:
    with np.errstate(all="ignore"):
        total: Array = reduce(np.add, [term * term for term in terms] if magnitude else terms)
        return np.sqrt(total, total, casting="unsafe") if magnitude else total


def edge_filter(call: Call, axis: int | str, smoothing: list[float], *settings: Any) -> Filtered:
    [across] = call.numbered([axis])
    if across not in call.axes:
        raise ValueError(f"axis {axis!r} is not among the axes to filter")
    along = (Pass(n, np.array(smoothing)) for n in call.axes if n != across)
    passes = Pass(across, np.array([-1.0, 0, 1])), *along
    return call.with_labels(separable(call, [passes], *settings), Values.SUMS)
