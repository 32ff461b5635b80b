"""The stage of a convolution with any kernel, or with a bank of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.tokenize import tokenize

from cuttlefish_dask.process.forks import lazy

from ..arrays import recycling
from ..arrays.halo.padding import Halo
from ..arrays.inputs import in_blocks
from ..arrays.types import Array, DType, Shape
from ..stencil.memory import allowance, contiguous, remembered
from ..stencil.tiles import boxes
from ..stencil.windows import reach
from .exactness import floats, integers
from .kernel import Kernel, tolerance
from .linear import Linear, axis_order, check_omittable, largest_within
from .variants import direct
from .variants.base import KernelVariant
from .variants.table import VARIANTS

#: Below this share of the weight, what remains of a window is added by the reference.
_TINY_SHARE = 1e-4
#: More weights than this travel once to each worker, not inside every task.
_INLINE_WEIGHTS = 2**13


@dataclass(frozen=True, eq=False)
class Dense(Linear):
    """Variants see a block as (channels, *lengths), and its result as (filters, *valid)."""

    #: In the user's shape. They may be lazy until the stage is in a task.
    weights: Any
    #: True for a convolution, False for a correlation.
    flip: bool = True
    #: Whether the weights have a first axis of filters, which is the result's last.
    is_bank: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.weights, da.Array):
            dtype = complex if np.iscomplexobj(self.weights) else float
            vars(self)["weights"] = np.array(self.weights, dtype, order="C")
            if self.omit:
                check_omittable(self.weights)

    @classmethod
    def of(
        cls, label: str, x: da.Array, weights: Any, halo: Halo, dtype: DType, omit: bool
    ) -> Dense:
        flip = label == "convolve"
        if isinstance(weights, np.ndarray) and omit:
            check_omittable(weights)
        if isinstance(weights, np.ndarray) and dtype.kind in "fc":
            weights, halo = _folded(weights, halo, flip, x.shape)
        order = axis_order(x, halo, halo)
        return cls(label, x.shape, x.dtype, halo, dtype, omit, order, weights, flip)

    @property
    def table(self) -> Mapping[str, KernelVariant]:
        return VARIANTS

    @property
    def argument(self) -> object:
        return self.weights

    @lazy
    def layout(self) -> Shape:
        """The shape of the weights as (filters, *extent, channels), with the extent in order."""
        if self.is_bank:
            return (*self.weights.shape, 1)[:4]
        return 1, *(self.extent[axis] for axis in self.order), 1

    @lazy
    def whole(self) -> tuple[int, ...]:
        channels = range(2, len(self.order)) if self.is_bank else ()
        return *self.halo.short_axes(self.array_shape), *channels

    @lazy
    def token(self) -> str:
        return tokenize(self.weights, self.layout, self.flip)

    @lazy
    def parts(self) -> tuple[Kernel, ...]:
        """The real kernel, and the imaginary one if there is one. Analysed once in a process."""
        return remembered(self.token, self._parts, 2 * self.weights.nbytes)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "parts"}

    def _parts(self) -> tuple[Kernel, ...]:
        weights = np.moveaxis(self.weights.reshape(self.layout), -1, 1)
        weights = np.flip(weights, tuple(range(2, weights.ndim))) if self.flip else weights.conj()
        parts = (weights.real, weights.imag) if np.iscomplexobj(weights) else (weights,)
        return tuple(
            Kernel(np.ascontiguousarray(part), f"{self.token}-{n}") for n, part in enumerate(parts)
        )

    def apart(self) -> da.Array | None:
        weights = self.weights
        if isinstance(weights, np.ndarray) and weights.size <= _INLINE_WEIGHTS:
            return None
        whole = in_blocks(weights, -1) if isinstance(weights, np.ndarray) else weights.rechunk(-1)
        build = partial(_with_weights, replace(self, weights=1.0))
        stage: da.Array = da.blockwise(
            build, (), whole, tuple(range(whole.ndim)), concatenate=True, meta=np.empty((), object)
        )
        return stage

    def traits(self) -> tuple[Shape, DType, list[object]]:
        layout = (
            f"Layout(shape={self.layout}, order={self.order}, output={self.dtype!r}, "
            f"flip={self.flip}, bank={self.is_bank})"
        )
        parts = () if isinstance(self.weights, da.Array) else self.parts
        sparsity = ((part.taps, bool(part.factors)) for part in parts)
        return self.weights.shape, self.array_dtype, [layout, *sparsity, *["omit"] * self.omit]

    def _arranged(self, block: Array) -> Array:
        view = block.transpose(self.order)
        return view if view.ndim == len(self.layout) - 1 else view[None]

    def _restored(self, planes: Array) -> Array:
        return np.moveaxis(planes, 0, -1) if self.is_bank else planes[0].transpose(self._back)

    @property
    def _back(self) -> list[int]:
        return [self.order.index(axis) for axis in range(len(self.order))]

    def size(self, block: Array) -> int:
        return super().size(block) // self.layout[-1] * self.layout[0]

    def refusal(self, variant: KernelVariant, block: Array) -> str | None:
        for kernel in self.parts:
            if variant is direct.VARIANT:
                if not direct.fits(kernel, block.nbytes):
                    return "needs too much memory for this kernel"
            elif not kernel.total < 1e100:
                return "the weights are infinite or enormous"
            elif kernel.taps and (reason := variant.refusal(kernel, self.dtype)):
                return reason
        return None

    def nanoseconds(self, variant: KernelVariant, block: Array) -> float:
        def total() -> float:
            costs = (self._cost(variant, kernel, self._arranged(block)) for kernel in self.parts)
            return max(sum(costs), 1e4) * (2 if block.dtype.kind == "c" else 1)

        key = "guess", id(variant), self.token, self.order, self.dtype, block.shape, block.dtype
        return remembered(key, total, 0)

    def _cost(self, variant: KernelVariant, kernel: Kernel, data: Array) -> float:
        valid = kernel.valid(data.shape[1:])
        if variant is direct.VARIANT:
            each = variant.cost(kernel, np.float64, valid)
            return 2e4 + math.prod(data.shape[1:]) * each + direct.table_bytes(kernel)
        if not kernel.taps:
            return 0.0
        tile = _tile(variant, kernel, valid, data.nbytes)
        if self.dtype.kind in "fc":
            inner = floats.precision(variant, kernel, tolerance(self.dtype))
        else:
            inner = integers.precision(variant, kernel, data.dtype, 256.0**data.itemsize)
        checks = 1 + 0.5 * kernel.filters + 6e4 / math.prod(tile)
        return math.prod(valid) * (variant.cost(kernel, inner, tile) + checks)

    def plain(self, variant: KernelVariant, block: Array) -> Array:
        data = self._arranged(block.view(np.uint8) if block.dtype == np.bool_ else block)
        if self.is_bank:
            out = recycling.empty((self.layout[0], *self.valid(block)[:2]), self.dtype)
        else:
            out = self._arranged(recycling.empty(self.valid(block), self.dtype))
        if out.size:
            tiled = partial(_tiled, variant, tolerance(self.dtype))
            _by_parts(variant.run if variant is direct.VARIANT else tiled, data, self.parts, out)
        return self._restored(out)

    def reach(self, variant: KernelVariant, mask: Array) -> Array:
        if self.is_bank:  # Each filter has a footprint of its own in each channel.
            return np.isnan(self.plain(variant, np.where(mask, np.float32("nan"), np.float32(0))))
        footprint = np.logical_or.reduce([part.footprint for part in self.parts])
        if 0 in self.valid(mask) or not footprint.any():
            return np.zeros(self.valid(mask), bool)
        return self._restored(reach(np.ascontiguousarray(self._arranged(mask)), footprint))

    def remaining(
        self, variant: KernelVariant, clean: Array, present: Array
    ) -> tuple[Array, Array]:
        [kernel], way = self.parts, variant if self.dtype.kind in "fc" else direct.VARIANT
        sums, shares = (
            replace(self, dtype=np.result_type(x, np.float64)).plain(way, x)
            for x in (clean, present)
        )
        # Dividing would magnify a variant's noise where little weight remains.
        tiny = (np.abs(shares) < _TINY_SHARE * kernel.total) & self.reach(variant, present)
        pairs = [(clean.real, sums.real), (present, shares)]
        pairs += [(clean.imag, sums.imag)] if sums.dtype.kind == "c" else []
        for data, values in pairs if tiny.any() else ():
            tile = np.ascontiguousarray(self._arranged(data), float)
            direct.repair(tile, kernel, self._arranged(tiny), self._arranged(values))
        shares /= kernel.weights.sum()
        return sums, shares

    def scale(self, block: Array) -> Array:
        totals = np.abs(np.nan_to_num(self.weights)).reshape(self.layout[0], -1).sum(axis=1)
        window = self.layout[-1], *self.layout[1:-1]
        scale: Array = self._restored(largest_within(self._arranged(block), window)) * totals
        return scale

    def __sizeof__(self) -> int:
        return int(self.weights.nbytes)


def _with_weights(stage: Dense, weights: Array) -> Dense:
    return replace(stage, weights=weights)


def _folded(weights: Array, halo: Halo, flip: bool, shape: Shape) -> tuple[Array, Halo]:
    """Add up the weights that meet one element of a short axis, for a float result.

    Not if their signs differ: an infinity under them gives NaN, and under their sum it would not.
    """
    if (short := halo.shortened(shape)) is halo or weights.dtype.kind == "c":
        return weights, halo
    window = np.asarray(np.flip(weights) if flip else weights, float).reshape(halo.extent)
    eps = np.finfo(float).eps
    parts = np.stack([np.where(window > eps, window, 0), np.where(window < -eps, window, 0)], -1)
    for axis in halo.short_axes(shape):
        parts = halo.borders[axis].folded(parts, axis, shape[axis], np.add)
    if parts.all(axis=-1).any() or not (np.abs(window) < 1e100).all():
        return weights, halo
    sums = parts.sum(axis=-1)
    return np.flip(sums) if flip else sums, short


def _by_parts(
    real: Callable[[Array, Kernel, Array], None], data: Array, parts: tuple[Kernel, ...], out: Array
) -> None:
    """Complex numbers as up to four real correlations, the same ones as in SciPy."""
    if data.dtype.kind != "c":
        for kernel, target in zip(parts, (out.real, out.imag) if parts[1:] else [out], strict=True):
            real(data, kernel, target)
        return
    real(data.real, parts[0], out.real)
    real(data.imag, parts[0], out.imag)
    if parts[1:]:
        term = np.empty_like(out.real)
        real(data.imag, parts[1], term)
        out.real -= term
        real(data.real, parts[1], term)
        out.imag += term


def _tile(variant: KernelVariant, kernel: Kernel, valid: Shape, block_bytes: int) -> Shape:
    # What the hungriest variant and the worst repairs hold together for each element of a tile.
    element_bytes = 48 + 24 * (kernel.filters + kernel.channels)
    return variant.tile(valid, kernel, allowance(block_bytes, kernel.weights.size) // element_bytes)


def _tiled(variant: KernelVariant, allowed: float, data: Array, kernel: Kernel, out: Array) -> None:
    if not kernel.taps:
        out[...] = 0
        return
    valid = out.shape[1:]
    for read, write in boxes(valid, _tile(variant, kernel, valid, data.nbytes), kernel.extent):
        # The checks make several passes, which cost less over one long row.
        tile = contiguous("tile", data[read])
        if out.dtype.kind == "f":
            floats.fill(variant, tile, kernel, out[write], allowed)
        else:
            integers.fill(variant, tile, kernel, out[write])
