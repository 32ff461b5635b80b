"""A rank filter on one padded block: missing values, and the result's dtype."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import recycling
from ...arrays.types import Array, DType, Shape
from ...filtering.memory import WORKING_BYTES
from ...filtering.results import masked_like, stored
from ...filtering.tiles import boxes, tile_shape, valid_shape
from ...filtering.windows import counts
from ..selection import Selection
from ..variants import sort
from ..variants.base import Variant
from ..variants.chords import over
from .tiling import select, zeros_and_ones

#: What is held for each element of a tile that misses values.
_ELEMENT_BYTES = 96


@dataclass(frozen=True)
class Ranking:
    selection: Selection
    output: DType
    omit: bool

    @property
    def steps(self) -> tuple[Selection, ...]:
        return (self.selection,)

    @property
    def extent(self) -> Shape:
        return self.selection.window.extent

    def dtype(self, block: DType) -> DType:
        return block.newbyteorder("=")

    def run(self, variant: Variant, block: Array) -> Array:
        data = np.asarray(np.ma.getdata(block), self.dtype(block.dtype))
        data = zeros_and_ones(data) if data.dtype == np.bool_ else data
        masked, mask = np.ma.isMaskedArray(block), np.ma.getmask(block)
        valid = valid_shape(block.shape, self.extent)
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
                hidden = np.asarray(mask)[read[1:]] if mask.ndim else None
                values[write[1:]], gone = self._with_holes(variant, data[read[1:]], hidden)
                if masked:
                    lost[write[1:]] = gone
        if not least > 0:
            # Which of two zeros is picked would hang on the order of comparing.
            np.add(values, 0.0, out=values)
        result = cast(values, self.output)
        return masked_like(block, result, lost) if masked else result

    def _with_holes(
        self, variant: Variant, tile: Array, hidden: Array | None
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


def cast(values: Array, dtype: DType) -> Array:
    """As SciPy casts, except that integers never pass through floats."""
    if values.dtype == dtype:
        return values
    # SciPy keeps the low byte for a boolean, so 256 is False.
    target = np.dtype(np.uint8) if dtype == np.bool_ else dtype
    if values.dtype.kind == "f" and target.kind != "f" and values.size:
        values = stored(values, target)
    with np.errstate(over="ignore"):
        return values.astype(target, copy=False).astype(dtype, copy=False)
