"""A halo, and how a padded box is put together. Every edge of every filter is made here."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
from dask.utils import cached_cumsum

from .. import recycling
from ..types import Array, Box, Chunks, DType
from .axis import Border, Reach

#: The most values that a halo may bring a block to.
MAX_PADDED = 2**34
_WORTH_FOLDING = 2**18

Pads = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Halo:
    """The borders of every axis of one array."""

    borders: tuple[Border, ...]
    #: If set, blocks that touch a constant border get this dtype, which can hold the constant.
    filled_dtype: DType | None = None
    #: If set, the dtype that blocks must have, since the result's was worked out from it.
    declared: DType | None = None
    #: True if nothing writes into a padded box, which may then be a view of its source.
    read_only: bool = False

    @classmethod
    def widest(cls, halos: Iterable[Halo], ndim: int) -> Halo:
        """As deep as any of these, whose axes are counted from the last."""
        each = [(Border(),) * (ndim - len(halo.borders)) + halo.borders for halo in halos]
        along = zip(*each, strict=True)
        return cls(tuple(max(borders, key=lambda border: border.extent) for borders in along))

    def __bool__(self) -> bool:
        return any(self.borders)

    @property
    def extent(self) -> tuple[int, ...]:
        return tuple(border.extent for border in self.borders)

    def short_axes(self, shape: Sequence[float]) -> list[int]:
        return [n for n, border in enumerate(self.borders) if border.exceeds(shape[n])]

    def shortened(self, shape: Sequence[int]) -> Halo:
        """For a window that is folded onto short axes. The halo itself if that saves little."""
        short = tuple(border.shortened(n) for border, n in zip(self.borders, shape, strict=True))
        old, new = (
            math.prod(n + border.extent - 1 for border, n in zip(each, shape, strict=True))
            for each in (self.borders, short)
        )
        return replace(self, borders=short) if old - new > _WORTH_FOLDING else self

    def without(self, axes: Collection[int]) -> Halo:
        return self.on({*range(len(self.borders))} - {*axes})

    def on(self, axes: Collection[int]) -> Halo:
        kept = (border if n in axes else Border() for n, border in enumerate(self.borders))
        return replace(self, borders=tuple(kept))

    def check(self, chunks: Chunks) -> None:
        block = padded = 1.0
        for sizes, border in zip(chunks, self.borders, strict=True):
            if border and math.isnan(sum(sizes)):
                raise ValueError("a halo needs known chunk sizes; call compute_chunk_sizes() first")
            length = max(sizes) + border.extent - 1
            block *= max(sizes)
            padded *= min(length, sum(sizes)) if border.kind == "none" else length
        if block and padded > max(MAX_PADDED, 4 * block):
            raise ValueError(
                f"with its halo a block would hold {padded:.3g} values; the limit is {MAX_PADDED:,}"
            )

    def pads(self, chunks: Chunks) -> list[Pads]:
        """For each axis, the halo of each block."""
        edges = (cached_cumsum(sizes, initial_zero=True) for sizes in chunks)
        along = zip(self.borders, edges, strict=True)
        return [tuple(b.pads(*span, at[-1]) for span in pairwise(at)) for b, at in along]

    def assembly(self, box: Box, held: Box, shape: Sequence[int]) -> Assembly:
        """How to pad a box of an array of this shape, from one piece of it that is ``held``."""
        reaches = (
            Reach.of(border, *span, length, piece)
            if length > 0 and (border or span != piece)
            else Reach.whole(0)
            for border, span, piece, length in zip(self.borders, box, held, shape, strict=True)
        )
        return Assembly(tuple(reaches), self)

    def pad(self, array: Array) -> Array:
        """Pad an in-memory array."""
        whole = tuple((0, length) for length in array.shape)
        return self.assembly(whole, whole, array.shape)(array)


@dataclass(frozen=True)
class Strips:
    """The border strips of a block, by axis and end. Dask would weigh a plain dict item by item."""

    strips: dict[tuple[int, int | None], Array]

    @classmethod
    def of(cls, block: Array, depths: Sequence[int]) -> Strips | Array:
        """The block itself, if its strips would add up to as much."""
        sides = [(axis, depth) for axis, depth in enumerate(depths) if depth]
        if sum(2 * depth / max(block.shape[axis], 1) for axis, depth in sides) >= 1:
            return block
        # Copies, since a view would keep the whole block in memory.
        return cls(
            {
                (axis, end): block[(*[slice(None)] * axis, at)].copy()
                for axis, depth in sides
                for end, at in ((0, slice(depth)), (-1, slice(-depth, None)))
            }
        )

    def __sizeof__(self) -> int:
        return sum(strip.nbytes for strip in self.strips.values())


@dataclass(frozen=True)
class Assembly:
    """Builds one padded box from blocks or their strips, which it takes in ``product`` order."""

    reaches: tuple[Reach, ...]
    halo: Halo

    @property
    def count(self) -> int:
        return math.prod(len(reach.blocks) for reach in self.reaches)

    def __call__(self, *inputs: Any) -> Array:
        block: Array = inputs[0]
        if not self.reaches:
            return block
        parts = list(self._parts(inputs))
        dtypes = {part.dtype for _, part in parts} - {block.dtype}
        dtype = np.result_type(block.dtype, *dtypes) if dtypes else block.dtype
        _check_declared(dtype, self.halo.declared)
        sides = zip(self.reaches, self.halo.borders, strict=True)
        constants = [
            ((slice(None),) * axis + (where,), border.kind)
            for axis, (reach, border) in enumerate(sides)
            for where in reach.fills
        ]
        if self.halo.read_only and len(parts) == 1 and not constants:
            return parts[0][1]
        dtype = (self.halo.filled_dtype if constants else None) or dtype
        fills = [(where, np.asarray(value).astype(dtype)) for where, value in constants]
        lengths = zip(self.reaches, block.shape, strict=True)
        shape = [n if reach.length is None else reach.length for reach, n in lengths]
        if not all(isinstance(part, np.ndarray) for _, part in parts):
            return _joined(parts, fills, shape, dtype)
        # A mask must survive, also if only a neighbour has one.
        like = next((part for _, part in parts if np.ma.isMaskedArray(part)), block)
        if type(like) is np.ndarray:
            padded = recycling.empty(shape, dtype)
        else:
            padded = np.empty_like(like, dtype=dtype, order="C", shape=shape)
        for where, part in (*parts, *fills):
            padded[where] = part
        return padded

    def _parts(self, inputs: Sequence[Any]) -> Iterator[tuple[tuple[slice, ...], Array]]:
        held = dict(zip(product(*(reach.blocks for reach in self.reaches)), inputs, strict=True))
        for runs in product(*(reach.runs for reach in self.reaches)):
            part = held[tuple(run.block for run in runs)]
            if isinstance(part, Strips):
                ends = ((axis, run.end) for axis, run in enumerate(runs))
                part = next(part.strips[end] for end in ends if end in part.strips)
            part = part[tuple(r.read if isinstance(r.read, slice) else slice(None) for r in runs)]
            for axis, run in enumerate(runs):
                if not isinstance(run.read, slice):
                    part = part[(*[slice(None)] * axis, list(run.read))]
            yield tuple(run.write for run in runs), part


def _check_declared(dtype: DType, declared: DType | None) -> None:
    """Refuse a block whose values the dtype that Dask was told cannot hold."""
    if declared is not None and not np.can_cast(dtype, declared, "equiv"):
        text = f"a block has dtype {dtype}, but its Dask array was declared {declared}"
        if not np.can_cast(dtype, declared):
            raise TypeError(f"{text}; correct the dtype= or meta= of the step that made it")
        warnings.warn(
            f"{text}, from which the result's dtype follows", RuntimeWarning, stacklevel=1
        )


Placed = Sequence[tuple[tuple[slice, ...], Array]]


def _like(model: Any, array: Array) -> Array:
    """The values in an array of the model's library."""
    convert = getattr(type(model), "from_numpy", None)
    made: Array = (
        convert(array, fill_value=model.fill_value) if convert else np.asarray(array, like=model)
    )
    return made


def _joined(parts: Placed, fills: Placed, shape: Sequence[int], dtype: DType) -> Array:
    """The same by concatenation, for arrays that cannot be written to, such as sparse ones."""
    boxes = {
        tuple(each.indices(n)[:2] for each, n in zip(at, shape, strict=True)): part
        for at, part in parts
    }
    spans = [sorted({box[axis] for box in boxes}) for axis in range(len(shape))]

    def join(box: tuple[tuple[int, int], ...]) -> Array:
        if len(box) == len(shape):
            # One element may stand for a whole border.
            return np.broadcast_to(boxes[box].astype(dtype), tuple(b - a for a, b in box))
        return np.concatenate([join((*box, span)) for span in spans[len(box)]], len(box))

    result = join(())
    for where, value in fills:
        axis = len(where) - 1
        start, stop, _ = where[axis].indices(shape[axis])
        lengths = [stop - start if n == axis else size for n, size in enumerate(result.shape)]
        border = _like(result, np.full(lengths, value, dtype))
        result = np.concatenate([result, border] if start else [border, result], axis)
    return result
