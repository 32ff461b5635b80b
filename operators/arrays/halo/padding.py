"""Give each block its halo for one extra task.

That task copies the faces of the block that its neighbours need (its *rim*). A padded block is
assembled from its own block and the neighbours' rims, so whole blocks stay where they are.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from ...loop.operator import Edge
from .. import recycling
from ..types import Array, DType
from .axis import Axis, Border, Face, Run

#: The most values that a halo may bring a block to.
MAX_PADDED = 2**34
_WORTH_FOLDING = 2**18

BlockId = tuple[int, ...]
Strip = tuple[int, Face]
#: A box to copy: which input (0 is the block itself), which of its strips, from where, to where.
Piece = tuple[int, Strip | None, tuple[slice | tuple[int, ...], ...], tuple[slice, ...]]


@dataclass(frozen=True)
class Halo:
    """The borders of every axis of one array."""

    borders: tuple[Border, ...]
    #: If set, blocks that touch a constant border get this dtype, which can hold the constant.
    filled_dtype: DType | None = None
    #: If set, the dtype that blocks must have, since the result's was worked out from it.
    declared: DType | None = None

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

    def on(self, axes: Collection[int]) -> Halo:
        kept = (border if n in axes else Border() for n, border in enumerate(self.borders))
        return replace(self, borders=tuple(kept))

    def check_size(self, chunks: Sequence[Sequence[int]]) -> None:
        block = padded = 1.0
        for sizes, border in zip(chunks, self.borders, strict=True):
            length = max(sizes) + border.extent - 1
            block *= max(sizes)
            padded *= min(length, sum(sizes)) if border.kind == "none" else length
        if block and padded > max(MAX_PADDED, 4 * block):
            raise ValueError(
                f"with its halo a block would hold {padded:.3g} values; the limit is {MAX_PADDED:,}"
            )

    def axes(self, chunks: Sequence[Sequence[int]]) -> list[Axis]:
        return [Axis(sizes, border) for sizes, border in zip(chunks, self.borders, strict=True)]

    def padded_chunks(self, chunks: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
        return tuple(axis.padded for axis in self.axes(chunks))

    def pad(self, array: Array) -> Array:
        """Pad an in-memory array."""
        exchange = Exchange(self, [(length,) for length in array.shape])
        return exchange.assembly((0,) * array.ndim)[0](array)


class Unfused(Task):
    """Whether Dask fuses a task depends on what was culled, and its key must mean one thing."""

    __slots__ = ()

    @property
    def block_fusion(self) -> bool:
        return True


class Exchange:
    """Who sends what to whom, for one halo and one chunking."""

    def __init__(self, halo: Halo, chunks: Sequence[Sequence[int]]) -> None:
        self.axes, self.filled_dtype = halo.axes(chunks), halo.filled_dtype
        self.declared = halo.declared
        self.numblocks = tuple(map(len, chunks))

    def blocks(self) -> Iterator[BlockId]:
        return product(*map(range, self.numblocks))

    def sources(self, block: BlockId) -> Iterator[BlockId]:
        """The blocks that a padded block is made from, with itself."""
        spans = ({run.block for run in axis.runs[i]} for axis, i in self._places(block))
        return product(*spans)

    def rim_tasks(self, name: str, source: str) -> dict[Key, Task]:
        """The rims of the blocks ``source``. There are none if no block needs another."""
        if not any(any(axis.faces) for axis in self.axes):
            return {}
        tasks = (
            Unfused((name, *block), cut_rim, TaskRef((source, *block)), self._faces(block))
            for block in self.blocks()
        )
        return {task.key: task for task in tasks}

    def assembly(self, block: BlockId) -> tuple[Assembly, list[BlockId]]:
        """A function of the block and some rims, and the blocks whose rims those are."""
        inputs = {block: 0}
        pieces = []
        runs: tuple[Run, ...]
        for runs in product(*(axis.runs[i] for axis, i in self._places(block))):
            owner = tuple(run.block for run in runs)
            read = [run.read for run in runs]
            strip = None
            if owner != block and self._has_strips(owner):
                across = next(n for n, i in enumerate(owner) if i != block[n])
                face, read[across] = self.axes[across].in_face(runs[across])
                strip = across, face
            position = inputs.setdefault(owner, len(inputs))
            pieces.append((position, strip, tuple(read), tuple(run.write for run in runs)))
        fills = tuple(
            ((slice(None),) * n + (where,), axis.border.kind)
            for n, (axis, i) in enumerate(self._places(block))
            for where in axis.fills[i]
        )
        growth = tuple(sum(axis.pads[i]) for axis, i in self._places(block))
        dtype = self.filled_dtype if fills else None
        return Assembly(growth, tuple(pieces), fills, dtype, self.declared), list(inputs)[1:]

    def _places(self, block: BlockId) -> Iterator[tuple[Axis, int]]:
        return zip(self.axes, block, strict=True)

    def _has_strips(self, block: BlockId) -> bool:
        """False if strips would add up to the whole block, which then serves as its own rim."""
        return sum(axis.face_shares[i] for axis, i in self._places(block)) < 1

    def _faces(self, block: BlockId) -> dict[Strip, tuple[slice, ...]] | None:
        if not self._has_strips(block):
            return None
        return {
            (n, face): (*[slice(None)] * n, slice(width) if face == "head" else slice(-width, None))
            for n, (axis, i) in enumerate(self._places(block))
            for face, width in axis.faces[i].items()
        }


def as_declared(block: Array, declared: DType | None) -> Array:
    """Refuse a block whose values the dtype that Dask was told cannot hold."""
    if declared is not None and not np.can_cast(block.dtype, declared, "equiv"):
        text = f"a block has dtype {block.dtype}, but its Dask array was declared {declared}"
        if not np.can_cast(block.dtype, declared):
            raise TypeError(f"{text}; correct the dtype= or meta= of the step that made it")
        warnings.warn(
            f"{text}, from which the result's dtype follows", RuntimeWarning, stacklevel=1
        )
    return block


def cut_rim(block: Array, faces: dict[Strip, tuple[slice, ...]] | None) -> Array | Rim:
    # Copies, since a view would keep the whole block in memory.
    return block if faces is None else Rim({key: block[at].copy() for key, at in faces.items()})


@dataclass(frozen=True)
class Rim:
    """Not a plain dict, which Dask would weigh and serialize strip by strip."""

    strips: dict[Strip, Array]

    def __sizeof__(self) -> int:
        return sum(strip.nbytes for strip in self.strips.values())


@dataclass(frozen=True)
class Assembly:
    """Builds one padded block."""

    growth: tuple[int, ...]
    pieces: tuple[Piece, ...]
    fills: tuple[tuple[tuple[slice, ...], Edge], ...]
    dtype: DType | None
    declared: DType | None

    def __call__(self, *inputs: Any) -> Array:
        block = as_declared(inputs[0], self.declared)
        shape = [length + more for length, more in zip(block.shape, self.growth, strict=True)]
        parts = []
        for source, strip, read, write in self.pieces:
            part = inputs[source] if strip is None else inputs[source].strips[strip]
            part = part[tuple(i if isinstance(i, slice) else slice(None) for i in read)]
            for axis, index in enumerate(read):
                if not isinstance(index, slice):
                    part = part[(*[slice(None)] * axis, list(index))]
            parts.append((write, part))
        dtypes = {part.dtype for _, part in parts} - {block.dtype}
        dtype = self.dtype or (np.result_type(block.dtype, *dtypes) if dtypes else block.dtype)
        fills = [(where, np.asarray(value).astype(dtype)) for where, value in self.fills]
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
