"""The convolution variants as an operator."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..arrays.halo.padding import Halo
from ..arrays.inputs import in_blocks
from ..arrays.types import Array
from ..arrays.whole import WholeArrayOperator
from ..filtering import arguments
from ..filtering.arguments import Mode, NanPolicy
from ..filtering.calls import Axes, Call, Image, Wholes, whole
from ..filtering.graph import Filter, Plan
from ..filtering.memory import remembered
from ..filtering.tiles import SMALLEST_SAMPLE, tile_shape
from ..loop.naming import stable_name
from ..loop.operator import Boundary, Depth, Operator
from . import blocks, missing
from .kernels.weights import Layout, Weights, folded
from .promise.tolerance import is_within, largest_within
from .variants import table

#: A last axis that is not filtered and shorter than this, such as colour, is taken plane by plane.
SHORT_ROW = 64
#: More weights than this travel once to each worker, not inside every task.
_INLINE_WEIGHTS = 2**13


def _refusals(block: Array, weights: Weights) -> dict[str, str]:
    reasons = {name: table.refusal(name, weights, block.nbytes) for name in table.NAMES}
    return {name: reason for name, reason in reasons.items() if reason}


class Filtering(Operator):
    """Hints for the variants, which take a padded block and ``Weights``."""

    only_computes = vetted = True

    def __init__(self, name: str | None = None) -> None:
        super().__init__({key: partial(blocks.run, key) for key in table.NAMES}, name=name)

    def size(self, block: Array, weights: Weights, /) -> float:
        valid = weights.parts[0].valid(weights.layout.arranged(block).shape[1:])
        return float(max(math.prod(valid), 1) * weights.layout.shape[0])

    def excluded(self, block: Array, weights: Weights, /) -> Mapping[str, str]:
        return _refusals(block, weights)

    def guess(self, block: Array, weights: Weights, /) -> Mapping[str, float]:
        def guesses() -> dict[str, float]:
            shape, refused = weights.layout.arranged(block).shape, _refusals(block, weights)
            if not math.prod(weights.parts[0].valid(shape[1:])):
                return {}
            names = (name for name in table.NAMES if name not in refused)
            return {name: blocks.seconds(name, weights, shape, block.dtype) for name in names}

        key = "guess", weights.token, weights.layout, block.shape, block.dtype
        return remembered(key, guesses, 0)

    def agrees(self, expected: Array, actual: Array, block: Array, weights: Weights, /) -> bool:
        layout, extent = weights.layout, weights.parts[0].extent
        total = np.abs(np.nan_to_num(weights.given)).reshape(layout.shape[0], -1).sum(axis=1)
        largest = largest_within(layout.arranged(block), (layout.shape[-1], *extent))[0]
        if not layout.bank:
            return is_within(expected, actual, largest.transpose(np.argsort(layout.order)) * total)
        return is_within(expected, actual, largest[..., None] * total)

    def startup(self, variant: str, /, *args: object, **kwargs: object) -> float:
        return table.startup(variant)

    def sample(
        self, fraction: float, block: Array, weights: Weights, /
    ) -> tuple[Array, Weights] | None:
        kernel = weights.parts[0]
        lengths = weights.layout.arranged(block).shape[1:]
        if not math.prod(kernel.valid(lengths)):
            return None
        # A probe that is mostly halo would make the FFT look slow.
        roomy = math.prod(min(n, 5 * k - 4) for n, k in zip(lengths, kernel.extent, strict=True))
        smallest = max(SMALLEST_SAMPLE // math.isqrt(kernel.filters), roomy)
        elements = max(int(fraction * math.prod(lengths)), smallest)
        tile = tile_shape(kernel.valid(lengths), kernel.extent, elements)
        index = [slice(None)] * block.ndim
        for axis, n, k in zip(weights.layout.order[-len(tile) :], tile, kernel.extent, strict=True):
            index[axis] = slice(n + k - 1)
        return block[tuple(index)], weights


class Dense(Filtering, Filter):
    def plan(self, x: da.Array, /, weights: Array | da.Array, halo: Halo, layout: Layout) -> Plan:
        """The weights have the user's shape, and ``layout`` the order of the array's axes."""
        if isinstance(weights, np.ndarray) and layout.output.kind in "fc":
            weights, halo = folded(weights, halo, layout.flip, x.shape)
        chunk, extent = [max(sizes) for sizes in x.chunks], halo.extent
        order = sorted(range(x.ndim), key=lambda n: extent[n] > 1 or chunk[n] >= SHORT_ROW)
        layout = replace(layout, shape=(1, *(extent[axis] for axis in order), 1), order=(*order,))
        name = tuner_name("convolve" if layout.flip else "correlate", x, weights, layout)
        return Plan(halo, (argument(weights, layout),), layout.output, name)


def _placed(
    call: Call, weights: da.Array | ArrayLike, flip: bool, mode: Mode, cval: complex, origin: Wholes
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
    return window, arguments.halo(extent, shifts, flip, [mode] * x.ndim, cval, x.dtype)


def correlated(
    call: Call,
    weights: da.Array | ArrayLike,
    flip: bool,
    mode: Mode,
    cval: complex,
    origin: Wholes,
    output: DTypeLike | None,
) -> da.Array:
    window, halo = _placed(call, weights, flip, mode, cval, origin)
    if call.omit and isinstance(window, np.ndarray):
        missing.check_weights(window)
    dtype = arguments.result_dtype(call.x.dtype, window.dtype, arguments.output_dtype(output))
    return call.map(Dense(), call.x, window, halo, Layout((), (), dtype, flip, omit=call.omit))


class Convolution(Filtering, WholeArrayOperator):
    """Convolution as an operator, for ``adaptive_map_blocks(Convolution(), x, weights)``.

    It brings its own halo, and gives the same answer at the same speed as ``convolve``.

    Parameters
    ----------
    mode, cval, origin, output, axes, nan_policy
        As for ``convolve``.
    correlate
        Correlate instead: do not flip the weights.
    name
        Name of the tuner. By default it is derived from the shapes and dtypes.
    """

    def __init__(
        self,
        mode: Mode = "reflect",
        cval: complex = 0.0,
        origin: Wholes = 0,
        output: DTypeLike | None = None,
        *,
        axes: Axes = None,
        nan_policy: NanPolicy = "propagate",
        correlate: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        arguments.check_edges(mode, cval)
        self.mode, self.cval, self.origin, self.axes = mode, cval, origin, axes
        self.output, self.correlate = arguments.output_dtype(output), correlate
        self.omit = arguments.omits(nan_policy)

    def apply(self, tuning: dict[str, Any], x: Image, /, weights: da.Array | ArrayLike) -> da.Array:
        tuning = {**tuning, "name": self.name if tuning.get("name") is None else tuning["name"]}
        policy: NanPolicy = "omit" if self.omit else "propagate"
        label = "correlate" if self.correlate else "convolve"
        call = Call(label, x, self.axes, tuning, policy, weights)
        edges = self.mode, self.cval, self.origin
        return call.filled(correlated(call, weights, not self.correlate, *edges, self.output))

    def halo(self, x: Image, /, weights: da.Array | ArrayLike) -> tuple[Depth, Boundary]:
        call = Call("convolve", x, self.axes, {}, window=weights)
        _, found = _placed(call, weights, not self.correlate, self.mode, self.cval, self.origin)
        borders = found.borders
        return tuple((b.before, b.after) for b in borders), tuple(b.kind for b in borders)


def argument(weights: Array | da.Array, layout: Layout) -> Weights | da.Array:
    """``Weights`` for ``map_blocks``. Lazy or large ones become the block of a 0-d array."""
    if isinstance(weights, np.ndarray) and weights.size <= _INLINE_WEIGHTS:
        return Weights(weights, layout)
    whole = in_blocks(weights, -1) if isinstance(weights, np.ndarray) else weights.rechunk(-1)
    axes, meta = tuple(range(whole.ndim)), np.empty((), object)
    lazy: da.Array = da.blockwise(
        partial(Weights, layout=layout), (), whole, axes, concatenate=True, meta=meta
    )
    return lazy


def tuner_name(verb: str, x: da.Array, weights: Array | da.Array, layout: Layout) -> str:
    """Jobs share a tuner if they agree in all that decides the fastest variant."""
    # Blocks within a factor of about 16, so that a trial on a toy array misleads no real job.
    elements = math.prod(max(sizes) for sizes in x.chunks)
    traits: list[object] = [round(math.log(elements, 16)) if elements > 0 else None, repr(layout)]
    if isinstance(weights, np.ndarray):
        traits += [(part.taps, bool(part.factors)) for part in Weights(weights, layout).parts]
    traits += ["omit"] * layout.omit
    shape = "x".join(map(str, weights.shape))
    return stable_name(f"{verb}-{shape}-{x.dtype.name}", *traits)
