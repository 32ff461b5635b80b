"""A window, and which of its values to pick."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from dask.hashing import hash_buffer_hex

from cuttlefish_dask.process.forks import lazy

from ..arrays.halo.padding import Halo
from ..arrays.types import Array, Shape
from ..stencil.memory import remembered
from ..stencil.windows import Chords, chords


@dataclass(frozen=True, eq=False)
class Window:
    extent: Shape
    #: None for a whole box, which may be far too large to write out.
    mask: Array | None = None

    @classmethod
    def of(cls, footprint: Array) -> Window:
        return cls(footprint.shape, None if footprint.all() else np.array(footprint, order="C"))

    @property
    def footprint(self) -> Array:
        return np.broadcast_to(True, self.extent) if self.mask is None else self.mask

    @lazy
    def count(self) -> int:
        return math.prod(self.extent) if self.mask is None else int(self.mask.sum())

    @lazy
    def token(self) -> str:
        return f"{self.extent}{'' if self.mask is None else hash_buffer_hex(self.mask.tobytes())}"

    @property
    def chords(self) -> Chords:
        return remembered(("chords", self.token), partial(chords, self.footprint), 32 * self.count)

    def offsets(self, shape: Shape) -> Array:
        """Where its values lie in a contiguous tile, from the window's corner."""
        found: Array = np.ravel_multi_index(np.nonzero(self.footprint), shape)
        return found

    def transposed(self, order: Shape) -> Window:
        if list(order) == sorted(order):
            return self
        extent = tuple(self.extent[axis] for axis in order)
        return Window(extent, None if self.mask is None else self.mask.transpose(order))


@dataclass(frozen=True)
class Selection:
    window: Window
    #: A rank, which counts from the largest value if it is negative, or a percentile from 0 to 100.
    which: float
    is_percentile: bool = False
    #: How often each value of the window counts.
    repeats: int = 1

    @lazy
    def rank(self) -> int:
        return int(self.among(np.array(self.window.count)))

    @property
    def extreme(self) -> np.ufunc | None:
        """How two values combine, if this is a minimum or a maximum."""
        return {self.window.count - 1: np.maximum, 0: np.minimum}.get(self.rank)

    def among(self, counts: Array) -> Array:
        """The rank in windows of so many values. One that has too few gives the nearest."""
        counts = counts.astype(np.intp) * self.repeats
        if self.is_percentile:
            ranks = (counts * self.which / 100.0).astype(np.intp)
        else:
            ranks = np.asarray(int(self.which) + counts * (self.which < 0))
        found: Array = np.maximum(np.minimum(ranks, counts - 1), 0) // self.repeats
        return found

    def folded(self, halo: Halo, shape: Shape) -> tuple[Selection, Halo]:
        """The same from a smaller window, where it holds an element of a short axis many times."""
        if halo.shortened(shape) is halo:
            return self, halo
        mask, repeats, borders = self.window.mask, self.repeats, list(halo.borders)
        for axis in halo.short_axes(shape):
            border, short = borders[axis], borders[axis].shortened(shape[axis])
            if self.extreme:
                mask = mask if mask is None else border.folded(mask, axis, shape[axis], np.add)
            elif not short and (mask is None or (mask == mask.take([0], axis)).all()):
                mask = mask if mask is None else mask.take([0], axis)
                repeats *= border.extent
            else:
                continue
            borders[axis] = short
        halo = replace(halo, borders=tuple(borders))
        window = Window(halo.extent) if mask is None else Window.of(mask)
        if self.extreme:
            return Selection(window, 0 if self.extreme is np.minimum else -1), halo
        return replace(self, window=window, repeats=repeats), halo


#: An erosion or dilation, and where a pixel stands in its window.
Step = tuple[Selection, Shape]
