"""Several erosions and dilations of one padded block, each of which uses up some of the halo."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import recycling
from ...arrays.types import Array, DType, Shape
from ...filtering.tiles import valid_shape
from ..selection import Selection
from ..variants.base import Variant
from ..variants.chords import over
from .tiling import select, zeros_and_ones

#: In a block of bytes, the bit of pixels that never change: outside the array, or outside ``mask``.
#: The lowest bit is the pixel's value.
FROZEN = 2


@dataclass(frozen=True)
class Morphing:
    steps: tuple[Selection, ...]
    #: For each step, where a pixel stands in its window.
    centres: tuple[Shape, ...]

    output = np.dtype(bool)

    @property
    def extent(self) -> Shape:
        along = zip(*(step.window.extent for step in self.steps), strict=True)
        return tuple(sum(lengths) - len(lengths) + 1 for lengths in along)

    def dtype(self, block: DType) -> DType:
        return self.output

    def run(self, variant: Variant, block: Array) -> Array:
        data = np.asarray(np.ma.getdata(block))
        lost = np.ma.getmaskarray(block) if np.ma.isMaskedArray(block) else None
        if 0 in (valid := valid_shape(block.shape, self.extent)):
            return np.empty_like(block, bool, shape=valid)
        image = zeros_and_ones(data) if data.dtype == np.bool_ else (data & 1).view(bool)
        frozen = None if data.dtype == np.bool_ else data >= FROZEN
        for step, centre in zip(self.steps, self.centres, strict=True):
            if step.window.count:
                changed = select(variant, image, step)
            else:
                changed = np.full(valid_shape(image.shape, step.window.extent), step.which == 0)
            own = tuple(slice(at, at + n) for at, n in zip(centre, changed.shape, strict=True))
            frozen = None if frozen is None else frozen[own]
            image = _unless(frozen, image[own], changed)
            if lost is not None:
                spread = np.zeros_like(image)
                if step.window.count:
                    spread[...] = over(np.logical_or, lost, step.window)
                lost = _unless(frozen, lost[own], spread)
        return image if lost is None else np.ma.array(image, mask=lost)


def _unless(frozen: Array | None, old: Array, new: Array) -> Array:
    """The new values with the old ones where frozen. ``np.where`` would take ten times as long."""
    if frozen is not None:
        undo = np.not_equal(old, new, out=recycling.empty(new.shape, bool))
        undo &= frozen
        new ^= undo
    return new
