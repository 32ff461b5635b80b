"""Give each block its halo in at most two tasks.

One task copies the faces of a block that its neighbours need (its *rim*). The other assembles a
padded block from its own block and the neighbours' rims, so whole blocks stay where they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import Task, TaskRef

from cuttlefish_dask.operators.halo_axis import Axis, Border, Face, Run

BlockId = tuple[int, ...]


class Piece(NamedTuple):
    """A box to copy into a padded block."""

    #: Position among the task's inputs; 0 is its own block.
    source: int
    #: ``(axis, face)`` if the input is a rim.
    strip: tuple[int, Face] | None
    read: tuple[slice | tuple[int, ...], ...]
    write: tuple[slice, ...]


@dataclass(frozen=True)
class Halo:
    """The borders of every axis of one array."""

    borders: tuple[Border, ...]
    #: If set, blocks that touch a constant border get this dtype, which can hold the constant.
    filled_dtype: np.dtype[Any] | None = None

    def __bool__(self) -> bool:
        return any(self.borders)

    def axes(self, chunks: Sequence[Sequence[int]]) -> list[Axis]:
        return [Axis(sizes, border) for sizes, border in zip(chunks, self.borders, strict=True)]

    def padded_chunks(self, chunks: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
        return tuple(axis.padded for axis in self.axes(chunks))

    def tasks(self, name: str, source: str, chunks: Sequence[Sequence[int]]) -> dict[Any, Task]:
        """The graph that makes the padded blocks ``name`` from the blocks ``source``."""
        axes = self.axes(chunks)
        blocks = list(product(*(range(len(sizes)) for sizes in chunks)))
        graph: dict[Any, Task] = {}
        rims = {}
        for block in blocks:
            if faces := _faces(axes, block):
                key = rims[block] = (f"rim-{name}", *block)
                graph[key] = Task(key, cut_rim, TaskRef((source, *block)), faces)
        for block in blocks:
            assembly, inputs = self._assembly(axes, block, rims)
            keys: list[Any] = [(source, *block), *(rims.get(i, (source, *i)) for i in inputs[1:])]
            graph[(name, *block)] = Task((name, *block), assembly, *map(TaskRef, keys))
        return graph

    def pad(self, array: Any) -> Any:
        """Pad an in-memory array."""
        axes = self.axes([(length,) for length in array.shape])
        return self._assembly(axes, (0,) * array.ndim, {})[0](array)

    def _assembly(
        self, axes: list[Axis], block: BlockId, rims: dict[BlockId, Any]
    ) -> tuple[Assembly, list[BlockId]]:
        inputs = {block: 0}
        pieces = []
        runs: tuple[Run, ...]
        for runs in product(*(axis.runs[i] for axis, i in zip(axes, block, strict=True))):
            owner = tuple(run.block for run in runs)
            read = [run.read for run in runs]
            strip = None
            if owner != block and owner in rims:
                across = next(n for n, i in enumerate(owner) if i != block[n])
                face, read[across] = axes[across].in_face(runs[across])
                strip = across, face
            position = inputs.setdefault(owner, len(inputs))
            pieces.append(Piece(position, strip, tuple(read), tuple(run.write for run in runs)))
        fills = tuple(
            ((slice(None),) * n + (where,), axis.border.kind)
            for n, (axis, i) in enumerate(zip(axes, block, strict=True))
            for where in axis.fills[i]
        )
        growth = tuple(sum(axis.pads[i]) for axis, i in zip(axes, block, strict=True))
        dtype = self.filled_dtype if fills else None
        return Assembly(growth, tuple(pieces), fills, dtype), list(inputs)


def _faces(axes: list[Axis], block: BlockId) -> dict[tuple[int, Face], tuple[slice, ...]]:
    """What others need of a block. Empty if that is nothing, or as much as the block."""
    faces, share = {}, 0.0
    for n, (axis, i) in enumerate(zip(axes, block, strict=True)):
        for face, width in axis.faces[i].items():
            where = slice(width) if face == "head" else slice(-width, None)
            faces[n, face] = (slice(None),) * n + (where,)
            share += width / axis.sizes[i]
    return faces if share < 1 else {}


def cut_rim(block: Any, faces: dict[Any, tuple[slice, ...]]) -> dict[Any, Any]:
    # Copies, since a view would keep the whole block in memory.
    return {strip: block[where].copy() for strip, where in faces.items()}


@dataclass(frozen=True)
class Assembly:
    """Builds one padded block."""

    growth: tuple[int, ...]
    pieces: tuple[Piece, ...]
    fills: tuple[tuple[tuple[slice, ...], Any], ...]
    dtype: np.dtype[Any] | None

    def __call__(self, *inputs: Any) -> Any:
        block = inputs[0]
        shape = [length + more for length, more in zip(block.shape, self.growth, strict=True)]
        padded = np.empty_like(block, dtype=self.dtype, order="C", shape=shape)
        for source, strip, read, write in self.pieces:
            part = inputs[source] if strip is None else inputs[source][strip]
            part = part[tuple(i if isinstance(i, slice) else slice(None) for i in read)]
            for axis, index in enumerate(read):
                if not isinstance(index, slice):
                    part = part.take(index, axis=axis)
            padded[write] = part
        for where, value in self.fills:
            padded[where] = np.asarray(value).astype(padded.dtype)
        return padded
