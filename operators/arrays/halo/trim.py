"""Cut the halo from the results of a function that kept it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from ..types import Array, Chunks
from .padding import Halo

Pads = tuple[tuple[int, int], ...]


def cut(block: Array, pads: Pads) -> Array:
    return block[tuple(slice(before, -after or None) for before, after in pads)]


@dataclass(frozen=True)
class Trim:
    #: For each axis of the result, the halo of each block, or one that serves them all.
    pads: tuple[Pads, ...]
    __name__ = "trim"

    @classmethod
    def of(cls, halo: Halo, chunks: Chunks, options: Mapping[str, Any]) -> Trim:
        """The trim for ``map_blocks(..., **options)`` over an array that has this halo."""
        nothing: Pads = ((0, 0),)
        pads = [tuple(axis.pads) if axis.border else nothing for axis in halo.axes(chunks)]
        dropped = {axis % len(pads) for axis in np.ravel(options.get("drop_axis", [])).tolist()}
        if split := [axis for axis in dropped if len(pads[axis]) > 1]:
            raise ValueError(f"axis {split[0]} has a halo and is dropped, so it must be one chunk")
        pads = [each for axis, each in enumerate(pads) if axis not in dropped]
        added = options.get("new_axis", range(len(options.get("chunks", ())) - len(pads)))
        for axis in sorted(np.ravel(added).tolist()):
            pads.insert(axis, nothing)
        return cls(tuple(pads))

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
