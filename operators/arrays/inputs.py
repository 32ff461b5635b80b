"""Preparing Dask arrays for the wrapper, on either array backend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.base import is_dask_collection
from dask.tokenize import tokenize
from numpy.typing import ArrayLike

from ..loop.identity import data_token
from .halo import layers
from .halo.padding import Halo
from .types import Chunks

#: Elements in a block of an in-memory array: many rounds, yet far more work than a task costs.
BLOCK_ELEMENTS = 2**21


def as_dask_array(x: Any) -> da.Array:
    """``x`` as a Dask array. Nothing is read or computed."""
    if hasattr(x, "dims") and hasattr(x, "data"):  # xarray
        x = x.data
    if isinstance(x, da.Array):
        return x
    if is_dask_collection(x) or hasattr(x, "columns"):
        raise TypeError(f"expected an array, not a {type(x).__name__}")
    if not (hasattr(x, "shape") and isinstance(getattr(x, "dtype", None), np.dtype)):
        given, x = x, np.asarray(x)
        if x.dtype.kind in "OSU":
            raise TypeError(f"expected an array, not a {type(given).__name__}")
    chunks = da.core.normalize_chunks(
        "auto" if math.prod(x.shape) > BLOCK_ELEMENTS else -1,
        x.shape,
        limit=BLOCK_ELEMENTS,
        dtype=np.dtype("u1"),
        previous_chunks=getattr(x, "chunks", None),
    )
    return in_blocks(x, chunks)


def in_blocks(x: ArrayLike, chunks: Chunks | int) -> da.Array:
    """``da.from_array``, under a name that no other data in memory has."""
    name = f"array-{tokenize(data_token(x), chunks)}" if isinstance(x, np.ndarray) else None
    blocks: da.Array = da.from_array(x, chunks=chunks, name=name)
    return blocks


def aligned(arrays: Sequence[da.Array]) -> list[da.Array]:
    """Split the arrays at the same places on the axes that they share, counted from the last."""
    cuts: dict[tuple[int, int], set[int]] = {}
    for x in arrays:
        for axis in range(-x.ndim, 0):
            cuts.setdefault((axis, x.shape[axis]), {0}).update(accumulate(x.chunks[axis]))

    def chunks(x: da.Array, axis: int) -> tuple[int, ...]:
        if not x.shape[axis] > 0:  # empty or unknown
            return tuple(x.chunks[axis])
        return tuple(b - a for a, b in pairwise(sorted(cuts[axis, x.shape[axis]])))

    wanted = [tuple(chunks(x, axis) for axis in range(-x.ndim, 0)) for x in arrays]
    return [x if c == x.chunks else x.rechunk(c) for x, c in zip(arrays, wanted, strict=True)]


def padded(x: da.Array, halo: Halo) -> da.Array:
    """The array whose blocks are those of ``x`` with their halos."""
    if not halo:
        return x
    if da.array_expr_enabled():
        from .halo import expr

        return expr.padded(x, halo)
    return layers.padded(x, halo)
