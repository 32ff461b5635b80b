"""The stage of a rank filter: missing values, and the result's dtype."""

from __future__ import annotations

from dataclasses import dataclass

import dask.array as da
import numpy as np

from ..arrays import recycling
from ..arrays.halo.padding import Halo
from ..arrays.types import Array, DType
from ..stencil.memory import WORKING_BYTES
from ..stencil.results import cast, masked_like
from ..stencil.tiles import boxes, tile_shape
from ..stencil.windows import counts
from .exactness.tiling import select, zeros_and_ones
from .selection import Selection
from .stage import Picking
from .variants import sort
from .variants.base import RankVariant
from .variants.chords import over

#: What is held for each element of a tile that misses values.
_ELEMENT_BYTES = 96


@dataclass(frozen=True, eq=False)
class Ranking(Picking):
    selection: Selection
    omit: bool

    @classmethod
    def of(
        cls, label: str, x: da.Array, selection: Selection, halo: Halo, dtype: DType, omit: bool
    ) -> Ranking:
        selection, halo = selection.folded(halo, x.shape)
        return cls(label, x.shape, x.dtype, halo, dtype, selection, omit)

    @property
    def steps(self) -> tuple[Selection, ...]:
        return (self.selection,)

    def run(self, variant: RankVariant, block: Array) -> Array:
        data = np.asarray(np.ma.getdata(block), self.ranked(block.dtype))
        data = zeros_and_ones(data) if data.dtype == np.bool_ else data
        masked, mask = np.ma.isMaskedArray(block), np.ma.getmask(block)
        valid = self.valid(block)
        lost = np.zeros(valid if masked else (), bool)
        least = data.min(initial=1) if data.dtype.kind == "f" else 1
        if 0 in valid:
            values = np.empty(valid, data.dtype)
        elif least == least and not (masked and mask.any()):
            values = select(variant, data, self.selection)
        else:
            values = recycling.empty(valid, data.dtype)
            tile = tile_shape(valid, self.extent, WORKING_BYTES // _ELEMENT_BYTES)
            for read, write in boxes(valid, tile, self.extent):
                hidden = np.asarray(mask)[read] if mask.ndim else None
                values[write], gone = self._with_holes(variant, data[read], hidden)
                if masked:
                    lost[write] = gone
        if not least > 0:
            # Which of two zeros is picked would hang on the order of comparing.
            np.add(values, 0.0, out=values)
        result = cast(values, self.dtype)
        return masked_like(block, result, lost) if masked else result

    def _with_holes(
        self, variant: RankVariant, tile: Array, hidden: Array | None
    ) -> tuple[Array, Array]:
        """The values, and the positions that a masked result has to mask."""
        selection, window = self.selection, self.selection.window
        nan = np.isnan(tile) if hidden is None else np.isnan(tile) & ~hidden
        absent = nan if hidden is None else nan | hidden
        # What is missing sorts last, or where a maximum cannot see it.
        clean = np.where(absent, _end(tile.dtype, selection.extreme is np.maximum), tile)
        if not self.omit:
            values = select(variant, clean, selection)
            if nan.any():
                np.copyto(values, np.nan, where=over(np.logical_or, nan, window))
            lost = np.zeros((), bool) if hidden is None else over(np.logical_or, hidden, window)
            return values, lost
        if selection.extreme:
            values, empty = select(variant, clean, selection), over(np.logical_and, absent, window)
        else:
            left = counts(~absent, window.extent, window.chords)
            ranks, empty = selection.among(left), left == 0
            values = select(variant, clean, selection, ranks)
            if not variant.run_each:
                moved = (ranks != selection.rank) & ~empty
                values[moved] = sort.pick(clean, window, ranks[moved], moved)
        if tile.dtype.kind == "f":
            np.copyto(values, np.nan, where=empty)
        return values, empty


def _end(dtype: DType, lowest: bool) -> Array:
    if dtype.kind == "f":
        return np.array(-np.inf if lowest else np.inf, dtype)
    if dtype.kind == "b":
        return np.array(not lowest)
    return np.array(np.iinfo(dtype.name).min if lowest else np.iinfo(dtype.name).max, dtype)
