"""Erosions and dilations on 64 pixels to a word, which stay packed from one step to the next.

A tile is taken as one long row of bits. The positions that mix two rows are cropped at the end.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...arrays.types import Array, DType, Shape
from ...stencil.memory import contiguous, scratch
from ...stencil.tiles import corner, valid_shape
from ..selection import Selection, Step
from .base import RankVariant
from .chords import only_binary, only_extremes, passes

#: Rough nanoseconds of packing and unpacking a pixel, and of one pass over it.
PACKING, PASS = 0.15, 0.012
#: Bytes that are unpacked at a time, since NumPy does that into fresh memory.
_PIECE = 2**12


class _Bits:
    """Rows of words for a tile of one shape. Each has room to be read from any pixel on."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.count = shape, -(-math.prod(shape) // 64)
        self.strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self._term, self._carry, self._runs = map(self.row, ("term", "carry", "runs"))

    def row(self, label: str) -> Array:
        return scratch(f"bits: {label}", (2 * self.count + 1,), "<u8")

    def packed(self, label: str, flags: Array) -> Array:
        row, packed = self.row(label), np.packbits(contiguous("tile", flags), bitorder="little")
        row.view(np.uint8)[: len(packed)] = packed
        return row

    def shifted(self, row: Array, pixels: int) -> Array:
        """The row from that pixel on, until the next call."""
        (words, bits), count = divmod(pixels, 64), self.count
        if not bits:
            return row[words : words + count]
        term: Array = np.right_shift(row[words : words + count], bits, out=self._term[:count])
        term |= np.left_shift(row[words + 1 :][:count], 64 - bits, out=self._carry[:count])
        return term

    def extreme(self, row: Array, selection: Selection, out: Array) -> None:
        """As in ``windows``, runs double in length."""
        combine, window = np.bitwise_or if selection.rank else np.bitwise_and, selection.window

        def lengthened(row: Array, axis: int, covered: int, length: int) -> Array:
            while covered < length:
                step = min(covered, length - covered)
                ahead = self.shifted(row, step * self.strides[axis])
                combine(row[: self.count], ahead, out=self._runs[: self.count])
                row, covered = self._runs, covered + step
            return row

        if window.mask is None:
            for axis, length in enumerate(window.extent):
                row = lengthened(row, axis, 1, length)
            out[...] = row[: self.count]
            return
        chords, covered = window.chords, 1
        places = zip((chords.starts @ self.strides).tolist(), chords.lengths.tolist(), strict=True)
        for n, (offset, length) in enumerate(places):
            row, covered = lengthened(row, chords.axis, covered, length), length
            term = self.shifted(row, offset)
            combine(out if n else term, term, out=out)


def run_steps(image: Array, frozen: Array | None, steps: Sequence[Step]) -> Array:
    """The valid positions after all steps, in a scratch buffer. ``frozen`` pixels never change."""
    bits, shape, moved = _Bits(image.shape), image.shape, 0
    old, new = bits.packed("old", image), bits.row("new")
    fixed = None if frozen is None else bits.packed("fixed", frozen)
    undo = bits.row("undo")[: bits.count]
    for selection, centre in steps:
        out, shape = new[: bits.count], valid_shape(shape, selection.window.extent)
        bits.extreme(old, selection, out)
        if fixed is not None:
            offset = sum(n * stride for n, stride in zip(centre, bits.strides, strict=True))
            np.bitwise_xor(out, bits.shifted(old, offset), out=undo)
            undo &= bits.shifted(fixed, moved := moved + offset)
            out ^= undo
        old, new = new, old
    flags, packed = scratch("values", (image.size,), np.uint8), old.view(np.uint8)
    for start in range(0, image.size, 8 * _PIECE):
        part = flags[start : start + 8 * _PIECE]
        part[:] = np.unpackbits(packed[start // 8 :][:_PIECE], count=len(part), bitorder="little")
    return flags.reshape(image.shape)[corner(shape)]


def _refusal(selection: Selection, dtype: DType) -> str | None:
    return only_binary(dtype) or only_extremes(selection, dtype)


VARIANT = RankVariant(
    lambda tile, selection: run_steps(tile, None, [(selection, ())]),
    lambda selection, dtype: PACKING + PASS * passes(selection.window),
    _refusal,
    elements=lambda selection, dtype: 2**21,
    row_cost=64,
    transposes=False,
    run_steps=run_steps,
)
