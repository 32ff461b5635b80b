"""The convolution variants as an operator."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..arrays.inputs import in_blocks
from ..arrays.stencil import Plan, Stencil
from ..arrays.types import Array
from ..filtering import arguments
from ..filtering.arguments import Mode, NanPolicy
from ..filtering.memory import remembered
from ..filtering.tiles import SMALLEST_SAMPLE, tile_shape
from ..loop.naming import stable_name
from ..loop.operator import Operator
from . import blocks, missing
from .kernels.weights import Layout, Weights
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


class Convolution(Filtering, Stencil):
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
        origin: int | Sequence[int] = 0,
        output: DTypeLike | None = None,
        *,
        axes: int | Sequence[int] | None = None,
        nan_policy: NanPolicy = "propagate",
        correlate: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(name)
        arguments.check_edges(mode, cval)
        self.mode, self.cval, self.origin, self.axes = mode, cval, origin, axes
        self.output, self.correlate = arguments.output_dtype(output), correlate
        self.omit = arguments.omits(nan_policy)

    def plan(self, x: da.Array, /, weights: da.Array | ArrayLike) -> Plan:
        arguments.check_dtype(x.dtype, "the array")
        weights = arguments.numeric(weights, "weights")
        axes = arguments.filtered_axes(self.axes, x.ndim)
        if weights.ndim != len(axes) or not x.ndim:
            raise ValueError(
                f"weights have {weights.ndim} dimensions for {len(axes)} axes to filter; "
                "give them one for each (at least one), or name the axes with axes="
            )
        # As in SciPy, the weights' axes are in rising order however the axes were listed.
        lengths = dict(zip(sorted(axes), weights.shape, strict=True))
        listed = axes if len(axes) < x.ndim else sorted(axes)
        origins = dict(zip(listed, arguments.per_axis(self.origin, len(axes)), strict=True))
        extent = tuple(lengths.get(axis, 1) for axis in range(x.ndim))
        shifts = [origins.get(axis, 0) for axis in range(x.ndim)]
        flip = not self.correlate
        halo = arguments.halo(extent, shifts, flip, [self.mode] * x.ndim, self.cval, x.dtype)
        dtype = arguments.result_dtype(x.dtype, weights.dtype, self.output)
        chunk = [max(sizes) for sizes in x.chunks]
        order = sorted(range(x.ndim), key=lambda n: extent[n] > 1 or chunk[n] >= SHORT_ROW)
        shape = 1, *(extent[axis] for axis in order), 1
        layout = Layout(shape, tuple(order), dtype, flip, omit=self.omit)
        if self.omit and isinstance(weights, np.ndarray):
            missing.check_weights(weights)
        name = self.name or tuner_name("convolve" if flip else "correlate", x, weights, layout)
        return Plan(halo, (argument(weights, layout),), dtype, name)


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
