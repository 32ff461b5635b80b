"""Preparing Dask arrays for the wrapper, on either array backend."""

from __future__ import annotations

import math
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


def _is_labelled(x: object) -> bool:
    return hasattr(x, "dims") and hasattr(x, "data")


def unlabelled(x: Any) -> Any:
    """The array in one of xarray's, and anything else as it is."""
    return x.data if _is_labelled(x) else x


def shares_labels(other: Any, x: Any) -> bool:
    """Whether both are xarray's, and the other lies along axes of ``x``."""
    labelled = _is_labelled(other) and _is_labelled(x)
    return labelled and other.ndim > 0 and other.sizes.items() <= x.sizes.items()


def beside(other: Any, x: Any, blocks: da.Array) -> da.Array:
    """An array that ``shares_labels`` with ``x``, laid out to broadcast against its blocks."""
    dims = x.dims[min(map(x.dims.index, other.dims)) :]
    data = other.transpose(*(dim for dim in dims if dim in other.dims)).data
    data = data[tuple(slice(None) if dim in other.dims else None for dim in dims)]
    along = zip(dims, blocks.chunks[-len(dims) :], strict=True)
    chunks = tuple(sizes if dim in other.dims else (1,) for dim, sizes in along)
    return data.rechunk(chunks) if isinstance(data, da.Array) else in_blocks(data, chunks)


def as_dask_array(x: Any) -> da.Array:
    """``x`` as a Dask array. Nothing is read or computed."""
    x = unlabelled(x)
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


def padded(x: da.Array, halo: Halo) -> da.Array:
    """The array whose blocks are those of ``x`` with their halos."""
    if not halo:
        return x
    if da.array_expr_enabled():
        from .halo import expr

        return expr.padded(x, halo)
    return layers.padded(x, halo)
