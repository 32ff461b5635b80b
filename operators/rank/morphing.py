"""The stage of several erosions and dilations, each of which uses up some of the halo."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np

from ..arrays import recycling
from ..arrays.halo.axis import Border
from ..arrays.halo.padding import Halo
from ..arrays.types import Array, DType, Shape
from ..stencil.memory import scratch
from ..stencil.tiles import valid_shape
from .exactness.tiling import select, zeros_and_ones
from .selection import Selection, Step, Window
from .stage import Picking
from .variants import bits
from .variants.base import RankVariant
from .variants.chords import over, passes

ERODE, DILATE = 0, -1
#: In a block of bytes, the bit of pixels that never change: outside the array, or outside ``mask``.
#: The lowest bit is the pixel's value.
FROZEN = 2


def step_of(rank: int, structure: Array, halo: Halo, shape: Shape, outside: bool) -> Step:
    """``halo`` is the structure's, and ``outside`` the value past the edges of the array."""
    footprint = structure if rank == ERODE else np.flip(structure)
    centre = [border.before if rank == ERODE else border.after for border in halo.borders]
    # What reaches past both ends of a short axis meets only the border, which decides the result
    # or has no say in it. An erosion by nothing is true, and a dilation by nothing false.
    within = tuple(
        slice(max(at - n + 1, 0), at + n) if n > 0 else slice(0, None)
        for at, n in zip(centre, shape, strict=True)
    )
    kept = footprint[within]
    if kept.sum() < footprint.sum() and outside == (rank == DILATE):
        kept, rank = np.zeros_like(kept), ERODE if outside else DILATE
    centre = [at - each.start for at, each in zip(centre, within, strict=True)]
    return Selection(Window.of(kept), rank), tuple(centre)


@dataclass(frozen=True, eq=False)
class Morphing(Picking):
    placed: tuple[Step, ...]

    @classmethod
    def of(cls, label: str, x: da.Array, steps: Sequence[Step], outside: bool) -> Morphing:
        before = np.sum([centre for _, centre in steps], axis=0)
        after = np.sum([step.window.extent for step, _ in steps], axis=0) - len(steps) - before
        sides = zip(before.tolist(), after.tolist(), strict=True)
        halo = Halo(tuple(Border(*each, FROZEN | outside) for each in sides), np.dtype(np.uint8))
        return cls(label, x.shape, x.dtype, halo, np.dtype(bool), tuple(steps))

    @property
    def steps(self) -> tuple[Selection, ...]:
        return tuple(step for step, _ in self.placed)

    def ranked(self, block: DType) -> DType:
        return self.dtype

    def nanoseconds(self, variant: RankVariant, block: Array) -> float:
        if not variant.run_steps:
            return super().nanoseconds(variant, block)
        counts = {step: passes(step.window) for step in set(self.steps) if step.window.count}
        total = sum(counts.get(step, 0) for step in self.steps)
        return 2e4 + block.size * bits.PACKING + total * (block.size * bits.PASS + 2e3)

    def run(self, variant: RankVariant, block: Array) -> Array:
        data = np.asarray(np.ma.getdata(block))
        lost = np.ma.getmaskarray(block) if np.ma.isMaskedArray(block) else None
        if 0 in (valid := self.valid(block)):
            return np.empty_like(block, bool, shape=valid)
        if data.dtype == np.bool_:
            image, frozen = zeros_and_ones(data), None
        else:
            image = np.bitwise_and(data, 1, out=scratch("image", data.shape, np.uint8)).view(bool)
            frozen = np.greater_equal(data, FROZEN, out=scratch("frozen", data.shape, bool))
        if variant.run_steps and lost is None and all(step.window.count for step in self.steps):
            result = recycling.empty(valid, bool)
            result.view(np.uint8)[...] = variant.run_steps(image, frozen, self.placed)
            return result
        for step, centre in self.placed:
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
