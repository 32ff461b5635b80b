"""The path that a block takes through any variant, and its rough cost."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays.types import Array, DType, Shape
from ..filtering.memory import allowance, contiguous
from ..filtering.tiles import boxes
from ..filtering.windows import reach
from . import missing
from .kernels.kernel import Kernel
from .kernels.weights import Weights
from .promise import floats, integers
from .variants import direct
from .variants.base import Variant
from .variants.table import DIRECT, VARIANTS

#: Below this share of the weight, what remains of a window is added by the reference.
_FAINT = 1e-4


def seconds(name: str, weights: Weights, shape: Shape, dtype: DType) -> float:
    """A rough cost of ordinary data, whose shape is (channels, *lengths)."""
    total = 0.0
    for kernel in weights.parts:
        valid = kernel.valid(shape[1:])
        if name == DIRECT:
            each = kernel.filters * (5 * kernel.channels + 0.9 * kernel.taps)
            total += 2e4 + math.prod(shape[1:]) * each + direct.table_bytes(kernel)
        elif kernel.taps:
            variant = VARIANTS[name]
            tile = _tile(variant, kernel, valid, math.prod(shape) * dtype.itemsize)
            if weights.output.kind in "fc":
                inner = floats.precision(variant, kernel, weights.tolerance)
            else:
                inner = integers.precision(variant, kernel, dtype, 256.0**dtype.itemsize)
            each = (
                variant.cost(kernel, inner, tile) + 1 + 0.5 * kernel.filters + 6e4 / math.prod(tile)
            )
            total += math.prod(valid) * each
    return 1e-9 * max(total, 1e4) * (2 if dtype.kind == "c" else 1)


def run(name: str, block: Array, weights: Weights) -> Array:
    """Correlate a padded block, and give the positions where the whole kernel fits."""
    if weights.layout.omit:
        # Lazy weights could not be checked when the graph was built.
        missing.check_weights(weights.given)
    with np.errstate(all="ignore"):
        return missing.filtered(block, _Filter(name, weights), weights.layout.omit)


@dataclass(frozen=True)
class _Filter:
    name: str
    weights: Weights

    @property
    def output(self) -> DType:
        return self.weights.output

    def plain(self, block: Array) -> Array:
        return _plain(self.name, block, self.weights)

    def reach(self, mask: Array) -> Array:
        layout, parts = self.weights.layout, self.weights.parts
        if layout.bank:  # Each filter has a footprint of its own in each channel.
            return np.isnan(self.plain(np.where(mask, np.float32("nan"), np.float32(0))))
        footprint = np.logical_or.reduce([part.footprint for part in parts])
        valid = parts[0].valid(layout.arranged(mask).shape[1:])
        found = np.zeros(valid, bool)
        if found.size and footprint.any():
            found = reach(np.ascontiguousarray(layout.arranged(mask)), footprint)[0]
        return found.transpose(np.argsort(layout.order))

    def remaining(self, clean: Array, present: Array, repeatable: bool) -> tuple[Array, Array]:
        layout, [kernel] = self.weights.layout, self.weights.parts
        name = DIRECT if repeatable else self.name
        sums, shares = (
            _plain(
                name,
                x,
                Weights(self.weights.given, replace(layout, output=np.result_type(x, np.float64))),
            )
            for x in (clean, present)
        )
        # Dividing would magnify a variant's noise where little weight remains.
        faint = layout.arranged((np.abs(shares) < _FAINT * kernel.total) & self.reach(present))
        parts = (
            [(clean.real, sums.real), (clean.imag, sums.imag)]
            if sums.dtype.kind == "c"
            else [(clean, sums)]
        )
        for data, values in [*parts, (present, shares)] if faint.any() else ():
            tile = np.ascontiguousarray(layout.arranged(data), float)
            direct.repair(tile, kernel, faint, layout.arranged(values))
        shares /= kernel.weights.sum()
        return sums, shares


def _plain(name: str, block: Array, weights: Weights) -> Array:
    data = weights.layout.arranged(block.view(np.uint8) if block.dtype == np.bool_ else block)
    kernel = weights.parts[0]
    result, out = weights.layout.empty_result(kernel.valid(data.shape[1:]))
    if result.size:
        real = direct.correlate if name == DIRECT else partial(_tiled, VARIANTS[name], weights)
        # SciPy is silent about overflow and NaN.
        with np.errstate(all="ignore"):
            _by_parts(real, data, weights.parts, out)
    return result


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


def _tile(variant: Variant, kernel: Kernel, valid: Shape, block_bytes: int) -> Shape:
    # What the hungriest variant and the worst repairs hold together for each element of a tile.
    element_bytes = 48 + 24 * (kernel.filters + kernel.channels)
    return variant.tile(valid, kernel, allowance(block_bytes, kernel.weights.size) // element_bytes)


def _tiled(variant: Variant, weights: Weights, data: Array, kernel: Kernel, out: Array) -> None:
    if not kernel.taps:
        out[...] = 0
        return
    valid = out.shape[1:]
    for read, write in boxes(valid, _tile(variant, kernel, valid, data.nbytes), kernel.extent):
        # The checks make several passes, which cost less over one long row.
        tile = contiguous("tile", data[read])
        if out.dtype.kind == "f":
            floats.fill(variant, tile, kernel, out[write], weights.tolerance)
        else:
            integers.fill(variant, tile, kernel, out[write])
