"""Cut the halo from the results of a function that kept it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from ..types import Array, Chunks
from .padding import Halo, Pads


def cut(block: Array, pads: Pads) -> Array:
    return block[tuple(slice(before, -after or None) for before, after in pads)]


def source_axes(ndim: int, options: Mapping[str, Any]) -> list[int | None]:
    """For each axis of the result of ``map_blocks(..., **options)``, the one that it comes from."""
    dropped = {axis % ndim for axis in np.ravel(options.get("drop_axis", [])).tolist()}
    axes: list[int | None] = [axis for axis in range(ndim) if axis not in dropped]
    added = options.get("new_axis", range(len(options.get("chunks", ())) - len(axes)))
    for axis in sorted(np.ravel(added).tolist()):
        axes.insert(axis, None)
    return axes


@dataclass(frozen=True)
class Trim:
    #: For each axis of the result, the halo of each block, or one that serves them all.
    pads: tuple[Pads, ...]
    __name__ = "trim"

    @classmethod
    def of(cls, halo: Halo, chunks: Chunks, options: Mapping[str, Any]) -> Trim:
        """The trim for ``map_blocks(..., **options)`` over an array that has this halo."""
        nothing: Pads = ((0, 0),)
        sides = zip(halo.pads(chunks), halo.borders, strict=True)
        pads = [each if border else nothing for each, border in sides]
        kept = source_axes(len(pads), options)
        if split := [axis for axis, each in enumerate(pads) if axis not in kept and len(each) > 1]:
            raise ValueError(f"axis {split[0]} has a halo and is dropped, so it must be one chunk")
        return cls(tuple(nothing if axis is None else pads[axis] for axis in kept))

    def at(self, block_id: Sequence[int]) -> Pads:
        return tuple(each[i % len(each)] for each, i in zip(self.pads, block_id, strict=True))

    def __call__(self, block: Array, block_id: Sequence[int] = ()) -> Array:
        return cut(block, self.at(block_id))

    def apply(self, x: da.Array) -> da.Array:
        chunks = tuple(
            tuple(size - sum(each[i % len(each)]) for i, size in enumerate(sizes))
            for sizes, each in zip(x.chunks, self.pads, strict=True)
        )
        trimmed: da.Array = da.map_blocks(self, x, chunks=chunks, meta=da.utils.meta_from_array(x))
        return trimmed
